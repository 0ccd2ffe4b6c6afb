"""Some rows of a long array, under their numbers in the whole."""

from typing import Any

import numpy as np


class Excerpt:
    """It stands in for the array in look-ups. Any use of all rows fails, rather than see a few."""

    def __init__(self, whole: np.ndarray, numbers: np.ndarray) -> None:
        """`numbers` ascend. The last row comes too, since -1 pads tables of numbers."""
        self._numbers = np.append(numbers, len(whole) - 1)
        self._rows, self.shape = whole[self._numbers], whole.shape

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, *_: object, **__: object) -> np.ndarray:
        raise TypeError("This rank holds only an excerpt of the sample.")

    def __getitem__(self, index: Any) -> np.ndarray:
        numbers, *others = index if isinstance(index, tuple) else (index,)
        places, found = self._find(numbers)
        if not found:
            raise KeyError("This rank's excerpt of the sample lacks a row.")
        return self._rows[places, *others]

    def _find(self, numbers: np.ndarray) -> tuple[np.ndarray, bool]:
        numbers = numbers % len(self)
        places = np.searchsorted(self._numbers, numbers)
        return places, np.array_equal(self._numbers[places], numbers)


def has_rows(array: np.ndarray | Excerpt, numbers: np.ndarray) -> bool:
    return not isinstance(array, Excerpt) or array._find(numbers)[1]
