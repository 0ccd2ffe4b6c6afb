"""How fast a potential or a motion changes, and where the steps may miss that."""

import numpy as np

from ..model.counter_random import spread_indices
from ..model.labels import Labeller
from ..model.motion import Movement
from ..model.motion_bounds import motion_bounds
from ..model.sample import Sample
from ..notes import note
from ..solver import Potential
from ..solver.user_functions import real_values
from ..units import HBAR

_SPACING = 0.002  # fs between samples, some fifty to a usual step
_TIMES = (1024, 2**14)
_PLACES = 512
_ABRUPT = 0.3  # radians from one sample to the next


def potential_energy(potential: Potential, sample: Sample, duration: float) -> float:
    """The photon energy that a potential acts like: hbar <omega^2>^(1/2) over dV/dt, in eV."""
    grid = sample.grid
    times = np.linspace(0, duration, int(np.clip(duration / _SPACING, *_TIMES)))
    sites = spread_indices(grid.size, _PLACES)
    places = Labeller(lambda: sample.site_labels(sites))(grid.positions(sites))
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


def note_the_motion(movement: Movement, duration: float) -> None:
    """Say if a motion changes nothing, ends early, jumps, or lies in a magnetic field."""
    own, motion, cell = movement.user_motion, motion_bounds(movement), movement.sample.grid.cell
    if not motion.phase_step:
        remedy = (
            'Set hopping.law = "exponential"' if cell.law else "A model needs `hoppings` for that"
        )
        note(f"The motion changes no hopping over time. {remedy}.")
    if cell.trajectory and duration > cell.trajectory.duration * (1 + 1e-6):
        note(
            f"The frames end at {cell.trajectory.duration:.4g} fs, before the run does. The atoms "
            "stop dead there, which may excite electrons."
        )
    if not cell.trajectory and not own.period_fs and motion.phase_step > _ABRUPT:
        note(
            f"The motion jumps, or changes within {motion.spacing / _ABRUPT:.2g} fs. The time "
            "step may miss or misplace that: give its period_fs."
        )
    if movement.sample.magnetic_field and motion.speed:
        note("The phases of the magnetic field are those of the atoms at rest.")
