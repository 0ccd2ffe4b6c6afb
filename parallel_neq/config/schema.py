"""The input's keys, their defaults and their limits. A released default never changes."""

from functools import cache
from math import hypot
from operator import mul
from typing import Annotated, Any, Literal, Self

import numpy as np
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
from ..observables.photoemission import PhotoemissionKeys
from ..observables.transport import TransportKeys
from ..protocols.problem import NumericsKeys
from .ready_models import READY_MODELS, ReadyModel, with_model_defaults

SOURCES = ("lattice", "structure", "wannier", "hamiltonian")

_TABLE_KEYS = {"envelope", "path", "delay_fs", "after_fs", "probe"}
_WORD_KEYS = {"kind", "lattice", "boundary", "law", "envelope", "format", "atom_style"}
_WORD_KEYS |= {"trace", "scheme", "estimator", "precision", "on", "spinors", "carriers_by"}


class SampleKeys(Keys):
    """`[sample]`: the atoms or the model, its size and its boundary.

    Give one of `lattice`, `structure`, `wannier` and `hamiltonian`.
    """

    lattice: Literal["graphene", "npg", "hbn", "mos2", "bilayer", "twisted-bilayer"] | None = None
    """The name of a ready model."""
    twist_deg: Annotated[float, Field(gt=0, lt=60)] | None = None
    """The angle between the layers of `"twisted-bilayer"`. The nearest commensurate one is used."""
    structure: FileName | None = None
    """A structure file: LAMMPS dump or data, XYZ, POSCAR, XDATCAR or CIF."""
    wannier: FileName | None = None
    """The file `SEED_tb.dat` or `SEED_hr.dat` of a Wannier90 model."""
    hamiltonian: FileName | None = None
    """A Hamiltonian from SIESTA (`.HSX`, `.TSHS`, `.nc` or `.fdf`) or from sisl (`.ham`)."""
    cells: list[Annotated[int, Field(ge=1, le=2**40)]] = Field(
        default=[1, 1], min_length=2, max_length=3
    )
    """How often the cell repeats along its vectors. Three numbers make a bulk crystal."""
    boundary: list[Literal["periodic", "open"]] | None = Field(
        default=None, min_length=1, max_length=3
    )
    """One word for all axes, or one for each number in `cells`. By default an axis is periodic,
    unless the file says that it is not or has no cell."""
    frame: int = -1
    """Which frame of a trajectory to take, from 0. A negative number counts from the end."""
    format: Literal["lammps-dump", "lammps-data", "xyz", "poscar", "cif"] | None = None
    """The format of the structure file, if it is not recognized."""
    atom_style: Literal["atomic", "charge", "molecular", "bond", "angle", "full"] | None = None
    """The atom style of a LAMMPS data file, if its columns fit two."""
    types: dict[str, str] | None = None
    """The element of each numbered atom type, such as `{ 1 = "C", 2 = "H" }`."""
    elements: list[str] = Field(default=["C"], min_length=1)
    """The elements of a structure that become sites, with one orbital each."""
    drop_elements: list[str] = ["H"]
    """The elements to leave out, with a note. An element in neither list is an error."""
    threshold_eV: Strength = 0.0
    """Leaves out a model's hoppings below this, to save time. Check the effect with `bands`."""
    position_matrix: bool = False
    """Couples the light to the whole position matrix of a `_tb.dat`, and not only to the orbitals'
    centres. That adds the transitions within an atom."""
    magnetic_field_T: Annotated[float, Field(ge=-1e7, le=1e7)] = 0.0
    """A field normal to the first two cell vectors, which acts on the orbital motion only. A
    periodic sample must hold whole flux quanta: a value within 0.1 % of that is rounded, and any
    other is refused with the nearest two."""
    zeeman_field_T: Vector | None = None
    """Adds g mu_B B . sigma / 2 to a model with spin. Three components, or one number along z."""
    g_factor: Annotated[float, Field(ge=-1e3, le=1e3)] = 2.0
    """The g of that Zeeman term."""
    spinors: Literal["interleaved", "blocked"] | None = None
    """For a model with both spins that does not say so, their order: `"interleaved"` is up, down,
    up, down, and `"blocked"` is all up, then all down."""
    atoms: list[Element] | None = None
    """For a model that names no elements, that of each atom, in the order of their first orbitals:
    `["Mo", "S", "S"]`."""
    area_angstrom2: Positive | None = None
    """The area that the light falls on. By default it is that of the first two cell vectors times
    their repeats; with no cell, that of as many graphene atoms. A model with one cell vector has no
    area, and so no absorption."""
    crystal_vectors_angstrom: (
        Annotated[list[Position], Field(min_length=2, max_length=3)] | None
    ) = None
    """If the cell is a supercell, a snapshot or a flake, the primitive vectors of its crystal, such
    as `[[2.46, 0], [1.23, 2.1304]]`. Valleys and named momenta need them."""

    @field_validator("crystal_vectors_angstrom")
    @classmethod
    def _vectors_span_a_lattice(cls, vectors: list[list[float]] | None) -> list[list[float]] | None:
        if vectors:
            sizes = np.linalg.svd([[*vector, 0.0][:3] for vector in vectors], compute_uv=False)
            if not 0.5 < sizes.min() <= sizes.max() < 100:
                raise ValueError("give independent vectors, each from 1 to 50 angstrom long")
        return vectors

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

    @property
    def ready_model(self) -> ReadyModel | None:
        return READY_MODELS[self.lattice] if self.lattice else None

    @model_validator(mode="after")
    def _keys_of_ready_models(self) -> Self:
        needed = self.ready_model.sample_keys if self.ready_model else ()
        for name, model in READY_MODELS.items():
            others = [key for key in model.sample_keys if key not in needed]
            self.refuse(others, f'needs lattice = "{name}"')
        if missing := [key for key in needed if not self.given(key)]:
            raise ValueError(f'lattice = "{self.lattice}" needs {missing[0]}. Add it')
        return self


class HoppingKeys(Keys):
    """`[hopping]`: the hopping between atoms, as a function of their distance r.

    It applies to structure files and to lattices with one orbital an atom. The matrix element is
    the negative of the strength. The defaults are graphene's; another ready model brings its own.
    """

    law: Literal["constant", "exponential", "slater-koster"] = "constant"
    """The matrix element is -strength for `"constant"`, and -strength * exp(-decay (r / bond - 1))
    for `"exponential"`. For `"slater-koster"` it is the latter times sin^2 theta, plus
    sigma_strength * exp(-decay (r - layer_spacing) / bond) cos^2 theta, where theta is the angle
    between the bond and z."""
    strength_eV: Energy = 2.71
    """The hopping between nearest neighbours."""
    cutoff_angstrom: Length = 1.85
    """Atoms closer than this are bonded. A bilayer needs about 5."""
    decay: Annotated[float, Field(ge=0, le=100)] = 3.37
    """How fast the hopping falls with the distance."""
    bond_angstrom: Length = 1.42
    """The distance at which the hopping is `strength_eV`."""
    sigma_strength_eV: Energy = 0.48
    """The positive matrix element between atoms that lie above each other."""
    layer_spacing_angstrom: Length = 3.35
    """The distance at which that matrix element is `sigma_strength_eV`."""
    onsite_eV: dict[str, Energy] = {}
    """On-site energies by element, such as `{ B = 3.3, N = -1.4 }`. Other elements have 0."""
    pair_strength_eV: dict[str, Energy] = {}
    """Strengths by pair, such as `{ "B-N" = 2.3 }`. Other pairs have `strength_eV`."""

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
    """`[motion]`: the atoms follow the frames of the structure file.

    The run lasts at least as long as the frames do, and needs no pulse.
    """

    frame_interval_fs: Time
    """The time from one frame to the next. Uneven frames follow the file's own times."""


class AndersonKeys(Keys):
    """Anderson disorder: independent random on-site energies."""

    kind: Literal["anderson"]
    strength_eV: Strength
    """W: the energies are uniform from -W/2 to W/2."""
    on: Literal["orbitals", "atoms"] = "orbitals"
    """With `"atoms"`, all orbitals of an atom are treated alike. The two spins of an orbital always
    are."""
    elements: Annotated[list[Element], Field(min_length=1)] | None = None
    """The only elements that it acts on. By default, all."""
    seed: Seed = 1
    """Seeds the random choice. Sweep it to average over samples of the disorder."""


class DefectsKeys(Keys):
    """Where point defects are: at random, or at given places."""

    concentration: Fraction | None = None
    """The probability that a site or an atom is a defect."""
    at_angstrom: Annotated[list[Position], Field(min_length=1)] | None = None
    """In place of a concentration, points `[[x, y, z], ...]`, with or without z. Each picks the
    whole atom nearest to it, within 2 angstrom."""
    elements: Annotated[list[Element], Field(min_length=1)] | None = None
    """The only elements that it acts on. By default, all."""
    seed: Seed = 1
    """Seeds the random choice. Sweep it to average over samples of the disorder."""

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
    """Vacancies: missing orbitals or atoms."""

    kind: Literal["vacancies"]
    on: Literal["orbitals", "atoms"] = "orbitals"
    """With `"atoms"`, all orbitals of an atom are treated alike. The two spins of an orbital always
    are."""


class SubstitutionKeys(DefectsKeys):
    """Substitution: atoms of another element."""

    kind: Literal["substitution"]
    element: Element
    """The new element. It takes its on-site energy and its hoppings from `[hopping]`."""
    shift_eV: Energy = 0.0
    """An energy that is added to that of each orbital of such an atom."""


class PuddlesKeys(Keys):
    """Puddles: a smooth potential, made of Gaussians at random sites."""

    kind: Literal["puddles"]
    strength_eV: Strength
    """W: the heights of the Gaussians are uniform from -W/2 to W/2."""
    concentration: Fraction
    """The number of Gaussians for each site, up to 10^7 in all."""
    range_angstrom: Length
    """Each Gaussian adds height * exp(-r^2 / 2 range^2)."""
    seed: Seed = 1
    """Seeds the random choice. Sweep it to average over samples of the disorder."""


class OnsiteFileKeys(Keys):
    """On-site energies from a table."""

    kind: Literal["file"]
    path: FileName
    """A table with a row for each site (orbital) of the sample, or of its cell."""


class ElectronsKeys(Keys):
    """`[electrons]`: the thermal state at the start.

    Give at most one of `chemical_potential_eV`, `filling` and `carrier_density_per_cm2`.
    """

    temperature_K: Temperature = 300.0
    """It may be 0, but cold electrons make relaxation costly."""
    chemical_potential_eV: Energy | None = 0.0  # None puts it at the neutrality energy
    """On the model's own energy scale. A ready model is undoped by default."""
    spin_degeneracy: Annotated[int, Field(ge=1, le=2)] | None = None
    """By default 2, or 1 for a model with both spins and for one spin channel."""
    neutrality_eV: Energy | None = None
    """Electrons are counted above this energy, and holes below it. By default it is a ready model's
    own, 0 for a structure, and the chemical potential for any other model."""
    filling: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The share of all states that is filled."""
    carrier_density_per_cm2: Annotated[float, Field(ge=-1e24, le=1e24)] | None = None
    """The electrons above the neutrality energy, less the holes below it. A model from another
    program needs `neutrality_eV` for this."""

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        given = self.given("filling", "carrier_density_per_cm2", "chemical_potential_eV")
        given = [key for key in given if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}")
        return self


class PulseKeys(Keys):
    """`[[pulse]]`: one beam of light. Several add up.

    A pulse peaks at delay + 2 fwhm. The run starts at t = 0, and lasts for the largest delay + 4
    fwhm + after. Give one of `intensity_MW_cm2` and `gamma`.
    """

    envelope: Literal["sech", "gaussian", "sin-squared", "continuous", "table"] = "sech"
    """`"sech"` is the paper's, and starts abruptly at 6 % of its amplitude. `"continuous"` rises
    and stays on. `"table"` reads the light from `path`."""
    photon_energy_eV: Annotated[float, Field(ge=1e-6, le=1e4)] | None = None
    """hbar omega. It is required, unless the light is a table."""
    intensity_MW_cm2: NonNegative | None = None
    """The peak intensity, eps_0 c (omega A_0)^2 / 2."""
    gamma: Annotated[float, Field(ge=0, le=1e3)] | None = None
    """The paper's measure of the amplitude: A_0 = gamma Phi_0 / (2 * 2.46 angstrom)."""
    fwhm_fs: Time | None = None
    """The full width at half maximum of the intensity. By default, one period of the light."""
    polarization_deg: float = 90.0
    """The angle of the field from x, toward y. With a `direction`, the field is then turned by the
    shortest rotation that takes z to that direction."""
    polarization: Vector | None = None
    """In place of that angle, the major axis as a vector: `[0, 0, 1]` for a nanotube along z."""
    direction: Vector | None = None
    """The vector that the light travels along; by default z. The absorption is still for the area
    of the first two cell vectors."""
    ellipticity: Annotated[float, Field(ge=-1, le=1)] = 0.0
    """The minor over the major axis: 1 is circular light that turns from x toward y, which is
    right-handed about `direction`. The intensity stays as given."""
    phase_deg: float = 0.0
    """The carrier wave is sin(omega (t - delay) + phase)."""
    delay_fs: NonNegative = 0.0
    """Shifts the envelope and the carrier wave to later times."""
    after_fs: NonNegative = 0.0
    """How long the run goes on after this pulse."""
    duration_fs: Time | None = None
    """For continuous light, the length of the run, less delay and after. By default, 4 fwhm."""
    ramp_fs: Time | None = None
    """For continuous light, how long it rises as a squared sine. By default, two periods."""
    path: FileName | None = None
    """For a table, the file with the vector potential or the field against time."""
    probe: bool = False
    """Also measures what this pulse absorbs, and how the other pulses change that. Several marked
    pulses are one probe."""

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
    """Thermalization: relaxation toward the Fermi function with the same number and energy."""

    kind: Literal["electron-electron"]
    time_fs: Time
    """The relaxation time."""
    within_bands: bool = False
    """Gives electrons and holes a chemical potential each, so that they do not recombine."""


class ElectronPhononKeys(Keys):
    """Cooling: relaxation toward the Fermi function with the lattice's temperature."""

    kind: Literal["electron-phonon"]
    time_fs: Time
    """The relaxation time."""
    temperature_K: Temperature | None = None
    """The temperature of the lattice. By default, the electrons' at the start."""
    within_bands: bool = False
    """Gives electrons and holes a chemical potential each, so that they cool but do not recombine.
    """


class ElasticKeys(Keys):
    """Elastic scattering: relaxation toward the present occupation n(E), which moves no energy."""

    kind: Literal["elastic"]
    time_fs: Time
    """The time in which it damps currents and coherences."""


Disorder = Annotated[
    AndersonKeys | VacanciesKeys | SubstitutionKeys | PuddlesKeys | OnsiteFileKeys,
    Field(discriminator="kind"),
]
Channel = Annotated[
    ElectronElectronKeys | ElectronPhononKeys | ElasticKeys, Field(discriminator="kind")
]


class Input(Keys):
    """A whole input for one point. The manual's input reference is made from these docstrings."""

    model_config = ConfigDict(defer_build=True)  # only `input_schema` is ever used to validate

    sample: SampleKeys
    hopping: HoppingKeys = HoppingKeys()
    motion: MotionKeys | None = None
    disorder: list[Disorder] = []
    """`[[disorder]]`: one source of disorder. Several add up. Two of one kind need different seeds
    to be independent."""
    electrons: ElectronsKeys = ElectronsKeys()
    pulse: list[PulseKeys] = []
    relaxation: list[Channel] = []
    """`[[relaxation]]`: one channel of relaxation. Several add up. Each conserves the total number
    of electrons. Without `within_bands`, one Fermi function serves all bands, so electrons and
    holes recombine."""
    numerics: NumericsKeys = NumericsKeys()
    output: Any = None  # `input_schema` gives it the keys of all observables
    """`[output]`: what to measure."""
    conductivity: ConductivityKeys = ConductivityKeys()
    photoemission: PhotoemissionKeys | None = None
    transport: TransportKeys = TransportKeys()

    @model_validator(mode="before")
    @classmethod
    def _completed(cls, value: Any) -> Any:
        return with_model_defaults(_lowered(value))

    @model_validator(mode="after")
    def _hopping_applies(self) -> Self:
        for source in self.sample.given("wannier", "hamiltonian"):
            self.refuse(["hopping"], f"does not apply to a {source} model, which has its own")
        ready, stated = self.sample.ready_model, self.hopping.model_fields_set
        # The input that a result stores lists every key, each with its default.
        is_stated = self.hopping.given(*stated) or set() < stated < set(HoppingKeys.model_fields)
        if ready and ready.hopping is None and is_stated:
            raise ValueError(
                f'[hopping] is for one orbital an atom, but lattice = "{self.sample.lattice}" has '
                "several, with published hoppings of their own. Leave it out"
            )
        if not self.sample.structure:
            self.refuse(["motion"], "needs a trajectory in sample.structure")
        if self.motion and self.sample.frame not in (0, -1):
            raise ValueError("sample.frame does not apply to a motion, which takes all frames")
        return self

    @model_validator(mode="after")
    def _elements_are_known(self) -> Self:
        hopping = self.hopping
        guests = [entry.element for entry in self.disorder if isinstance(entry, SubstitutionKeys)]
        ready = self.sample.ready_model
        listed = self.sample.elements if not ready or self.sample.given("elements") else []
        known = set(map(symbol, [*listed, *(ready.elements if ready else ()), *guests]))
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
