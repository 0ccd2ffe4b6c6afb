"""Numbers with their units and the names of their axes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

DIRECTIONS = ("direction", "current", "field")
"""The axes that run over x, y and perhaps z."""


@dataclass(frozen=True)
class Quantity:
    """It unpacks as `values, units`.

    An axis is named after the data set that lists its values, such as "series/time_fs", or else
    by a plain word, such as "direction".
    """

    values: Any
    units: str
    axes: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Any]:
        return iter((self.values, self.units))


Findings = dict[str, Quantity]
"""By their names in a result."""


def axis(name: str, values: Any, units: str) -> Findings:
    """The data set that lists an axis."""
    return {name: Quantity(values, units, (name,))}
