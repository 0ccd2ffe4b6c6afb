"""Some rows of a long array, under their numbers in the whole."""

from typing import Any

import numpy as np


class LocalRows:
    """It stands in for the array in look-ups. Any use of all rows fails, rather than see a few."""

    def __init__(self, whole: np.ndarray, numbers: np.ndarray) -> None:
        """`numbers` come from `row_numbers`, and several excerpts may share them."""
        self._numbers, self._rows = numbers, _narrowed(whole[numbers])
        self.shape, self._type = whole.shape, whole.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, *_: object, **__: object) -> np.ndarray:
        raise TypeError("This rank holds only an excerpt of the sample.")

    def __getitem__(self, index: Any) -> np.ndarray:
        numbers, *others = index if isinstance(index, tuple) else (index,)
        places, found = self._find(numbers)
        if not found:
            raise KeyError("This rank's excerpt of the sample lacks a row.")
        return self._rows[places, *others].astype(self._type, copy=False)

    def _find(self, numbers: np.ndarray) -> tuple[np.ndarray, bool]:
        numbers = np.asarray(numbers % len(self), self._numbers.dtype)
        places = np.searchsorted(self._numbers, numbers)
        return places, np.array_equal(self._numbers[places], numbers)


def row_numbers(ascending: np.ndarray, length: int) -> np.ndarray:
    """The last row comes too, since -1 pads tables of numbers."""
    return _narrowed(np.append(ascending, length - 1))


def _narrowed(values: np.ndarray) -> np.ndarray:
    """The same values in fewer bytes."""
    if values.dtype.kind == "c" and not values.imag.any():
        return values.real.copy()
    if values.dtype.kind == "i" and values.size:
        return values.astype(np.min_scalar_type(-int(np.abs(values).max()) - 1))
    return values


def has_rows(array: np.ndarray | LocalRows, numbers: np.ndarray) -> bool:
    return not isinstance(array, LocalRows) or array._find(numbers)[1]
