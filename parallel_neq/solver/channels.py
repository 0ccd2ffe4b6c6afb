"""The channels of relaxation: how fast each acts, what it conserves, and its target."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..chebyshev import ENERGY, NUMBER, Expansion, FermiDirac
from ..chebyshev.series import truncated
from ..chebyshev.thermal import Spectrum
from ..errors import InputError
from .accuracy import SeriesAccuracy
from .user_functions import Target, real_values


class Bath(ABC):
    """A channel that exchanges energy with the outside, at a `rate` in 1 / fs.

    It `conserves` some of the NUMBER and the ENERGY. Its target has one free parameter for each,
    which `fit` sets so that the target has the state's present value.
    """

    rate: float
    conserves: tuple[int, ...]

    @abstractmethod
    def fit(self, spectrum: Spectrum, traces: np.ndarray, guess: FermiDirac) -> list[float]:
        """The parameters for which the target has what it conserves of these (N, E)."""

    @abstractmethod
    def target(self, expansion: Expansion, parameters: Sequence[float], time: float) -> np.ndarray:
        """The occupations that it pulls toward, at the expansion's energies."""

    @abstractmethod
    def terms(self, accuracy: SeriesAccuracy, time: float) -> float:
        """The length of the target's series."""

    def refitted(
        self, pull: np.ndarray, spectrum: Spectrum, parameters: Sequence[float]
    ) -> np.ndarray:
        """Correct `pull` for a target that is fitted to each estimate alone.

        The pull is the (N, E) of the shared target less that of each estimate, as (estimates, 2).
        """
        return pull


@dataclass(frozen=True)
class Phonons(Bath):
    """Cooling toward the lattice's k T. The chemical potential keeps the number of electrons."""

    rate: float
    thermal_energy: float
    conserves = (NUMBER,)

    def fit(self, spectrum: Spectrum, traces: np.ndarray, guess: FermiDirac) -> list[float]:
        start = FermiDirac(self.thermal_energy, guess.chemical_potential)
        return [spectrum.with_number(traces[NUMBER], start).chemical_potential]

    def target(self, expansion: Expansion, parameters: Sequence[float], time: float) -> np.ndarray:
        return FermiDirac(self.thermal_energy, *parameters).occupations(expansion)

    def terms(self, accuracy: SeriesAccuracy, time: float) -> float:
        return accuracy.terms_for(self.thermal_energy)

    def refitted(
        self, pull: np.ndarray, spectrum: Spectrum, parameters: Sequence[float]
    ) -> np.ndarray:
        """Shifting mu takes the pull on N to zero, and that on E down by pull_N dE/dN."""
        number, energy = spectrum.jacobian(FermiDirac(self.thermal_energy, *parameters))[1]
        # In a gap, with under one state an eV at mu, the missing electrons go to about mu.
        return pull - pull[:, [NUMBER]] * [1, energy / number if number > 1 else parameters[0]]


class UserBath(Bath):
    """Relaxation toward a user's distribution, which need conserve nothing."""

    conserves = ()

    def __init__(self, target: Target) -> None:
        self.rate, self._occupation = 1 / target.time_fs, target.occupation

    def fit(self, spectrum: Spectrum, traces: np.ndarray, guess: FermiDirac) -> list[float]:
        return []

    def target(self, expansion: Expansion, parameters: Sequence[float], time: float) -> np.ndarray:
        energies = expansion.energies
        values = real_values(self._occupation(energies, time), len(energies), "targets")
        if values.min() < -1e-9 or values.max() > 1 + 1e-9:
            raise InputError("targets: an occupation must lie between 0 and 1.")
        return values

    def terms(self, accuracy: SeriesAccuracy, time: float) -> float:
        longest = Expansion(accuracy.bounds, 2 * accuracy.longest_series + 2)
        coefficients = longest.coefficients(self.target(longest, [], time))
        return len(truncated(coefficients, accuracy.fermi_cutoff))


class Targets(NamedTuple):
    """The parameters of all channels' targets at one time."""

    baths: Sequence[Sequence[float]]
    thermal: FermiDirac  # the target of electron-electron scattering


class Fit(NamedTuple):
    """The targets that suit a state, and the moments that they were found from."""

    targets: Targets
    spectrum: Spectrum
    state: FermiDirac  # the thermal state that has the electrons' number and energy
    heat: float  # the energy that the baths bring in, in eV; negative for cooling


@dataclass(frozen=True)
class Channels:
    """All channels together: d rho / dt = -sum_c rate_c (rho - F_c(H)) (paper, Eq. 2).

    Electron-electron scattering conserves the number and the energy. Its target is the Fermi
    function that has both (paper, Eqs. S10-S12).
    """

    scattering_rate: float = 0.0  # in 1 / fs
    baths: tuple[Bath, ...] = ()

    @cached_property
    def rates(self) -> np.ndarray:
        """The rate of each bath, and last that of scattering."""
        return np.array([*(bath.rate for bath in self.baths), self.scattering_rate])

    @property
    def rate(self) -> float:
        return self.scattering_rate + self.bath_rate

    @property
    def bath_rate(self) -> float:
        return float(self.rates[:-1].sum())

    @property
    def lattice_thermal_energies(self) -> list[float]:
        return [bath.thermal_energy for bath in self.baths if isinstance(bath, Phonons)]

    @property
    def has_user_targets(self) -> bool:
        return any(isinstance(bath, UserBath) for bath in self.baths)

    def weights(self, span: float, scheme: str = "magnus") -> np.ndarray:
        """The share w_c of the state that each channel replaces by its target within `span` fs.

        It is (1 - exp(-rate span)) rate_c / rate, which the paper's scheme takes to first order.
        """
        if scheme == "euler":
            return self.rates * span
        return -np.expm1(-self.rate * span) * self.rates / self.rate

    def occupations(self, expansion: Expansion, targets: Targets, time: float) -> np.ndarray:
        """Each channel's target F_c at the expansion's energies, as (channels, energies)."""
        baths = self._bath_occupations(expansion, targets.baths, time)
        return np.array([*baths, targets.thermal.occupations(expansion)])

    def expansion(self, accuracy: SeriesAccuracy, thermal_energy: float, time: float) -> Expansion:
        """An expansion long enough for every bath, and for electrons of this k T."""
        terms = [bath.terms(accuracy, time) for bath in self.baths]
        return accuracy.expansion(max([accuracy.terms_for(thermal_energy), *terms]))

    def fit(
        self,
        accuracy: SeriesAccuracy,
        moments: Callable[[int], np.ndarray],
        traces: np.ndarray,
        guess: FermiDirac,
        time: float,
        span: float,
        scheme: str,
        is_last: bool,
    ) -> Fit:
        """Find the targets for relaxing over `span` fs, from a state whose (N, E) are `traces`.

        Each bath's target is fitted first. Its pull p_c is that target's (N, E) less the state's.
        Scattering exchanges nothing, so over the span (N, E) should change by `_exchange`. The
        update would give sum_c w_c p_c, which is less. So the target of scattering makes up for it:

            (N, E) of that target = traces + (exchange - sum_c w_c p_c) / w_scattering

        `moments(count)` gives Tr T_m(H(time)) as (estimates, count). They are taken again, with
        more terms, only if the electrons turn out colder than `guess` allowed for. After the last
        relaxation of a run, the reported state is that at the end of the span.
        """
        weights, allowed_for = self.weights(span, scheme), abs(guess.thermal_energy)
        corrects_exchange = bool(self.baths) and scheme != "euler"
        while True:
            expansion = self.expansion(accuracy, allowed_for, time)
            spectrum = Spectrum(expansion, moments(expansion.terms + 1))
            baths = [bath.fit(spectrum, traces, guess) for bath in self.baths]
            occupations = self._bath_occupations(expansion, baths, time)
            pulls = np.array([spectrum.traces(f) - traces for f in occupations]).reshape(-1, 2)
            direct, wanted = weights[:-1] @ pulls, traces
            change = self._exchange(pulls, span) if corrects_exchange else direct
            if corrects_exchange and self.scattering_rate:
                wanted = traces + (change - direct) / weights[-1]
            resolved = 0.0 if expansion.damped else accuracy.coldest_for(expansion.terms)
            thermal = spectrum.with_traces(wanted, guess, max(resolved, accuracy.coldest))
            if resolved <= accuracy.coldest or abs(thermal.thermal_energy) > resolved * (1 + 1e-9):
                break
            allowed_for = resolved / 2
        state = thermal
        if is_last and corrects_exchange:
            # No relaxation follows, so this state may be a little colder than the series resolves.
            state = spectrum.with_traces(traces + change, thermal, 0.8 * resolved)
        return Fit(Targets(baths, thermal), spectrum, state, change[ENERGY])

    def with_own_targets(
        self, traces: np.ndarray, fit: Fit, time: float, span: float
    ) -> np.ndarray:
        """Each estimate's (N, E) after a relaxation, had it been given targets of its own.

        `traces` is (estimates, 2). This is exact to first order in their scatter.
        """
        if not self.baths:
            return traces
        spectrum, fitted = fit.spectrum, fit.targets.baths
        occupations = self._bath_occupations(spectrum.expansion, fitted, time)
        pulls = [
            bath.refitted(spectrum.each_traces(f) - traces, spectrum, parameters)
            for bath, f, parameters in zip(self.baths, occupations, fitted, strict=True)
        ]
        return traces + self._exchange(np.stack(pulls, axis=1), span)

    def _bath_occupations(
        self, expansion: Expansion, fitted: Sequence[Sequence[float]], time: float
    ) -> list[np.ndarray]:
        pairs = zip(self.baths, fitted, strict=True)
        return [bath.target(expansion, parameters, time) for bath, parameters in pairs]

    def _exchange(self, pulls: np.ndarray, span: float) -> np.ndarray:
        """The change of (N, E) over `span`: (1 - exp(-G span)) sum_c rate_c p_c / G.

        G is the baths' total rate, and `pulls` holds each p_c, as (..., baths, 2).
        """
        return -np.expm1(-self.bath_rate * span) * (self.rates[:-1] @ pulls) / self.bath_rate
