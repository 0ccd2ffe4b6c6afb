"""Build the sample that an input describes: a grid with its disorder."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..formats.readers.onsite import read_onsite
from ..model import defects, disorder
from ..model.counter_random import Stream
from ..model.grid import Grid
from ..model.magnetic import allowed_field
from ..model.orbitals import symbol
from ..model.sample import Sample
from ..notes import FIRST_RELEASE, note
from . import schema

_FARTHEST_SITE = 2.0  # angstrom from a placed defect: more than from the middle of a ring


def build_sample(config: schema.Input, grid: Grid, folder: Path) -> Sample:
    """The grid with the input's disorder and magnetic field. Paths count from `folder`."""
    potentials: list[disorder.DisorderPotential] = []
    vacancies, substituted = [], []
    for index, entry in enumerate(config.disorder):
        key = f"disorder.{index}"
        match entry:
            case schema.AndersonKeys() if entry.strength_eV:
                scope = _eligible_sites(entry, grid, key)
                potentials.append(disorder.Anderson(scope, entry.strength_eV, entry.seed))
            case schema.VacanciesKeys() if entry.concentration != 0:
                vacancies.append(_chosen_sites(entry, grid, key, Stream.VACANCIES))
            case schema.SubstitutionKeys() if entry.concentration != 0:
                substituted.append((entry, _chosen_sites(entry, grid, key, Stream.SUBSTITUTIONS)))
            case schema.PuddlesKeys() if entry.concentration and entry.strength_eV:
                potentials.append(_puddles(entry, grid, key))
            case schema.OnsiteFileKeys():
                potentials.append(listed_potential(folder / entry.path, grid))
    if substitutions := _substitutions(substituted, grid):
        potentials.append(substitutions)
    tesla = config.sample.magnetic_field_T
    field = allowed_field(grid, tesla) if tesla else None
    sample = Sample(grid, tuple(potentials), tuple(vacancies), field, substitutions)
    if grid.size < 10_000 and not sample.counts[0]:
        raise InputError("disorder: the vacancies leave no site. Lower their concentration.")
    return sample


def _eligible_sites(
    entry: schema.AndersonKeys | schema.VacanciesKeys | schema.SubstitutionKeys,
    grid: Grid,
    key: str,
) -> defects.EligibleSites:
    """The sites that one [[disorder]] entry may act on. `key` names the entry in messages."""
    orbitals, species = grid.cell.orbitals, None
    if entry.elements:
        wanted = list(map(symbol, entry.elements))
        if absent := [name for name in wanted if name not in orbitals.symbols]:
            present = ", ".join(grid.cell.elements)
            remedy = f"it has {present}. Correct it" if present else "name them in sample.atoms"
            raise InputError(f"{key}.elements: no atom of the sample is {absent[0]}; {remedy}.")
        species = tuple(map(orbitals.symbols.index, wanted))
    placed = isinstance(entry, schema.DefectsKeys) and entry.at_angstrom
    if placed or isinstance(entry, schema.SubstitutionKeys) or entry.on == "atoms":
        return defects.EligibleSites(grid, orbitals.atoms, species)
    if orbitals.partners is not None:
        note(f"{key} acts on both spins of an orbital together.", corrects=FIRST_RELEASE)
    if orbitals.atoms is not None and "on" not in entry.model_fields_set:
        spins = 1 if orbitals.partners is None else 2
        if spins * len(orbitals.first_of_each_atom(len(grid.cell))) < len(grid.cell):
            note(f'{key} acts on single orbitals. For whole atoms, set on = "atoms".')
    return defects.EligibleSites(grid, orbitals.partners, species)


def _chosen_sites(
    entry: schema.VacanciesKeys | schema.SubstitutionKeys, grid: Grid, key: str, stream: Stream
) -> defects.SiteChoice:
    """The sites that an entry's defects take: at random, or nearest to its `at_angstrom`."""
    scope = _eligible_sites(entry, grid, key)
    if entry.concentration:
        return defects.RandomSites(scope, entry.concentration, stream, entry.seed)
    points = np.array(entry.at_angstrom)
    sites, distances = defects.nearest_sites(scope, points)
    if distances.max() > _FARTHEST_SITE:
        raise InputError(
            f"{key}.at_angstrom: the nearest atom to {points[distances.argmax()].tolist()} is "
            f"{distances.max():.3g} angstrom away, and the limit is {_FARTHEST_SITE:g}. Move the "
            "point, or leave out its z. `plan -o FILE` draws the sample."
        )
    if len(keys := np.unique(scope.keys(sites))) < len(points):
        note(f"{key}.at_angstrom has {len(points):,} points, which meet {len(keys):,} atoms.")
    return defects.PlacedSites(scope, keys)


def _substitutions(
    substituted: list[tuple[schema.SubstitutionKeys, defects.SiteChoice]], grid: Grid
) -> defects.Substitutions | None:
    if not substituted:
        return None
    law, names = grid.cell.law, [symbol(entry.element) for entry, _ in substituted]
    symbols, entries = tuple(dict.fromkeys([*grid.cell.orbitals.symbols, *names])), []
    for name, (entry, chosen) in zip(names, substituted, strict=True):
        entries.append(defects.Substitution(chosen, symbols.index(name), entry.shift_eV))
        if not entry.shift_eV and not (law and (law.onsite or law.pair_strengths)):
            keys = "hopping.onsite_eV or pair_strength_eV" if law else "shift_eV"
            note(f"The substitution of {name} changes no energy. Give it {keys}.")
    return defects.Substitutions(grid, symbols, tuple(entries))


def _puddles(entry: schema.PuddlesKeys, grid: Grid, key: str) -> disorder.Puddles:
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


def listed_potential(path: Path, grid: Grid) -> disorder.ListedPotential:
    """The on-site energies of a file, with a value for each site of the sample or of the cell.

    The file may also have values for the atoms that were dropped from the structure.
    """
    values, kept = read_onsite(path), grid.cell.atoms_kept
    if len(values) in (grid.size, len(grid.cell)):
        return disorder.ListedPotential(values)
    copies = grid.size // len(grid.cell)
    if kept is not None and len(values) in (len(kept), len(kept) * copies):
        is_site = kept[np.arange(len(kept))]
        return disorder.ListedPotential(values.reshape(-1, len(kept))[:, is_site].ravel())
    raise InputError(
        f"{path} has {len(values):,} values, but the sample has {grid.size:,} sites"
        + (f" and its cell {len(grid.cell):,}" if copies > 1 else "")
        + ". Give one line for each."
    )
