"""Some rows of a long array, indexed by their row numbers in the whole array.

With these, a rank holds only its own part of a large cell, and the code that reads it is the same.
"""

from typing import Any

import numpy as np


class LocalRows:
    """Takes the place of an array in look-ups by row. Any use of the whole array raises."""

    def __init__(self, whole: np.ndarray, numbers: np.ndarray) -> None:
        """`numbers` come from `row_numbers`, and several arrays may share them."""
        self._numbers, self._rows = numbers, _narrowed(whole[numbers])
        self.shape, self._type = whole.shape, whole.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, *_: object, **__: object) -> np.ndarray:
        raise TypeError("This rank holds only some rows of the sample.")

    def __getitem__(self, index: Any) -> np.ndarray:
        numbers, *others = index if isinstance(index, tuple) else (index,)
        places, found = self._find(numbers)
        if not found:
            raise KeyError("This rank's part of the sample lacks a row.")
        return self._rows[places, *others].astype(self._type, copy=False)

    def _find(self, numbers: np.ndarray) -> tuple[np.ndarray, bool]:
        """Where these rows are stored, and whether all of them are."""
        numbers = np.asarray(numbers % len(self), self._numbers.dtype)
        places = np.searchsorted(self._numbers, numbers)
        return places, np.array_equal(self._numbers[places], numbers)


def row_numbers(ascending: np.ndarray, length: int) -> np.ndarray:
    """The numbers of the rows to keep: `ascending`, and the last, since -1 pads index tables."""
    return _narrowed(np.append(ascending, length - 1))


def _narrowed(values: np.ndarray) -> np.ndarray:
    """`values` in the smallest type that holds them exactly."""
    if values.dtype.kind == "c" and not values.imag.any():
        return values.real.copy()
    if values.dtype.kind == "i" and values.size:
        return values.astype(np.min_scalar_type(-int(np.abs(values).max()) - 1))
    return values


def has_rows(array: np.ndarray | LocalRows, numbers: np.ndarray) -> bool:
    """Whether all the rows with these numbers can be looked up on this rank."""
    return not isinstance(array, LocalRows) or array._find(numbers)[1]
