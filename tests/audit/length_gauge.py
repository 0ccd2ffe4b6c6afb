"""Moving atoms and orbitals with dipoles, as one dense matrix. It shares no code with the package.

An open sample is solved in the length gauge, with e E . r in place of any phase.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, special

from ..support import BOLTZMANN, HBAR
from .solver import MOST_EVALUATIONS, FermiFit, TooStiff


@dataclass
class DenseSample:
    """A small sample as dense matrices. Bond n runs from site i[n] to site j[n]."""

    positions: np.ndarray
    i: np.ndarray
    j: np.ndarray
    wraps: np.ndarray  # what the boundary adds to each bond's vector
    hoppings: Callable  # from the bonds' vectors and the time to their hoppings
    onsite: np.ndarray  # a matrix
    spin: int = 2
    moved: Callable = lambda t: 0.0  # the atoms' displacements
    dipoles: np.ndarray | None = None  # [axis][i][j], in an open sample

    def matrix(self, values):
        matrix = np.zeros(self.onsite.shape, complex)
        np.add.at(matrix, (self.i, self.j), values)
        return matrix

    def operators(self, t, light):
        """The energy operator, the Hamiltonian that evolves rho, and the three currents."""
        places, field = self.positions + self.moved(t), field_of(light, t)
        vectors = places[self.j] + self.wraps - places[self.i]
        hoppings = self.hoppings(vectors, t)
        if self.wraps.any():
            hoppings = hoppings * np.exp(1j / HBAR * vectors @ light(t))
            energy = self.matrix(hoppings) + self.onsite
            speeds = (self.moved(t + 1e-5) - self.moved(t - 1e-5) + 0 * places) / 2e-5
            currents = [self.matrix(-1j / HBAR * along * hoppings) for along in vectors.T]
            return energy, energy + np.diag(speeds @ light(t)), np.array(currents)
        energy = self.matrix(hoppings) + self.onsite
        r = np.array([np.diag(along) for along in places.T]) + (
            0 if self.dipoles is None else self.dipoles
        )
        return energy, energy + np.tensordot(field, r, 1), 1j / HBAR * (r @ energy - energy @ r)


def field_of(light, t):
    """E = -dA/dt, where `light` is A(t)."""
    return (light(t - 1e-5) - light(t + 1e-5)) / 2e-5


def chemical_potential_for(body, light, kelvin, filling):
    """The chemical potential in eV at which a fraction `filling` of the states is occupied."""
    energies = np.linalg.eigvalsh(body.operators(0.0, light)[0])
    fit = FermiFit(1 / BOLTZMANN / kelvin, 0.0)
    fit.filling(energies, filling * len(energies))
    return fit.state[0] / fit.state[1]


def thermal(body, light, kelvin, level):
    """The thermal density matrix at t = 0, with the chemical potential `level`."""
    energies, basis = np.linalg.eigh(body.operators(0.0, light)[0])
    return basis * special.expit((level - energies) / BOLTZMANN / kelvin) @ basis.conj().T


def evolve(body, light, times, kelvin, level, relaxation=(), start=None):
    """The works, the energy gain and the current at `times`; and the density matrices there."""
    start = thermal(body, light, kelvin, level) if start is None else start
    number, count = np.trace(start).real, iter(range(MOST_EVALUATIONS))
    fits = [
        FermiFit(1 / BOLTZMANN / channel.get("temperature_K", kelvin), level)
        for channel in relaxation
    ]

    def derivative(t, state):
        if next(count, None) is None:
            raise TooStiff
        rho, (h, driving, currents) = state[:-2].reshape(start.shape), body.operators(t, light)
        relaxing = np.zeros_like(rho)
        for channel, fit in zip(relaxation, fits, strict=True):
            energies, basis = np.linalg.eigh(h)
            energy = np.vdot(h, rho).real if channel["kind"] == "electron-electron" else None
            target = basis * fit.filling(energies, number, energy) @ basis.conj().T
            relaxing += (target - rho) / channel["time_fs"]
        power = np.vdot(np.tensordot(field_of(light, t), currents, 1), rho)
        return np.append(
            -1j / HBAR * (driving @ rho - rho @ driving) + relaxing, [power, np.vdot(h, relaxing)]
        )

    states = integrate.solve_ivp(
        derivative,
        times[[0, -1]],
        np.append(start, [0, 0]),
        "DOP853",
        times,
        rtol=1e-10,
        atol=1e-12,
        max_step=0.2,
    ).y.T
    rhos, (work, heat) = states[:, :-2].reshape(-1, *start.shape), states[-1, -2:].real
    energies, _, currents = map(
        np.array, zip(*(body.operators(t, light) for t in times), strict=True)
    )
    gain = (np.vdot(energies[-1], rhos[-1]) - np.vdot(energies[0], start)).real
    found = {
        "work_eV": work,
        "motion_work_eV": gain - heat - work,
        "energy_gain_eV": gain,
        "current": np.einsum("taij,tji->ta", currents, rhos).real,
    }
    return {name: body.spin * value for name, value in found.items()}, rhos
