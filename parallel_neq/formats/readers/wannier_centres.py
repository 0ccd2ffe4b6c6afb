"""The centres of Wannier functions, checked against each other and against the hoppings.

Wannier90 finds a centre r from the phases b . r, where b joins neighbouring k-points. For
SEED_tb.dat it takes each phase between -pi and pi, even where guiding centres chose another
branch for the other files. Along an axis with one k-point, a centre beyond half of the cell is
therefore wrapped, and one at exactly half of it is an average over both branches.

Centres are in angstrom, with shape (functions, 3).
"""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...model.cell import Bonds
from ...model.vacuum import VACUUM
from ...notes import SECOND_RELEASE, note
from .text import Lines
from .wannier_geometry import NEAR_CELLS, cells_to_short_bonds
from .win import WinFile

_SAME_PLACE = 0.01  # angstrom
_OFF_ITS_SITE = 1.0  # angstrom: farther than a hybrid or a bond's centre lies from its atom
_NEAR_THE_BRANCH_CUT = 0.4  # in turns of the phase b . r, whose branch ends at half a turn
_BRANCH_JUMPS = 0.02  # cells: one jump of half a cell among 600 k-points scatters this much


def read_centres(path: Path, size: int) -> np.ndarray:
    """The centres in a SEED_centres.xyz: the lines marked X, under a count and a title."""
    lines = Lines(path)
    lines.count("the number of centres and atoms")
    centres = []
    while lines:
        label, *words = lines.take("a centre").split()
        if label.upper() == "X":
            centres.append(lines.parse(words, 3, "the three coordinates of a centre"))
    if len(centres) != size:
        raise lines.error(
            f"found {len(centres)} centres (X), but the model has {size} orbitals. Use the "
            "_centres.xyz of the same Wannier90 run."
        )
    return np.array(centres)


def centres_to_compare(path: Path | None, size: int) -> np.ndarray | None:
    """The centres of a SEED_centres.xyz that the model can do without, if they can be read."""
    try:
        return read_centres(path, size) if path else None
    except InputError as error:
        note(
            "The centres of the _tb.dat file are used unchecked, because the _centres.xyz to "
            f"compare them with cannot be read: {error}"
        )
        return None


def kpoints_along_axes(bonds: Bonds, mp_grid: np.ndarray | None) -> np.ndarray:
    """The k-points along each axis. Without `mp_grid`, the most that the range of R allows."""
    return 2 * np.abs(bonds.shift).max(axis=0) + 1 if mp_grid is None else mp_grid


def corrected_at_branch_cut(
    centres: np.ndarray, scatter: np.ndarray, vectors: np.ndarray, kpoints: np.ndarray
) -> np.ndarray:
    """The centres, with those that are averages over both branches put at half of the cell.

    `scatter` is the standard deviation of each centre over the k-points, in cells along each axis.
    """
    fractions = centres @ np.linalg.inv(vectors)
    # Phases that jump between -pi and pi are large at every k-point, whatever their mean is.
    jumping = (kpoints == 1) & (scatter > _BRANCH_JUMPS) & (np.hypot(fractions, scatter) > 0.25)
    return centres + (jumping * (np.copysign(0.5, fractions) - fractions)) @ vectors


def corrected_by_xyz_file(
    centres: np.ndarray, written: np.ndarray, vectors: np.ndarray, kpoints: np.ndarray, path: Path
) -> np.ndarray:
    """The centres of the _tb.dat at `path`, corrected within their cells by _centres.xyz.

    The `written` centre wins where a change of branch can explain the difference.
    """
    inverse = np.linalg.inv(vectors)
    rest = written - centres - np.rint((written - centres) @ inverse) @ vectors
    distances = np.linalg.norm(rest, axis=1)
    differs = distances > _SAME_PLACE
    if (differs & ~_can_wrap(written, vectors, kpoints)).any():
        note(
            f"The centres in {path} and in its _centres.xyz differ by up to {distances.max():.2g} "
            f"angstrom. Those of {path.name} are used. Are the files from the same run?"
        )
        return centres
    return centres + differs[:, None] * rest


def _can_wrap(places: np.ndarray, vectors: np.ndarray, kpoints: np.ndarray) -> np.ndarray:
    """For each place, whether a phase b . r comes near the end of its branch."""
    return (np.abs(places @ np.linalg.inv(vectors)) / kpoints).sum(axis=1) > _NEAR_THE_BRANCH_CUT


def _distances(places: np.ndarray, others: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """From each of `places` to the nearest image of any of `others`, in angstrom."""
    inverse = np.linalg.inv(vectors)
    spans = ((others - place) @ inverse for place in places)
    images = ((span - np.rint(span))[:, None] + NEAR_CELLS for span in spans)
    return np.array([np.linalg.norm(image @ vectors, axis=2).min() for image in images])


def compare_with_projections(
    centres: np.ndarray, win: WinFile, vectors: np.ndarray, kpoints: np.ndarray, path: Path
) -> None:
    """Say so if a projection that Wannier90 may have wrapped has no centre of `path` near it.

    In a skewed cell a change of branch moves a centre by part of a cell, which hoppings miss.
    """
    if not win.flag("guiding_centres"):
        return
    if len(sites := win.projection_sites(vectors)) != len(centres):
        return
    exposed = sites[_can_wrap(sites, vectors, kpoints)]
    if (distance := _distances(exposed, centres, vectors).max(initial=0)) > _OFF_ITS_SITE:
        note(
            f"{path} has no centre within {distance:.2g} angstrom of one of its projections. With "
            "guiding_centres, Wannier90 can write wrong centres there. Put the _centres.xyz of "
            "write_xyz = true beside it, from a run without translate_home_cell."
        )


def check_translated(centres: np.ndarray, win: WinFile, vectors: np.ndarray, path: Path) -> None:
    """Check the centres of a _centres.xyz that was written with translate_home_cell.

    Some builds of Wannier90 multiply each centre by 2 pi before they move it into the home cell.
    """
    atoms = np.reshape([place for _, place in win.atoms(vectors)], (-1, 3))
    if not len(atoms) or (distances := _distances(centres, atoms, vectors)).max() <= _OFF_ITS_SITE:
        return
    problem = (
        f"{path} has a centre {distances.max():.2g} angstrom from the nearest atom. With "
        "translate_home_cell, some builds of Wannier90 write wrong centres. "
    )
    if distances.max() > VACUUM:
        raise InputError(f"{problem}Run it again without that key, or use its _tb.dat.")
    note(f"{problem}Compare them with those of the .wout file.")


def unwrapped(
    bonds: Bonds,
    centres: np.ndarray,
    written: np.ndarray | None,
    vectors: np.ndarray,
    kpoints: np.ndarray,
    path: Path,
) -> np.ndarray:
    """The centres, moved by whole cells where the hoppings show that they were wrapped.

    `written` are those of a _centres.xyz beside a _tb.dat. Without their support, a centre moves
    only by a supercell of the k-points, and only if its hoppings would otherwise span vacuum.
    """
    if written is not None:
        offsets = np.rint((written - centres) @ np.linalg.inv(vectors))
        if (shortening := _shortening(bonds, centres, offsets, vectors)) > _SAME_PLACE:
            note(
                f"{path} has centres in other cells than its _centres.xyz. Those of the "
                "_centres.xyz are used, since they make the hoppings shorter.",
                corrects=SECOND_RELEASE,
            )
            centres = centres + offsets @ vectors
        elif shortening < -_SAME_PLACE:
            note(
                f"{path} has centres in other cells than its _centres.xyz. Those of {path.name} "
                "are used, since they make the hoppings shorter."
            )
    offsets = cells_to_short_bonds(bonds, centres, vectors)
    offsets *= offsets % kpoints == 0
    if _shortening(bonds, centres, offsets, vectors) <= VACUUM:
        return centres
    note(
        f"{path}: {offsets.any(axis=1).sum()} centres were wrapped around the cell, so that their "
        "hoppings spanned it. They are moved back beside the functions that they are bonded to.",
        corrects=SECOND_RELEASE,
    )
    return centres + offsets @ vectors


def _shortening(
    bonds: Bonds, centres: np.ndarray, offsets: np.ndarray, vectors: np.ndarray
) -> float:
    """How much shorter the hoppings become that `offsets`, in cells, change, in angstrom.

    Their length is the root mean square of |r_j + R - r_i|, with the weights |H_ij(R)|^2.
    """
    changes = offsets[bonds.target] - offsets[bonds.source]
    weights = np.abs(bonds.hopping) ** 2 * changes.any(axis=1)
    if not weights.any():
        return 0.0
    before = centres[bonds.target] - centres[bonds.source] + bonds.shift @ vectors
    old, new = (
        np.sqrt(np.average((spans**2).sum(axis=1), weights=weights))
        for spans in (before, before + changes @ vectors)
    )
    return float(old - new)
