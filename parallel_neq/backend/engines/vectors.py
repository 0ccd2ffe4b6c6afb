"""The vectors that a trace is taken over, and the states that evolve from them."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from ...model.colouring import Colouring
from ...model.counter_random import Stream, uniform
from ...model.grid import Grid
from ..parallel.halo import as_petsc_vector
from .kernel import aligned_block
from .phases import unit_phases


@dataclass(frozen=True)
class RandomPhases:
    """Random-phase vectors, psi_i = exp(i xi_i). Each gives one estimate of a trace.

    If they are `paired`, an estimate is the mean over two of them.
    """

    estimates: int
    seed: int
    paired: bool = False

    @property
    def count(self) -> int:
        return self.estimates * (1 + self.paired)

    def amplitudes(self, number: int, sites: np.ndarray) -> np.ndarray:
        return unit_phases(2 * np.pi * uniform(Stream.PHASES, self.seed, sites, number))


@dataclass(frozen=True)
class PairMembers:
    """The same phases for these `members` of each pair of vectors, and zeros for any other."""

    phases: RandomPhases
    members: tuple[int, ...] = (0, 1)

    def amplitudes(self, number: int, sites: np.ndarray) -> np.ndarray:
        return self.phases.amplitudes(number // 2, sites) * (number % 2 in self.members)


@dataclass(frozen=True)
class SiteBasis:
    """One vector for each site that no translation of the sample maps onto another.

    A vector's squared amplitude is the number of equivalent sites, so the sum is the exact trace.
    """

    grid: Grid
    invariant_axes: tuple[bool, ...]
    estimates, paired = 1, False

    @property
    def _distinct(self) -> Grid:
        cells = np.where(self.invariant_axes, 1, self.grid.cells).tolist()
        return Grid(self.grid.cell, tuple(cells), self.grid.periodic)

    @property
    def count(self) -> int:
        return self._distinct.size

    def amplitudes(self, number: int, sites: np.ndarray) -> np.ndarray:
        site = self.grid.join(*self._distinct.split(np.array([number])))
        return (sites == site) * np.sqrt(prod(self.grid.cells) / prod(self._distinct.cells))


@dataclass(frozen=True)
class ColouredPhases:
    """Vectors of unit phases on the sites of one colour each. Their sum estimates the trace.

    Vector n has colour (first + n) mod colours, and new phases in each round of the colours.
    """

    grid: Grid
    colouring: Colouring
    seed: int
    first: int
    paired: bool = False  # then both vectors of a pair are the same, and n counts the pairs

    def amplitudes(self, number: int, sites: np.ndarray) -> np.ndarray:
        round_, colour = divmod(self.first + number // (1 + self.paired), self.colouring.colours)
        phases = unit_phases(2 * np.pi * uniform(Stream.COLOURED_PHASES, self.seed, sites, round_))
        return phases * (self.colouring.of(self.grid, sites) == colour)


TraceVectors = RandomPhases | SiteBasis


class Block:
    """Up to 8 vectors on one rank's rows, as (rows, vectors). PETSc and NumPy share the memory."""

    def __init__(self, numbers: range, rows: int, comm: Any) -> None:
        self.numbers = numbers
        self.values = aligned_block(rows, len(numbers))
        self._vector = as_petsc_vector(self.values, comm)

    @property
    def vector(self) -> Any:
        """The block as one PETSc vector."""
        # PETSc does not see writes to `values`, and would skip work on what it thinks is zero.
        self._vector.stateIncrease()
        return self._vector


States = list[Block]
"""One vector for each trace vector that this rank's group holds."""


def clear(states: States) -> None:
    """Set the vectors to zero, even if they hold NaN."""
    for block in states:
        block.vector.zeroEntries()


def inner_products(bras: States, kets: States) -> np.ndarray:
    """This rank's part of Re <bra|ket> for each vector. `Engine.reduce` adds those of all ranks."""
    pairs = ((a.values.view(float), b.values.view(float)) for a, b in zip(bras, kets, strict=True))
    return (
        np.concatenate([np.einsum("ij,ij->j", *pair) for pair in pairs]).reshape(-1, 2).sum(axis=1)
    )


def combine(target: States, factor: float, source: States, keep: float = 1.0) -> None:
    """target = keep target + factor source."""
    for changed, added in zip(target, source, strict=True):
        changed.vector.axpby(factor, keep, added.vector)
