"""Which periodic image of a Wannier function each hopping reaches.

A grid of k-points gives H(R) only up to its supercell. Wannier90 shares each element among the
shortest images R + T, which it lists in SEED_wsvec.dat. With write_ndegen_applied, it writes
H(R) with that sharing done already, and with every degeneracy of R equal to one.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...model.cell import Bonds
from ...notes import FIRST_RELEASE, SECOND_RELEASE, note
from .text import Lines
from .wannier_geometry import shortest_images
from .win import WinFile

_SAME_HOPPING = 1e-9  # eV
_APPLIED = re.compile(r"write_ndegen_applied\s*=\s*\.?t", re.IGNORECASE)


def images_already_applied(win: WinFile, degeneracies: np.ndarray, path: Path) -> bool:
    """Whether the .win has write_ndegen_applied, and the model's own file bears that out."""
    if not win.flag("write_ndegen_applied"):
        return False
    if degeneracies.max() > 1:
        note(
            f"The .win file has write_ndegen_applied, but {path} has degeneracies above one, so "
            "it was written without that. Its degeneracies are used."
        )
        return False
    # With as many R as k-points, the images are either not applied or harmless to apply again.
    return win.mp_grid is None or len(degeneracies) != win.mp_grid.prod()


def with_listed_images(
    bonds: Bonds, degeneracies: np.ndarray, path: Path, win: WinFile, applied: bool
) -> Bonds:
    """The hoppings, each shared equally among the images that the _wsvec.dat at `path` lists."""
    lines = Lines(path)
    if _APPLIED.search(lines.title()) and degeneracies.max() == 1:
        return bonds
    images = {}
    while lines:
        key = tuple(lines.whole(lines.numbers(5, "R1, R2, R3, m, n"), "whole numbers"))
        count = lines.count("the number of images")
        images[key] = [
            lines.whole(lines.numbers(3, "a shift T"), "whole numbers") for _ in range(count)
        ]
    keys = np.column_stack([bonds.shift, bonds.source + 1, bonds.target + 1]).tolist()
    try:
        shifts = [images[tuple(key)] for key in keys]
    except KeyError as missing:
        if applied:
            return bonds
        # Before the images are applied, the sum of 1 / degeneracy is the number of k-points.
        grid = win.mp_grid
        if degeneracies.max() == 1 and grid is not None and len(degeneracies) > grid.prod():
            note(
                f"{path} is not used. The model has more lattice vectors than k-points and no "
                "degeneracies, so it holds its images already, as with write_ndegen_applied."
            )
            return bonds
        raise lines.error(
            f"the file ends with no entry for {missing}. Is it truncated, or from another run?"
        ) from None
    counts = np.array([len(listed) for listed in shifts])
    which = np.repeat(np.arange(len(bonds)), counts)
    moved = bonds.shift[which] + np.concatenate(shifts)
    return replace(bonds[which], shift=moved) * (1 / counts[which])


def with_rebuilt_images(
    bonds: Bonds, centres: np.ndarray, vectors: np.ndarray, win: WinFile, seed: str, applied: bool
) -> Bonds:
    """The hoppings, each shared among its shortest images, for a model with no _wsvec.dat."""
    if (grid := win.mp_grid) is None:
        if not applied:
            note(
                "Bands can differ from Wannier90's between the points of its k-grid: there is no "
                f"{seed}_wsvec.dat, which it writes with use_ws_distance = true, and no mp_grid "
                f"in a {seed}.win to rebuild it from. Put either file beside the model."
            )
        return bonds
    rebuilt = shortest_images(bonds, centres, vectors, grid)
    differs = np.abs((rebuilt + bonds * -1).hopping).max() > _SAME_HOPPING
    if applied:
        note(
            f"{seed}.win has write_ndegen_applied, so the hoppings are used as written: Wannier90 "
            "has already assigned each to the nearest periodic images of its functions.",
            corrects=SECOND_RELEASE if differs else 0,
        )
        return bonds
    note(
        f"The periodic images that {seed}_wsvec.dat would list are rebuilt from mp_grid and the "
        "centres: each hopping goes to the nearest images of its functions, as with Wannier90's "
        "use_ws_distance = true.",
        corrects=FIRST_RELEASE if differs else 0,
    )
    return rebuilt
