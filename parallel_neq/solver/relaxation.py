"""Relaxation toward target distributions (paper, Eqs. 2 and 3)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..chebyshev.series import Expansion, truncated
from ..chebyshev.thermal import Spectrum, Thermal
from ..errors import InputError
from .accuracy import Numerics
from .hamiltonian import real_values
from .shortcuts import Shortcuts


@dataclass(frozen=True)
class Target:
    """Relaxation toward a distribution of one's own, within `time_fs`.

    `occupation(energies_eV, time_fs)` returns a number from 0 to 1 for each energy. Unlike the
    built-in targets, it need not hold the present number of electrons.
    """

    occupation: Callable[[np.ndarray, float], np.ndarray]
    time_fs: float

    def occupations(self, expansion: Expansion, time: float) -> np.ndarray:
        energies = expansion.energies
        values = real_values(self.occupation(energies, time), len(energies), "targets")
        if values.min() < -1e-9 or values.max() > 1 + 1e-9:
            raise InputError("targets: an occupation must lie between 0 and 1.")
        return values


@dataclass(frozen=True)
class Phonons:
    """Cooling toward the lattice's k T, at a fixed number of electrons."""

    rate: float
    thermal_energy: float


@dataclass(frozen=True)
class Mixture:
    """psi_F becomes keep psi_F + sum_m c_m T_m psi."""

    keep: float
    coefficients: np.ndarray
    heat: float  # the energy that this brings in; negative for cooling
    state: Thermal  # the thermal state with the electrons' number and energy
    lattices: list[Thermal]  # the targets of the phonons
    spectrum: Spectrum

    def affordable(self, shortcuts: Shortcuts) -> Shortcuts:
        """What is left of those that it was found with, if it is to be accurate enough."""
        spectrum = self.spectrum
        truncation = max(map(spectrum.truncation, [self.state, *self.lattices]))
        return shortcuts.checked(spectrum.warmth(self.state), truncation)


@dataclass(frozen=True)
class Relaxation:
    """d rho / dt = -sum_c rate_c (rho - F_c), summed over all channels."""

    scattering_rate: float = 0.0  # electron-electron
    phonons: tuple[Phonons, ...] = ()
    targets: tuple[Target, ...] = ()

    @property
    def bath_rates(self) -> np.ndarray:
        """Of the channels that exchange energy with the outside."""
        rates = [bath.rate for bath in self.phonons]
        return np.array(rates + [1 / target.time_fs for target in self.targets])

    @property
    def rates(self) -> np.ndarray:
        """Of the baths, and last of scattering."""
        return np.append(self.bath_rates, self.scattering_rate)

    @property
    def rate(self) -> float:
        return self.scattering_rate + float(self.bath_rates.sum())

    def expansion(self, numerics: Numerics, thermal_energy: float, time: float) -> Expansion:
        """One that suits every bath, and electrons as cold as `thermal_energy`."""
        coldest = min([abs(thermal_energy), *(bath.thermal_energy for bath in self.phonons)])
        terms = numerics.terms_for(coldest)
        for target in self.targets:
            probe = Expansion(numerics.bounds, 2 * numerics.longest_series + 2)
            coefficients = probe.coefficients(target.occupations(probe, time))
            terms = max(terms, len(truncated(coefficients, numerics.fermi_cutoff)))
        return numerics.expansion(terms)

    def mixture(
        self,
        numerics: Numerics,
        moments: Callable[[int], np.ndarray],
        content: np.ndarray,
        guess: Thermal,
        time: float,
        span: float,
        last: bool,
    ) -> Mixture:
        """Relax for `span`, from a state whose number and energy are `content`.

        `moments(count)` gives those of H(time). They are taken again, with more terms, only if
        the electrons turn out colder than `guess` allowed for.
        """
        published = numerics.scheme == "euler"
        rates = self.rates
        weights = rates * span if published else -np.expm1(-self.rate * span) * rates / self.rate
        allowed_for = abs(guess.thermal_energy)
        while True:
            expansion = self.expansion(numerics, allowed_for, time)
            spectrum = Spectrum(expansion, moments(expansion.terms + 1))
            lattices = self._lattices(spectrum, content[0], guess)
            baths = self.baths(expansion, lattices, time)
            pulls = np.array([spectrum.content(bath) - content for bath in baths]).reshape(-1, 2)
            change = weights[:-1] @ pulls
            wanted = content
            if baths and not published:
                change = _drift(rates[:-1], pulls, span)
                if self.scattering_rate:
                    # The target that makes this step give the exact drift: about its midpoint.
                    wanted = content + (change - weights[:-1] @ pulls) / weights[-1]
            resolved = 0.0 if expansion.damped else numerics.coldest_for(expansion.terms)
            state = spectrum.with_content(wanted, guess, max(resolved, numerics.coldest))
            if resolved <= numerics.coldest or abs(state.thermal_energy) > resolved * (1 + 1e-9):
                break
            allowed_for = resolved / 2
        occupations = weights @ np.array([*baths, state.occupations(expansion)])
        if last and baths and not published:
            state = spectrum.with_content(content + change, state, 0.8 * resolved)
        coefficients = expansion.coefficients(occupations)
        return Mixture(1 - weights.sum(), coefficients, change[1], state, lattices, spectrum)

    def _lattices(self, spectrum: Spectrum, number: float, guess: Thermal) -> list[Thermal]:
        return [
            spectrum.with_number(number, Thermal(bath.thermal_energy, guess.chemical_potential))
            for bath in self.phonons
        ]

    def baths(
        self, expansion: Expansion, lattices: Sequence[Thermal], time: float
    ) -> list[np.ndarray]:
        """The occupations that each bath pulls toward."""
        return [lattice.occupations(expansion) for lattice in lattices] + [
            target.occupations(expansion, time) for target in self.targets
        ]

    def follow(
        self, contents: np.ndarray, mixture: Mixture, time: float, span: float
    ) -> np.ndarray:
        """Each estimate's number and energy after `mixture`, had it found its own targets.

        Scattering would then conserve both, and phonons its number. Exact to first order in the
        estimates' distance from their mean.
        """
        spectrum = mixture.spectrum
        baths = self.baths(spectrum.expansion, mixture.lattices, time)
        if not baths:
            return contents
        pulls = np.array([spectrum.contents(bath) - contents for bath in baths])
        for pull, lattice in zip(pulls, mixture.lattices, strict=False):
            number, energy = spectrum.stiffness(lattice)[1]
            # In a gap, the missing electrons go to about the chemical potential.
            pull -= pull[:, :1] * [1, energy / number if number > 1 else lattice.chemical_potential]
        return contents + _drift(self.bath_rates, pulls.swapaxes(0, 1), span)


def _drift(rates: np.ndarray, pulls: np.ndarray, span: float) -> np.ndarray:
    """The exact change of number and energy under the baths; scattering conserves both."""
    return -np.expm1(-rates.sum() * span) * (rates @ pulls) / rates.sum()
