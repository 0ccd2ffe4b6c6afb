"""The channels of relaxation: how fast each acts, what it conserves, and its target."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..chebyshev import ELECTRONS, ENERGY, NUMBER, Expansion, FermiDirac, QuasiFermi, ThermalState
from ..chebyshev.series import truncated
from ..chebyshev.thermal import Spectrum
from ..errors import InputError
from .accuracy import SeriesAccuracy
from .user_functions import Target, real_values

Parameters = Sequence[float] | np.ndarray


class Channel(ABC):
    """Pulls the electrons toward a target F(H), at a `rate` in 1 / fs.

    It `conserves` some of the traces NUMBER, ENERGY and ELECTRONS. Its target has one free
    parameter for each, which `fit` sets so that the target has the state's own value.
    """

    rate: float

    @property
    def conserves(self) -> list[int]:
        return []

    def fit(
        self, spectrum: Spectrum, traces: np.ndarray, guess: ThermalState, coldest: float
    ) -> Parameters:
        """The parameters for a state with these traces. A fitted k T is at least `coldest`."""
        return []

    @abstractmethod
    def target(self, expansion: Expansion, parameters: Parameters, time: float) -> np.ndarray:
        """The occupations that it pulls toward, at the expansion's energies."""

    @abstractmethod
    def terms(self, accuracy: SeriesAccuracy, time: float) -> float:
        """The length of the target's series, unless that depends on the state."""

    def changes(self, spectrum: Spectrum, parameters: Parameters) -> np.ndarray:
        """dF / dx: how the target follows each trace x of the state, as (traces, energies)."""
        return np.zeros((spectrum.traces_fitted, len(spectrum.expansion.energies)))

    def response(self, spectrum: Spectrum, parameters: Parameters) -> np.ndarray:
        """How the target's traces, in the columns, follow those of the state, in the rows."""
        response = spectrum.all_traces(self.changes(spectrum, parameters))
        response[:, self.conserves] = np.eye(len(response))[:, self.conserves]
        return response


@dataclass(frozen=True)
class ThermalChannel(Channel):
    """Relaxation toward a thermal state that has the same number of electrons.

    Phonons give it the `lattice`'s k T in eV. Without one, it is electron-electron scattering, and
    the temperature is the one that conserves the energy (paper, Eqs. S10-S12). `within_bands`,
    electrons and holes have a chemical potential each, so that they do not recombine.
    """

    rate: float = 0.0
    lattice: float | None = None
    within_bands: bool = False

    @property
    def conserves(self) -> list[int]:
        return [NUMBER] + [ENERGY] * (self.lattice is None) + [ELECTRONS] * self.within_bands

    def state(self, parameters: Parameters) -> ThermalState:
        every = parameters if self.lattice is None else [self.lattice, *parameters]
        return (QuasiFermi if self.within_bands else FermiDirac)(*every)

    def like(self, other: ThermalState) -> ThermalState:
        """A target of this channel that resembles any `other` state."""
        kt = other.thermal_energy if self.lattice is None else self.lattice
        if not self.within_bands:
            return FermiDirac(kt, other.chemical_potential)
        return QuasiFermi(kt, other[1], other[-1])

    def fit(
        self, spectrum: Spectrum, traces: np.ndarray, guess: ThermalState, coldest: float
    ) -> Parameters:
        if self.lattice is None:
            return spectrum.with_traces(traces, self.like(guess), coldest)
        return spectrum.with_number(traces, self.like(guess))[1:]

    def target(self, expansion: Expansion, parameters: Parameters, time: float) -> np.ndarray:
        return self.state(parameters).occupations(expansion)

    def terms(self, accuracy: SeriesAccuracy, time: float) -> float:
        return 0.0 if self.lattice is None else accuracy.terms_for(self.lattice)

    def changes(self, spectrum: Spectrum, parameters: Parameters) -> np.ndarray:
        state, changes = self.state(parameters), super().changes(spectrum, parameters)
        slopes = state.slopes(spectrum.expansion)[-len(parameters) :]
        jacobian = spectrum.traces(slopes)[:, self.conserves]
        inverse = spectrum.inverse(jacobian, state.thermal_energy, self.lattice is None)
        changes[self.conserves] = inverse @ slopes
        return changes

    def response(self, spectrum: Spectrum, parameters: Parameters) -> np.ndarray:
        response = super().response(spectrum, parameters)
        if self.lattice is not None and not response[NUMBER, ENERGY]:
            # In a gap the target has no states to fill. Any added electrons would lie at about mu.
            response[NUMBER, ENERGY] = parameters[-1]
        return response


class UserChannel(Channel):
    """Relaxation toward a user's distribution, which need conserve nothing."""

    def __init__(self, target: Target) -> None:
        self.rate, self._occupation = 1 / target.time_fs, target.occupation

    def target(self, expansion: Expansion, parameters: Parameters, time: float) -> np.ndarray:
        energies = expansion.energies
        values = real_values(self._occupation(energies, time), len(energies), "targets")
        if values.min() < -1e-9 or values.max() > 1 + 1e-9:
            raise InputError("targets: an occupation must lie between 0 and 1.")
        return values

    def terms(self, accuracy: SeriesAccuracy, time: float) -> float:
        longest = Expansion(accuracy.bounds, 2 * accuracy.longest_series + 2)
        coefficients = longest.coefficients(self.target(longest, [], time))
        return len(truncated(coefficients, accuracy.fermi_cutoff))


@dataclass(frozen=True)
class Channels:
    """All channels together: d rho / dt = -sum_c rate_c (rho - F_c(H)) (paper, Eq. 2).

    `scattering` is that of electrons by each other. Its target is the thermal state that a run
    reports, even if its rate is 0. Elastic scattering pulls toward the present occupation n(E),
    at the `elastic_rate` in 1 / fs.
    """

    scattering: ThermalChannel = field(default_factory=ThermalChannel)
    others: tuple[Channel, ...] = ()
    elastic_rate: float = 0.0

    @property
    def inelastic(self) -> list[Channel]:
        """The channels that change the distribution in energy."""
        return [*self.others, self.scattering]

    @cached_property
    def rates(self) -> np.ndarray:
        """The rate of each inelastic channel."""
        return np.array([channel.rate for channel in self.inelastic])

    @property
    def rate(self) -> float:
        """The total rate G, at which currents and coherences fade."""
        return float(self.rates.sum()) + self.elastic_rate

    @property
    def lattice_thermal_energies(self) -> list[float]:
        return [c.lattice for c in self._thermal if c.lattice is not None]

    @property
    def has_user_targets(self) -> bool:
        return any(isinstance(channel, UserChannel) for channel in self.others)

    @property
    def within_bands(self) -> bool:
        return any(channel.within_bands for channel in self._thermal)

    @property
    def needs_moments(self) -> bool:
        """Whether a target depends on more than the number and the energy of the electrons."""
        return self.within_bands or bool(self.elastic_rate)

    def weights(self, span: float, scheme: str = "magnus") -> np.ndarray:
        """The share w_c of the state that each target replaces within `span` fs; elastic last.

        With G' the sum of the inelastic rates, w_c = (1 - exp(-G' span)) rate_c / G', which the
        paper's scheme takes to first order. Of the rest, elastic scattering takes its own share.
        """
        if scheme == "euler":
            return np.append(self.rates, self.elastic_rate) * span
        total = self.rates.sum()
        inelastic = -np.expm1(-total * span) * self.rates / (total or 1)
        return np.append(inelastic, -np.exp(-total * span) * np.expm1(-self.elastic_rate * span))

    @property
    def _thermal(self) -> list[ThermalChannel]:
        return [channel for channel in self.inelastic if isinstance(channel, ThermalChannel)]
