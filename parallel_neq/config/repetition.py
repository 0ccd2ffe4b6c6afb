"""Find along which axes a user's observables repeat with the cell, by evaluating them.

An observable that repeats needs only one cell's bonds, and one cell's vectors in an exact trace.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from ..model.callbacks import checked_result
from ..model.counter_random import evenly_spread, spread_indices
from ..model.grid import CHUNK
from ..model.labels import Ends, Labeller, Sites
from ..model.sample import Sample
from ..notes import note
from ..solver import Observable

_TIMES_IN_ALL_CELLS, _TIMES_IN_A_FEW, _FEW_CELLS = 8, 256, 64
_MOST_SITES = 2_000_000  # a larger sample is searched only for an exact trace
# An arbitrary e A / hbar in 1 / angstrom. It makes the trial hoppings complex, as light does.
_PHASES = np.array([0.31, 0.17, 0.23])

Values = Callable[[np.ndarray], Callable[[float], np.ndarray]]
"""For some cells' numbers: an observable's values, (cells, values in each), at any time."""


def with_observables(
    sample: Sample, observables: Mapping[str, Observable], duration: float, is_exact: bool
) -> Sample:
    """The sample, told how the observables of a run of this duration in fs repeat."""
    times = duration * np.concatenate([[0, 1], evenly_spread(np.arange(1, _TIMES_IN_A_FEW - 1))])
    on_bonds, on_sites = np.ones(3, bool), np.ones(3, bool)
    for name, part in observables.items():
        if part.bonds and not _is_hermitian(sample, part, times[2]):
            note(
                f"The observable {name} is not Hermitian: a bond and its reverse do not get "
                "complex conjugates. The result is that of (O + O^dagger) / 2, which may be zero. "
                "For a current, check the factor i."
            )
        if part.bonds and _reads_positions(sample, part, times):
            # Which bonds join which elements differs from cell to cell after substitutions.
            is_known = not sample.substitutions and (is_exact or sample.grid.size <= _MOST_SITES)
            on_bonds &= is_known and _repeats(sample, partial(_on_bonds, sample, part), times)
        if part.onsite and is_exact and any(sample.invariant_axes):
            on_sites &= _repeats(sample, partial(_on_sites, sample, part), times)
    differs = np.any(~on_bonds & (np.array(sample.grid.cells) > 1))
    axes = tuple((on_bonds & on_sites).tolist())
    return replace(sample, observed_axes=axes, is_observed_by_cell=bool(differs))


def _repeats(sample: Sample, values: Values, times: np.ndarray) -> np.ndarray:
    """For each axis, whether every cell has the values of the first cell in its row."""
    shape, repeats = sample.grid.cells, np.ones(3, bool)
    for cells, instants in _searches(sample, times):
        if not (axes := np.flatnonzero(repeats & (np.array(shape) > 1))).size:
            break
        indices, here = np.array(np.unravel_index(cells, shape)), values(cells)
        for axis in axes:
            firsts = np.where(np.arange(3)[:, None] == axis, 0, indices)
            there = values(np.ravel_multi_index(tuple(firsts), shape))
            repeats[axis] = all(_are_equal(here(time), there(time)) for time in instants)
    return repeats


def _searches(sample: Sample, times: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A few cells at many times, and then all cells at a few times."""
    cell, count = sample.grid.cell, prod(sample.grid.cells)
    batch = max(CHUNK // (len(cell) + len(cell.bonds)), 1)
    yield spread_indices(count, min(_FEW_CELLS, batch + 1)), times
    for start in range(0, count, batch):
        yield np.arange(start, min(start + batch, count)), times[:_TIMES_IN_ALL_CELLS]


def _are_equal(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.all(np.abs(first - second) <= 1e-9 * np.abs(first).max(initial=0) + 1e-12))


def _on_sites(sample: Sample, part: Observable, cells: np.ndarray) -> Callable[[float], Any]:
    size, function = len(sample.grid.cell), part.onsite
    positions = sample.labelled_positions((size * cells[:, None] + np.arange(size)).ravel())
    assert function
    return lambda time: np.asarray(function(positions, time), complex)


def _on_bonds(sample: Sample, part: Observable, cells: np.ndarray) -> Callable[[float], Any]:
    count, clean = len(sample.grid.cell.bonds), Sample(sample.grid, cells_differ=True)
    kinds, function = (count * cells[:, None] + np.arange(count)).ravel(), part.bonds
    hoppings, vectors = clean.hoppings_and_vectors(kinds)
    labelled = Labeller(lambda: clean.bond_labels(kinds))(vectors)
    hoppings = hoppings * np.exp(1j * vectors @ _PHASES)
    assert function
    return lambda time: np.asarray(function(labelled, hoppings.copy(), time), complex)


def _is_hermitian(sample: Sample, part: Observable, time: float) -> bool:
    """Whether some bonds, taken backward, get the complex conjugates of their values."""
    clean, kinds = Sample(sample.grid), spread_indices(len(sample.grid.cell.bonds), 256)
    (hoppings, vectors), ends = clean.hoppings_and_vectors(kinds), clean.bond_labels(kinds)
    hoppings = hoppings * np.exp(1j * vectors @ _PHASES)
    assert part.bonds
    forward = part.bonds(Labeller(lambda: ends)(vectors), hoppings.copy(), time)
    backward = part.bonds(Labeller(lambda: Ends(*ends[::-1]))(-vectors), hoppings.conj(), time)
    shapes = (len(kinds),), (1, len(kinds)), (1,), ()
    there, back = (
        checked_result("observables: bonds", values, *shapes, is_real=False)
        for values in (forward, backward)
    )
    return _are_equal(there + 0j, np.conj(back + 0j))


def _reads_positions(sample: Sample, part: Observable, times: np.ndarray) -> bool:
    """Whether the function on the bonds ever asks where their ends are."""
    reads = []

    class Watched(Sites):
        @property
        def position(self) -> np.ndarray:  # type: ignore[override]
            reads.append(True)
            return self[-1]

    clean, kinds = Sample(sample.grid), spread_indices(len(sample.grid.cell.bonds), 256)
    hoppings, vectors = clean.hoppings_and_vectors(kinds)
    labelled = Labeller(lambda: Ends(*(Watched(*end) for end in clean.bond_labels(kinds))))(vectors)
    assert part.bonds
    for time in times:
        part.bonds(labelled, hoppings + 0j, time)
    return bool(reads)
