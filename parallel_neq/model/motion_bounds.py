"""How far and how fast a movement changes the Hamiltonian, found by sampling it."""

from dataclasses import replace
from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np

from ..units import HBAR
from .counter_random import evenly_spread, some_of
from .motion import Movement, MovingBonds

_TO_A_FRAME, _TO_A_PERIOD = 4, 16  # samples
_TIMES = (1024, 2**14)  # for a user's functions
_PLACES = 2048  # for those, unless a trajectory needs all
_CHECKS = 8
# Between four samples to a frame, a curve gains under 2 %. A user's may peak at other sites.
_MARGIN, _MARGIN_OF_A_SUBSET = 1.05, 1.5


class MotionBounds(NamedTuple):
    hopping_change: (
        float  # the most that a site's hoppings differ from those at rest, in all, in eV
    )
    speed: float  # of the fastest atom, in angstrom / fs
    phase_step: float  # the rms frequency of the hoppings' rate of change, in radians a sample
    spacing: float  # of the samples, in fs
    squared_rate: float  # the integral of |dH_ij / dt|^2 over time, summed over a site's bonds

    @property
    def energy(self) -> float:
        return HBAR * self.phase_step / self.spacing


@lru_cache(maxsize=1)  # the points of a sweep over the light share their movement
def motion_bounds(movement: Movement) -> MotionBounds:
    sample, times, sites = replace(movement.sample, vacancies=()), *_times_and_sites(movement)
    table = sample.bonds(sites)[0]
    kinds, slots = np.unique(table[table >= 0], return_inverse=True)
    rows, at_rest = np.nonzero(table >= 0)[0], sample.describe(kinds)[0]
    bonds = MovingBonds(movement, kinds, sites, lambda read: read())
    for time in times[-1] * evenly_spread(np.arange(1, _CHECKS + 1)):
        bonds.check(time)
    reach = speed = change = bending = 0.0
    recent: list[np.ndarray] = []
    for time in times:
        recent = [*recent[-2:], bonds.bonds(time)[0]]
        changes = np.bincount(rows, np.abs(recent[-1] - at_rest)[slots], minlength=1)
        reach = max(reach, changes.max())
        speed = max(speed, np.linalg.norm(bonds.velocities(time), axis=1).max())
        change += np.sum(np.abs(np.diff(recent[-2:], axis=0)) ** 2)
        bending += np.sum(np.abs(np.diff(recent, 2, axis=0)) ** 2)
    distinct = sample.grid.size if sample.cells_differ else len(sample.grid.cell)
    # A substituted bond may be stronger than any that was looked at.
    margin = _MARGIN_OF_A_SUBSET if len(sites) < distinct or sample.substitutions else _MARGIN
    turn = np.sqrt(bending / change) if change > 1e-24 else 0.0
    return MotionBounds(
        margin * reach, margin * speed, turn, times[1], change / times[1] / len(sites)
    )


def _times_and_sites(movement: Movement) -> tuple[np.ndarray, np.ndarray]:
    sample, own, cell = movement.sample, movement.own, movement.sample.grid.cell
    count, sites = 0, np.zeros(0, np.int64)
    if cell.trajectory:
        # A lone short interval must not multiply the samples.
        interval = np.quantile(cell.trajectory.intervals, 0.25)
        count = ceil(round(_TO_A_FRAME * movement.duration / interval, 6))
        sites = np.arange(len(cell))
    if own.displacement or own.hoppings:
        wanted = _TO_A_PERIOD * movement.duration / (own.period_fs or np.inf)
        count = max(count, int(np.clip(wanted, *_TIMES)))
        distinct = sample.grid.size if sample.cells_differ else len(cell)
        sites = np.union1d(sites, some_of(distinct, _PLACES))
    return np.linspace(0, movement.duration, count + 1), sites
