"""The density matrix in blocks: one for a small sample, or one for each k of a clean periodic one.

It integrates the change from the initial state, so the weakest light keeps its digits. It shares
no code with the package.
"""

from itertools import product

import numpy as np
from scipy import integrate, optimize, special

from .. import dense
from ..support import BOLTZMANN, HBAR

COLDEST = 1e-7  # eV; stands for T = 0
MOST_EVALUATIONS = 60_000
PRECISION, FINEST_PRECISION = 1e-8, 1e-12  # the relative error of a step


class TooStiff(Exception):
    """The solver itself cannot do this case."""


class BlockHamiltonian:
    """H as matrices (blocks, size, size): one for each k if the sample is clean and periodic.

    `crystal` holds the arguments of `Model.from_hoppings`.
    """

    def __init__(self, crystal, cells, periodic, disorder=None):
        vectors, positions, hoppings, onsite = crystal
        in_k_space = disorder is None and all(periodic)
        counts = np.ones(3, int) if in_k_space else np.array(cells)
        origins, bonds = list(product(*map(range, counts))), []
        for (first, origin), (i, j, shift, value) in product(enumerate(origins), hoppings):
            reached = np.add(origin, shift)
            if np.all(np.array(periodic) | (reached == reached % counts)):
                second = origins.index(tuple(reached % counts))
                ends = first * len(positions) + i, second * len(positions) + j
                apart = positions[j] + np.dot(shift, vectors) - positions[i]
                bonds += [(*ends, apart, value), (*ends[::-1], -apart, np.conj(value))]
        self.size = len(origins) * len(positions)
        self.positions = (np.dot(origins, vectors)[:, None] + positions).reshape(-1, 3)
        rows, columns, self.vectors, values = map(np.array, zip(*bonds, strict=True))
        self.places = np.eye(self.size**2)[rows * self.size + columns]
        fractions = np.array(list(product(*map(range, cells)))) / cells if in_k_space else [[0] * 3]
        wavevectors = 2 * np.pi * np.dot(fractions, np.linalg.inv(vectors).T)
        self.hoppings = values * np.exp(1j * wavevectors @ self.vectors.T)
        self.onsite = np.tile(onsite, len(origins)) + (0 if disorder is None else disorder)

    def matrices(self, factors):
        """The hoppings, each times its own factor, as matrices."""
        return ((self.hoppings * factors) @ self.places).reshape(-1, self.size, self.size)

    def hamiltonian(self, vector_potential):
        return self.matrices(self._phases(vector_potential)) + np.diag(self.onsite)

    def light_term(self, vector_potential):
        """H(A) - H(0), with no loss of digits for a small A."""
        return self.matrices(special.expm1(1j * self.vectors @ vector_potential / HBAR))

    def current(self, vector_potential, direction):
        """-dH/dA along `direction`."""
        return self.matrices(
            -1j / HBAR * (self.vectors @ direction) * self._phases(vector_potential)
        )

    def _phases(self, vector_potential):
        return np.exp(1j * self.vectors @ vector_potential / HBAR)


def function_of(basis, values):
    """The matrices with these eigenvectors and eigenvalues."""
    return (basis * values[:, None]) @ basis.conj().swapaxes(1, 2)


def occupations(basis, rho):
    return np.einsum("kin,kij,kjn->kn", basis.conj(), rho, basis).real


def trace(first, second):
    return np.einsum("kij,kji->", first, second).real


class FermiFit:
    """Finds the Fermi function with a given number of electrons, and perhaps a given energy.

    `state` is (beta mu, beta). Newton's method starts from the last state, and bisection takes over
    if that fails.
    """

    def __init__(self, beta, level):
        self.state = np.array([beta * level, beta])

    def filling(self, energies, number, energy=None):
        """The occupation of each of `energies`. With no `energy`, beta stays as it is."""
        free = 1 if energy is None else 2
        terms = np.array([np.ones(energies.size), -energies.ravel()])
        wanted, state = np.array([number, -(energy or 0)])[:free], self.state.copy()
        for _ in range(8):
            f = special.expit(state @ terms)
            missing = wanted - terms[:free] @ f
            if np.abs(missing).max() < 2e-14 * energies.size:
                self.state = state
                return f.reshape(energies.shape)
            slopes = terms[:free] * f * (1 - f) @ terms[:free].T
            change = np.linalg.lstsq(slopes, missing, None)[0]
            if np.abs(change @ terms[:free])[f * (1 - f) > 1e-18].max(initial=9) > 8:
                break
            state[:free] += change
        self.state = self._search(energies, number, energy)
        return special.expit(self.state @ terms).reshape(energies.shape)

    def _search(self, energies, number, energy):
        def state(beta):
            reach = abs(beta) * np.abs(energies).max() + 50

            def surplus(level):
                return special.expit(level - beta * energies).sum() - number

            inside = surplus(-reach) < 0 < surplus(reach)
            level = (
                optimize.brentq(surplus, -reach, reach) if inside else -reach * np.sign(surplus(0))
            )
            return np.array([level, beta])

        def excess_energy(reduced):
            level, beta = state(np.sinh(reduced))
            return np.sum(energies * special.expit(level - beta * energies)) - energy

        if energy is None:
            return state(self.state[1])
        limit = np.arcsinh(1e4)
        if excess_energy(limit) >= 0 or excess_energy(-limit) <= 0:
            return state(1e4 if excess_energy(limit) >= 0 else -1e4)
        return state(np.sinh(optimize.brentq(excess_energy, -limit, limit, xtol=1e-11)))


class Electrons:
    """The density matrix of one spin, with its relaxation channels.

    A state is a vector: rho(t) - rho(0), then the work done on that difference, then the heat.
    """

    def __init__(self, blocks, start, kelvin, level, relaxation, neutrality=0.0):
        self.blocks, self.relaxation, self.neutrality = blocks, relaxation, neutrality
        self.beta = beta = 1 / max(BOLTZMANN * kelvin, COLDEST)
        self.first, self.first_light_term = blocks.hamiltonian(start), blocks.light_term(start)
        self.energies, self.basis = np.linalg.eigh(self.first)
        self.filling = special.expit(beta * (level - self.energies))
        self.rho = function_of(self.basis, self.filling)
        self.fits = [
            FermiFit(1 / BOLTZMANN / channel.get("temperature_K", max(kelvin, 50)), level)
            for channel in relaxation
        ]

    def change(self, state):
        """rho(t) - rho(0) in a state."""
        return state[:-2].reshape(self.rho.shape)

    def evolve(self, light, times, size, state=None, precision=PRECISION):
        """States at `times`, from the first. `size` is about the largest Peierls phase."""
        blocks, count = self.blocks, iter(range(MOST_EVALUATIONS))

        def derivative(t, state):
            if next(count, None) is None:
                raise TooStiff
            change, now = self.change(state), light(t)
            light_term = blocks.light_term(now) - self.first_light_term
            h, field = self.first + light_term, (light(t - 1e-5) - light(t + 1e-5)) / 2e-5
            product = h @ change + light_term @ self.rho
            rate, heat = -1j / HBAR * (product - product.conj().swapaxes(1, 2)), 0
            for channel, term in self._relaxation_terms(h, change):
                rate += term
                heat += trace(h, term) * (channel["kind"] == "electron-phonon")
            return np.append(rate, [trace(blocks.current(now, field), change), heat])

        state = np.zeros(self.rho.size + 2, complex) if state is None else state
        small = np.append(np.full(self.rho.size, 1e-10 * size + 1e-13), [1e-10 * size**2, 1e-9])
        limits = {"rtol": precision, "atol": small * precision / PRECISION, "max_step": 0.2}
        path = integrate.solve_ivp(derivative, times[[0, -1]], state, "DOP853", times, **limits)
        if not path.success:
            raise TooStiff
        return path.y.T

    def _relaxation_terms(self, h, change):
        """Each channel, with its term (f(H) - rho) / tau of d rho / dt."""
        if not self.relaxation:
            return
        energies, basis = np.linalg.eigh(h)
        rho = self.rho + change
        for channel, fit in zip(self.relaxation, self.fits, strict=True):
            if channel["kind"] == "elastic":
                filling = occupations(basis, rho)
            elif channel.get("within_bands"):
                within = dense.within_bands(channel.get("temperature_K"))
                try:
                    filling = within(energies[0] - self.neutrality, occupations(basis, rho)[0])[
                        None
                    ]
                except ValueError:  # its search knows of no inverted population
                    raise TooStiff from None
            else:
                energy = trace(h, rho) if channel["kind"] == "electron-electron" else None
                filling = fit.filling(energies, self.filling.sum(), energy)
            yield channel, (function_of(basis, filling) - rho) / channel["time_fs"]

    def work(self, state, vector_potential):
        light_term = self.blocks.light_term(vector_potential) - self.first_light_term
        return state[-2].real + trace(light_term, self.rho)

    def temperature(self, state, vector_potential):
        h, fit = self.blocks.hamiltonian(vector_potential), FermiFit(1.0, 0.0)
        energy = trace(h, self.rho + self.change(state))
        fit.filling(np.linalg.eigvalsh(h), self.filling.sum(), energy)
        return 1 / BOLTZMANN / fit.state[1]

    def currents(self, state, vector_potential, axes):
        rho = self.rho + self.change(state)
        return [trace(self.blocks.current(vector_potential, a), rho) for a in np.eye(3)[:axes]]

    def kubo(self, photon_energies, width, axes):
        """The Kubo conductivity, (energies, axes, axes), in e^2 / hbar times the area."""
        adjoint, f = self.basis.conj().swapaxes(1, 2), self.filling
        j = [
            HBAR * adjoint @ self.blocks.current(np.zeros(3), a) @ self.basis
            for a in np.eye(3)[:axes]
        ]
        gaps = self.energies[:, :, None] - self.energies[:, None]
        degenerate, thermal_slope = np.abs(gaps) < 1e-9, (self.beta * f * (1 - f))[:, None]
        quotients = (f[:, None] - f[:, :, None]) / (gaps + degenerate)
        slopes = np.where(degenerate, thermal_slope, quotients)
        weights = np.einsum("aknm,bkmn,knm->abknm", j, j, slopes)
        return np.array(
            [np.sum(weights / (width - 1j * (e + gaps)), (2, 3, 4)) for e in photon_energies]
        )
