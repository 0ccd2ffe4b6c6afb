"""Build the sample that an input describes."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..model import atoms, disorder
from ..model.cell import Cell, offsets_to_one_layer
from ..model.grid import Grid
from ..model.magnetic import allowed_field
from ..model.own import Model
from ..model.readers.structure import Selection, read_structure, structure_from_atoms
from ..model.readers.tables import read_onsite
from ..model.readers.wannier import read_wannier
from ..model.sample import Sample
from . import schema

log = logging.getLogger(__name__)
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
    cell = atoms.cell_from_structure(source, connected, _law(hopping), hopping.cutoff_angstrom)
    if hopping.law == "slater-koster" and hopping.cutoff_angstrom < hopping.layer_spacing_angstrom:
        log.warning("hopping.cutoff_angstrom is too short to join layers; about 5 does.")
    return cell


def build_grid(sample: schema.Sample, cell: Cell) -> Grid:
    cells, periodic = _cells(sample), _periodic(sample, cell.repeats)
    if cells[2] == 1 and not periodic[2] and cell.bonds.shift[:, 2].any():
        offsets = np.outer(offsets_to_one_layer(cell.fractions[:, 2]), [0, 0, 1])
        cell = cell.moved_by_cells(offsets)
        leaving = cell.bonds.shift[:, 2] != 0
        if leaving.any():
            log.warning(
                "The sample is one layer, so hoppings of up to %.3g eV along the third cell "
                "vector are left out. For a bulk crystal, give three numbers in sample.cells.",
                np.abs(cell.bonds.hopping[leaving]).max(),
            )
        cell = replace(cell, bonds=cell.bonds[~leaving])
    grid = Grid(cell, cells, periodic)
    if grid.size > _MOST_SITES:
        raise InputError(f"sample.cells gives {grid.size:.3g} sites, too many to number. Lower it.")
    return grid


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
                potentials.append(_listed(folder / entry.path, grid))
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


def _listed(path: Path, grid: Grid) -> disorder.Listed:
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
