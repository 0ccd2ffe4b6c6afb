"""The bands of a study's clean cell."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..formats.readers.kpoints import read_kpoints
from ..model.bands import MOST_BAND_ORBITALS, band_energies
from ..model.cell import Cell
from ..notes import muted, note
from ..protocols.dos import IGNORES_PULSES
from .cells import build_cell, build_grid
from .inputs import Study
from .samples import listed_potential
from .schema import Input


def _with_periodic_disorder(cell: Cell, config: Input, study: Study) -> Cell:
    """The cell plus any on-site file that repeats with it. A note lists what bands leave out."""
    with muted():
        grid = build_grid(config.sample, cell)
    left_out = ["the magnetic field"] * bool(config.sample.magnetic_field_T)
    for entry in config.disorder:
        file = listed_potential(study.folder / entry.path, grid) if entry.kind == "file" else None
        if file and len(file.values) == len(cell):
            cell = replace(cell, onsite=cell.onsite + file.values)
        else:
            left_out.append(f"the disorder of kind {entry.kind}")
    if np.any(cell.summary.crossed_axes & ~np.array(grid.periodic)):
        left_out.append("the open boundaries")
    if len(study.points) > 1:
        left_out.append("all points of the sweep but the first")
    if left_out:
        note(f"These are the bands of the periodic cell. They leave out {', '.join(left_out)}.")
    return cell


def cell_bands(study: Study, kpoint_file: Path | None) -> tuple[np.ndarray, dict[int, str]]:
    """The energies in eV, (k-points, bands), and the names of symmetry points by their row.

    With no `kpoint_file`, the path joins the symmetry points of a hexagonal or a rectangular zone.
    """
    config = study.points[0]
    cell = build_cell(config, study.folder, None)
    if len(cell) > MOST_BAND_ORBITALS:
        raise InputError(
            f"sample: the cell has {len(cell):,} orbitals, and `bands` takes up to "
            f"{MOST_BAND_ORBITALS:,}. Use `dos`."
        )
    if config.pulse:
        note(f"`bands` {IGNORES_PULSES}")
    cell = _with_periodic_disorder(cell, config, study)
    if kpoint_file:
        return band_energies(cell, read_kpoints(kpoint_file)), {}
    corners = {"Γ": (0, 0, 0), "X": (1 / 2, 0, 0), "S": (1 / 2, 1 / 2, 0), "Y": (0, 1 / 2, 0)}
    first, second = cell.vectors[:2]
    cosine = first @ second / max(first @ first, second @ second)
    if abs(abs(cosine) - 0.5) < 1e-2 and np.isclose(first @ first, second @ second, rtol=1e-2):
        corners = {"Γ": (0, 0, 0), "M": (1 / 2, 0, 0), "K": (1 / 2 + cosine / 3, 1 / 3, 0)}
    names, count = [*corners, "Γ"], 30 if len(cell) <= 400 else 3
    legs = [np.linspace(corners[a], corners[b], count, endpoint=False) for a, b in pairwise(names)]
    energies = band_energies(cell, np.vstack([*legs, np.zeros(3)]))
    return energies, {count * index: name for index, name in enumerate(names)}
