"""Build the sample that an input describes."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..model import atoms, disorder
from ..model.cell import AREA_PER_CARBON, VACUUM, Cell, offsets_to_one_layer, vacuum_widths
from ..model.grid import Grid
from ..model.magnetic import allowed_field
from ..model.own import Model
from ..model.readers.structure import Selection, read_structure, structure_from_atoms
from ..model.readers.tables import read_onsite
from ..model.readers.wannier import read_wannier
from ..model.sample import Sample
from ..notes import note
from . import schema

_MOST_SITES = 2**62


def _periodic(sample: schema.Sample, repeats: tuple[bool, ...]) -> tuple[bool, ...]:
    """The third axis is open unless `cells` has three numbers."""
    axes = len(sample.cells)
    if sample.boundary is None:
        chosen = list(repeats[:axes])
    else:
        chosen = [word == "periodic" for word in (sample.boundary * axes)[:axes]]
    return (*chosen, False)[:3]


def _cells(sample: schema.Sample) -> tuple[int, ...]:
    return (*sample.cells, 1)[:3]


def _law(hopping: schema.Hopping) -> atoms.HoppingLaw:
    if hopping.law == "slater-koster":
        return atoms.slater_koster_law(
            hopping.strength_eV,
            hopping.decay,
            hopping.bond_angstrom,
            hopping.sigma_strength_eV,
            hopping.layer_spacing_angstrom,
        )
    decay = hopping.decay if hopping.law == "exponential" else 0.0
    return atoms.exponential_law(hopping.strength_eV, decay, hopping.bond_angstrom)


def _source(sample: schema.Sample, folder: Path, model: Model | None) -> atoms.Structure | Cell:
    if len(sample.given("lattice", "structure", "wannier")) + bool(model) != 1:
        choices = "a model argument" if model else "one of them"
        raise InputError(f"sample: of lattice, structure and wannier, give {choices}, no more.")
    selection = Selection(sample.elements, sample.drop_elements, sample.types or {})
    if model:
        own = model._source
        return own if isinstance(own, Cell) else structure_from_atoms(own, selection)
    if sample.wannier:
        return read_wannier(folder / sample.wannier, sample.threshold_eV)
    if sample.structure:
        path = folder / sample.structure
        return read_structure(path, selection, sample.frame, sample.format, sample.atom_style)
    return atoms.LATTICES[str(sample.lattice)]()


def build_cell(
    sample: schema.Sample, hopping: schema.Hopping, folder: Path, model: Model | None
) -> Cell:
    """The clean cell. A list of hoppings keeps those along an axis that the sample cuts."""
    source = _source(sample, folder, model)
    if isinstance(source, Cell):
        return source
    periodic = _periodic(sample, source.repeats)
    connected = [wraps or count > 1 for wraps, count in zip(periodic, _cells(sample), strict=True)]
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


def _runs_along_the_third_axis(sample: schema.Sample, cell: Cell) -> bool:
    """As a nanotube along z does, or a sheet that stands upright: it has vacuum beside it."""
    crossed = cell.bonds.shift.any(axis=0)
    beside = ~crossed[:2] & (vacuum_widths(cell.fractions, cell.vectors)[:2] > VACUUM)
    return bool(crossed[2] and beside.any() and sample.boundary is None)


def _note_cut(cell: Cell) -> None:
    if len(leaving := cell.bonds.hopping[cell.bonds.shift[:, 2] != 0]):
        note(
            f"The sample is one layer, so {len(leaving) // 2:,} bonds a cell along the third cell "
            f"vector, of up to {np.abs(leaving).max():.3g} eV, are left out. For a bulk crystal, "
            "give three numbers in sample.cells."
        )


def build_grid(sample: schema.Sample, cell: Cell) -> Grid:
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
            "cell vector. Light comes along z: lay it in the xy plane, with the vacuum along the "
            "third vector, or give three numbers in sample.cells."
        )
    note(
        "The sample runs along its third cell vector, and is one periodic cell long. For more, "
        "give three numbers in sample.cells. Light comes along z, so it has no field along z.",
        corrects=True,
    )


def _note_area(grid: Grid) -> None:
    cell = grid.cell
    if not cell.has_area:
        note(
            "The model is a chain, which has no area, so no absorption is given. Sheet densities "
            "are for a width of 1 angstrom. Give sample.area_angstrom2 for another."
        )
        return
    empty = (vacuum_widths(cell.fractions, cell.vectors) > VACUUM) & ~cell.bonds.shift.any(axis=0)
    if empty[:2].any() and not cell.is_molecule:
        area = cell.area * grid.cells[0] * grid.cells[1]
        own = f" As graphene, its atoms cover {grid.size * AREA_PER_CARBON:.5g}." * bool(
            cell.elements
        )
        note(
            f"The absorption and sheet densities are for the area of the box, {area:.5g} square "
            f"angstrom, which includes vacuum.{own} Give sample.area_angstrom2 for another."
        )


def build_sample(config: schema.Input, grid: Grid, folder: Path) -> Sample:
    potentials: list[disorder.Potential] = []
    vacancies = []
    for index, entry in enumerate(config.disorder):
        match entry:
            case schema.Anderson() if entry.strength_eV:
                potentials.append(disorder.Anderson(entry.strength_eV, entry.seed))
            case schema.Vacancies() if entry.concentration:
                vacancies.append(disorder.Vacancies(entry.concentration, entry.seed))
            case schema.Puddles() if entry.concentration and entry.strength_eV:
                potentials.append(_puddles(entry, grid, f"disorder.{index}"))
            case schema.OnsiteFile():
                potentials.append(listed(folder / entry.path, grid))
    tesla = config.sample.magnetic_field_T
    field = allowed_field(grid, tesla) if tesla else None
    sample = Sample(grid, tuple(potentials), tuple(vacancies), field)
    if grid.size < 10_000 and not sample.counts[0]:
        raise InputError("disorder: the vacancies leave no site. Lower their concentration.")
    return sample


def _puddles(entry: schema.Puddles, grid: Grid, key: str) -> disorder.Puddles:
    count = round(entry.concentration * grid.size)
    puddles = disorder.Puddles(grid, count, entry.strength_eV, entry.range_angstrom, entry.seed)
    if not 1 <= count <= disorder.MOST_PUDDLES:
        raise InputError(
            f"{key}.concentration gives {count:,} puddles in this sample. Choose it to give "
            f"from 1 to {disorder.MOST_PUDDLES:,}."
        )
    sides = np.linalg.norm(grid.cell.vectors, axis=1) * grid.cells
    if np.any(entry.range_angstrom > sides[list(grid.periodic)]):
        raise InputError(f"{key}.range_angstrom exceeds the periodic sample. Enlarge the sample.")
    return puddles


def listed(path: Path, grid: Grid) -> disorder.Listed:
    """A value for each site of the sample or of the cell, with or without the dropped atoms."""
    values, kept = read_onsite(path), grid.cell.atoms_kept
    if len(values) in (grid.size, len(grid.cell)):
        return disorder.Listed(values)
    copies = grid.size // len(grid.cell)
    if kept is not None and len(values) in (len(kept), len(kept) * copies):
        return disorder.Listed(values.reshape(-1, len(kept))[:, kept].ravel())
    raise InputError(
        f"{path} has {len(values):,} values, but the sample has {grid.size:,} atoms"
        + (f" and its cell {len(grid.cell):,}" if copies > 1 else "")
        + ". Give one line for each."
    )
