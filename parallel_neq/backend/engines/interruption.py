"""Abandon a task that takes minutes, when the user asks the run to stop.

Groups of ranks do not communicate during a series. So a group that sees the request skips the rest
of its products, and all ranks raise `Interrupted` at their next collective call.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..parallel.runtime import mpi
from ..parallel.world import World


class Interrupted(Exception):
    """Raised on every rank. The task must be done again from its beginning."""


class Interruption:
    """Tells an engine when to abandon its work. Outside `allowed`, no method does anything.

    `group` is the communicator of this rank's group.
    """

    def __init__(self, world: World, group: Any) -> None:
        self._world, self._group = world, group
        self._is_asked: Callable[[bool], bool] | None = None
        self._is_saved = self._is_writing = self._is_seen = False

    @contextmanager
    def allowed(self, is_asked: Callable[[bool], bool], is_saved: bool) -> Iterator[None]:
        """Let the work inside end early, once `is_asked` returns True on some rank.

        The argument of `is_asked` says whether this rank should look for stop files too. `is_saved`
        says that a checkpoint holds the states as they are now. Without one, the work can be
        abandoned only until it overwrites the first state, since it could not be repeated after
        that.
        """
        self._is_asked, self._is_saved, self._is_seen = is_asked, is_saved, False
        try:
            yield
        finally:
            self._is_asked = None

    def skips(self, writes_result: bool = False) -> bool:
        """Whether this group should skip its next few products. Collective within the group.

        `writes_result` says that those products would overwrite the target of the series.
        """
        if writes_result and self._is_writing and not self._is_saved:
            self._last_chance()
        if self._is_asked and not self._is_seen:
            self._is_seen = self._group.allreduce(self._is_asked(self._group.rank == 0), mpi().LOR)
        return bool(self._is_asked and self._is_seen)

    def check(self) -> None:
        """Raise `Interrupted` if any rank has been asked to stop. Collective."""
        if self._is_asked and self._world.any(self._is_seen or self._is_asked(self._world.is_root)):
            raise Interrupted

    @contextmanager
    def overwriting_states(self) -> Iterator[None]:
        """Enclose a series whose result replaces some states. Collective."""
        self._is_writing = True
        try:
            yield
        finally:
            self._is_writing = False
        if self._is_saved:
            self.check()
        else:
            self._last_chance()  # for a group with no vectors, which has not had it yet

    def _last_chance(self) -> None:
        """Raise `Interrupted` now or never: states that no checkpoint holds are about to change."""
        self.check()
        self._is_asked = None
