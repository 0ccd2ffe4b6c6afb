"""Which rows of a long array a rank has, and where it stores each."""

import numpy as np

from .scratch import Shelved

_CACHED_ROWS = 2**16  # a longer list of numbers does not stay in the cache


class LocalRows:
    """The ascending `numbers` of some of `length` rows."""

    def __init__(self, numbers: np.ndarray, length: int) -> None:
        self._is_complete = len(numbers) == length
        self._length = length
        self._stored = Shelved(np.array([] if self._is_complete else numbers, index_type(length)))
        self.set_aside()

    @property
    def numbers(self) -> np.ndarray:
        return np.arange(self._length) if self._is_complete else self._stored.array

    def set_aside(self) -> None:
        """Free the memory of the numbers, until they are needed again."""
        self._stored.set_aside()
        self._latest = np.zeros(0, int), np.zeros(0, int)

    def places(self, numbers: np.ndarray) -> np.ndarray:
        """Where the rows with these numbers are stored, with -1 for each that is not."""
        if self._is_complete:
            return numbers
        if np.array_equal(numbers, self._latest[0]):  # as when several columns are read in turn
            return self._latest[1]
        places = self._search(numbers.ravel()).reshape(numbers.shape)
        if numbers.size <= _CACHED_ROWS:
            self._latest = numbers.copy(), places
        return places

    def _search(self, numbers: np.ndarray) -> np.ndarray:
        if not len(own := self._stored.array):
            return np.full(len(numbers), -1)
        # In ascending order, one search leaves much of the next one's path in the cache.
        order = np.argsort(numbers) if len(own) > _CACHED_ROWS else slice(None)
        places = np.empty(len(numbers), np.int64)
        places[order] = np.searchsorted(own, numbers[order].astype(own.dtype))
        return np.where(own.take(places, mode="clip") == numbers, places, -1)


def index_type(count: int) -> type:
    """The integer type for the numbers of so many rows: 32 bits if that is enough."""
    return np.int32 if count < 2**31 else np.int64
