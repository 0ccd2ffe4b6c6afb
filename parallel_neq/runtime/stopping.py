"""When to write a checkpoint, and when to stop."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..backend.engines import Engine, Interrupted
from ..backend.parallel.signals import stop_requested
from ..backend.parallel.world import World
from ..errors import FileError
from ..host.disk import exists

MARGIN = 1.5  # a safety factor on the expected time of a task and of a checkpoint
_SLOW_DISK_BYTES_PER_SECOND = 1e8  # of one node
_POLLING_SECONDS = 1.0
LONG_SECONDS = 3.0  # a task that takes longer is given up when a stop is asked for
# A checkpoint is written before a task of over so many seconds, if it costs at most this share of
# the task's time. The task can then be given up even after it has overwritten some vectors.
_UNSAVED_SECONDS, _SAVING_SHARE = 15.0, 0.05


class Decision(NamedTuple):
    """What to do before a task, and whether a stop may interrupt it."""

    save: bool
    stop: bool
    interruptible: bool


@dataclass
class Clock:
    """Decides when to save and to stop, for all ranks at once, since their clocks differ.

    Until a checkpoint has been timed, a slow disk is assumed. That guess can bring a checkpoint
    forward, which times it, but it never stops a job.
    """

    world: World
    deadline: float  # on time.monotonic
    interval: float  # seconds between checkpoints
    stop_files: tuple[Path, ...] = ()
    set_up_seconds: float | None = None  # from a point's start to its first task
    longest_task: float = 0.0  # seconds
    _saving_seconds: float | None = None
    _bytes_per_node: float = 0.0
    _last_saved: float = 0.0
    _last_polled: float = -math.inf

    def allows_another_point(self) -> bool:
        """Whether to begin another point. A job always begins one, so that a chain gets on."""
        if self.set_up_seconds is None:
            return True
        return not self.world.any(self._is_late(self.set_up_seconds, 0) or self._is_asked_here)

    def expect(self, bytes_per_node: float, set_up_seconds: float, saving: float | None) -> None:
        """Take note of a point that has just been set up, and of the size of its checkpoint.

        `saving` is the seconds that an earlier job took to write that checkpoint, if known.
        """
        if saving is not None or bytes_per_node != self._bytes_per_node:
            self._saving_seconds = saving
        self._bytes_per_node, self.set_up_seconds = bytes_per_node, set_up_seconds
        self._last_saved = time.monotonic()

    def decide(self, next_seconds: float, is_first: bool, wants_saving: bool) -> Decision:
        """Decide before a task that takes `next_seconds`.

        A job always starts its first task, so that a chain of jobs gets on. A task `wants_saving`
        if it could not otherwise be given up once it has overwritten some of its vectors.
        """
        guess = self._bytes_per_node / _SLOW_DISK_BYTES_PER_SECOND
        due = time.monotonic() - self._last_saved >= self.interval
        due |= self._is_late(next_seconds, guess)
        saving = guess if self._saving_seconds is None else self._saving_seconds
        due |= wants_saving and next_seconds > max(_UNSAVED_SECONDS, saving / _SAVING_SHARE)
        must_stop = self._is_late(next_seconds, 0) or self._is_asked_here
        save, stop, is_long = map(bool, self.world.max(due, must_stop, next_seconds > LONG_SECONDS))
        return Decision((save or stop) and not is_first, stop and not is_first, is_long)

    def _is_late(self, next_seconds: float, guess: float) -> bool:
        """Whether the next task and a checkpoint might not end before the deadline.

        `guess` is the seconds that a checkpoint takes, as long as none has been timed.
        """
        saving = guess if self._saving_seconds is None else self._saving_seconds
        return time.monotonic() + MARGIN * (next_seconds + saving) > self.deadline

    @property
    def _is_asked_here(self) -> bool:
        return self.is_asked(self.world.is_root)

    def is_asked(self, looks_at_files: bool) -> bool:
        """Whether this rank knows of a request to stop. Not collective."""
        if looks_at_files and time.monotonic() - self._last_polled > _POLLING_SECONDS:
            self._last_polled = time.monotonic()
            with suppress(FileError):  # the next look will tell
                if any(map(exists, self.stop_files)):
                    stop_requested.set()
        return stop_requested.is_set()

    @contextmanager
    def saving(self) -> Iterator[None]:
        """Time the checkpoint that is written inside."""
        start = time.monotonic()
        yield
        self._last_saved = time.monotonic()
        self._saving_seconds = self._last_saved - start


class Stopped(Exception):
    """The job ends here, with a checkpoint of the task that was next."""


class Pacer:
    """Times the tasks of one execution, and saves or stops between them as the clock decides.

    Without a way to `save`, it only times them. Leaving it by an interrupted task raises `Stopped`.
    """

    def __init__(
        self,
        clock: Clock,
        engine: Engine,
        seconds_per_product: float,
        save: Callable[[], None] | None,
    ) -> None:
        self._interruption = ExitStack()
        self._clock, self._engine, self._save_now = clock, engine, save
        self._planned_pace, self._products, self._seconds = seconds_per_product, 0.0, 0.0
        self._began: float | None = None  # when the present task began
        self._is_saved = False  # whether a checkpoint was written just before it
        self._has_several_blocks = clock.world.any(len(engine.widths) > 1)

    def before_task(self, products: float, is_whole: bool) -> None:
        """End the present task, and prepare for one that costs so many products."""
        clock, is_first = self._clock, self._began is None
        self._interruption.close()  # no interruption can come between two tasks
        if self._began is not None:
            self._seconds += (took := time.monotonic() - self._began)
            clock.longest_task = max(clock.longest_task, took)
        if self._save_now:
            pace = self._seconds / self._products if self._products else self._planned_pace
            decision = clock.decide(
                products * pace, is_first, is_whole and self._has_several_blocks
            )
            self._is_saved = decision.save
            if decision.save:
                self._save()
                if decision.stop or clock.decide(products * pace, False, False).stop:
                    raise Stopped
            if is_whole and decision.interruptible:
                allowed = self._engine.interruption.allowed(clock.is_asked, decision.save)
                self._interruption.enter_context(allowed)
        self._products, self._began = self._products + products, time.monotonic()

    def __enter__(self) -> None:
        pass

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._interruption.close()
        if failure is Interrupted:
            if not self._is_saved:
                self._save()
            raise Stopped

    def _save(self) -> None:
        assert self._save_now
        with self._clock.saving():
            self._save_now()
