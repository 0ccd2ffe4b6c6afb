"""How fast a user's potential changes, found by sampling it."""

import numpy as np

from ..dynamics.hamiltonian import Potential, real_values
from ..model.grid import Grid
from ..notes import note
from ..units import HBAR

_SPACING = 0.002  # fs between samples, some fifty to a usual step
_TIMES = (1024, 2**14)
_PLACES = 512
_ABRUPT = 0.3  # radians from one sample to the next


def potential_energy(potential: Potential, grid: Grid, duration: float) -> float:
    """hbar <omega^2>^(1/2) over the spectrum of its rate of change, as for a beam of light."""
    times = np.linspace(0, duration, int(np.clip(duration / _SPACING, *_TIMES)))
    spread = np.arange(_PLACES) * (np.sqrt(5) - 1) / 2 % 1
    sites = np.arange(grid.size) if grid.size <= _PLACES else (spread * grid.size).astype(np.int64)
    places = grid.positions(sites)
    values = [real_values(potential.function(places, t), len(sites), "potential") for t in times]
    rates = np.diff(values, axis=0)
    if not rates.any():
        return 0.0
    rates /= np.abs(rates).max()
    turn = float(np.sqrt(np.sum(np.diff(rates, axis=0) ** 2) / np.sum(rates**2)))
    if turn < _ABRUPT:
        return HBAR * turn / times[1]
    if not potential.period_fs:
        when = times[np.argmax(np.abs(rates).max(axis=1))]
        note(
            f"The potential jumps near {when:.4g} fs, or changes within {times[1] / _ABRUPT:.2g} "
            "fs. The time step may miss or misplace that: give its period_fs."
        )
    return 0.0
