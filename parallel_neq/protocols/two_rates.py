"""The rules that choose when to relax at two rates. `solver/two_rates.py` has the method."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, sqrt

import numpy as np

from ..chebyshev import FermiDirac
from ..model.golden_rule import GoldenRule
from ..observables.measurement import snapshots_need_vectors
from ..solver import SeriesAccuracy, Stepping
from ..solver.two_rates import smooth_terms
from ..units import PLANCK
from .problem import Problem
from .tolerance import SPAN_OVER_TAU, aliasing

_SMOOTH_OVER_PHOTON = 1 / 8  # k T of the smooth target, which then fills 2 % at hbar omega / 2
_HOTTEST_OVER_SMOOTH = 1.2  # up to this, the difference from it stays small
_LEAST_SHARE = 0.08  # of the work that is taken to depend on that difference
_ERROR_SHARE = 0.5  # of the tolerance
_FIT_OVER_TAU = 10  # times sqrt(tolerance): the longest time between two fits
_OUT_OF_PHASE = 0.2  # of a period of the light
_MOST_STRIDE = 32
_COLD_COST = 4  # of a relaxation with a fit, over that of warm electrons
_LEAST_SAVING = 4  # the cold series must be so many times longer than the smooth one


@dataclass(frozen=True)
class TwoRates:
    """How seldom a problem's targets may be fitted, and until when."""

    problem: Problem
    accuracy: SeriesAccuracy
    rule: GoldenRule

    def costs(self, spans: np.ndarray) -> np.ndarray:
        """For relaxations so many fs apart: the mean cost of one, over that of a warm one."""
        if not self._is_of_use:
            return np.ones(len(spans))
        return _COLD_COST / self._fit_strides(spans)

    def added_to(self, stepping: Stepping) -> Stepping:
        """The `stepping` with two rates for as long as the electrons are cold."""
        if not self._is_of_use:
            return stepping
        step, stride = self.problem.light.duration / stepping.steps, stepping.stride
        last = stepping.dark[0].start if stepping.dark else stepping.steps
        cold = round(self._cold_until / step)
        cold = last if cold >= last else cold // stride * stride
        (fit_stride,) = self._fit_strides(np.array([stride * step])).tolist()
        if fit_stride == 1 or cold < 2 * fit_stride * stride:
            return stepping
        smooth = self._smooth.thermal_energy
        return replace(stepping, cold_steps=cold, fit_stride=fit_stride, smooth=smooth)

    @cached_property
    def _is_of_use(self) -> bool:
        """Whether the run can relax at two rates, and would save enough by it.

        That needs thermal targets, and a run that reads nothing but energies and occupations.
        """
        problem, channels = self.problem, self.problem.channels
        reads_vectors = problem.needs_reference or problem.user_operators
        if (
            reads_vectors
            or snapshots_need_vectors(problem.output)
            or not problem.numerics.two_rates
        ):
            return False
        if not channels.rate or channels.has_user_targets or channels.needs_moments:
            return False
        cold = self.accuracy.expansion_for(min(problem.stated_thermal_energies)).terms
        smooth = smooth_terms(self._smooth.thermal_energy, self.accuracy.bounds)
        return cold >= _LEAST_SAVING * smooth and self._share < inf

    @cached_property
    def _smooth(self) -> FermiDirac:
        thermal_energy = _SMOOTH_OVER_PHOTON * min(self.problem.light.photon_energies)
        return self.problem.initial._replace(thermal_energy=thermal_energy)

    @cached_property
    def _share(self) -> float:
        """How much the work would change if the electrons were in the smooth state."""
        work, of_smooth = (self.rule.work(state) for state in (self.problem.initial, self._smooth))
        return max(abs(of_smooth / work - 1), _LEAST_SHARE) if work else inf

    @property
    def _cold_until(self) -> float:
        """The time in fs until which the electrons are hardly hotter than the smooth state."""
        light, initial, rule = self.problem.light, self.problem.initial, self.rule
        hottest = initial._replace(
            thermal_energy=_HOTTEST_OVER_SMOOTH * self._smooth.thermal_energy
        )
        work = rule.work(initial) * light.share_arrived
        return float(light.times[work <= rule.heat(hottest) - rule.heat(initial)].max(initial=0))

    def _fit_strides(self, spans: np.ndarray) -> np.ndarray:
        """For relaxations so many fs apart: the most of them from one fit to the next."""
        allowed = _ERROR_SHARE * self.problem.numerics.tolerance / self._share
        strides = np.arange(1, _MOST_STRIDE + 1)[:, None]
        intervals = strides * spans
        will_do = intervals <= self._longest_interval(allowed)
        # The vectors' noise is linear in the field, and would add up if all fits met it in phase.
        for photon_energy in self.problem.light.photon_energies:
            periods = intervals * photon_energy / PLANCK
            will_do &= np.abs(periods - np.rint(periods)) >= _OUT_OF_PHASE
        will_do[will_do] = aliasing(self.problem.light, intervals[will_do]) <= allowed
        return np.where(will_do, strides, 1).max(axis=0)

    def _longest_interval(self, allowed: float) -> float:
        """The longest time t between two fits in fs, for this relative error of their part.

        While the light is on, the work so far errs by rate t^2 / (12 duration of the pulse). Each
        snapshot needs a fit of its own, and cooling is counted only at the fits.
        """
        problem, channels = self.problem, self.problem.channels
        cooling = sum(other.rate for other in channels.others)
        root = sqrt(problem.numerics.tolerance)
        return min(
            sqrt(12 * allowed * problem.light.effective_duration / channels.rate),
            _FIT_OVER_TAU * root / channels.rate,
            SPAN_OVER_TAU * root / cooling if cooling else inf,
            problem.light.duration / (problem.output.snapshots + 1),
        )
