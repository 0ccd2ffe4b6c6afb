"""The potentials, targets and observables that a user gives as Python functions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..model.callbacks import checked_result

SiteWeight = Callable[[np.ndarray], np.ndarray]
"""Takes the (n, 3) positions of some sites at rest, and returns a weight from 0 to 1 for each."""


@dataclass(frozen=True)
class Potential:
    """A time-dependent on-site potential.

    `function(positions_angstrom, time_fs)` takes an (n, 3) array and returns n energies in eV.
    The array's attributes `element`, `orbital` and `spin` tell its rows apart.
    `bound_eV` is the largest magnitude that it ever has. `period_fs` is its fastest time scale,
    which the time step must resolve; leave it out if the light is faster.
    """

    function: Callable[[np.ndarray, float], np.ndarray]
    bound_eV: float
    period_fs: float | None = None


@dataclass(frozen=True)
class Target:
    """Relaxation toward a distribution of one's own, within `time_fs`.

    `occupation(energies_eV, time_fs)` returns a number from 0 to 1 for each energy. Unlike the
    built-in targets, it need not hold the present number of electrons.
    """

    occupation: Callable[[np.ndarray, float], np.ndarray]
    time_fs: float


@dataclass(frozen=True)
class Observable:
    """A one-body operator O, whose Tr(O rho), spin included, is recorded at every step.

    - `onsite(positions_angstrom, time_fs)` takes the (n, 3) positions of some sites, and returns
      their n real diagonal elements O_ii.
    - `bonds(vectors_angstrom, hoppings_eV, time_fs)` takes the (n, 3) vectors r_j - r_i of some
      bonds and their n present matrix elements H_ij, and returns their n elements O_ij. The reverse
      bond must get the complex conjugate. For the kinetic energy, return `hoppings_eV`.
    - `units` labels the data set.

    The array of positions has the attributes `element`, `orbital`, `spin` and `position`, each with
    an entry for every row. The array of vectors has them under `source` and `target`.
    """

    onsite: Callable[[np.ndarray, float], np.ndarray] | None = None
    bonds: Callable[[np.ndarray, np.ndarray, float], np.ndarray] | None = None
    units: str = "1"


def real_values(values: object, count: int, name: str) -> np.ndarray:
    """What a user's function returned, as `count` real numbers, or else an `InputError`."""
    return np.broadcast_to(checked_result(name, values, (count,), ()), count).astype(float)
