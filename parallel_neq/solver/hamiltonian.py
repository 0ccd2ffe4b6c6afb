"""The time-dependent Hamiltonian, and the operators derived from it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..backend.engines import Engine
from ..backend.engines.phases import slopes, turned
from ..backend.engines.rows import Operator
from ..chebyshev.bounds import Bounds
from ..errors import InputError
from ..model.light import Light
from ..model.motion import MovingBonds
from ..units import HBAR

_INSTANT = 1e-5  # fs, for the rate of a potential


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


def real_values(values: object, count: int, name: str) -> np.ndarray:
    """What a user's function returned, checked."""
    array = np.asarray(values)
    if array.shape not in ((), (count,)) or np.iscomplexobj(array) or not np.isfinite(array).all():
        raise InputError(f"{name} must return {count} finite real numbers, one for each argument.")
    return np.broadcast_to(array, count).astype(float)


@dataclass
class Hamiltonian:
    """H(t) on this rank's rows. With moving atoms, asking for a time is collective."""

    engine: Engine
    bounds: Bounds
    light: Light
    potential: Potential | None = None
    moving: MovingBonds | None = None
    _latest: tuple[float, Operator] | None = field(default=None, init=False)
    _pose: tuple[float, tuple[np.ndarray, np.ndarray]] | None = field(default=None, init=False)

    def bonds(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The hopping with no light, and the vector, of each kind of bond."""
        if self.moving is None:
            return self.engine.rows.hoppings, self.engine.rows.bond_vectors
        if self._pose is None or self._pose[0] != time:
            hoppings, vectors = self.moving.bonds(time)
            padded = np.zeros((len(vectors) + 1, 3), order="F")
            padded[1:] = vectors
            self._pose = time, (np.append(0j, hoppings), padded)
        return self._pose[1]

    def peierls(self, vector_potential: np.ndarray, time: float) -> np.ndarray:
        """H_ij exp(i e A . (r_j - r_i) / hbar) for each kind of bond (paper, Eq. 4)."""
        hoppings, vectors = self.bonds(time)
        return turned(hoppings, vectors, vector_potential / HBAR)

    def positions(self, time: float) -> np.ndarray:
        """Of the rows, for a user's function."""
        positions = self.engine.positions
        if self.moving:
            positions = positions + self.moving.displacements(time)
        return self.engine.label_rows(positions)

    def onsite(self, time: float) -> np.ndarray:
        static = self.engine.rows.onsite
        return static + self._potential(self.positions(time), time) if self.potential else static

    def _potential(self, positions: np.ndarray, time: float) -> np.ndarray:
        assert self.potential
        values = real_values(self.potential.function(positions, time), len(positions), "potential")
        if np.any(np.abs(values) > self.potential.bound_eV * (1 + 1e-9)):
            raise InputError(
                f"potential reaches {np.abs(values).max():.4g} eV at {time:.4g} fs. "
                "Raise its bound_eV."
            )
        return values

    def at(self, time: float) -> Operator:
        """The electrons' energy, which their thermal states are functions of."""
        # A measurement, a relaxation and a snapshot may all ask for the same instant.
        if self._latest is None or self._latest[0] != time:
            hoppings = self.peierls(self.light.vector_potential(time), time)
            self._latest = time, Operator(hoppings, self.onsite(time))
        return self._latest[1]

    def driving(self, time: float) -> Operator:
        """What evolves them: H, and what the phases leave of e E . r, which is no energy of theirs.

        That is e A . v on moving atoms, and e E . D between orbitals.
        """
        operator = self.at(time)
        if self.moving and (vector_potential := self.light.vector_potential(time)).any():
            onsite = operator.onsite + self.moving.velocities(time) @ vector_potential
            operator = Operator(operator.hoppings, onsite)
        if self.has_dipoles:
            dipole = self.dipole(time, self._field(time))
            operator = Operator(operator.hoppings + dipole.hoppings, operator.onsite)
        return operator

    def _field(self, time: float) -> np.ndarray:
        return self.light.electric_field(np.array([time]))[0]

    @cached_property
    def _dipoles(self) -> np.ndarray | None:
        dipoles = self.engine.sample.dipoles(self.engine.rows.numbers)
        return None if dipoles is None else np.pad(dipoles, [(0, 0), (1, 0)])

    @property
    def has_dipoles(self) -> bool:
        return self._dipoles is not None

    def dipole(self, time: float, along: np.ndarray) -> Operator:
        """along . D, where D is the position's off-diagonal part with the bonds' phases."""
        vectors, direction = self.engine.rows.bond_vectors, self.light.vector_potential(time) / HBAR
        return Operator(turned(along @ self._dipoles, vectors, direction))

    @cached_property
    def excess(self) -> "Hamiltonian":
        return _Excess(self.engine, self.bounds, self.light, self.potential, self.moving)

    def current(self, time: float, along: np.ndarray) -> Operator:
        """along . J in e angstrom / fs. J = -dH/dA + i [D, H] / hbar, and the power is J . E."""
        present = self.at(time)
        hoppings = slopes(present.hoppings, self.bonds(time)[1], -along / HBAR)
        if self.has_dipoles:
            return Operator(hoppings, None, (self.dipole(time, along / HBAR), present))
        return Operator(hoppings)

    def power(self, time: float) -> Operator:
        """Of the light and the potential, with the atoms held where they are."""
        of_light = self.current(time, self._field(time))
        if not self.potential:
            return of_light
        positions, before, after = self.positions(time), max(time - _INSTANT, 0), time + _INSTANT
        change = self._potential(positions, after) - self._potential(positions, before)
        return replace(of_light, onsite=change / (after - before))


class _Excess(Hamiltonian):
    """H(t) with the hoppings of the dark taken off, to full precision however weak the light."""

    def peierls(self, vector_potential: np.ndarray, time: float) -> np.ndarray:
        hoppings, vectors = self.bonds(time)
        lit = hoppings * special.expm1(1j * (vectors @ (vector_potential / HBAR)))
        return lit + (hoppings - self.engine.rows.hoppings) if self.moving else lit
