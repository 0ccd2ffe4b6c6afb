"""The table of ready models that `sample.lattice` names, and the defaults that each brings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import sqrt
from typing import Any

from ..model import lattices
from ..model.atoms import Structure
from ..model.cell import Cell
from ..model.mos2 import MOS2_LATTICE_CONSTANT, mos2
from ..model.orbitals import symbol
from ..units import GRAPHENE_LATTICE_CONSTANT


@dataclass(frozen=True)
class ReadyModel:
    """One value of `sample.lattice`. Like any default, its numbers never change once released."""

    build: Callable[..., Structure | Cell]  # takes the values of `sample_keys`
    sample_keys: tuple[str, ...] = ()  # keys of [sample] that it needs, and other samples refuse
    elements: tuple[str, ...] = ("C",)
    lattice_constant: float = GRAPHENE_LATTICE_CONSTANT  # of one layer, in angstrom
    # Its defaults for [hopping], or None if it has several orbitals an atom and refuses that table.
    hopping: Mapping[str, Any] | None = field(default_factory=dict)
    # The share of the states that the neutral crystal fills, from which its neutrality energy is
    # computed. With None, that energy is 0, as for a structure file.
    filling: float | None = None

    @property
    def defaults(self) -> dict[str, dict[str, Any]]:
        """The keys, by table, whose defaults differ for this model from those of the schema."""
        tables = {"hopping": dict(self.hopping)} if self.hopping else {}
        if self.filling:
            tables["electrons"] = {"chemical_potential_eV": None}  # at the neutrality energy
        return tables


_CARBON_BOND = GRAPHENE_LATTICE_CONSTANT / sqrt(3)

_GALVANI = {
    "strength_eV": 2.30,
    "onsite_eV": {"B": 3.625, "N": -3.625},
    "bond_angstrom": lattices.NITRIDE_LATTICE_CONSTANT / sqrt(3),
}
"""The two bands of hBN, from Galvani et al., Phys. Rev. B 94, 125303 (2016)."""

_MOON_KOSHINO = {
    "law": "slater-koster",
    "strength_eV": 2.7,
    "sigma_strength_eV": 0.48,
    "bond_angstrom": _CARBON_BOND,
    "layer_spacing_angstrom": lattices.LAYER_SPACING,
    "decay": _CARBON_BOND / (0.184 * GRAPHENE_LATTICE_CONSTANT),  # a decay length of 0.184 a
    "cutoff_angstrom": 5.7,  # just over four bond lengths
}
"""Two layers of graphene, from Moon and Koshino, Phys. Rev. B 87, 205404 (2013)."""

READY_MODELS = {
    "graphene": ReadyModel(lattices.graphene),
    "npg": ReadyModel(lattices.nanoporous_graphene),
    "hbn": ReadyModel(
        lattices.boron_nitride,
        elements=("B", "N"),
        lattice_constant=lattices.NITRIDE_LATTICE_CONSTANT,
        hopping=_GALVANI,
        filling=1 / 2,
    ),
    "mos2": ReadyModel(
        mos2, elements=("Mo",), lattice_constant=MOS2_LATTICE_CONSTANT, hopping=None, filling=1 / 3
    ),
    "bilayer": ReadyModel(lattices.bernal_bilayer, hopping=_MOON_KOSHINO, filling=1 / 2),
    "twisted-bilayer": ReadyModel(
        lattices.twisted_bilayer, ("twist_deg",), hopping=_MOON_KOSHINO, filling=1 / 2
    ),
}


def with_model_defaults(raw: Any) -> Any:
    """An unchecked input, with its ready model's defaults for the keys that it leaves out.

    The checked input then holds the values that are used, and so does the result that stores it.
    Whatever is malformed is left for the schema to refuse.
    """
    sample = raw.get("sample") if isinstance(raw, dict) else None
    name = sample.get("lattice") if isinstance(sample, dict) else None
    if not isinstance(name, str) or name not in READY_MODELS:
        return raw
    return _merged(READY_MODELS[name].defaults, raw)


def _merged(defaults: Any, given: Any, key: str = "") -> Any:
    """Nested tables of defaults, with all that is `given` in their place."""
    if not (isinstance(defaults, dict) and isinstance(given, dict)):
        return given
    replaced = {symbol(str(name)) for name in given} if key == "onsite_eV" else given
    kept = {name: value for name, value in defaults.items() if name not in replaced}
    return kept | {name: _merged(defaults.get(name), item, name) for name, item in given.items()}
