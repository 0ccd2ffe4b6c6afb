"""The input's keys, their defaults and their limits. A released default never changes."""

from functools import cache
from math import hypot
from operator import mul
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, create_model, field_validator, model_validator

from ..keys import (
    Element,
    Energy,
    FileName,
    Fraction,
    Keys,
    Length,
    NonNegative,
    Position,
    Positive,
    Seed,
    Strength,
    Temperature,
    Time,
    Vector,
)
from ..model.orbitals import symbol
from ..observables import output_keys
from ..observables.conductivity import ConductivityKeys
from ..protocols.problem import NumericsKeys

SOURCES = ("lattice", "structure", "wannier", "hamiltonian")

_TABLE_KEYS = {"envelope", "path", "delay_fs", "after_fs", "probe"}
_WORD_KEYS = {"kind", "lattice", "boundary", "law", "envelope", "format", "atom_style"}
_WORD_KEYS |= {"trace", "scheme", "estimator", "precision", "on", "spinors"}


class SampleKeys(Keys):
    """`[sample]`: the atoms or the model, its size and its boundary."""

    lattice: Literal["graphene", "npg"] | None = None
    structure: FileName | None = None
    wannier: FileName | None = None
    hamiltonian: FileName | None = None
    cells: list[Annotated[int, Field(ge=1, le=2**40)]] = Field(
        default=[1, 1], min_length=2, max_length=3
    )
    boundary: list[Literal["periodic", "open"]] | None = Field(
        default=None, min_length=1, max_length=3
    )
    frame: int = -1
    format: Literal["lammps-dump", "lammps-data", "xyz", "poscar", "cif"] | None = None
    atom_style: Literal["atomic", "charge", "molecular", "bond", "angle", "full"] | None = None
    types: dict[str, str] | None = None
    elements: list[str] = Field(default=["C"], min_length=1)
    drop_elements: list[str] = ["H"]
    threshold_eV: Strength = 0.0
    position_matrix: bool = False
    magnetic_field_T: Annotated[float, Field(ge=-1e7, le=1e7)] = 0.0
    zeeman_field_T: Vector | None = None
    g_factor: Annotated[float, Field(ge=-1e3, le=1e3)] = 2.0
    spinors: Literal["interleaved", "blocked"] | None = None
    atoms: list[Element] | None = None
    area_angstrom2: Positive | None = None

    @field_validator("zeeman_field_T", mode="before")
    @classmethod
    def _one_number_along_z(cls, value: Any) -> Any:
        return [0, 0, value] if isinstance(value, int | float) else value

    @field_validator("boundary", mode="before")
    @classmethod
    def _one_word_for_all_axes(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(sources := self.given(*SOURCES)) > 1:
            raise ValueError(f"give only one of {' and '.join(sources)}")
        if not self.structure:
            self.refuse(["frame", "format", "atom_style", "types"], "needs a structure file")
        if not self.wannier:
            self.refuse(["position_matrix"], "needs a wannier file")
        if self.lattice or self.structure:
            self.refuse(["threshold_eV"], "needs a wannier file, a hamiltonian or a model")
        if self.zeeman_field_T is None:
            self.refuse(["g_factor"], "needs zeeman_field_T")
        if self.boundary and len(self.boundary) not in (1, len(self.cells)):
            raise ValueError("boundary needs one word, or one for each number in cells")
        return self


class HoppingKeys(Keys):
    """`[hopping]`: the hopping between atoms, as a function of their distance."""

    law: Literal["constant", "exponential", "slater-koster"] = "constant"
    strength_eV: Energy = 2.71
    cutoff_angstrom: Length = 1.85
    decay: Annotated[float, Field(ge=0, le=100)] = 3.37
    bond_angstrom: Length = 1.42
    sigma_strength_eV: Energy = 0.48
    layer_spacing_angstrom: Length = 3.35
    onsite_eV: dict[str, Energy] = {}
    pair_strength_eV: dict[str, Energy] = {}

    @property
    def onsite(self) -> dict[str, float]:
        return {symbol(name): energy for name, energy in self.onsite_eV.items()}

    @property
    def pair_strengths(self) -> dict[frozenset[str], float]:
        given = self.pair_strength_eV.items()
        return {frozenset(map(symbol, name.split("-"))): strength for name, strength in given}

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        for name in self.pair_strength_eV:
            if len(parts := name.split("-")) != 2 or not all(map(symbol, parts)):
                raise ValueError(f'pair_strength_eV has "{name}". Write a pair like "B-N"')
        if len(self.onsite) < len(self.onsite_eV):
            raise ValueError("onsite_eV names an element twice. Keep one")
        if len(self.pair_strengths) < len(self.pair_strength_eV):
            raise ValueError("pair_strength_eV names a pair twice, in either order. Keep one")
        return self


class MotionKeys(Keys):
    """`[motion]`: the atoms follow the frames of the structure file."""

    frame_interval_fs: Time


class AndersonKeys(Keys):
    """Random on-site energies, uniform within +- strength / 2."""

    kind: Literal["anderson"]
    strength_eV: Strength
    on: Literal["orbitals", "atoms"] = "orbitals"
    elements: Annotated[list[Element], Field(min_length=1)] | None = None
    seed: Seed = 1


class DefectsKeys(Keys):
    """Where point defects are: at random, or at given places."""

    concentration: Fraction | None = None
    at_angstrom: Annotated[list[Position], Field(min_length=1)] | None = None
    elements: Annotated[list[Element], Field(min_length=1)] | None = None
    seed: Seed = 1

    @model_validator(mode="after")
    def _random_or_placed(self) -> Self:
        if len(self.given("concentration", "at_angstrom")) != 1:
            raise ValueError("give exactly one of concentration and at_angstrom")
        if self.at_angstrom:
            self.refuse(["seed"], "does not apply to defects that are placed")
            if len(set(map(len, self.at_angstrom))) > 1:
                raise ValueError("at_angstrom needs a z for every point, or for none")
        return self


class VacanciesKeys(DefectsKeys):
    """Missing orbitals or atoms."""

    kind: Literal["vacancies"]
    on: Literal["orbitals", "atoms"] = "orbitals"


class SubstitutionKeys(DefectsKeys):
    """Atoms of another element."""

    kind: Literal["substitution"]
    element: Element
    shift_eV: Energy = 0.0


class PuddlesKeys(Keys):
    """A smooth potential, made of Gaussians at random sites."""

    kind: Literal["puddles"]
    strength_eV: Strength
    concentration: Fraction
    range_angstrom: Length
    seed: Seed = 1


class OnsiteFileKeys(Keys):
    """On-site energies from a table."""

    kind: Literal["file"]
    path: FileName


class ElectronsKeys(Keys):
    """`[electrons]`: the initial thermal state."""

    temperature_K: Temperature = 300.0
    chemical_potential_eV: Energy = 0.0
    spin_degeneracy: Annotated[int, Field(ge=1, le=2)] | None = None
    neutrality_eV: Energy | None = None
    filling: Annotated[float, Field(gt=0, lt=1)] | None = None
    carrier_density_per_cm2: Annotated[float, Field(ge=-1e24, le=1e24)] | None = None

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        given = self.given("filling", "carrier_density_per_cm2", "chemical_potential_eV")
        if len(given) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}")
        return self


class PulseKeys(Keys):
    """`[[pulse]]`: one beam of light."""

    envelope: Literal["sech", "gaussian", "sin-squared", "continuous", "table"] = "sech"
    photon_energy_eV: Annotated[float, Field(ge=1e-6, le=1e4)] | None = None
    intensity_MW_cm2: NonNegative | None = None
    gamma: Annotated[float, Field(ge=0, le=1e3)] | None = None
    fwhm_fs: Time | None = None
    polarization_deg: float = 90.0
    polarization: Vector | None = None
    direction: Vector | None = None
    ellipticity: Annotated[float, Field(ge=-1, le=1)] = 0.0
    phase_deg: float = 0.0
    delay_fs: NonNegative = 0.0
    after_fs: NonNegative = 0.0
    duration_fs: Time | None = None
    ramp_fs: Time | None = None
    path: FileName | None = None
    probe: bool = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.envelope != "continuous":
            self.refuse(["duration_fs", "ramp_fs"], 'needs envelope = "continuous"')
        if self.envelope == "table":
            fixed = set(type(self).model_fields) - _TABLE_KEYS
            self.refuse(sorted(fixed), "does not apply to a table, which gives A(t) in full")
            if not self.path:
                raise ValueError('envelope = "table" needs a path')
            return self
        self.refuse(["path"], 'needs envelope = "table"')
        if self.photon_energy_eV is None:
            raise ValueError("photon_energy_eV is missing")
        if len(self.given("gamma", "intensity_MW_cm2")) != 1:
            raise ValueError("give exactly one of gamma and intensity_MW_cm2")
        return self

    @model_validator(mode="after")
    def _transverse(self) -> Self:
        for key in self.given("polarization", "direction"):
            if not hypot(*getattr(self, key)):
                raise ValueError(f"{key} must not be zero")
        if not self.polarization:
            return self
        self.refuse(["polarization_deg"], "and polarization say the same. Keep one")
        ray = self.direction or [0, 0, 1]
        along = sum(map(mul, ray, self.polarization)) / hypot(*ray) / hypot(*self.polarization)
        if abs(along) > 1e-3 and (self.direction or self.ellipticity):
            raise ValueError(f"polarization must be perpendicular to direction = {ray}")
        return self


class ElectronElectronKeys(Keys):
    """Relaxation toward the thermal state with the same number and energy."""

    kind: Literal["electron-electron"]
    time_fs: Time


class ElectronPhononKeys(Keys):
    """Relaxation toward the lattice's temperature."""

    kind: Literal["electron-phonon"]
    time_fs: Time
    temperature_K: Temperature | None = None


Disorder = Annotated[
    AndersonKeys | VacanciesKeys | SubstitutionKeys | PuddlesKeys | OnsiteFileKeys,
    Field(discriminator="kind"),
]
Channel = Annotated[ElectronElectronKeys | ElectronPhononKeys, Field(discriminator="kind")]


class Input(Keys):
    """A whole input for one point. docs/input.md describes each key."""

    model_config = ConfigDict(defer_build=True)  # only `input_schema` is ever used to validate

    sample: SampleKeys
    hopping: HoppingKeys = HoppingKeys()
    motion: MotionKeys | None = None
    disorder: list[Disorder] = []
    electrons: ElectronsKeys = ElectronsKeys()
    pulse: list[PulseKeys] = []
    relaxation: list[Channel] = []
    numerics: NumericsKeys = NumericsKeys()
    output: Any = None  # `input_schema` gives it the keys of all observables
    conductivity: ConductivityKeys = ConductivityKeys()

    @model_validator(mode="before")
    @classmethod
    def _words_in_any_case(cls, value: Any) -> Any:
        return _lowered(value)

    @model_validator(mode="after")
    def _hopping_applies(self) -> Self:
        for source in self.sample.given("wannier", "hamiltonian"):
            self.refuse(["hopping"], f"does not apply to a {source} model, which has its own")
        if not self.sample.structure:
            self.refuse(["motion"], "needs a trajectory in sample.structure")
        if self.motion and self.sample.frame not in (0, -1):
            raise ValueError("sample.frame does not apply to a motion, which takes all frames")
        return self

    @model_validator(mode="after")
    def _elements_are_known(self) -> Self:
        hopping = self.hopping
        guests = [entry.element for entry in self.disorder if isinstance(entry, SubstitutionKeys)]
        known = set(map(symbol, [*self.sample.elements, *guests]))
        for key, names in (
            ("onsite_eV", set(hopping.onsite)),
            ("pair_strength_eV", set().union(*hopping.pair_strengths)),
        ):
            if unknown := names - known:
                raise ValueError(
                    f"hopping.{key} names {min(unknown)}, but the elements are "
                    f"{', '.join(sorted(known))}. Correct it, or add it to sample.elements"
                )
        return self


def input_schema() -> type[Input]:
    """The schema of an input, with the `[output]` keys of the observables defined so far."""
    return _with_output(output_keys())


@cache
def _with_output(parts: tuple[type[Keys], ...]) -> type[Input]:
    output = create_model("Output", __base__=parts)
    return create_model("Input", __base__=Input, output=(output, output()))


def _lowered(value: Any, is_word: bool = False) -> Any:
    """Put the values that are words in lower case. Keys keep their case: mW is not MW."""
    if isinstance(value, dict):
        return {key: _lowered(item, key in _WORD_KEYS) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_lowered(item, is_word) for item in value]
    return value.strip().lower() if is_word and isinstance(value, str) else value
