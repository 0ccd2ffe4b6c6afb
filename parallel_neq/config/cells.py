"""Build the clean cell that an input describes, and the grid of its copies."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..formats.importers.blocks import cell_of
from ..formats.importers.of_sisl import read_hamiltonian
from ..formats.readers.displacements import trajectory_of
from ..formats.readers.frames import check_whole
from ..formats.readers.structure import (
    Selection,
    read_structure,
    read_structures,
    structure_from_atoms,
)
from ..formats.readers.wannier import read_wannier
from ..model import atoms
from ..model.boundary import close_contacts
from ..model.cell import AREA_PER_CARBON, Cell, Region
from ..model.grid import Grid
from ..model.hopping import HoppingLaw
from ..model.neutrality import neutrality_energy
from ..model.ranks import ALONE, Ranks
from ..model.split_cell import whole_cell
from ..model.vacuum import VACUUM, Gap, heights_of
from ..notes import FIRST_RELEASE, SECOND_RELEASE, note
from . import schema
from .models import complete_model
from .user_model import Model

_MOST_SITES = 2**62
_neutrality_energies: dict[tuple[object, ...], float | None] = {}  # a large cell's takes seconds


def _periodic_axes(sample: schema.SampleKeys, repeats: tuple[bool, ...]) -> tuple[bool, ...]:
    """Whether the sample is periodic along each axis. `repeats` is the default, from its source.

    The third axis is open unless `sample.cells` has three numbers.
    """
    axes = len(sample.cells)
    if sample.boundary is None:
        chosen = list(repeats[:axes])
    else:
        chosen = [word == "periodic" for word in (sample.boundary * axes)[:axes]]
    return (*chosen, False)[:3]


def _cell_counts(sample: schema.SampleKeys) -> tuple[int, ...]:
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


def _source(
    sample: schema.SampleKeys, folder: Path, model: Model | None, ranks: Ranks
) -> atoms.Structure | Cell:
    """What the input names: atoms that still need bonds, or a model with its own hoppings."""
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
        path, selection = folder / sample.structure, _selection(sample)
        return read_structure(
            path, selection, sample.frame, sample.format, sample.atom_style, ranks
        )
    assert sample.ready_model
    return sample.ready_model.build(*_model_arguments(sample))


def _model_arguments(sample: schema.SampleKeys) -> list[object]:
    """The values of the [sample] keys that its ready model takes, such as the twist angle."""
    assert sample.ready_model
    return [getattr(sample, key) for key in sample.ready_model.sample_keys]


def _selection(sample: schema.SampleKeys) -> Selection:
    return Selection(sample.elements, sample.drop_elements, sample.types or {})


def build_cell(
    config: schema.Input, folder: Path, model: Model | None, ranks: Ranks = ALONE
) -> Cell:
    """The cell without disorder, from the input's source or from `model`.

    A model with its own hoppings keeps all of them here. `build_grid` cuts it to one layer if
    asked. The cell of a large structure file is split among the `ranks`.
    """
    sample = config.sample
    if len(sample.given(*schema.SOURCES)) + bool(model) != 1:
        choices = "a model argument" if model else "one of them"
        raise InputError(
            f"sample: of lattice, structure, wannier and hamiltonian, give {choices}, no more."
        )
    if config.motion:
        return _moving_cell(folder / str(sample.structure), config, config.motion.frame_interval_fs)
    source = _source(sample, folder, model, ranks)
    if isinstance(source, Cell):
        cell = complete_model(source, config)
    else:
        cell = _bonded_cell(_with_checked_boundary(source, sample), sample, config.hopping)
        cell = cell if sample.structure else whole_cell(cell)
    if sample.ready_model and sample.ready_model.filling:
        _note_constant_hopping(config)
        return replace(cell, neutrality=_ready_neutrality(source, config))
    return cell


def on_one_rank(cell: Cell, purpose: str) -> Cell:
    """The cell with all of its arrays on this rank, which a `purpose` needs. It may be refused."""
    if cell.is_split:
        check_whole(len(cell), "sample.structure", purpose)
    return whole_cell(cell)


def _ready_neutrality(source: atoms.Structure | Cell, config: schema.Input) -> float | None:
    """The neutrality energy in eV of a ready model with the input's hoppings.

    It is that of the infinite clean crystal in no field, whatever the sample's size and boundary.
    """
    sample, hopping, ready = config.sample, config.hopping, config.sample.ready_model
    assert ready and ready.filling
    key = sample.lattice, *_model_arguments(sample), hopping.model_dump_json()
    if key not in _neutrality_energies:
        if isinstance(source, atoms.Structure):
            law, cutoff = _law(hopping), hopping.cutoff_angstrom
            source = whole_cell(atoms.cell_from_structure(source, source.repeats, law, cutoff))
        valley = np.array([4 * np.pi / (3 * ready.lattice_constant), 0, 0])
        _neutrality_energies[key] = neutrality_energy(source, ready.filling, valley)
    return _neutrality_energies[key]


def _note_constant_hopping(config: schema.Input) -> None:
    """Note a ready model whose distant neighbours have been given the hopping of the nearest."""
    hopping, ready = config.hopping, config.sample.ready_model
    if ready and hopping.law == "constant" and hopping.cutoff_angstrom >= ready.lattice_constant:
        note(
            f'With hopping.law = "constant", all atoms within {hopping.cutoff_angstrom:g} angstrom '
            "get the hopping of nearest neighbours, which changes the bands by several eV. Lower "
            "hopping.cutoff_angstrom to 1.85, or choose a law that decays with distance."
        )


def _moving_cell(path: Path, config: schema.Input, interval: float) -> Cell:
    """The cell of the first frame in `path`, with all frames as its trajectory."""
    sample = config.sample
    frames = read_structures(path, _selection(sample), sample.format)
    if (first := next(frames, None)) is None:
        raise InputError(f"{path}, line 1: the file has no atoms.")
    check_whole(len(first.atoms), str(path), "a motion")
    source = _with_checked_boundary(first, sample)
    cell = whole_cell(_bonded_cell(source, sample, config.hopping))
    connected = _connected_axes(sample, source)
    connected[2] |= bool(cell.bonds.shift[:, 2].any())
    trajectory = trajectory_of(first, frames, interval)
    return atoms.with_trajectory(cell, trajectory, connected, config.hopping.cutoff_angstrom)


def _with_checked_boundary(source: atoms.Structure, sample: schema.SampleKeys) -> atoms.Structure:
    """The structure, open along each axis that its atoms show not to be periodic."""
    asked, repeats = _periodic_axes(sample, source.repeats), list(source.repeats)
    for contact in close_contacts(source):
        axis, fact = contact.axis, f"{source.name}: {contact}"
        is_chosen = sample.boundary is not None and axis < len(sample.cells)
        if _connected_axes(sample, source)[axis] and contact.length < atoms.COINCIDENT:
            continue  # one atom may be listed twice, so they are refused as coincident
        if is_chosen and asked[axis]:
            note(f"{fact}, which is very close. It stays periodic, as sample.boundary asks.")
        elif not contact.is_impossible:
            if asked[axis]:
                note(f'{fact}. If the box only hugs the atoms, make sample.boundary "open" there.')
        elif _cell_counts(sample)[axis] > 1:
            raise InputError(
                f"{fact}, so the box cannot be repeated there. Enlarge the box, or put 1 in "
                'sample.cells; or insist with sample.boundary = "periodic".'
            )
        else:
            repeats[axis] = False
            # An axis that was to be open anyway matters only if atoms would have been moved.
            matters = asked[axis] or max(source.vacuum(0), source.vacuum(1)) > VACUUM
            if matters or source.is_wrapped(axis):
                note(f"{fact}, which no bond is. That axis is taken as open.", SECOND_RELEASE)
    if not source.states_boundary and sample.boundary is None:
        axes = " and ".join(
            str(n + 1) for n in np.flatnonzero(_periodic_axes(sample, tuple(repeats)))
        )
        if axes:
            note(
                f"{source.name} does not state its boundary, so it is assumed periodic along cell "
                f"vector {axes}. sample.boundary chooses."
            )
    return replace(source, repeats=tuple(repeats))


def _connected_axes(sample: schema.SampleKeys, source: atoms.Structure) -> list[bool]:
    """Whether bonds may leave the cell along each axis: it is periodic, or has several cells."""
    periodic = _periodic_axes(sample, source.repeats)
    return [wraps or count > 1 for wraps, count in zip(periodic, _cell_counts(sample), strict=True)]


def _bonded_cell(
    source: atoms.Structure, sample: schema.SampleKeys, hopping: schema.HoppingKeys
) -> Cell:
    """The cell of a structure, with the bonds that [hopping] gives."""
    if given := sample.given("zeeman_field_T", "spinors", "atoms", "threshold_eV"):
        raise InputError(
            f"sample.{given[0]} is for models that have their own orbitals. Atoms from a lattice "
            "or a structure have one each, for both spins. Leave it out."
        )
    symbols = source.symbols
    if len(symbols) > 1 and not hopping.given("onsite_eV", "pair_strength_eV"):
        note(
            f"{source.name} has {', '.join(symbols)}, which are all treated alike. Tell them "
            "apart with hopping.onsite_eV and hopping.pair_strength_eV."
        )
    connected = _connected_axes(sample, source)
    if np.any(connected & ~source.vectors.any(axis=1)):
        raise InputError(
            f"{source.name} has no cell vector to repeat it along. Give it a cell, or leave out "
            "sample.cells and sample.boundary."
        )
    if hopping.law == "slater-koster" and hopping.cutoff_angstrom < hopping.layer_spacing_angstrom:
        note(
            "hopping.cutoff_angstrom is too short to join layers, so no electron can hop from one "
            "to another. If the sample has several, raise it to about 5."
        )
    bonded = partial(
        atoms.cell_from_structure, source, law=_law(hopping), cutoff=hopping.cutoff_angstrom
    )
    if len(sample.cells) == 2 and source.vacuum(2) <= hopping.cutoff_angstrom:
        whole = bonded(connected=[*connected[:2], True])
        if _runs_along_the_third_axis(sample, whole):
            return whole
        _note_cut_bonds(whole)
    return bonded(connected=connected)


def _runs_along_the_third_axis(sample: schema.SampleKeys, cell: Cell) -> bool:
    """Whether the cell is bonded along its third vector and has vacuum beside it.

    A nanotube along z is such a cell, and so is a sheet that stands upright.
    """
    return (
        bool(cell.summary.crossed_axes[2]) and sample.boundary is None and _has_vacuum_beside(cell)
    )


def _has_vacuum_beside(cell: Cell) -> bool:
    """Whether vacuum parts the cell from its copies along one of the first two vectors."""
    return any(not cell.summary.crossed_axes[n] and cell.gap(n).width > VACUUM for n in (0, 1))


def _bonds_between_layers(gap: Gap | None, region: Region) -> tuple[int, float]:
    """How many of a region's bonds leave the cell along its third vector, and their largest |t|.

    With a `gap`, that is once the orbitals have moved to bring it to the cell's face.
    """
    cell = _as_one_layer(region.cell, gap) if gap else region.cell
    leaving = cell.bonds.hopping[cell.bonds.shift[:, 2] != 0]
    return len(leaving), np.abs(leaving).max(initial=0)


def _as_one_layer(cell: Cell, gap: Gap) -> Cell:
    heights = heights_of(cell.positions, np.linalg.inv(cell.vectors), 2)
    return cell.moved_by_cells(np.outer(gap.offsets_to_one_layer(heights), [0, 0, 1]))


def _note_cut_bonds(cell: Cell) -> None:
    """Note the bonds along the third cell vector, which a sample of one layer loses."""
    counts, sizes = zip(*cell.regions.collect(partial(_bonds_between_layers, None)), strict=True)
    if any(counts):
        note(
            f"The sample is one layer, so {sum(counts) // 2:,} bonds a cell along the third cell "
            f"vector, of up to {max(sizes):.3g} eV, are left out. For a bulk crystal, "
            "give three numbers in sample.cells."
        )


def build_grid(sample: schema.SampleKeys, cell: Cell) -> Grid:
    """The cell repeated `sample.cells` times. A single layer loses its bonds to other layers."""
    cells, periodic = _cell_counts(sample), _periodic_axes(sample, cell.repeats)
    if cells[2] == 1 and not periodic[2] and cell.summary.crossed_axes[2]:
        gap = cell.gap(2)
        counts = (count for count, _ in cell.regions.collect(partial(_bonds_between_layers, gap)))
        if len(sample.cells) == 2 and any(counts) and _runs_along_the_third_axis(sample, cell):
            _note_upright(cell, cells)
            periodic = (*periodic[:2], True)
        else:
            layer = _as_one_layer(on_one_rank(cell, "a layer that lies across the box's face"), gap)
            _note_cut_bonds(layer)
            cell = replace(layer, bonds=layer.bonds[layer.bonds.shift[:, 2] == 0])
    grid = Grid(cell, cells, periodic)
    if grid.size > _MOST_SITES:
        raise InputError(f"sample.cells gives {grid.size:.3g} sites, too many to number. Lower it.")
    if not sample.area_angstrom2:
        _note_area(grid)
    return grid


def _note_upright(cell: Cell, cells: tuple[int, ...]) -> None:
    """Note that the sample runs along its third vector, or refuse to repeat it across vacuum."""
    if np.any(~cell.summary.crossed_axes[:2] & (np.array(cells[:2]) > 1)):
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
    """Note an area that is only nominal or includes vacuum, since absorption depends on it."""
    cell, area = grid.cell, grid.cell.area * grid.cells[0] * grid.cells[1]
    if not cell.has_area:
        shape = ("finite", "a chain", "a sheet along its third cell vector")[sum(cell.repeats)]
        note(
            f"The model is {shape}, and has no area, so no absorption is given. Sheet densities "
            f"are for a nominal {area:.5g} square angstrom. Give sample.area_angstrom2 for another."
        )
        return
    if not cell.is_molecule and _has_vacuum_beside(cell):
        own = f" As graphene, its atoms cover {grid.size * AREA_PER_CARBON:.5g}." * bool(cell.law)
        note(
            f"The absorption and sheet densities are for the area of the box, {area:.5g} square "
            f"angstrom, which includes vacuum.{own} Give sample.area_angstrom2 for another."
        )
