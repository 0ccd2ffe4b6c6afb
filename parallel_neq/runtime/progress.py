"""Progress on standard error: a bar on a terminal, and a plain line now and then in a log."""

import sys
import time

from tqdm import tqdm

_LOG_SECONDS = 10.0  # the shortest pause between two lines; it grows with the run


class ProgressBar:
    """Shows the progress of one piece of work at a time. Only the first rank's is `visible`.

    A notebook is no terminal, but can redraw a line. `always_bar` draws a bar there too.
    """

    def __init__(self, visible: bool, always_bar: bool = False) -> None:
        self._visible, self._always_bar, self._label = visible, always_bar, ""
        self._bar: tqdm | None = None

    def close(self) -> None:
        if self._bar:
            self._bar.close()

    def update(self, label: str, done: float) -> None:
        """Report that the fraction `done` of some work is done. A new label starts a new bar."""
        if not self._visible:
            return
        now, is_new = time.monotonic(), label != self._label
        if is_new:
            self.close()
            self._label, self._start, self._first, self._printed = label, now, done, now
            if self._always_bar or sys.stderr.isatty():
                layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
                self._bar = tqdm(desc=label, total=1, initial=done, bar_format=layout, smoothing=0)
        elapsed = now - self._start
        if self._bar:
            self._bar.update(done - self._bar.n)
        elif is_new or done == 1 or now - self._printed > max(_LOG_SECONDS, min(elapsed / 10, 600)):
            line = f"{label}: {100 * done:.0f} %"
            if done > self._first:
                left = elapsed * (1 - done) / (done - self._first)
                line += f" after {tqdm.format_interval(elapsed)}, {tqdm.format_interval(left)} left"
            print(line, file=sys.stderr, flush=True)
            self._printed = now
