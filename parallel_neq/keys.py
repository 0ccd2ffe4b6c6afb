"""What the tables of an input are built from: a base class, and the types of their values."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

Positive = Annotated[float, Field(gt=0, le=1e12)]
Time = Annotated[float, Field(ge=1e-4, le=1e12)]
NonNegative = Annotated[float, Field(ge=0, le=1e12)]
Energy = Annotated[float, Field(ge=-1e4, le=1e4)]
Strength = Annotated[float, Field(ge=0, le=1e4)]
Length = Annotated[float, Field(gt=0, le=1e4)]
Temperature = Annotated[float, Field(ge=0, le=1e7)]
Fraction = Annotated[float, Field(ge=0, lt=1)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Terms = Annotated[int, Field(ge=8, le=2**20)]
Coordinate = Annotated[float, Field(ge=-1e12, le=1e12)]
Vector = Annotated[list[Coordinate], Field(min_length=3, max_length=3)]
Position = Annotated[list[Coordinate], Field(min_length=2, max_length=3)]
Element = Annotated[str, Field(pattern=r"^\s*[A-Za-z]\w*\s*$")]
FileName = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]

LISTS = ("disorder", "pulse", "relaxation")
"""The tables that may be given several times, as in [[pulse]]."""

ALIASES = {"numerics.random_vectors": "numerics.realizations"}
"""Other names of keys. Results store the name on the right."""


class Keys(BaseModel):
    """The keys of one table of the input. A released default never changes."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)

    def given(self, *keys: str) -> list[str]:
        """The `keys` whose values differ from their defaults."""
        fields = type(self).model_fields
        return [key for key in keys if getattr(self, key) != fields[key].default]

    def refuse(self, keys: list[str], reason: str) -> None:
        """Raise an error with this reason, if any of the `keys` is given."""
        if given := self.given(*keys):
            raise ValueError(f"{given[0]} {reason}")


class EnergyAxisKeys(Keys):
    """The keys of a table that asks for results at evenly spaced energies."""

    energy_range_eV: list[Energy] = Field(default=[-2.5, 2.5], min_length=2, max_length=2)
    """The lowest and the highest energy, on the model's own scale."""
    spacing_eV: Annotated[float, Field(gt=0, le=1e4)] = 0.02
    """The step between the energies, of which there may be 10,000."""

    @property
    def count(self) -> int:
        """The number of energies."""
        low, high = self.energy_range_eV
        return int(min((high - low) / self.spacing_eV, 1e9) + 1e-9) + 1

    @property
    def energies(self) -> np.ndarray:
        return self.energy_range_eV[0] + self.spacing_eV * np.arange(self.count)

    @model_validator(mode="after")
    def _spacing_fits_the_range(self) -> Self:
        if self.energy_range_eV[0] >= self.energy_range_eV[1]:
            raise ValueError("energy_range_eV must list the lowest energy, then the highest")
        if not 2 <= self.count <= 10_001:
            raise ValueError("spacing_eV must fit from 1 to 10,000 times into energy_range_eV")
        return self


def flatten(table: Mapping[str, Any], lists: Iterable[str] = LISTS) -> dict[str, Any]:
    """Dotted keys for nested tables, with the entries of `lists` numbered."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if key in lists:
            value = dict(enumerate(value))
        if isinstance(value, Mapping):
            flat |= {f"{key}.{inner}": item for inner, item in flatten(value, ()).items()}
        else:
            flat[str(key)] = value
    return flat
