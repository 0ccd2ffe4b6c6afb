"""Data in numbered parts, which the ranks share and work on one at a time.

So the memory that this work needs does not grow with the data, and no result depends on the ranks.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from .ranks import ALONE, Distributed, Ranks, collective
from .scratch import Scratch

T = TypeVar("T")
U = TypeVar("U")

PART_ROWS = 2**16
"""About how many atoms a part has."""

_SAMPLES_PER_PART = 64  # from which the cuts between new parts are chosen


class Parts(Distributed, Generic[T]):
    """`count` objects, of which part n lies on rank n mod ranks.size.

    A rank that has several keeps them in a temporary file. `parts[n]` is one of this rank's. All
    ranks must call the other methods together. For those marked `@collective`, the first rank's
    call makes the waiting ranks join in.
    """

    def __init__(self, ranks: Ranks, count: int) -> None:
        super().__init__(ranks)
        self.count = count
        self._scratch = Scratch() if count > ranks.size else None
        self._stored: dict[int, Any] = {}

    def __getitem__(self, number: int) -> T:
        stored = self._stored[number]
        return self._scratch.load(stored) if self._scratch else stored

    def __setitem__(self, number: int, part: T) -> None:
        self._stored[number] = self._scratch.dump(part) if self._scratch else part

    def by_number(self, function: Callable[[int], U]) -> list[U]:
        """function(n) for all parts, each called on the rank that has part n."""
        found = self.ranks.allgather(list(self._in_rounds(function)))
        size = self.ranks.size
        return [found[number % size][number // size] for number in range(self.count)]  # type: ignore[misc]

    @collective
    def collect(self, function: Callable[[T], U]) -> list[U]:
        """function(part) for all parts. The results should be small, since every rank gets all."""
        return self.by_number(lambda number: function(self[number]))

    @collective
    def map(self, function: Callable[[T], U]) -> "Parts[U]":
        """New parts, function(part)."""
        return made(self.ranks, self.count, lambda number: function(self[number]))

    def _in_rounds(self, function: Callable[[int], U]) -> Iterator[U | None]:
        """function(n) for this rank's parts, in step with the others. None where it has no part.

        Of several errors, all ranks therefore raise that of the earliest part.
        """
        ranks = self.ranks
        for first in range(0, self.count, ranks.size):
            number = first + ranks.rank
            yield ranks.on_each(partial(function, number) if number < self.count else lambda: None)

    def regroup(
        self,
        count: int,
        send: Callable[[int], tuple[np.ndarray, np.ndarray]],
        join: Callable[[int, np.ndarray], U],
    ) -> "Parts[U]":
        """Move rows of one data type into `count` new parts.

        `send(n)` gives the rows of part n, and for each the number of its new part. New part m is
        `join(m, rows)`, whose rows are in the order of the old parts.
        """
        ranks, inbox, messages = self.ranks, Scratch(), list[tuple[np.ndarray, np.dtype]]()
        each = -(-count // ranks.size)

        def pack(number: int) -> list[Any]:
            rows, new = send(number)
            places = new % ranks.size * each + new // ranks.size
            order = np.argsort(places.astype(np.min_scalar_type(ranks.size * each)), kind="stable")
            sizes = np.bincount(places, minlength=ranks.size * each).reshape(ranks.size, each)
            shares = np.split(rows.take(order), np.cumsum(sizes.sum(axis=1))[:-1])
            return list(zip(shares, sizes, strict=True))

        def keep(received: list[Any]) -> None:
            for rows, sizes in filter(None, received):
                start = inbox.write(rows.tobytes()).start
                messages.append((start + rows.itemsize * np.cumsum([0, *sizes]), rows.dtype))

        def unpack(number: int) -> U:
            places = (range(*edges[number // ranks.size :][:2]) for edges, _ in messages)
            data = bytearray().join(inbox.read(place) for place in places if place)
            return join(number, np.frombuffer(data, messages[0][1]))

        for packed in self._in_rounds(pack):
            ranks.on_each(partial(keep, ranks.alltoall(packed or [None] * ranks.size)))
        return made(ranks, count, unpack)


def made(ranks: Ranks, count: int, make: Callable[[int], T]) -> Parts[T]:
    """The parts make(n), each made on the rank that is to have it. Collective."""
    parts = Parts[T](ranks, count)
    parts.by_number(lambda number: parts.__setitem__(number, make(number)))
    return parts


def dealt(ranks: Ranks, count: int, make: Callable[[int], T]) -> Parts[T]:
    """The parts make(n), all made on the first rank and sent from there. Collective."""
    parts = Parts[T](ranks, count)
    for number in range(count):
        outgoing: list[Any] = [None] * ranks.size
        owner = number % ranks.size
        outgoing[owner] = ranks.on_each(partial(make, number) if not ranks.rank else lambda: None)
        store = partial(parts.__setitem__, number, ranks.alltoall(outgoing)[0])
        ranks.on_each(store if ranks.rank == owner else lambda: None)
    return parts


def one_part(value: T) -> Parts[T]:
    """A single part, on this rank alone."""
    return made(ALONE, 1, lambda _: value)


def random_rows(rows: np.ndarray, number: int) -> np.ndarray:
    """A few of the rows of part `number`: together, a sample of all parts' rows."""
    count = min(-(-len(rows) * _SAMPLES_PER_PART // PART_ROWS), len(rows))
    return rows[np.random.default_rng(number).choice(len(rows), count, replace=False)]


def in_order(
    parts: Parts[Any],
    rows_of: Callable[[int], np.ndarray],
    key: Callable[[np.ndarray], np.ndarray],
) -> Parts[np.ndarray]:
    """The rows `rows_of(n)` of all parts, sorted by key(rows). Equal keys share a part."""

    def ordered(_: int, rows: np.ndarray) -> np.ndarray:
        return rows.take(np.argsort(key(rows), kind="stable"))

    def send(number: int) -> tuple[np.ndarray, np.ndarray]:
        rows = rows_of(number)
        return rows, np.searchsorted(cuts, key(rows), "right")

    if parts.count == 1:
        return made(parts.ranks, 1, lambda number: ordered(number, rows_of(number)))
    sample = np.sort(np.concatenate(parts.by_number(lambda n: random_rows(key(rows_of(n)), n))))
    cuts = np.unique(sample[_SAMPLES_PER_PART::_SAMPLES_PER_PART])
    return parts.regroup(len(cuts) + 1, send, ordered)


def extremes(parts: Parts[T], values: Callable[[T], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The least and the largest of values(part) over all parts, along the first axis."""

    def of_part(part: T) -> list[np.ndarray]:
        found = values(part)
        return [found.min(axis=0), found.max(axis=0)] if len(found) else []

    found = np.array([one for pair in parts.collect(of_part) for one in pair])
    return found.min(axis=0), found.max(axis=0)
