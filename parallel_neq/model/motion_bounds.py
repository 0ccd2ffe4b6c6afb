"""How far and how fast a movement changes the Hamiltonian, found by sampling it."""

from dataclasses import replace
from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np

from ..units import HBAR
from .counter_random import evenly_spread, spread_indices
from .motion import Movement, MovingBonds

_SAMPLES_PER_FRAME, _SAMPLES_PER_PERIOD = 4, 16
_SAMPLE_COUNTS = (1024, 2**14)  # the fewest and the most times at which a user's motion is sampled
_MOST_SITES = 2048  # on which a user's motion is sampled; a trajectory is sampled on all
_CHECKED_TIMES = 8
# Between four samples to a frame, a curve gains under 2 %. A user's may peak at other sites.
_MARGIN, _MARGIN_OF_A_SUBSET = 1.05, 1.5


class MotionBounds(NamedTuple):
    """The size and the pace of a motion, which set the spectral bounds and the time step."""

    hopping_change: float  # the largest sum_j |H_ij(t) - H_ij(at rest)|, in eV
    speed: float  # of the fastest atom, in angstrom / fs
    phase_step: float  # omega times `spacing` in radians, for the rms frequency omega of dH/dt
    spacing: float  # the time between samples, in fs
    squared_rate: float  # the integral of sum_j |dH_ij / dt|^2 dt for a mean site, in eV^2 / fs

    @property
    def energy(self) -> float:
        """hbar omega in eV, for the rms frequency omega of dH/dt."""
        return HBAR * self.phase_step / self.spacing


@lru_cache(maxsize=1)  # the points of a sweep over the light share their movement
def motion_bounds(movement: Movement) -> MotionBounds:
    """Sample a movement over the whole run, and check a user's functions on the way."""
    sample, times, sites = replace(movement.sample, vacancies=()), *_times_and_sites(movement)
    table = sample.bonds(sites)[0]
    kinds, slots = np.unique(table[table >= 0], return_inverse=True)
    rows, at_rest = np.nonzero(table >= 0)[0], sample.hoppings_and_vectors(kinds)[0]
    bonds = MovingBonds(movement, kinds, sites, lambda read: read())
    for time in times[-1] * evenly_spread(np.arange(1, _CHECKED_TIMES + 1)):
        bonds.check(time)
    reach = speed = first_differences = second_differences = 0.0
    recent: list[np.ndarray] = []
    for time in times:
        recent = [*recent[-2:], bonds.bonds(time)[0]]
        changes = np.bincount(rows, np.abs(recent[-1] - at_rest)[slots], minlength=1)
        reach = max(reach, changes.max())
        speed = max(speed, np.linalg.norm(bonds.velocities(time), axis=1).max())
        first_differences += np.sum(np.abs(np.diff(recent[-2:], axis=0)) ** 2)
        second_differences += np.sum(np.abs(np.diff(recent, 2, axis=0)) ** 2)
    is_subset = len(sites) < _distinct_sites(movement)
    # A substituted bond may be stronger than any that was looked at.
    margin = _MARGIN_OF_A_SUBSET if is_subset or sample.substitutions else _MARGIN
    phase_step = (
        np.sqrt(second_differences / first_differences) if first_differences > 1e-24 else 0.0
    )
    squared_rate = first_differences / times[1] / len(sites)
    return MotionBounds(margin * reach, margin * speed, phase_step, times[1], squared_rate)


def _distinct_sites(movement: Movement) -> int:
    """How many sites may move differently: those of one cell, unless the cells differ."""
    grid = movement.sample.grid
    return grid.size if movement.sample.cells_differ else len(grid.cell)


def _times_and_sites(movement: Movement) -> tuple[np.ndarray, np.ndarray]:
    """The evenly spaced times in fs, and the sites, at which to sample a movement."""
    own, cell = movement.user_motion, movement.sample.grid.cell
    count, sites = 0, np.zeros(0, np.int64)
    if cell.trajectory:
        # A lone short interval must not multiply the samples.
        interval = np.quantile(cell.trajectory.intervals, 0.25)
        count = ceil(round(_SAMPLES_PER_FRAME * movement.duration / interval, 6))
        sites = np.arange(len(cell))
    if own.displacement or own.hoppings:
        wanted = _SAMPLES_PER_PERIOD * movement.duration / (own.period_fs or np.inf)
        count = max(count, int(np.clip(wanted, *_SAMPLE_COUNTS)))
        sites = np.union1d(sites, spread_indices(_distinct_sites(movement), _MOST_SITES))
    return np.linspace(0, movement.duration, count + 1), sites
