"""An independent solver: the full density matrix, integrated as an ordinary differential equation.

It shares no code with the package: no Chebyshev series, no splitting, no neighbour search.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import integrate, optimize, special

from .support import BOLTZMANN, HBAR

EPSILON0_C = 8.8541878e-12 * 299792458 / 1.602176634e-19 * 1e-15
BOND = 2.46 / np.sqrt(3)


@dataclass
class Lattice:
    """A sample as a list of bonds, in eV and angstrom."""

    positions: np.ndarray
    bonds: list  # (i, j, vector, hopping), in both directions
    onsite: np.ndarray
    area: float

    def __post_init__(self):
        self.i, self.j, self.vectors, self.hoppings = map(np.array, zip(*self.bonds, strict=True))

    def matrix(self, values):
        """The dense matrix with one of `values` on each bond."""
        matrix = np.zeros((len(self.positions),) * 2, complex)
        np.add.at(matrix, (self.i, self.j), values)
        return matrix

    def phased(self, vector_potential):
        """The hoppings with their Peierls phases, t exp(i A . d / hbar)."""
        return self.hoppings * np.exp(1j * self.vectors @ vector_potential / HBAR)

    def hamiltonian(self, vector_potential=(0, 0, 0)):
        return self.matrix(self.phased(vector_potential)) + np.diag(self.onsite)

    def currents(self, vector_potential=(0, 0, 0)):
        """The current operators -dH/dA along x and y, (2, sites, sites)."""
        phased = self.phased(vector_potential)
        return np.array([self.matrix(-1j / HBAR * along * phased) for along in self.vectors.T[:2]])


def from_positions(positions, box, periodic, law=lambda vector: -2.71, cutoff=1.85, onsite=0.0):
    """The lattice with a bond between all atoms within `cutoff`, found by trying every pair."""
    bonds = []
    for shift in product(*[(-2, -1, 0, 1, 2) if wraps else (0,) for wraps in periodic]):
        vectors = positions[None] + np.array(shift) @ box[: len(shift)] - positions[:, None]
        lengths = np.linalg.norm(vectors, axis=2)
        for i, j in np.argwhere((lengths > 0.1) & (lengths < cutoff)):
            bonds.append((i, j, vectors[i, j], law(vectors[i, j])))
    area = np.linalg.norm(np.cross(box[0], box[1]))
    return Lattice(positions, bonds, np.zeros(len(positions)) + onsite, area)


def graphene_atoms(cells):
    """The positions and the box of a sheet of graphene, in the package's order of sites."""
    basis = np.array([[0, 0, 0], [0, 2 * BOND, 0], [1.23, BOND / 2, 0], [1.23, 1.5 * BOND, 0]])
    origins = [(2.46 * x, 3 * BOND * y, 0) for x in range(cells[0]) for y in range(cells[1])]
    box = np.diag([2.46 * cells[0], 3 * BOND * cells[1], 20])
    return (np.array(origins)[:, None] + basis).reshape(-1, 3), box


def graphene(cells, periodic=(True, True), **options):
    return from_positions(*graphene_atoms(cells), periodic, **options)


def sech_pulse(photon_energy=2.5, gamma=0.05, degrees=60, periods=1):
    """A(t) and the length of the run, for a pulse some periods wide."""
    period = 2 * np.pi * HBAR / photon_energy
    width = periods * period
    direction = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0])

    def vector_potential(t):
        envelope = 1 / np.cosh(min((t - 2 * width) / (0.5673 * width), 700))
        return gamma * np.pi * HBAR / 2.46 * envelope * np.sin(2 * np.pi * t / period) * direction

    return vector_potential, 4 * width


def fermi(energies, temperature, chemical_potential):
    return special.expit((chemical_potential - energies) / (BOLTZMANN * temperature))


def quasi_fermi(energies, occupied, kelvin=None):
    """T, mu_e and mu_h that keep the electrons above 0 eV, the holes, and without `kelvin` E."""

    def levels(kelvin):
        def excess(mu, band):
            return (fermi(energies, kelvin, mu) - occupied)[band].sum()

        return [optimize.brentq(excess, -90, 90, (band,)) for band in (energies > 0, energies < 0)]

    def heat(kelvin):
        return energies @ (
            fermi(energies, kelvin, np.where(energies > 0, *levels(kelvin))) - occupied
        )

    kelvin = kelvin or optimize.brentq(heat, 300, 60000, xtol=1e-6)
    return kelvin, *levels(kelvin)


def within_bands(kelvin=None):
    """The target of scattering within the bands, or of cooling to `kelvin`."""

    def target(energies, occupied):
        fitted, *levels = quasi_fermi(energies, occupied, kelvin)
        return fermi(energies, fitted, np.where(energies > 0, *levels))

    return target


def elastic(energies, occupied):
    """The target of elastic scattering, if no two levels are degenerate."""
    return occupied


def solve(
    lattice,
    pulse,
    temperature=2000,
    chemical_potential=0.1,
    scattering=None,
    cooling=None,
    target=None,
    more=(),
    potential=lambda positions, t: 0,
    start=None,
    times=None,
):
    """Integrate d rho / dt = -i [H, rho] / hbar + sum over channels of (f(H) - rho) / tau.

    `pulse` is A(t) and the duration. The channels are `scattering`, a time in fs; `cooling`, a time
    and a temperature; and `target`, a time and a function of energy and time. `more` lists others,
    each a time and a function of the levels and their occupations. `start` is a density matrix in
    place of the thermal one.

    The answer has the keys of a result's summary, for both spins, and the last "rho". With `times`,
    only the density matrices at those times are returned.
    """
    vector_potential, duration = pulse
    size = len(lattice.positions)

    def hamiltonian(t):
        driven = np.zeros(size) + potential(lattice.positions, t)
        return lattice.hamiltonian(vector_potential(t)) + np.diag(driven)

    def function_of(basis, values):
        return (basis * values) @ basis.conj().T

    def chemical_potential_for(energies, kelvin, number):
        return optimize.brentq(lambda mu: fermi(energies, kelvin, mu).sum() - number, -40, 40)

    def thermal_state(energies, number, energy):
        def excess(kelvin):
            return (
                energies @ fermi(energies, kelvin, chemical_potential_for(energies, kelvin, number))
                - energy
            )

        kelvin = optimize.brentq(excess, 300, 60000, xtol=1e-6)
        return kelvin, chemical_potential_for(energies, kelvin, number)

    def derivative(t, state):
        rho, h = state[:-1].reshape(size, size), hamiltonian(t)
        relaxing = np.zeros_like(rho)
        if scattering or cooling or target or more:
            energies, basis = np.linalg.eigh(h)
            number, channels = np.trace(rho).real, []
            if scattering:
                fitted = thermal_state(energies, number, np.vdot(h, rho).real)
                channels.append((scattering, fermi(energies, *fitted)))
            if cooling:
                level = chemical_potential_for(energies, cooling[1], number)
                channels.append((cooling[0], fermi(energies, cooling[1], level)))
            if target:
                channels.append((target[0], target[1](energies, t)))
            occupied = np.einsum("in,ij,jn->n", basis.conj(), rho, basis).real
            channels += [(time, function(energies, occupied)) for time, function in more]
            relaxing = sum((function_of(basis, f) - rho) / time for time, f in channels)
        change = -1j / HBAR * (h @ rho - rho @ h) + relaxing
        return np.append(change.ravel(), np.vdot(h, relaxing))

    energies, basis = np.linalg.eigh(hamiltonian(0))
    if start is None:
        start = function_of(basis, fermi(energies, temperature, chemical_potential))
    path = integrate.solve_ivp(
        derivative,
        (0, duration),
        np.append(start.ravel(), 0),
        "DOP853",
        times,
        rtol=1e-8,
        atol=1e-10,
        first_step=0.01,
    )
    if times is not None:
        return path.y[:-1].T.reshape(-1, size, size)
    rho, heat = path.y[:-1, -1].reshape(size, size), path.y[-1, -1].real
    final = np.vdot(hamiltonian(duration), rho).real
    gain = final - np.vdot(hamiltonian(0), start).real

    times = np.linspace(0, duration, 8001)
    field = np.diff([vector_potential(t) for t in times], axis=0) / times[1]
    incident = lattice.area * EPSILON0_C * np.sum(field**2) * times[1]
    answer = {"work_eV": 2 * (gain - heat), "energy_gain_eV": 2 * gain, "rho": rho}
    answer |= {"incident": incident} | (
        {"absorption": answer["work_eV"] / incident} if incident else {}
    )
    if scattering:
        energies = np.linalg.eigvalsh(hamiltonian(duration))
        fitted = thermal_state(energies, np.trace(rho).real, final)
        answer |= {"temperature_K": fitted[0], "chemical_potential_eV": fitted[1]}
    return answer


def kubo(lattice, temperature, chemical_potential, photon_energies, broadening):
    """sigma[energy][a][b] in e^2 / hbar with spin, as a sum over pairs of levels."""
    energies, basis = np.linalg.eigh(lattice.hamiltonian())
    currents = HBAR * basis.conj().T @ lattice.currents() @ basis
    f, gaps = fermi(energies, temperature, chemical_potential), energies[:, None] - energies
    degenerate = np.abs(gaps) < 1e-9
    thermal_slope = f * (1 - f) / (BOLTZMANN * temperature)
    slopes = np.where(degenerate, thermal_slope, (f - f[:, None]) / (gaps + degenerate))
    weights = np.einsum("anm,bmn,nm->abnm", currents, currents, slopes)
    sums = [np.sum(weights / (broadening - 1j * (e + gaps)), axis=(2, 3)) for e in photon_energies]
    return 2 * np.array(sums) / lattice.area


def conductivity(
    lattice, vector_potential, time, photon_energies, broadening, potential=None, **options
):
    """sigma[energy][a][b] in e^2 / hbar at `time`, from evolutions after impulses of E."""
    potential = potential or (lambda positions, t: 0)
    pump = vector_potential, time
    [before_impulse] = solve(lattice, pump, times=[time], potential=potential, **options)
    delays, size = np.linspace(0, 9 * HBAR / broadening, 1201), 1e-3

    def current(impulse):
        def later(s):
            return vector_potential(time + s) - impulse

        def driven(positions, s):
            return potential(positions, time + s)

        rhos = solve(
            lattice,
            (later, delays[-1]),
            start=before_impulse,
            times=delays,
            potential=driven,
            **options,
        )
        return np.einsum("taij,tji->ta", [lattice.currents(later(s)) for s in delays], rhos).real

    changes = np.stack([current(kick) - current(-kick) for kick in size * np.eye(2, 3)], 2)
    waves = np.exp(np.outer(1j * np.array(photon_energies) - broadening, delays) / HBAR)
    integrals = integrate.simpson(waves[..., None, None] * changes, x=delays, axis=1)
    return 2 * HBAR * integrals / (2 * size * lattice.area)


def assert_matches(result, answer, tolerance=1e-4):
    """Each number of `answer` must agree relatively, but the chemical potential in eV."""
    summary = result.summary
    for key in answer.keys() & summary.keys():
        scale = 1 if key == "chemical_potential_eV" else abs(answer[key])
        assert abs(summary[key] - answer[key]) < tolerance * scale, (key, summary[key], answer[key])
