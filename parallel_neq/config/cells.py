"""Build the clean cell that an input describes, and the grid of its copies."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..formats.importers.blocks import cell_of
from ..formats.importers.of_sisl import read_hamiltonian
from ..formats.readers.movie import trajectory_of
from ..formats.readers.structure import (
    Selection,
    read_structure,
    read_structures,
    structure_from_atoms,
)
from ..formats.readers.wannier import read_wannier
from ..formats.user_model import Model
from ..model import atoms
from ..model.boundary import close_contacts
from ..model.cell import AREA_PER_CARBON, VACUUM, Cell, offsets_to_one_layer, vacuum_widths
from ..model.grid import Grid
from ..model.hopping import HoppingLaw
from ..notes import FIRST_RELEASE, SECOND_RELEASE, note
from . import schema
from .models import completed

_MOST_SITES = 2**62


def _periodic(sample: schema.SampleKeys, repeats: tuple[bool, ...]) -> tuple[bool, ...]:
    """The third axis is open unless `cells` has three numbers."""
    axes = len(sample.cells)
    if sample.boundary is None:
        chosen = list(repeats[:axes])
    else:
        chosen = [word == "periodic" for word in (sample.boundary * axes)[:axes]]
    return (*chosen, False)[:3]


def _cells(sample: schema.SampleKeys) -> tuple[int, ...]:
    return (*sample.cells, 1)[:3]


def _law(hopping: schema.HoppingKeys) -> HoppingLaw:
    return HoppingLaw(
        hopping.strength_eV,
        hopping.decay if hopping.law != "constant" else 0.0,
        hopping.bond_angstrom,
        hopping.sigma_strength_eV if hopping.law == "slater-koster" else None,
        hopping.layer_spacing_angstrom,
        hopping.pair_strengths,
        hopping.onsite,
    )


def _source(sample: schema.SampleKeys, folder: Path, model: Model | None) -> atoms.Structure | Cell:
    if model:
        for remark in model._notes:
            note(*remark)
        own = model._source
        return own if isinstance(own, Cell) else structure_from_atoms(own, _selection(sample))
    if sample.wannier:
        return read_wannier(folder / sample.wannier, sample.spinors, sample.position_matrix)
    if sample.hamiltonian:
        return cell_of(read_hamiltonian(folder / sample.hamiltonian))
    if sample.structure:
        path = folder / sample.structure
        return read_structure(
            path, _selection(sample), sample.frame, sample.format, sample.atom_style
        )
    return atoms.LATTICES[str(sample.lattice)]()


def _selection(sample: schema.SampleKeys) -> Selection:
    return Selection(sample.elements, sample.drop_elements, sample.types or {})


def build_cell(config: schema.Input, folder: Path, model: Model | None) -> Cell:
    """The clean cell. A list of hoppings keeps those along an axis that the sample cuts."""
    sample = config.sample
    if len(sample.given(*schema.SOURCES)) + bool(model) != 1:
        choices = "a model argument" if model else "one of them"
        raise InputError(
            f"sample: of lattice, structure, wannier and hamiltonian, give {choices}, no more."
        )
    if config.motion:
        return _moving(folder / str(sample.structure), config, config.motion.frame_interval_fs)
    source = _source(sample, folder, model)
    if isinstance(source, Cell):
        return completed(source, config)
    return _bonded(_with_checked_boundary(source, sample), sample, config.hopping)


def _moving(path: Path, config: schema.Input, interval: float) -> Cell:
    sample = config.sample
    frames = read_structures(path, _selection(sample), sample.format)
    if (first := next(frames, None)) is None:
        raise InputError(f"{path}, line 1: the file has no atoms.")
    source = _with_checked_boundary(first, sample)
    cell, connected = _bonded(source, sample, config.hopping), _connected(sample, source)
    connected[2] |= bool(cell.bonds.shift[:, 2].any())
    trajectory = trajectory_of(first, frames, interval)
    return atoms.following(cell, trajectory, connected, config.hopping.cutoff_angstrom)


def _with_checked_boundary(source: atoms.Structure, sample: schema.SampleKeys) -> atoms.Structure:
    """The structure, open along each axis that its atoms show not to be periodic."""
    asked, repeats = _periodic(sample, source.repeats), list(source.repeats)
    for contact in close_contacts(source):
        axis, fact = contact.axis, f"{source.name}: {contact}"
        is_chosen = sample.boundary is not None and axis < len(sample.cells)
        if _connected(sample, source)[axis] and contact.length < atoms.COINCIDENT:
            continue  # one atom may be listed twice, so they are refused as coincident
        if is_chosen and asked[axis]:
            note(f"{fact}, which is very close. It stays periodic, as sample.boundary asks.")
        elif not contact.is_impossible:
            if asked[axis]:
                note(f'{fact}. If the box only hugs the atoms, make sample.boundary "open" there.')
        elif _cells(sample)[axis] > 1:
            raise InputError(
                f"{fact}, so the box cannot be repeated there. Enlarge the box, or put 1 in "
                'sample.cells; or insist with sample.boundary = "periodic".'
            )
        else:
            repeats[axis] = False
            # An axis that was to be open anyway matters only if atoms would have been moved.
            heights = source.positions @ np.linalg.pinv(source.vectors)[:, axis]
            matters = asked[axis] or source.vacuum[:2].max() > VACUUM
            if matters or np.ptp(offsets_to_one_layer(heights)):
                note(f"{fact}, which no bond is. That axis is taken as open.", SECOND_RELEASE)
    if not source.states_boundary and sample.boundary is None:
        axes = " and ".join(str(n + 1) for n in np.flatnonzero(_periodic(sample, tuple(repeats))))
        if axes:
            note(
                f"{source.name} does not state its boundary, so it is assumed periodic along cell "
                f"vector {axes}. sample.boundary chooses."
            )
    return replace(source, repeats=tuple(repeats))


def _connected(sample: schema.SampleKeys, source: atoms.Structure) -> list[bool]:
    periodic = _periodic(sample, source.repeats)
    return [wraps or count > 1 for wraps, count in zip(periodic, _cells(sample), strict=True)]


def _bonded(
    source: atoms.Structure, sample: schema.SampleKeys, hopping: schema.HoppingKeys
) -> Cell:
    if given := sample.given("zeeman_field_T", "spinors", "atoms", "threshold_eV"):
        raise InputError(
            f"sample.{given[0]} is for models that have their own orbitals. Atoms from a lattice "
            "or a structure have one each, for both spins. Leave it out."
        )
    symbols = source.orbitals.symbols
    if len(symbols) > 1 and not hopping.given("onsite_eV", "pair_strength_eV"):
        note(
            f"{source.name} has {', '.join(symbols)}, which are all treated alike. Tell them "
            "apart with hopping.onsite_eV and hopping.pair_strength_eV."
        )
    connected = _connected(sample, source)
    if np.any(connected & ~source.vectors.any(axis=1)):
        raise InputError(
            f"{source.name} has no cell vector to repeat it along. Give it a cell, or leave out "
            "sample.cells and sample.boundary."
        )
    if hopping.law == "slater-koster" and hopping.cutoff_angstrom < hopping.layer_spacing_angstrom:
        note("hopping.cutoff_angstrom is too short to join layers; about 5 does.")
    bonded = partial(
        atoms.cell_from_structure, source, law=_law(hopping), cutoff=hopping.cutoff_angstrom
    )
    if len(sample.cells) == 2 and source.vacuum[2] <= hopping.cutoff_angstrom:
        whole = bonded(connected=[*connected[:2], True])
        if _runs_along_the_third_axis(sample, whole):
            return whole
        _note_cut(whole)
    return bonded(connected=connected)


def _runs_along_the_third_axis(sample: schema.SampleKeys, cell: Cell) -> bool:
    """As a nanotube along z does, or a sheet that stands upright: it has vacuum beside it."""
    crossed = cell.bonds.crossed_axes
    beside = ~crossed[:2] & (vacuum_widths(cell.fractions, cell.vectors)[:2] > VACUUM)
    return bool(crossed[2] and beside.any() and sample.boundary is None)


def _note_cut(cell: Cell) -> None:
    if len(leaving := cell.bonds.hopping[cell.bonds.shift[:, 2] != 0]):
        note(
            f"The sample is one layer, so {len(leaving) // 2:,} bonds a cell along the third cell "
            f"vector, of up to {np.abs(leaving).max():.3g} eV, are left out. For a bulk crystal, "
            "give three numbers in sample.cells."
        )


def build_grid(sample: schema.SampleKeys, cell: Cell) -> Grid:
    cells, periodic = _cells(sample), _periodic(sample, cell.repeats)
    if cells[2] == 1 and not periodic[2] and cell.bonds.shift[:, 2].any():
        offsets = np.outer(offsets_to_one_layer(cell.fractions[:, 2]), [0, 0, 1])
        layer = cell.moved_by_cells(offsets)
        if len(sample.cells) == 2 and _runs_along_the_third_axis(sample, layer):
            _note_upright(cell, cells)
            periodic = (*periodic[:2], True)
        else:
            _note_cut(layer)
            cell = replace(layer, bonds=layer.bonds[layer.bonds.shift[:, 2] == 0])
    grid = Grid(cell, cells, periodic)
    if grid.size > _MOST_SITES:
        raise InputError(f"sample.cells gives {grid.size:.3g} sites, too many to number. Lower it.")
    if not sample.area_angstrom2:
        _note_area(grid)
    return grid


def _note_upright(cell: Cell, cells: tuple[int, ...]) -> None:
    if np.any(~cell.bonds.shift[:, :2].any(axis=0) & (np.array(cells[:2]) > 1)):
        raise InputError(
            "sample.cells repeats the sample across vacuum, while its bonds run along the third "
            "cell vector. Give three numbers in sample.cells, or lay it in the xy plane, with the "
            "vacuum along the third vector."
        )
    note(
        "The sample runs along its third cell vector, and is one periodic cell long. For more, "
        "give three numbers in sample.cells. For a field along z, give pulse.polarization.",
        corrects=FIRST_RELEASE,
    )


def _note_area(grid: Grid) -> None:
    cell = grid.cell
    if not cell.has_area:
        shape = ("finite", "a chain", "a sheet along its third cell vector")[sum(cell.repeats)]
        area = cell.area * grid.cells[0] * grid.cells[1]
        note(
            f"The model is {shape}, and has no area, so no absorption is given. Sheet densities "
            f"are for a nominal {area:.5g} square angstrom. Give sample.area_angstrom2 for another."
        )
        return
    empty = (vacuum_widths(cell.fractions, cell.vectors) > VACUUM) & ~cell.bonds.crossed_axes
    if empty[:2].any() and not cell.is_molecule:
        area = cell.area * grid.cells[0] * grid.cells[1]
        own = f" As graphene, its atoms cover {grid.size * AREA_PER_CARBON:.5g}." * bool(cell.law)
        note(
            f"The absorption and sheet densities are for the area of the box, {area:.5g} square "
            f"angstrom, which includes vacuum.{own} Give sample.area_angstrom2 for another."
        )
