"""Large structure files: the memory and the time of reading and running them."""

import tempfile
from pathlib import Path

import numpy as np

import parallel_neq as neq

from .common import ROOT, heading, measure, row

FORMATS = "dump", "data", "xyz"
_BASIS = np.array([[0, 0], [1 / 2, 1 / 6], [1 / 2, 1 / 2], [0, 2 / 3]])
_SIDES = 1.42 * np.array([3**0.5, 3])  # of graphene's rectangular cell, in angstrom
_HEIGHT = 20.0
_BRIEF = {
    "electrons": {"temperature_K": 20_000},
    "pulse": [{"photon_energy_eV": 4.0, "gamma": 0.05, "fwhm_fs": 0.1}],
    "relaxation": [{"kind": "electron-electron", "time_fs": 25}],
    "numerics": {"realizations": 1, "time_step_fs": 0.134},
    "output": {"snapshots": 0, "moments": 64},
}


def _rippled_atoms(cells, is_tidy):
    """The ids and positions of a shaken, rippled sheet in chunks."""
    chance, count = np.random.default_rng(1), 4 * cells[0] * cells[1]
    ids = sites = np.arange(count, dtype=np.int32)
    if not is_tidy:
        ids, sites = chance.permutation(ids), chance.permutation(sites)
    waves = 2 * np.pi * np.maximum(np.rint(_SIDES * cells / 80), 1) / (_SIDES * cells)
    for start in range(0, count, 2**18):
        *cell, atom = np.unravel_index(sites[start : start + 2**18], (*cells, 4))
        plane = (np.transpose(cell) + _BASIS[atom]) * _SIDES
        positions = np.column_stack(
            [plane, np.sin(plane * waves).sum(axis=1) + is_tidy * _HEIGHT / 2]
        )
        yield ids[start : start + 2**18] + 1, positions + chance.normal(0, 0.02, positions.shape)


def write_sheet(path, cells, is_tidy=False):
    """Write 4 cells[0] cells[1] atoms in the format of the path's ending. Returns an input.

    Unless it `is_tidy`, neither the ids nor the positions have any order, and the box wraps the
    sheet in height. The dump has scaled coordinates and image flags.
    """
    count, box, form = 4 * cells[0] * cells[1], np.append(_SIDES * cells, _HEIGHT), path.suffix[1:]
    header, line = {
        "dump": (
            f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{count}\nITEM: BOX BOUNDS pp pp pp\n"
            + "".join(f"0 {side}\n" for side in box)
            + "ITEM: ATOMS id type element xs ys zs ix iy iz\n",
            "%d 1 C %.9f %.9f %.6f %d %d %d\n",
        ),
        "data": (
            f"A sheet\n\n{count} atoms\n1 atom types\n"
            + "".join(f"0 {side} {x}lo {x}hi\n" for side, x in zip(box, "xyz", strict=True))
            + "\nMasses\n\n1 12.011\n\nAtoms\n\n",
            "%d 1 %.4f %.4f %.4f %d %d %d\n",
        ),
        "xyz": (
            f'{count}\nLattice="{" ".join(map(str, np.diag(box).ravel()))}"\n',
            "C %.4f %.4f %.4f\n",
        ),
    }[form]
    with path.open("w") as file:
        file.write(header)
        for ids, positions in _rippled_atoms(cells, is_tidy):
            images, wrapped = np.divmod(positions, box)
            columns = [ids, wrapped / box if form == "dump" else wrapped, images]
            table = wrapped if form == "xyz" else np.column_stack(columns)
            file.write(line * len(ids) % tuple(table.ravel().tolist()))
    return _BRIEF | {"sample": {"structure": str(path)}, "hopping": {"law": "exponential"}}


def structure():
    heading(
        "A rippled sheet of 4 million atoms from a file, with one vector",
        *("Format", "Command", "Ranks", "Seconds", "Fullest rank, bytes an atom"),
    )
    cells = 1300, 770
    for form in FORMATS:
        with tempfile.TemporaryDirectory() as folder:
            tiny = write_sheet(Path(folder, f"tiny.{form}"), (13, 8))
            config = write_sheet(Path(folder, f"sheet.{form}"), cells)
            for command, ranks in ("dos", 4), ("run", 4), ("plan", 1):
                own, run = (measure("footprint", c, ranks, command=command) for c in (tiny, config))
                per_atom = (run["peak_bytes"] - own["peak_bytes"]) / (4 * cells[0] * cells[1])
                row(form, command, ranks, run["seconds"], per_atom)


def huge_structure():
    """A run that stops at its first chance, and continues on other ranks."""
    heading(
        "A run of 5 x 10^7 atoms from a LAMMPS dump, through a checkpoint",
        *("Part", "Ranks", "Status", "Seconds", "Fullest rank, GB"),
    )
    (ROOT / "build").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=ROOT / "build") as folder:
        config = write_sheet(Path(folder, "sheet.dump"), (4654, 2687), is_tidy=True)
        for part, (ranks, limit) in enumerate([(2, 0), (3, None)], 1):
            options = {"command": "run", "output": f"{folder}/out.h5", "walltime_s": limit}
            huge = measure("footprint", config, ranks, **options)
            row(part, ranks, huge["status"], huge["seconds"], huge["peak_bytes"] / 1e9)
        config = write_sheet(Path(folder, "small.dump"), (325, 188), is_tidy=True)
        small = neq.run(config, settings={"numerics.realizations": 32})
    print(
        f"\nThe absorption is {huge['absorption']:.6f}. In a sheet of 244,400 atoms it is "
        f"{small['absorption']:.6f} +- {small['absorption_error']:.6f}."
    )
