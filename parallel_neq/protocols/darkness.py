"""The rules that find the long stretches of constant H, which are solved in closed form."""

from dataclasses import replace
from itertools import accumulate
from math import ceil, exp, inf, log, sqrt

import numpy as np

from ..model.counter_random import evenly_spread, spread_indices
from ..model.labels import Labeller
from ..model.light import Light
from ..model.sample import Sample
from ..solver import Observable, Stepping
from ..solver.time_grid import Darkness
from ..units import PLANCK
from .problem import Problem

FAINT = 0.1
"""Light below this times the tolerance, beside its peak, counts as none."""

_SHORTEST = 1 / 3  # of the longest stretch of light; a shorter darkness would save little
_FEWEST_STEPS = 64
_SAMPLED_TIMES = 4096  # at which a user's operator must be the same
_GROWTH = 2.5  # times sqrt(tolerance)
_SATURATED = 0.1  # the Peierls phase beyond which a current hardly grows
_LOUDEST = 0.05  # the largest share of a current that may be dropped in its noise


def dark_intervals(problem: Problem, is_strict: bool = False) -> list[tuple[float, float]]:
    """The times in fs between which H is constant for long, once the light's tails are off.

    Unless it `is_strict`, a run that wants only the work turns them off sooner.
    """
    light, tolerance, ramp = problem.light, problem.numerics.tolerance, ramp_of(problem.light)
    if not can_be_dark(problem) or not ramp:
        return []
    # A tail of relative amplitude a changes the work by a^2, but the current by a.
    faint = (
        sqrt(FAINT * tolerance)
        if _wants_only_work(problem) and not is_strict
        else FAINT * tolerance
    )
    found = [
        (start and start + ramp, end if end == light.duration else end - ramp)
        for start, end in light.still_intervals(faint, 3 * ramp)
    ]
    longest_lit = np.diff([0, *np.ravel(found), light.duration])[::2].max()
    found = [(start, end) for start, end in found if end - start >= _SHORTEST * longest_lit]
    operators, sample = problem.user_operators.values(), problem.sample
    return [times for times in found if all(_is_constant(o, sample, *times) for o in operators)]


def can_be_dark(problem: Problem) -> bool:
    """Whether H and the channels stay the same without light. A user's functions may not."""
    changes = problem.is_driven or problem.channels.has_user_targets
    return not changes and problem.numerics.scheme == "magnus"


def ramp_of(light: Light) -> float:
    """The time in fs over which a faint tail is turned off: the longest period."""
    return PLANCK / min(light.photon_energies, default=inf)


def with_darkness(
    stepping: Stepping,
    problem: Problem,
    intervals: list[tuple[float, float]],
    duration: float,
    is_strict: bool = False,
) -> Stepping:
    """The steps of a run of this `duration` in fs, with a `Darkness` in each of the intervals."""
    step, stride = stepping.step or duration / stepping.steps, stepping.stride
    dark, tolerance, last_cutoff = [], problem.numerics.tolerance, 0.0
    for first, last in intervals:
        start = round(first / step / stride) * stride
        end = stepping.steps if last >= duration else int(last / step / stride) * stride
        if end - start < max(_FEWEST_STEPS, 4 * stride):
            continue
        negligible = tolerance
        # After a final darkness has begun, only a user's operators need accurate vectors.
        if last >= duration and problem.channels.rate and not (is_strict or problem.user_operators):
            negligible = max(tolerance, _hidden_by_noise(problem) * _wants_only_work(problem))
            last_cutoff = negligible * problem.channels.rate * step / 2
            negligible /= max(_coherence_left(problem, first), negligible)
        faded = start + fading_time(problem, negligible) / step if start else 0
        dark.append(Darkness(start, ceil(min(faded, end)), end))
    if not dark:
        return stepping
    growth = min(_GROWTH * sqrt(tolerance), 0.25)
    ramp = max(round(ramp_of(problem.light) / step), 1) * step
    return replace(stepping, dark=tuple(dark), ramp=ramp, growth=growth, last_cutoff=last_cutoff)


def fading_time(problem: Problem, share: float) -> float:
    """The time in fs within which coherences fade to this share."""
    return -log(share) / problem.channels.rate if problem.channels.rate else inf


def _wants_only_work(problem: Problem) -> bool:
    """Whether the run has broad lines, and reads no current but the plain, noisy one."""
    reads_more = problem.needs_reference or problem.probe.beams or problem.user_operators
    return problem.is_large and bool(problem.channels.rate) and not reads_more


def _hidden_by_noise(problem: Problem) -> float:
    """A share of a plain current that its noise hides.

    The noise is the band's own current over the root of the random phases. The signal is at most
    that current times the Peierls phase.
    """
    phases = problem.sample.grid.size * problem.trace.count
    return min(1 / (min(problem.peak_phase, _SATURATED) * sqrt(phases) or 1), _LOUDEST)


def _coherence_left(problem: Problem, time: float) -> float:
    """A bound on the coherences at a `time` in fs, beside their peak.

    The field feeds them and relaxation damps them, as the integral of |E(t')| exp(-G (t - t')) dt'.
    """
    light = problem.light.ending(time)
    fading = exp(-problem.channels.rate * light.times[1])
    fed = list(accumulate(np.sqrt(light.squared_field), lambda left, new: fading * left + new))
    return float(fed[-1] / (max(fed) or 1))


def _is_constant(observable: Observable, sample: Sample, start: float, end: float) -> bool:
    """Whether a user's operator stays the same between two times, on some sites and bonds."""
    clean, kinds = Sample(sample.grid), spread_indices(len(sample.grid.cell.bonds), 64)
    positions = sample.labelled_positions(spread_indices(sample.grid.size, 256))
    hoppings, vectors = clean.hoppings_and_vectors(kinds)
    vectors = Labeller(lambda: clean.bond_labels(kinds))(vectors)

    def values(time: float) -> np.ndarray:
        onsite = observable.onsite(positions, time) if observable.onsite else 0
        bonds = observable.bonds(vectors, hoppings + 0j, time) if observable.bonds else 0
        return np.append(onsite, bonds)

    first = values(start)
    later = start + (end - start) * evenly_spread(np.arange(1, _SAMPLED_TIMES))
    return all(np.array_equal(values(time), first) for time in (*later, end))
