"""The arrays that a user's functions receive, with attributes that describe each row.

For example, `positions.element` is the element of each site, and `vectors.source.spin` is the spin
at the start of each bond.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np


class Sites(NamedTuple):
    """The labels of some sites. Each array has a row for each site."""

    element: np.ndarray  # its symbol, or "" if that is not known
    orbital: np.ndarray  # its number within the cell
    spin: np.ndarray  # +1 or -1 in a spinor model, and else 0
    position: np.ndarray  # at rest, in angstrom


class Ends(NamedTuple):
    """The labels of the sites at the two ends of some bonds."""

    source: Sites
    target: Sites


class LabelledArray(np.ndarray):
    """An array that has the fields of `Sites` or `Ends` as attributes.

    Slices and results of arithmetic are plain arrays, since the labels may no longer fit their
    rows.
    """

    _labels: Callable[[], Sites | Ends]

    def __getattr__(self, name: str) -> Any:
        if name in Sites._fields + Ends._fields:
            return getattr(self._labels(), name)
        raise AttributeError(f"This array has no attribute {name!r}.")

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __array_wrap__(self, array: Any, *_: Any, **__: Any) -> Any:
        return np.asarray(array)[()]


class Labeller:
    """Attaches labels to arrays. It calls `find` once, and only if a label is asked for."""

    def __init__(self, find: Callable[[], Sites | Ends]) -> None:
        self.labels: Callable[[], Any] = cache(find)

    def __call__(self, values: np.ndarray) -> LabelledArray:
        labelled = values.view(LabelledArray)
        labelled._labels = self.labels
        return labelled
