"""The ideal crystal behind a sample: its Brillouin zone, its valleys and its layers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.csgraph import connected_components

from .cell import Cell
from .grid import Grid
from .neighbours import bonds_within

# How far an atom may lie from the end of a lattice vector, in units of that vector's length.
_SIDEWAYS, _UPWARD = 0.13, 0.5
_SHORT_BOND = 1.3  # times an orbital's shortest
_STEEPEST_BOND = 2.4  # angstrom: a bond that rises by more joins two layers
_SAME_HEIGHT = 1.0  # angstrom: separate pieces this close in height are one layer
_SAME_SHAPE = 0.02  # a lattice counts as hexagonal or rectangular within this strain


@dataclass(frozen=True, eq=False)
class Crystal:
    """What a measurement by momentum or by kind of site must know about a sample.

    A cell may be a supercell or a snapshot, so `vectors` need not be its own. The `layers` and the
    `translations` are found only if an input asks for them.
    """

    vectors: np.ndarray  # (2 or 3, 3): the primitive vectors, in angstrom
    points: Mapping[str, np.ndarray] = field(default_factory=dict)  # named momenta, in 1 / angstrom
    valleys: Mapping[str, np.ndarray] = field(default_factory=dict)  # within the first zone
    elements: tuple[str, ...] = ()  # in the order of the input
    layers: np.ndarray | None = None  # (orbitals,): the layer of each, from 0 at the bottom
    layers_in_cell: int = 1
    translations: Cell | None = None  # see `translations_of`
    translation_sum: float = 0.0  # the largest sum of their weights at one site


def reciprocal_vectors(vectors: np.ndarray) -> np.ndarray:
    """The rows b_i in 1 / angstrom with a_i . b_j = 2 pi delta_ij, in the span of the rows a_i."""
    return 2 * np.pi * np.linalg.pinv(vectors).T


def shortest_vectors(vectors: np.ndarray) -> np.ndarray:
    """The vectors whose bisectors bound a lattice's Wigner-Seitz cell, with both signs.

    By Voronoi's theorem, each is the only shortest of its class modulo twice the lattice.
    """
    basis = _reduced(vectors)
    steps = np.array([n for n in product(range(-2, 3), repeat=len(basis)) if any(n)])
    lengths = np.linalg.norm(steps @ basis, axis=1)
    is_alike = ((steps[:, None] - steps) % 2 == 0).all(axis=2)
    rivals = is_alike & (lengths < lengths[:, None] * (1 + 1e-6))
    return steps[rivals.sum(axis=1) == 2] @ basis


def _reduced(vectors: np.ndarray) -> np.ndarray:
    """A basis of the same lattice, in which no vector can be shortened by adding another."""
    basis, is_done = vectors.astype(float), False
    while not is_done:
        is_done = True
        for i, j in product(range(len(basis)), repeat=2):
            ratio = basis[i] @ basis[j] / (basis[j] @ basis[j])
            if i != j and abs(ratio) > 0.5 + 1e-9:
                basis[i] -= round(ratio) * basis[j]
                is_done = False
    return basis


def in_first_zone(momentum: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The shortest momentum that differs from this one by a reciprocal vector, (3,)."""
    reciprocal = _reduced(reciprocal_vectors(vectors))
    nearby = momentum - np.rint(momentum @ np.linalg.pinv(reciprocal)) @ reciprocal
    choices = np.vstack([momentum, nearby, nearby + shortest_vectors(reciprocal)])
    lengths = np.linalg.norm(choices, axis=1)
    return choices[np.argmax(lengths <= lengths.min() * (1 + 1e-3))]


def symmetry_points(vectors: np.ndarray) -> dict[str, np.ndarray]:
    """The named momenta of a lattice's first two vectors, each (3,) in 1 / angstrom.

    A hexagonal lattice has K, the corner of the zone nearest to +x; Kp = -K; and M, the middle of
    the edge that leaves K anticlockwise. A rectangular one has X, Y and the corner S.
    """
    points = {"Gamma": np.zeros(3)}
    first, second = _reduced(reciprocal_vectors(vectors[:2]))
    lengths = np.linalg.norm([first, second], axis=1)
    cosine = first @ second / lengths.prod()
    if abs(cosine) < _SAME_SHAPE:
        x, y = sorted([first, second], key=lambda b: -abs(b[0]) / np.linalg.norm(b))
        x, y = np.copysign(0.5, x[0]) * x, np.copysign(0.5, y[1]) * y
        return points | {"X": x, "Y": y, "S": x + y}
    if abs(abs(cosine) - 0.5) > _SAME_SHAPE or np.ptp(lengths) > _SAME_SHAPE * lengths.max():
        return points
    edges = shortest_vectors(np.array([first, second]))
    edges = edges[np.argsort(np.arctan2(edges[:, 1], edges[:, 0]))]
    following = np.roll(edges, -1, axis=0)
    corners = (edges + following) / 3
    nearest = np.argmax(corners @ [1, 1e-2, 0])  # of two as near, the upper
    return points | {"K": corners[nearest], "Kp": -corners[nearest], "M": following[nearest] / 2}


def translations_of(grid: Grid, lattices: Sequence[np.ndarray]) -> Cell:
    """A cell whose bonds are the shortest lattice vectors R, from each orbital to its like.

    Their "hoppings" are weights w_R in 1 / angstrom^2, for which

        d(k) = sum_R w_R (1 - cos k . R)

    is k^2 near k = 0 and repeats with the reciprocal lattice. So d(k - K) measures the distance
    from a valley K. Each atom looks for its own partners, so ripples, strain and defects do no
    harm. `lattices` has the primitive vectors of each orientation, since layers may be twisted.
    """
    cell, steps = grid.cell, [shortest_vectors(vectors) for vectors in lattices]
    reach = 1.25 * np.linalg.norm(steps[0], axis=1).max()
    connected = np.array(grid.periodic) | (np.array(grid.cells) > 1)
    pairs = bonds_within(cell.positions, cell.vectors, connected.tolist(), reach)
    places = cell.orbitals.places_in_atom
    if places is not None:
        pairs = pairs[places[pairs.source] == places[pairs.target]]
    found, weights = pairs.vectors(cell.positions, cell.vectors), np.zeros(len(pairs))
    for vectors, shortest in zip(lattices, steps, strict=True):
        within = found @ np.linalg.pinv(vectors) @ vectors
        upward = np.linalg.norm(found - within, axis=1)
        for step, weight in zip(shortest, _isotropic_weights(shortest), strict=True):
            sideways, length = np.linalg.norm(within - step, axis=1), np.linalg.norm(step)
            weights[(sideways < _SIDEWAYS * length) & (upward < _UPWARD * length)] = weight
    bonds = replace(pairs, hopping=weights + 0j)[weights > 0]
    return replace(cell, onsite=np.zeros(len(cell)), bonds=bonds, law=None, trajectory=None)


def distance_squared(momentum: np.ndarray, vectors: np.ndarray) -> float:
    """The d(k) of `translations_of` in 1 / angstrom^2, for a lattice with these vectors."""
    steps = shortest_vectors(vectors)
    return float(_isotropic_weights(steps) @ (1 - np.cos(steps @ momentum)))


def _isotropic_weights(steps: np.ndarray) -> np.ndarray:
    """The w_R >= 0, equal for R and -R, with sum_R w_R (k . R)^2 / 2 = k^2 along the lattice."""
    squares = (steps[:, :, None] * steps[:, None]).reshape(len(steps), 9).T / 2
    weights = optimize.nnls(squares, (np.linalg.pinv(steps) @ steps).ravel())[0]
    opposite = np.linalg.norm(steps[:, None] + steps, axis=2).argmin(axis=1)
    return (weights + weights[opposite]) / 2


def layers_of(cell: Cell) -> np.ndarray:
    """The layer of each orbital, counted from 0 at the bottom.

    A layer is what short bonds hold together. So it may ripple by more than the layers' spacing,
    and it may be several atoms thick, as in MoS2.
    """
    normal = np.cross(*cell.vectors[:2])
    normal *= np.copysign(1, normal[2]) / np.linalg.norm(normal)
    bonds, lengths = cell.bonds, np.linalg.norm(cell.bond_vectors, axis=1)
    shortest = np.full(len(cell), np.inf)
    np.minimum.at(shortest, bonds.source, np.where(lengths > 0.5, lengths, np.inf))
    is_short = lengths <= _SHORT_BOND * np.minimum(shortest[bonds.source], shortest[bonds.target])
    is_level = (np.abs(cell.bond_vectors @ normal) < _STEEPEST_BOND) & (bonds.shift[:, 2] == 0)
    kept = bonds[is_short & is_level]
    graph = sparse.coo_matrix((np.ones(len(kept)), (kept.source, kept.target)), (len(cell),) * 2)
    pieces = connected_components(graph, directed=False)[1]
    heights = np.bincount(pieces, cell.positions @ normal) / np.bincount(pieces)
    order = np.argsort(heights)
    layers = np.cumsum(np.diff(heights[order], prepend=heights.min()) > _SAME_HEIGHT)
    return layers[np.argsort(order)][pieces]
