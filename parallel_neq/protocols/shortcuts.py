"""The rules that let a large sample take fewer or cheaper products, within the same tolerance.

They rest on a rough estimate of the light's work, by the golden rule. `convergence.py` checks the
true work afterward.
"""

from dataclasses import replace
from math import atanh, ceil, hypot, sqrt

import numpy as np

from ..chebyshev import Bounds
from ..model.golden_rule import GoldenRule
from ..notes import muted
from ..observables.current import Current
from ..solver import SeriesAccuracy, Stepping
from ..solver.accuracy import TYPICAL_ABSORPTION, cone_heat, heated
from ..solver.shortcuts import Scales, Shortcuts
from ..solver.time_grid import EXPONENTIALS
from ..units import HBAR
from .convergence import ORDINARY_BY_LENGTHENING, ORDINARY_IF_KICKED, sum_rule_area
from .problem import Problem
from .tolerance import Spans, bloch_energy, discretize
from .two_rates import TwoRates

_MOST_LENGTHENING = 2.0
_MARGIN = 0.9  # the share of the estimated work that is relied on
_BESIDE_THE_REFERENCE = 0.2  # times the Peierls phase: the loosest tolerance with a reference
_RABI_OVER_BAND = 0.25  # hbar Omega over (the Peierls phase times the half width)


def discretize_with_shortcuts(problem: Problem, bounds: Bounds) -> tuple[SeriesAccuracy, Stepping]:
    """The series and the steps of a `run`, with all shortcuts that it can afford."""
    accuracy, stepping = discretize(problem, bounds)
    if not _takes_shortcuts(problem, stepping):
        return accuracy, stepping
    rule = GoldenRule(problem.sample, problem.light, bounds)
    wanted = problem.numerics
    if not (problem.is_driven or wanted.time_step_fs or wanted.relaxation_stride):
        accuracy, stepping = _with_fewer_products(problem, accuracy, stepping, rule)
    return replace(accuracy, shortcuts=shortcuts_for(problem, bounds, stepping, rule)), stepping


def _with_fewer_products(
    problem: Problem, accuracy: SeriesAccuracy, stepping: Stepping, rule: GoldenRule
) -> tuple[SeriesAccuracy, Stepping]:
    """Relax less often and at two rates, and step with one exponential.

    The errors of longer spans and of such steps do not shrink with the absorption. So the less a
    sample absorbs, the less of them it can bear.
    """
    share = _MARGIN * _share_of_sum_rule(problem, accuracy.bounds, rule)
    # The square of the lengthening at which `Convergence` would expect an error of one tolerance.
    squared = (share - ORDINARY_IF_KICKED) / ORDINARY_BY_LENGTHENING
    lengthening = sqrt(np.clip(squared, 1, _MOST_LENGTHENING**2))
    two_rates = TwoRates(problem, accuracy, rule)
    if stepping.stride > 1:
        with muted():  # the first choice has made the notes
            spans = Spans(lengthening, two_rates.costs)
            accuracy, stepping = discretize(problem, accuracy.bounds, spans)
        span_factor = _span_factor(problem, stepping)
        stepping = replace(stepping, lengthening=lengthening, span_factor=span_factor)
    if squared >= 1:
        stepping = replace(stepping, kick_stride=_kick_stride(problem, accuracy, stepping, rule))
    return accuracy, two_rates.added_to(stepping)


def _takes_shortcuts(problem: Problem, stepping: Stepping) -> bool:
    """Whether a run takes shortcuts: not if single levels or a small difference matter."""
    if not problem.is_large or not problem.incident_energy or problem.numerics.scheme == "euler":
        return False
    is_plain_current = problem.referenced_measurements == [Current.name] and not problem.is_driven
    subtracts = problem.probe.beams or (problem.needs_reference and not is_plain_current)
    return not (subtracts or stepping.sums_jumps)


def _share_of_sum_rule(problem: Problem, bounds: Bounds, rule: GoldenRule) -> float:
    """About the light's work over what the sum rule allows.

    Strong light saturates a broad band by sqrt(1 + (Omega tau)^2), where Omega is Rabi's frequency
    and tau the time for which coherences last.
    """
    work = problem.spin * problem.sample.grid.size * rule.work(problem.initial)
    rabi = _RABI_OVER_BAND * problem.peak_phase * bounds.half_width / HBAR
    saturation = hypot(1, rabi / hypot(problem.channels.rate, 1 / problem.light.effective_duration))
    allowed = sum_rule_area(problem, bounds) * problem.light.fluence
    return work / saturation / allowed if allowed else 0.0


def _span_factor(problem: Problem, stepping: Stepping) -> float:
    """The factor on a span x = rate dt that makes a relaxation replace 2 x / (2 + x) of the state.

    With that share, the mean rate at which electrons relax in steady light is exact.
    """
    half = problem.channels.rate * stepping.stride * problem.light.duration / stepping.steps / 2
    return atanh(half) / half


def _kick_stride(
    problem: Problem, accuracy: SeriesAccuracy, stepping: Stepping, rule: GoldenRule
) -> int:
    """How often steps of one exponential need their kicks, or 0 if they cannot be taken."""
    if problem.needs_reference or problem.user_operators:  # the state is needed at every step
        return 0
    stride = stepping.stride if problem.channels.rate else stepping.steps
    # A kick K = dt^2 / (12 hbar) dH/dt is applied to second order, which adds K^4 / 8 to the norm.
    step, bounds = problem.light.duration / stepping.steps, accuracy.bounds
    rate = bounds.half_width * bloch_energy(problem.sample.grid.cell, problem.light) / HBAR
    kick = step**2 / (12 * HBAR) * rate
    modulus = shortcuts_for(problem, bounds, stepping, rule).modulus_cutoff
    return stride if 2 * kick**4 / 8 <= stride * max(modulus, accuracy.evolution_cutoff) else 0


def shortcuts_for(
    problem: Problem, bounds: Bounds, stepping: Stepping, rule: GoldenRule | None = None
) -> Shortcuts:
    """The shorter series and the rounding whose errors stay far below the light's work."""
    if not _takes_shortcuts(problem, stepping):
        return Shortcuts()
    wanted, sites, initial = problem.numerics, problem.sample.grid.size, problem.initial
    coldest, rate = min(problem.stated_thermal_energies), problem.channels.rate
    levels = coldest and sites * cone_heat(coldest, bounds) / coldest
    in_a_step = 1 if stepping.kick_stride else EXPONENTIALS["magnus"]
    exponentials = in_a_step * max(stepping.propagated, 1)
    tolerance, phases, coherent = wanted.tolerance, sites * problem.trace.count, exponentials
    if problem.needs_reference:
        # The reference cancels the noise down to about the Peierls phase, and must stay in step.
        tolerance = min(tolerance, _BESIDE_THE_REFERENCE * problem.peak_phase)
    elif rate:
        coherent = min(coherent, ceil(in_a_step * stepping.steps / (problem.light.duration * rate)))

    def for_work(work: float) -> Shortcuts:
        heat = work
        if not problem.channels.lattice_thermal_energies:
            # Without cooling, an error of relaxation reaches only T, by way of the heat capacity.
            heat = cone_heat(heated(initial.thermal_energy, work, bounds), bounds)
        scales = Scales(bounds.half_width, work, heat, levels, phases, exponentials, coherent)
        return Shortcuts.choose(tolerance, scales)

    # Each relaxation checks the length of its series, so a guess at the heating will do for that.
    in_double = for_work(TYPICAL_ABSORPTION * problem.incident_energy / sites).in_double()
    # A user's target may have edges anywhere, and carriers may be too few for any loose series.
    if problem.channels.has_user_targets or problem.channels.needs_moments:
        return Shortcuts(phase_cutoff=in_double.phase_cutoff)
    rule = rule or GoldenRule(problem.sample, problem.light, bounds)
    closer = for_work(problem.spin * rule.work(initial))
    guessed_at = 0.0 if problem.channels.lattice_thermal_energies else coldest
    in_double = replace(in_double, modulus_cutoff=closer.modulus_cutoff, guessed_at=guessed_at)
    return in_double if wanted.precision == "double" else in_double.with_precision_of(closer)
