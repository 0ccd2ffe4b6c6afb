"""The ranks that share a large structure, as the model sees them: without MPI.

The first rank builds a sample, in ordinary serial code. Where that calls a `collective` function,
all ranks run it, each on its own parts of the data. `backend/parallel/mpi_ranks.py` arranges that.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, Generic, Self, TypeVar, cast
from weakref import WeakValueDictionary

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


class Ranks:
    """One rank on its own. A subclass has several, and all its methods are then collective."""

    rank, size = 0, 1
    are_waiting = True  # whether all other ranks wait for the first, to run what it calls

    def __init__(self) -> None:
        self.objects: WeakValueDictionary[int, Distributed] = WeakValueDictionary()  # by number
        self.objects_made = 0

    def together(self, function: Callable[..., T], *arguments: Any) -> T:
        """Run a function on all ranks. If they `are_waiting`, the first alone calls this."""
        return function(*arguments)

    def on_each(self, action: Callable[[], T]) -> T:
        """Run an action that does not communicate. If it fails on any rank, all raise its error."""
        return action()

    def allgather(self, value: T) -> list[T]:
        """Every rank's value."""
        return [value]

    def alltoall(self, values: list[T]) -> list[T]:
        """Send one of the values to each rank, and return what each has sent here."""
        return values


ALONE = Ranks()


class Distributed:
    """An object of which each rank has its own share. All ranks must make it together.

    When a rank sends it to another, only its number travels, and the receiver takes its own share.
    """

    def __init__(self, ranks: Ranks) -> None:
        self.ranks, self.number = ranks, ranks.objects_made
        ranks.objects[self.number] = self
        ranks.objects_made += 1

    def __deepcopy__(self, _: object) -> Self:
        return self


class OnFirstRank(Generic[T]):
    """An argument of a collective function that is not sent. Other ranks find None in it."""

    def __init__(self, value: T | None) -> None:
        self.value = value

    def __reduce__(self) -> tuple[type, tuple[None]]:
        return OnFirstRank, (None,)


def collective(function: F) -> F:
    """Make all ranks run a function, whose first argument is `Ranks` or has them as `ranks`.

    Its arguments are positional, and are pickled unless another collective function calls it. It
    must take the same course on all ranks. Only the first rank's notes count.
    """

    @wraps(function)
    def on_all_ranks(first: Any, *others: Any) -> Any:
        ranks = first if isinstance(first, Ranks) else first.ranks
        if ranks.size > 1 and ranks.are_waiting:
            return ranks.together(on_all_ranks, first, *others)
        return function(first, *others)

    return cast(F, on_all_ranks)
