"""How the other ranks help the root with a large structure, while it builds and plans alone."""

import io
import pickle
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from ...errors import NeqError
from ...model.ranks import Distributed, Ranks
from ...model.split_table import SplitTable
from ...notes import muted

if TYPE_CHECKING:
    from .world import World

T = TypeVar("T")


class MpiRanks(Ranks):
    """The ranks of a `World`. While the root `leads`, the others `follow`: they run its calls."""

    def __init__(self, world: "World") -> None:
        super().__init__()
        self._world, self.rank, self.size = world, world.rank, world.size
        self.are_waiting = world.size == 1
        self._shared_error: Exception | None = None
        self._held: dict[int, Distributed] = {}  # this rank's shares of what the root still uses

    def on_each(self, action: Callable[[], T]) -> T:
        try:
            return self._world.on_each(action)
        except Exception as error:
            self._shared_error = error
            raise

    def allgather(self, value: T) -> list[T]:
        return self._world.comm.allgather(value) if self.size > 1 else [value]

    def alltoall(self, values: list[T]) -> list[T]:
        return self._world.comm.alltoall(values) if self.size > 1 else values

    def together(self, function: Callable[..., T], *arguments: Any) -> T:
        self._announce((function, arguments))
        self.are_waiting = False
        try:
            return self._run(function, arguments)
        finally:
            self.are_waiting = True

    def lead(self, action: Callable[[], T]) -> T:
        """On the root: run an action that may call collective functions, and then end `follow`."""
        if self.size == 1:
            return action()
        self.are_waiting = True
        try:
            result = action()
        except Exception:
            self._announce(None)
            raise
        finally:
            self.are_waiting = False
        self._announce(None)
        return result

    def follow(self) -> None:
        """On the other ranks: run each collective function that the root calls, until it ends."""
        while True:
            call, in_use, self.objects_made = self.broadcast(None)
            self._held = {n: share for n, share in self._held.items() if n in in_use}
            if call is None:
                return
            try:
                with muted():
                    result = self._run(*call)
            except Exception:
                continue  # the root has the same error, and decides what follows from it
            self._held |= self.objects
            del call, result

    def set_rows_aside(self) -> None:
        """Free the memory of the rows that this rank keeps of split tables. Not collective."""
        for table in list(self.objects.values()):
            if isinstance(table, SplitTable):
                table.set_aside()

    def release(self) -> None:
        """Drop the shares that this rank holds for the root, at the end of a job."""
        self._held, self._shared_error = {}, None

    def broadcast(self, value: Any) -> Any:
        """The root's value on all ranks, with each rank's own share of what is distributed."""
        stream = io.BytesIO()
        if self.rank == 0:
            if self.size > 1:
                _Sender(stream, self).dump(value)
                self._world.large.bcast(stream.getvalue())
            return value
        return _Receiver(io.BytesIO(self._world.large.bcast(None)), self).load()

    def _announce(self, call: object) -> None:
        self.broadcast((call, set(self.objects), self.objects_made))

    def _run(self, function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        """Call a collective function. An error that only this rank may have ends the job."""
        try:
            return function(*arguments)
        except Exception as error:
            if not isinstance(error, NeqError) and error is not self._shared_error:
                self._world.abort(error)
            raise


class _Sender(pickle.Pickler):
    """Writes the number of a distributed object in its place, and -1 for the ranks themselves."""

    def __init__(self, stream: io.BytesIO, ranks: Ranks) -> None:
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        self._ranks = ranks

    def persistent_id(self, value: object) -> int | None:
        if isinstance(value, Distributed) and value.ranks is self._ranks:
            return value.number
        return -1 if value is self._ranks else None


class _Receiver(pickle.Unpickler):
    """Reads what `_Sender` has written."""

    def __init__(self, stream: io.BytesIO, ranks: Ranks) -> None:
        super().__init__(stream)
        self._ranks = ranks

    def persistent_load(self, number: int) -> object:
        return self._ranks if number < 0 else self._ranks.objects[number]
