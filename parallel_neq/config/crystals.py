"""The crystal behind a sample, for inputs that ask about momenta or about kinds of carriers."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.spatial.transform import Rotation

from ..errors import InputError
from ..model.commensurate import nearest_twist
from ..model.crystal import (
    Crystal,
    distance_squared,
    in_first_zone,
    layers_of,
    shortest_vectors,
    symmetry_points,
    translations_of,
)
from ..model.lattices import hexagonal_vectors
from ..model.orbitals import symbol
from ..model.sample import Sample
from ..notes import note
from . import schema
from .cells import on_one_rank

_OTHER_NAMES = {"g": "gamma", "γ": "gamma", "k'": "kp", "k′": "kp"}  # noqa: RUF001
_MOST_PRIMITIVE_ATOMS = 3  # a cell with more may be a supercell
_CLOSEST_VALLEYS = 0.02  # of the zone's width
_MOST_LAYERS = 1000
_GIVE_VECTORS = "give the crystal's own vectors in sample.crystal_vectors_angstrom"


def crystal_of(config: schema.Input, sample: Sample) -> Crystal | None:
    """What the input needs to know of the crystal, or None if it needs nothing."""
    kinds, stated = config.output.carriers_by, config.output.valleys_per_angstrom or {}
    if not kinds and not config.photoemission:
        return None
    lattices = _lattices(config.sample, sample)
    points = symmetry_points(lattices[0]) if _knows_vectors(config.sample, sample) else {}
    points |= {name: np.array([*momentum, 0.0][:3]) for name, momentum in stated.items()}
    crystal = Crystal(lattices[0], points | _named_corners(config, sample, points))
    if "valley" in kinds:
        crystal = _with_valleys(crystal, config, sample, lattices)
    if "element" in kinds:
        crystal = replace(crystal, elements=_elements(config, sample))
    if "layer" in kinds:
        layers = layers_of(on_one_rank(sample.grid.cell, 'carriers_by = ["layer"]'))
        crystal = replace(crystal, layers=layers, layers_in_cell=int(layers.max()) + 1)
        if (count := crystal.layers_in_cell * sample.grid.cells[2]) > _MOST_LAYERS:
            raise InputError(
                f"output.carriers_by finds {count:,} layers, and the limit is {_MOST_LAYERS:,}. "
                'Leave "layer" out.'
            )
        if count == 1:
            note("The sample has a single layer, so carriers_by gives all carriers to it.")
    if "spin" in kinds:
        _check_the_spins(config, sample)
    return crystal


def _lattices(given: schema.SampleKeys, sample: Sample) -> list[np.ndarray]:
    """The primitive vectors in angstrom, as 2 or 3 rows; for twisted layers, those of each."""
    grid = sample.grid
    if given.crystal_vectors_angstrom:
        return [np.array([[*vector, 0.0][:3] for vector in given.crystal_vectors_angstrom])]
    if not given.ready_model:
        return [grid.cell.vectors[: 3 if grid.periodic[2] or grid.cells[2] > 1 else 2]]
    lower = hexagonal_vectors(given.ready_model.lattice_constant)[:2]
    if not given.twist_deg:
        return [lower]
    turn = Rotation.from_euler("z", nearest_twist(given.twist_deg).angle_deg, degrees=True)
    return [lower, turn.apply(lower)]


def _knows_vectors(given: schema.SampleKeys, sample: Sample) -> bool:
    return bool(given.crystal_vectors_angstrom) or not sample.grid.cell.is_molecule


def _may_be_a_supercell(given: schema.SampleKeys, sample: Sample) -> bool:
    cell, is_stated = sample.grid.cell, given.crystal_vectors_angstrom or given.ready_model
    return not is_stated and (cell.orbitals.atom_count or len(cell)) > _MOST_PRIMITIVE_ATOMS


def _named_corners(
    config: schema.Input, sample: Sample, points: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The momentum of each name in the path of the photoemission, as the input spells it."""
    path = config.photoemission.path_per_angstrom if config.photoemission else []
    known, found = {"gamma": np.zeros(3)} | {n.lower(): k for n, k in points.items()}, {}
    for name in (corner for corner in path if isinstance(corner, str)):
        word = name.strip().lower()
        word = word if word in known else _OTHER_NAMES.get(word, word)
        if (momentum := points.get(name, known.get(word))) is None:
            raise InputError(
                f"photoemission.path_per_angstrom names {name!r}, but this lattice has only "
                f"{', '.join(points) or 'Gamma'}. Write the momentum as numbers; or for a "
                f"supercell, a snapshot or a flake, {_GIVE_VECTORS}."
            )
        found[name] = momentum
        is_stated = name in (config.output.valleys_per_angstrom or {})
        if momentum.any() and not is_stated and _may_be_a_supercell(config.sample, sample):
            note(
                f"The point {name} is taken as {momentum[:2].round(4).tolist()} / angstrom, from "
                f"the vectors of the cell. If that is a supercell or a snapshot, {_GIVE_VECTORS}."
            )
    corners = np.array([found[c] if isinstance(c, str) else [*c, 0][:3] for c in path])
    if path and not np.ptp(corners, axis=0).any():
        raise InputError("photoemission.path_per_angstrom has no length. Give different corners.")
    return found


def _with_valleys(
    crystal: Crystal, config: schema.Input, sample: Sample, lattices: list[np.ndarray]
) -> Crystal:
    """The crystal with its valleys and translations, which must fit the sample's atoms."""
    names = tuple(config.output.valleys_per_angstrom or ("K", "Kp") * bool(config.sample.lattice))
    if len(names) < 2:
        raise InputError(
            'output.carriers_by = ["valley"] needs two valleys or more in valleys_per_angstrom, '
            "such as { K = [1.70276, 0.0], Kp = [-1.70276, 0.0] } for graphene."
        )
    if not _knows_vectors(config.sample, sample):
        raise InputError(
            f"output.carriers_by: the sample has no cell. For valleys, {_GIVE_VECTORS}."
        )
    valleys = {name: in_first_zone(crystal.points[name], crystal.vectors) for name in names}
    for name, reduced in valleys.items():
        is_outside = np.linalg.norm(crystal.points[name]) > 1.05 * np.linalg.norm(reduced) + 1e-6
        if is_outside and _may_be_a_supercell(config.sample, sample):
            raise InputError(
                f"output.valleys_per_angstrom: {name} lies outside the Brillouin zone of the cell, "
                f"which seems to be a supercell or a snapshot. Please {_GIVE_VECTORS}."
            )
    zone_width = 2 * np.pi / np.linalg.norm(shortest_vectors(crystal.vectors), axis=1).min()
    for (one, first), (other, second) in combinations(valleys.items(), 2):
        if distance_squared(first - second, crystal.vectors) < (_CLOSEST_VALLEYS * zone_width) ** 2:
            raise InputError(
                f"output.valleys_per_angstrom: {one} and {other} are too close to tell apart, "
                "modulo the reciprocal lattice. Check them and the cell, or keep one."
            )
    whole = on_one_rank(sample.grid.cell, 'carriers_by = ["valley"]')
    translations = translations_of(replace(sample.grid, cell=whole), lattices)
    bonds, sites = translations.bonds, len(translations)
    sums = np.bincount(bonds.source, bonds.hopping.real, sites)
    if np.median(np.bincount(bonds.source, minlength=sites)) < 2 or sums.mean() < sums.max() / 3:
        raise InputError(
            f"The atoms do not repeat with the vectors {crystal.vectors.round(3).tolist()}, so "
            "they have no valleys. Check sample.crystal_vectors_angstrom: lengths and directions."
        )
    return replace(
        crystal,
        valleys=valleys,
        translations=translations,
        translation_sum=float(sums.max()),
    )


def _elements(config: schema.Input, sample: Sample) -> tuple[str, ...]:
    """The sample's elements in the order in which the input names them, or else the model."""
    given, cell = config.sample, sample.grid.cell
    if "" in sample.symbols:
        raise InputError(
            'output.carriers_by = ["element"]: the model names no elements. Give sample.atoms.'
        )
    listed = given.elements if given.structure or given.given("elements") else []
    guests = [part.element for part in config.disorder if part.kind == "substitution"]
    names = dict.fromkeys(map(symbol, [*listed, *(given.atoms or ()), *cell.elements, *guests]))
    return tuple(name for name in names if name in sample.symbols)


def _check_the_spins(config: schema.Input, sample: Sample) -> None:
    cell = sample.grid.cell
    if cell.orbitals.spins is not None:
        return
    if (config.electrons.spin_degeneracy or cell.spin_degeneracy) == 1:
        raise InputError(
            'output.carriers_by = ["spin"]: the model does not tell its spins. If it has both, '
            "give their order in sample.spinors."
        )
    note("The model treats both spins alike, so carriers_by gives half of the carriers to each.")
