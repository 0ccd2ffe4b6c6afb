"""A long table that is split among the ranks, and whose rows are looked up by their numbers.

Its columns take the place of a large cell's arrays, so the code that reads a cell stays the same.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from . import parts as in_parts
from .local_rows import LocalRows
from .parts import Parts, dealt
from .ranks import Distributed, OnFirstRank, Ranks, collective
from .scratch import Shelved

_NO_ROWS = np.zeros(0, np.int64)


class SplitTable(Distributed):
    """The rows of all `parts` in turn. Those are arrays of one data type, with named columns.

    A rank looks up the rows that it has chosen to `keep`. The first rank can look up any row, while
    the others wait for it.
    """

    def __init__(self, parts: Parts[np.ndarray]) -> None:
        super().__init__(parts.ranks)
        forms = parts.collect(lambda rows: (len(rows), rows.dtype))
        self.parts, self.dtype = parts, forms[0][1]
        self.starts = np.cumsum([0, *(length for length, _ in forms)])  # of each part, and the end
        self.kept, self.kept_rows = LocalRows(_NO_ROWS, len(self)), Shelved(np.zeros(0, self.dtype))
        self.set_aside()

    def __len__(self) -> int:
        return int(self.starts[-1])

    def take(self, ascending: np.ndarray) -> np.ndarray:
        """The rows with these numbers. Collective, and each rank asks for its own."""
        ranks, cuts = self.ranks, np.searchsorted(ascending, self.starts)
        found = ranks.on_each(lambda: np.empty(len(ascending), self.dtype))

        def answer(number: int, questions: list[np.ndarray]) -> list[Any]:
            if not any(map(len, questions)):
                return [found[:0]] * ranks.size
            rows = self.parts[number]
            return [rows.take(asked - self.starts[number]) for asked in questions]

        rounds = np.unique(np.flatnonzero(np.diff(cuts)) // ranks.size)
        for first in ranks.size * np.unique(np.concatenate(ranks.allgather(rounds))):
            edges = cuts.take(np.arange(first, first + ranks.size + 1), mode="clip")
            questions = ranks.alltoall(np.split(ascending[: edges[-1]], edges[:-1])[1:])
            answers = ranks.alltoall(ranks.on_each(partial(answer, first + ranks.rank, questions)))
            for start, rows in zip(edges, answers, strict=False):
                found[start : start + len(rows)] = rows
        return found

    @collective
    def fetch(self, ascending: OnFirstRank[np.ndarray]) -> np.ndarray:
        """The rows with these numbers, for the first rank."""
        return self.take(_NO_ROWS if ascending.value is None else ascending.value)

    def whole(self) -> np.ndarray:
        """All rows, for the first rank."""
        if self.parts.count == self.ranks.size == 1:
            return self.parts[0]
        return self.fetch(OnFirstRank(np.arange(len(self))))

    def keep(self, ascending: np.ndarray) -> None:
        """Keep a copy of these rows on this rank, in place of any earlier one. Collective."""
        self.set_aside()
        self.kept_rows = self.ranks.on_each(partial(Shelved, self.take(ascending)))
        self.kept = LocalRows(ascending, len(self))

    def set_aside(self) -> None:
        """Free the rows in memory. The next look-up reads the kept ones from a temporary file."""
        self.kept.set_aside()
        self.kept_rows.set_aside()
        self._fetched = LocalRows(_NO_ROWS, len(self)), np.zeros(0, self.dtype)

    def look_up(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An array that has the rows with these numbers, and where they are in it."""
        if numbers.size and (places := self.kept.places(numbers)).min() >= 0:
            return self.kept_rows.array, places
        if self._fetched[0].places(numbers).min(initial=0) < 0:
            if not self.ranks.are_waiting:
                raise KeyError("This rank's part of the sample lacks a row.")
            ascending = np.unique(numbers)
            self._fetched = LocalRows(ascending, len(self)), self.fetch(OnFirstRank(ascending))
        return self._fetched[1], self._fetched[0].places(numbers)

    def directory(
        self, values_of: Callable[[np.ndarray], np.ndarray]
    ) -> Callable[[np.ndarray], np.ndarray]:
        """A collective function from any row numbers to their values, values_of(rows).

        It is for many scattered look-ups, so each rank holds the values of its parts in memory.
        """
        ranks, lengths = self.ranks, np.diff(self.starts)
        numbers = range(ranks.rank, self.parts.count, ranks.size)
        empty = values_of(np.zeros(0, self.dtype))
        own = ranks.on_each(
            lambda: np.concatenate([empty, *(values_of(self.parts[n]) for n in numbers)])
        )
        # What to add to a row's number, for its place among the values of its rank.
        offsets = -self.starts[:-1]
        for rank in range(min(ranks.size, len(lengths))):
            some = lengths[rank :: ranks.size]
            offsets[rank :: ranks.size] += np.cumsum(some) - some

        def values(numbers: np.ndarray) -> np.ndarray:
            parts = np.searchsorted(self.starts, numbers, "right") - 1
            order = np.argsort(parts % ranks.size, kind="stable")
            cuts = np.cumsum(np.bincount(parts % ranks.size, minlength=ranks.size))[:-1]
            questions = ranks.alltoall(np.split((numbers + offsets[parts])[order], cuts))
            answers = ranks.alltoall([own[places] for places in questions])
            return np.concatenate(answers)[np.argsort(order)]

        return values


def split_table(ranks: Ranks, rows: np.ndarray) -> SplitTable:
    """The table of these rows, which the first rank has."""
    return _dealt_table(ranks, max(-(-len(rows) // in_parts.PART_ROWS), 1), OnFirstRank(rows))


@collective
def _dealt_table(ranks: Ranks, count: int, rows: OnFirstRank[Any]) -> SplitTable:
    shares = [] if rows.value is None else np.array_split(rows.value, count)
    return SplitTable(dealt(ranks, count, lambda n: shares[n]))


def table_of(**columns: np.ndarray) -> np.ndarray:
    """One array with these equally long arrays as its named columns."""
    form = [(name, array.dtype, array.shape[1:]) for name, array in columns.items()]
    rows = np.zeros(len(next(iter(columns.values()))), np.dtype(form, align=True))
    for name, array in columns.items():
        rows[name] = array
    return rows


class SplitColumn:
    """Takes the place of an array in look-ups by row. Any use of the whole array raises.

    The values come as `dtype`, which may be wider than the type in the table.
    """

    def __init__(self, table: SplitTable, name: str, dtype: Any = None) -> None:
        self.table, self.name, self.dtype = table, name, dtype or table.dtype[name].base
        self.shape = (len(table), *table.dtype[name].shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, *_: object, **__: object) -> np.ndarray:
        raise TypeError("No rank holds all rows of a large cell. Use its summary or its regions.")

    def __getitem__(self, index: Any) -> np.ndarray:
        numbers, *others = index if isinstance(index, tuple) else (index,)
        numbers = np.asarray(self if isinstance(numbers, slice) else numbers)  # a slice raises
        rows, places = self.table.look_up(np.where(numbers < 0, numbers + len(self), numbers))
        return rows[self.name][places, *others].astype(self.dtype, copy=False)

    def take(self, ascending: np.ndarray) -> np.ndarray:
        """The values in these rows, in the table's type. Collective, as `SplitTable.take` is."""
        return self.table.take(ascending)[self.name]

    def kept_values(self) -> np.ndarray:
        """The values in all rows that this rank keeps, in the table's type."""
        return self.table.kept_rows.array[self.name]

    def whole(self) -> np.ndarray:
        """All values as an array, for the first rank."""
        return self.table.whole()[self.name].astype(self.dtype)
