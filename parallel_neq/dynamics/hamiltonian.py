"""The time-dependent Hamiltonian, and the operators derived from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from ..chebyshev.bounds import Bounds
from ..engines import Engine
from ..engines.rows import Operator
from ..errors import InputError
from ..model.light import Light
from ..units import HBAR


@dataclass(frozen=True)
class Potential:
    """A time-dependent on-site potential.

    `function(positions_angstrom, time_fs)` takes an (n, 3) array and returns n energies in eV.
    `bound_eV` is the largest magnitude that it ever has. `period_fs` is its fastest time scale,
    which the time step must resolve; leave it out if the light is faster.
    """

    function: Callable[[np.ndarray, float], np.ndarray]
    bound_eV: float
    period_fs: float | None = None


def real_values(values: object, count: int, name: str) -> np.ndarray:
    """What a user's function returned, checked."""
    array = np.asarray(values)
    if array.shape not in ((), (count,)) or np.iscomplexobj(array) or not np.isfinite(array).all():
        raise InputError(f"{name} must return {count} finite real numbers, one for each argument.")
    return np.broadcast_to(array, count).astype(float)


@dataclass
class Hamiltonian:
    """H(t) on this rank's rows."""

    engine: Engine
    bounds: Bounds
    light: Light
    potential: Potential | None = None
    _latest: tuple[float, Operator] | None = field(default=None, init=False)

    def peierls(self, vector_potential: np.ndarray) -> np.ndarray:
        """H_ij exp(i e A . (r_j - r_i) / hbar) for each kind of bond (paper, Eq. 4)."""
        rows = self.engine.rows
        return rows.hoppings * np.exp(1j * (rows.bond_vectors @ (vector_potential / HBAR)))

    def onsite(self, time: float) -> np.ndarray:
        static = self.engine.rows.onsite
        if self.potential is None:
            return static
        values = real_values(
            self.potential.function(self.engine.positions, time), len(static), "potential"
        )
        if np.any(np.abs(values) > self.potential.bound_eV * (1 + 1e-9)):
            raise InputError(
                f"potential reaches {np.abs(values).max():.4g} eV at {time:.4g} fs. "
                "Raise its bound_eV."
            )
        return static + values

    def at(self, time: float) -> Operator:
        # A measurement, a relaxation and a snapshot may all ask for the same instant.
        if self._latest is None or self._latest[0] != time:
            hoppings = self.peierls(self.light.vector_potential(time))
            self._latest = time, Operator(hoppings, self.onsite(time))
        return self._latest[1]

    def blend(self, operators: Sequence[Operator], weights: Sequence[float]) -> Operator:
        """The sum of w H, for weights that add up to one."""
        hoppings = np.dot(weights, [operator.hoppings for operator in operators])
        if self.potential is None:
            return Operator(hoppings, operators[0].onsite)
        return Operator(hoppings, np.dot(weights, np.array([part.onsite for part in operators])))

    @cached_property
    def excess(self) -> "Hamiltonian":
        return _Excess(self.engine, self.bounds, self.light, self.potential)

    def current(self, operator: Operator, axis: int) -> Operator:
        """J = -dH/dA in e angstrom / fs, so that the field's power is J . E."""
        return Operator(-1j / HBAR * self.engine.rows.bond_vectors[:, axis] * operator.hoppings)


class _Excess(Hamiltonian):
    """H(t) with the hoppings of the dark taken off, to full precision however weak the light."""

    def peierls(self, vector_potential: np.ndarray) -> np.ndarray:
        rows = self.engine.rows
        return rows.hoppings * special.expm1(1j * (rows.bond_vectors @ (vector_potential / HBAR)))
