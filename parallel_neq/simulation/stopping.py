"""When to write a checkpoint, and when to stop."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ..parallel.signals import stop_requested
from ..parallel.world import World

_DISK_BYTES_PER_SECOND = 1e8  # assumed for one node, until a checkpoint has been timed


@dataclass
class Clock:
    """Decides for all ranks at once, since their clocks and signals differ."""

    world: World
    deadline: float  # on time.monotonic
    interval: float
    saving_seconds: float = 0.0
    last_saved: float = 0.0
    set_up_seconds: float | None = None  # from a point's start to its first chance to stop

    def allows_another_point(self) -> bool:
        """The first always starts, so that a chain of jobs gets on."""
        return self.set_up_seconds is None or not self.decide(self.set_up_seconds)[1]

    def expect(self, bytes_per_node: float, set_up_seconds: float) -> None:
        """A new point has been set up, and will have checkpoints of this size."""
        self.set_up_seconds = set_up_seconds
        self.saving_seconds = bytes_per_node / _DISK_BYTES_PER_SECOND
        self.last_saved = time.monotonic()

    def decide(self, next_seconds: float) -> tuple[bool, bool]:
        """Whether to save, and whether to stop, before a task that takes `next_seconds`."""
        now = time.monotonic()
        late = now + 1.5 * next_seconds + 2 * self.saving_seconds > self.deadline
        due, stop = self.world.max(
            now - self.last_saved >= self.interval, late or stop_requested.is_set()
        )
        return bool(due or stop), bool(stop)

    @contextmanager
    def saving(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self.last_saved = time.monotonic()
        self.saving_seconds = self.last_saved - start
