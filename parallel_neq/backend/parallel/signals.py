"""SIGUSR1, SIGTERM and Ctrl-C ask for a checkpoint and a stop."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

stop_requested = threading.Event()
_ON_CTRL_C = b"\nSaving a checkpoint. Press Ctrl-C again to quit at once, without it.\n"


def listen_for_stop(number: int = signal.SIGUSR1) -> None:
    """From now on, let this signal set `stop_requested` rather than end the process."""
    signal.signal(number, lambda *_: stop_requested.set())


def _may_set_handlers() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def stop_on_signals(can_save: bool) -> Iterator[None]:
    """Within this context, SIGUSR1 sets `stop_requested`. So does SIGTERM if the run `can_save`.

    On exit the earlier handlers return, and a SIGTERM that was received is raised again for them.
    """
    received, previous = set(), {}

    def ask(number: int, _: object) -> None:
        received.add(number)
        stop_requested.set()

    if _may_set_handlers():
        numbers = [signal.SIGUSR1, signal.SIGTERM] if can_save else [signal.SIGUSR1]
        previous = {number: signal.signal(number, ask) for number in numbers}
    try:
        yield
    finally:
        stop_requested.clear()
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if signal.SIGTERM in received:
            signal.raise_signal(signal.SIGTERM)


class CtrlC:
    """Turns the first Ctrl-C into a request to stop. The second has its usual effect.

    Only the rank that `is_root` tells the user so.
    """

    def __init__(self, is_root: bool) -> None:
        self._is_root, self.was_pressed = is_root, False

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """The context within which the first Ctrl-C only asks for a stop."""
        usual = signal.getsignal(signal.SIGINT)
        if not _may_set_handlers() or usual is None:
            yield
            return

        def ask(*_: object) -> None:
            # A shell starts background jobs with SIGINT ignored, but `kill -INT` should work.
            signal.signal(signal.SIGINT, signal.SIG_DFL if usual == signal.SIG_IGN else usual)
            self.was_pressed = True
            stop_requested.set()
            if self._is_root:
                with suppress(OSError):  # print is not safe within a signal handler
                    os.write(2, _ON_CTRL_C)

        signal.signal(signal.SIGINT, ask)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)
