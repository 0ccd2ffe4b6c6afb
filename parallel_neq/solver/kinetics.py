"""Find the targets of all channels for a state, and what relaxing toward them does to it.

Everything here works on traces and moments, and needs no product with H. A state's traces are
x = (N, E). If a channel `needs_moments`, they go on with N_e and the moments Tr[T_m(H) rho].
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, log, sqrt
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..chebyshev import ELECTRONS, ENERGY, MOMENTS, NUMBER, Expansion, ThermalState
from ..chebyshev.quasi_fermi import BandSpectrum, band_traces
from ..chebyshev.thermal import Spectrum
from .accuracy import SeriesAccuracy
from .channels import Channel, Parameters
from .elastic import PresentOccupation
from .system import System

Measure = Callable[[int], tuple[np.ndarray, np.ndarray]]
"""For a count: so many moments Tr T_m(H), and the state's traces, with a row for each estimate."""


class Span(NamedTuple):
    """One relaxation: it acts at `time`, and stands for `length`, both in fs."""

    time: float
    length: float
    scheme: str = "magnus"
    ends_now: bool = False  # whether `time` is its end rather than its middle


class Targets(NamedTuple):
    """The parameters of all targets at one time."""

    inelastic: Sequence[Parameters]
    elastic: np.ndarray


class Fit(NamedTuple):
    """One relaxation of a state: rho <- keep rho + sum_m series[m] T_m(H)."""

    targets: Targets
    spectrum: Spectrum
    state: ThermalState  # the thermal state that has the electrons' traces
    heat: float  # the energy that it brings in, in eV; negative for cooling
    added: float  # the electrons that it adds to cancel noise
    weights: np.ndarray  # of the channels
    series: np.ndarray
    traces: np.ndarray  # of each estimate, before the relaxation
    to_mean: np.ndarray  # turns dx/dt into the shift of the x that the targets were fitted to

    @property
    def keep(self) -> float:
        return 1 - self.weights.sum()

    @property
    def traces_after(self) -> np.ndarray:
        return self.keep * self.traces + self.spectrum.each_traces(self.series)


@dataclass(frozen=True, eq=False)
class Kinetics:
    """The channels of a system, with series of a given accuracy."""

    system: System
    accuracy: SeriesAccuracy

    @property
    def initial(self) -> ThermalState:
        """The initial state, in the form in which the thermal state is reported."""
        return self.system.channels.scattering.like(self.system.initial)

    @cached_property
    def moments_needed(self) -> int:
        """How many moments of rho the targets depend on. They are enough for the step theta."""
        accuracy, channels = self.accuracy, self.system.channels
        if not channels.needs_moments:
            return 0
        widths = sqrt(-2 * log(accuracy.fermi_cutoff))  # the terms fall as a Gaussian
        of_step = 4 + ceil(widths * accuracy.bounds.half_width / accuracy.resolution)
        uses_initial = channels.elastic_rate or self.system.corrects_number
        return max(of_step, len(self._initial_series) if uses_initial else 0)

    @property
    def traces_kept(self) -> int:
        """The length of a state's traces."""
        return MOMENTS.start + self.moments_needed if self.moments_needed else 2

    @cached_property
    def theta(self) -> np.ndarray:
        """The series of theta(H), which counts the electrons above the neutrality energy."""
        expansion = self._with_theta(Expansion(self.accuracy.bounds, self.moments_needed))
        return expansion.coefficients(expansion.above)

    @cached_property
    def elastic(self) -> PresentOccupation | None:
        if not self.system.channels.elastic_rate:
            return None
        return PresentOccupation(self.accuracy, self._initial_series, self.theta)

    def traces_from(self, moments: np.ndarray) -> np.ndarray:
        """A state's traces, from its moments Tr[T_m(H) rho]."""
        return band_traces(moments[..., : self.moments_needed], self.accuracy.bounds, self.theta)

    def expansion(self, thermal_energy: float, time: float) -> Expansion:
        """An expansion long enough for every channel, and for electrons of this k T."""
        accuracy, needed = self.accuracy, self.moments_needed
        terms = [channel.terms(accuracy, time) for channel in self.system.channels.others]
        expansion = accuracy.expansion(max([accuracy.terms_for(thermal_energy), *terms]))
        if not needed:
            return expansion
        return self._with_theta(replace(expansion, terms=max(expansion.terms, needed)))

    def moments_for(self, expansion: Expansion) -> int:
        """How many moments Tr T_m(H) a `spectrum` takes."""
        return expansion.terms + (self.moments_needed or 1)

    def spectrum(self, expansion: Expansion, moments: np.ndarray) -> Spectrum:
        if not self.moments_needed:
            return Spectrum(expansion, moments)
        return BandSpectrum(expansion, moments, self.theta, self.accuracy.fermi_cutoff)

    def series(
        self, expansion: Expansion, weights: np.ndarray, targets: Targets, time: float
    ) -> np.ndarray:
        """The Chebyshev coefficients of sum_c w_c F_c."""
        pairs = zip(self.system.channels.inelastic, targets.inelastic, strict=True)
        occupations = [channel.target(expansion, parameters, time) for channel, parameters in pairs]
        series = expansion.coefficients(weights[:-1] @ np.array(occupations))
        if self.elastic:
            series[: self.moments_needed] += weights[-1] * self.elastic.series(targets.elastic)
        return series

    def change_of_series(
        self, spectrum: Spectrum, weights: np.ndarray, targets: Targets, change: np.ndarray
    ) -> np.ndarray:
        """How that `series` follows a small `change` of the state's traces."""
        parts = zip(weights, self.system.channels.inelastic, targets.inelastic, strict=False)
        changes = sum(w * channel.changes(spectrum, parameters) for w, channel, parameters in parts)
        series = spectrum.expansion.coefficients(change[: spectrum.traces_fitted] @ changes)
        if self.elastic:
            of_elastic = self.elastic.change(spectrum.moments, change[MOMENTS])
            series[: self.moments_needed] += weights[-1] * of_elastic
        return series

    def fit(self, measure: Measure, guess: ThermalState, span: Span) -> Fit:
        """Measure a state and fit the targets to it.

        It is measured again, with more terms, only if it turns out colder than `guess` allowed for.
        """
        accuracy, allowed_for = self.accuracy, abs(guess.thermal_energy)
        while True:
            expansion = self.expansion(allowed_for, span.time)
            moments, traces = measure(self.moments_for(expansion))
            spectrum, resolved = self.spectrum(expansion, moments), self.coldest_in(expansion)
            fit = self.fit_to(spectrum, traces, guess, span, max(resolved, accuracy.coldest))
            reached = abs(fit.targets.inelastic[-1][0])
            if resolved <= accuracy.coldest or reached > resolved * (1 + 1e-9):
                return fit
            allowed_for = resolved / 2

    def coldest_in(self, expansion: Expansion) -> float:
        """The lowest k T that an expansion resolves, in eV. A damped one takes any."""
        return 0.0 if expansion.damped else self.accuracy.coldest_for(expansion.terms)

    def fit_to(
        self, spectrum: Spectrum, each: np.ndarray, guess: ThermalState, span: Span, coldest: float
    ) -> Fit:
        """The relaxation over a span, for a state whose estimates have the traces `each`.

        While H is constant, the exact update is the integral of exp(-G (end - t)) rate_c F_c(t) dt.
        The targets depend on time through the traces x(t) alone. So each is fitted once, to the
        mean of x(t) under that weight. This errs only in second order of the change of x, so the
        span may be far longer than 1 / G.
        """
        channels, expansion, present = self.system.channels, spectrum.expansion, each.mean(axis=0)
        traces, at_rest = present[: spectrum.traces_fitted], self._number_at_rest(spectrum).mean()
        drift, to_mean = self._drift(spectrum, traces, guess, span, coldest)
        mean, weights = traces + drift @ to_mean, channels.weights(span.length, span.scheme)

        parameters, change = [], np.zeros(len(traces))
        for weight, channel in zip(weights, channels.inelastic, strict=False):
            aim = self._aim(channel, mean, at_rest) if weight else traces
            parameters.append(channel.fit(spectrum, aim, guess, coldest))
            reached = spectrum.traces(channel.target(expansion, parameters[-1], span.time))
            reached[channel.conserves] = aim[channel.conserves]
            change += weight * (reached - traces)
        elastic = self.elastic.fit(spectrum.moments, present[MOMENTS]) if self.elastic else ()
        targets = Targets(parameters, np.asarray(elastic))

        state = channels.scattering.state(parameters[-1])
        if span.ends_now and to_mean.any():
            # It is only reported, so it may be a little colder than the series resolves.
            state = spectrum.with_traces(traces + change, state, 0.8 * self.coldest_in(expansion))
        added = change[NUMBER] * self.system.corrects_number
        heat = change[ENERGY] - self.system.neutrality * added
        series = self.series(expansion, weights, targets, span.time)
        return Fit(targets, spectrum, state, heat, added, weights, series, each, to_mean)

    def with_own_targets(self, traces: np.ndarray, fit: Fit, time: float) -> np.ndarray:
        """Each estimate's `traces` after a relaxation, had it been given targets of its own.

        This is exact to first order in their scatter.
        """
        spectrum, channels, size = fit.spectrum, self.system.channels, fit.spectrum.traces_fitted
        if not self.moments_needed and not channels.others:
            return traces
        at_rest = self._number_at_rest(spectrum)
        shared, responses = [], []
        for channel, parameters in zip(channels.inelastic, fit.targets.inelastic, strict=True):
            target = channel.target(spectrum.expansion, parameters, time)
            shared.append(spectrum.each_traces(spectrum.expansion.coefficients(target)))
            responses.append(channel.response(spectrum, parameters))

        def pulls(fitted_to: np.ndarray) -> np.ndarray:
            """Each channel's own target less the state, as (estimates, traces, channels)."""
            own = [
                target + (self._aim(channel, fitted_to, at_rest) - target[:, :size]) @ response
                for channel, target, response in zip(
                    channels.inelastic, shared, responses, strict=True
                )
            ]
            return np.stack(own, axis=2) - traces[..., None]

        drift = pulls(traces[:, :size])[:, :size] @ channels.rates
        return traces + pulls(traces[:, :size] + drift @ fit.to_mean) @ fit.weights[:-1]

    def _drift(
        self,
        spectrum: Spectrum,
        traces: np.ndarray,
        guess: ThermalState,
        span: Span,
        coldest: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The drift b = dx/dt of the traces, and the matrix that turns it into their mean change.

        To first order, their change obeys d(dx)/dt = b + dx A. Its weighted mean is
        z / (1 - exp(-G span)), where dz/dt = G (dx - z), and G is the sum of the inelastic rates.
        """
        channels, size = self.system.channels, len(traces)
        drift, coupling, one = np.zeros(size), np.zeros((size, size)), np.eye(size)
        changing = [c for c in channels.inelastic if c.rate and len(c.conserves) < size]
        if not changing or span.scheme == "euler":
            return drift, coupling
        for channel in changing:
            aim = self._aim(channel, traces, self._number_at_rest(spectrum).mean())
            parameters = channel.fit(spectrum, aim, guess, coldest)
            reached = spectrum.traces(channel.target(spectrum.expansion, parameters, span.time))
            response = channel.response(spectrum, parameters)[:, :size]
            drift += channel.rate * (reached + (aim - reached) @ response - traces)
            coupling += channel.rate * (self._aim(channel, one, 0.0) @ response - one)
        total, zero = channels.rates.sum(), np.zeros((size, size))
        blocks = [[zero, one, zero], [zero, coupling, total * one], [zero, zero, -total * one]]
        solution = linalg.expm(np.block(blocks) * span.length)[:size, 2 * size :]
        return drift, solution / -np.expm1(-total * span.length)

    def _aim(self, channel: Channel, traces: np.ndarray, at_rest: np.ndarray | float) -> np.ndarray:
        """The traces that a channel's target is fitted to: usually the state's own.

        Random vectors count the electrons and the holes with different noise, so that one kind
        would be left over after recombining. A channel that recombines therefore aims at the number
        `at_rest` that the same vectors give for the initial state. The two numbers differ only by
        noise, which it adds at the neutrality energy.
        """
        if ELECTRONS in channel.conserves or not self.system.corrects_number:
            return traces
        missing = at_rest - traces[..., NUMBER]
        return traces + np.multiply.outer(missing, [1, self.system.neutrality, 0])

    def _number_at_rest(self, spectrum: Spectrum) -> np.ndarray:
        """<psi| f_0(H) |psi> for each estimate, if any channel aims at it."""
        if not self.system.corrects_number:
            return np.zeros(1)
        return spectrum.each_traces(self._initial_series)[:, NUMBER]

    def _with_theta(self, expansion: Expansion) -> Expansion:
        return replace(expansion, theta=(self.system.neutrality, self.accuracy.resolution))

    @cached_property
    def _initial_series(self) -> np.ndarray:
        initial = self.system.initial
        return initial.coefficients(self.accuracy.expansion_for(initial.thermal_energy))
