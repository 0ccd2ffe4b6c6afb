"""Numbers with their units and the names of their axes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

DIRECTIONS = ("direction", "current", "field")
"""The axes that run over x, y and perhaps z."""


@dataclass(frozen=True)
class Quantity:
    """One data set of a result. It unpacks as `values, units`.

    An axis is named after the data set that lists its values, such as "series/time_fs", or else
    by a plain word, such as "direction". `labels` name the entries along the last axis, if they are
    parts such as valleys.
    """

    values: Any
    units: str
    axes: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Any]:
        return iter((self.values, self.units))


Findings = dict[str, Quantity]
"""Data sets by their names in a result, such as "series/work_eV"."""


def axis(name: str, values: Any, units: str) -> Findings:
    """The data set that lists an axis."""
    return {name: Quantity(values, units, (name,))}
