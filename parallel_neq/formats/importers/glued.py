"""Pieces of a PythTB model whose edges are glued, as by cut_piece(glue_edgs=True).

PythTB marks the glued direction as finite, and keeps no record of the gluing. A hopping across
the seam then seems to span the whole piece, which gives it far too large a current.
"""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...notes import SECOND_RELEASE, note

_LIKE_THE_BULK = 0.75  # the seam's share of the hoppings that cross any other cut; 1 if clean
_FAR_BEYOND = 1.5  # cells by which hoppings across a seam outreach all others


class GluedPeriod(NamedTuple):
    """The period of a glued direction."""

    cells: int  # of the model that was cut
    shifts: np.ndarray  # for each hopping, in how many periods its target lies


def glued_period(
    orbitals: np.ndarray, axis: int, ends: np.ndarray, reach: np.ndarray, weights: np.ndarray
) -> GluedPeriod | None:
    """The period along a finite direction, or None if its edges are open.

    `orbitals` are reduced coordinates, (orbitals, axes). For each hopping, `ends` holds its two
    orbitals, `reach` its lattice vector in the periodic directions, and `weights` its |t|^2. The
    edges are glued if hoppings join them as strongly as they join any two neighbouring cells, or
    if those hoppings are far longer than all others.
    """
    if (cells := _cell_numbers(orbitals, axis)) is None or not weights.any():
        return None
    count, (source, target) = int(cells.max()) + 1, ends.T
    spans = (orbitals[target, axis] - orbitals[source, axis]) * (weights > 0)
    shifts = -np.rint(spans / count * (1 - 1e-9)).astype(int)
    halfway, seam = np.isclose(np.abs(spans), count / 2), shifts != 0
    jumps = cells[target] - cells[source] + count * shifts
    is_glued = seam.any() and (
        weights[seam].sum() >= _LIKE_THE_BULK * (weights @ np.abs(jumps)) / count
        or np.abs(spans[seam]).min() > np.abs(spans[~seam]).max(initial=0) + _FAR_BEYOND
    )
    remedy = "Give the PythTB model as it was before cut_piece, and repeat it with sample.cells."
    if not is_glued:
        # Around a ring of two cells, one bond is listed once in each direction.
        forward = np.column_stack([ends, reach])[halfway].tolist()
        backward = np.column_stack([ends[:, ::-1], -reach])[halfway].tolist()
        if set(map(tuple, forward)) & set(map(tuple, backward)):
            note(
                f"The model is taken to have open edges along direction {axis}. It is too short "
                "to tell whether glue_edgs joined them; if it did, the currents are wrong. "
                f"{remedy}"
            )
        return None
    if halfway.any():
        raise InputError(
            f"model: its edges are glued along direction {axis}, but with {count} cells some "
            f"hoppings reach equally far both ways. {remedy}"
        )
    note(
        f"The model has hoppings from edge to edge along direction {axis}, as from glue_edgs. It "
        f"is taken as periodic there, with a period of {count} cells. The currents are wrong if a "
        f"hopping reaches over half of that period. {remedy}",
        corrects=SECOND_RELEASE,
    )
    return GluedPeriod(count, shifts)


def _cell_numbers(orbitals: np.ndarray, axis: int) -> np.ndarray | None:
    """How many cells along `axis` each orbital lies from the first of its copies.

    The answer is None unless the orbitals form a row of several cells, as in a piece that was cut.
    """
    places = np.round(orbitals, 6)
    along = places[:, axis].copy()
    places[:, axis] = np.round(along % 1, 5) % 1
    rows = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    firsts = np.full(len(along), np.inf)
    np.minimum.at(firsts, rows, along)
    cells = np.rint(along - firsts[rows]).astype(int)
    # Some orbitals may have been removed from a piece, but no whole cell and fewer than half.
    count, kinds = cells.max() + 1, rows.max() + 1
    is_row = len(np.unique(cells)) == count > 1 and 2 * len(cells) > count * kinds
    return cells if is_row and np.ptp(along) < count + 1 else None
