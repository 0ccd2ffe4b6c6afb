"""Hamiltonians whose bonds to other cells are folded back into the cell.

SIESTA writes H(k = 0), the sum of H(R) over all R, when it samples the Gamma point alone. In a
large cell, only the nearest image of an orbital adds to each element, so H(R) can be recovered.
In a small cell several images add up, and it cannot.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from ...errors import InputError
from ...model.cell import Bonds
from ...model.parts import one_part
from ...model.vacuum import VACUUM, widest_gap
from ...notes import SECOND_RELEASE, note
from .blocks import Blocks

_STRONG, _NOTICEABLE = 0.1, 0.01  # of the largest hopping
_NORMALIZED = 1e-3  # by how much an orbital's overlap with itself may differ from one
_EQUALLY_FAR = 1.1  # the ratio of distances below which two images both add to an element
_SHORTER = 1e-6  # angstrom


def unfolded(blocks: Blocks) -> Blocks:
    """The model with each bond that spans the cell led to the nearest image instead."""
    given, single = blocks.hamiltonian, np.logical_not(blocks.repeats)
    gaps = (widest_gap(one_part(blocks.positions), np.asarray, blocks.vectors, n) for n in range(3))
    filled = single & [gap.width <= VACUUM for gap in gaps]
    if single.all() and filled.any():
        _refuse_overlap_with_images(blocks)
    sizes = np.abs(given.hopping) * (given.source != given.target)
    sizes = sizes / (sizes.max(initial=0) or 1)
    wraps = _rounded_wraps(blocks, given, single)
    # A weak bond over half of the cell may be real, unless an image is nearer by a wide margin.
    gains = _lengths(blocks, given, 0 * wraps) - _lengths(blocks, given, wraps)
    by_strong = wraps[sizes > _STRONG].any(axis=0)
    folded = by_strong | wraps[(sizes > _NOTICEABLE) & (gains > VACUUM) & single.all()].any(axis=0)
    if single.all() and (left := np.flatnonzero(filled & ~folded) + 1).size:
        note(
            f"{blocks.name} has no bonds to other cells, so it is taken as finite along cell "
            f"vector {' and '.join(map(str, left))}, although no vacuum lies there. If it is a "
            "crystal that was computed at the Gamma point alone, compute it with a k-grid."
        )
    if not folded.any():
        return blocks

    nearest, in_doubt = _nearest_images(blocks, given, folded)
    doubtful = np.abs(given.hopping[in_doubt]).max(initial=0)
    if sizes[in_doubt].max(initial=0) > _STRONG:
        raise _too_small(blocks, f"hoppings of {doubtful:.2g} eV reach two images of an atom")
    moved = (nearest != wraps * by_strong).any(axis=1) & (sizes > 0)
    note(
        f"{blocks.name} lists no neighbouring cells along an axis, as after a calculation at the "
        "Gamma point alone, but has bonds that span over half of the cell. They are taken to "
        "reach the nearest image of their atom in a periodic crystal. A calculation with a "
        "k-grid needs no such assumption."
        + f" The nearest image is a guess for hoppings of up to {doubtful:.2g} eV."
        * bool(doubtful),
        corrects=SECOND_RELEASE if moved.any() else 0,
    )
    overlap = blocks.overlap
    if overlap is not None:
        shifts = overlap.shift - _nearest_images(blocks, overlap, folded)[0]
        overlap = replace(overlap, shift=shifts)
    return replace(
        blocks,
        repeats=tuple(np.logical_or(blocks.repeats, folded).tolist()),
        hamiltonian=replace(given, shift=given.shift - nearest),
        overlap=overlap,
        overlap_advice=_advice("the overlaps of several images cannot be told apart"),
    )


def _advice(symptom: str) -> str:
    """Why a Gamma-point model cannot be unfolded, and the remedy. `symptom` is a clause."""
    return (
        f"It holds the Gamma point alone, in a cell so small that {symptom}. Compute it again with "
        "a k-grid, or with ForceAuxCell true in SIESTA. In sisl, set nsc before the hoppings."
    )


def _too_small(blocks: Blocks, symptom: str) -> InputError:
    return InputError(f"{blocks.name} cannot be used. {_advice(symptom)}")


def _refuse_overlap_with_images(blocks: Blocks) -> None:
    """Refuse a Gamma-point model in which an orbital overlaps its own periodic images.

    Orbitals are normalized, so S_ii(k = 0) differs from one only by those overlaps.
    """
    if (overlap := blocks.overlap) is None:
        return
    own = overlap.hopping[overlap.source == overlap.target]
    if (excess := np.abs(own - 1).max(initial=0)) > _NORMALIZED:
        raise _too_small(blocks, f"an orbital overlaps its own images by {excess:.2g}")


def _rounded_wraps(blocks: Blocks, bonds: Bonds, axes: np.ndarray) -> np.ndarray:
    """The whole cells that each bond spans along `axes`, (bonds, 3). A half counts as none."""
    apart = blocks.positions[bonds.target] - blocks.positions[bonds.source]
    return np.rint(apart @ np.linalg.inv(blocks.vectors) * (1 - 1e-9)).astype(int) * axes


def _lengths(blocks: Blocks, bonds: Bonds, wraps: np.ndarray) -> np.ndarray:
    """The length of each bond in angstrom, once `wraps` cells are taken off it."""
    apart = blocks.positions[bonds.target] - blocks.positions[bonds.source]
    return np.linalg.norm(apart + (bonds.shift - wraps) @ blocks.vectors, axis=1)


def _nearest_images(
    blocks: Blocks, bonds: Bonds, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cells to take off each bond to make it shortest, and whether another image is as near."""
    rounded = _rounded_wraps(blocks, bonds, axes)
    best, shortest = rounded, _lengths(blocks, bonds, rounded)
    second = np.full(len(bonds), np.inf)
    # A bond and its reverse try opposite steps, so that they settle a tie alike.
    senses = np.where(bonds.source < bonds.target, 1, -1)[:, None]
    # In a skewed cell, rounding each coordinate does not always give the nearest image.
    for step in filter(any, product(*((-1, 0, 1) if axis else (0,) for axis in axes))):
        lengths = _lengths(blocks, bonds, wraps := rounded + senses * step)
        nearer = lengths < shortest - _SHORTER
        second = np.minimum(second, np.where(nearer, shortest, lengths))
        best, shortest = np.where(nearer[:, None], wraps, best), np.where(nearer, lengths, shortest)
    return best, second < _EQUALLY_FAR * shortest
