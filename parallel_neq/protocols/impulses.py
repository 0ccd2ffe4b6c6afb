"""Choose the numerics of a conductivity."""

from dataclasses import replace
from math import ceil, inf, log, pi

from ..chebyshev.bounds import Bounds
from ..config.problem import Problem
from ..errors import InputError
from ..notes import note
from ..solver import accuracy, response
from ..solver.accuracy import Numerics
from ..units import HBAR, PLANCK
from .discretization import FAINT, MOST_STEPS, for_light

_EDGE_SCALE = 4  # in line widths: a step at T = 0 is then blurred by a twentieth of one
_LOOSEST_CUTOFF = 1e-6


def for_conductivity(problem: Problem, bounds: Bounds) -> Numerics:
    """`steps` are those of the evolutions with no impulse, which find the targets and the twist."""
    config = problem.config
    wanted, tolerance = config.conductivity, config.numerics.tolerance
    width = wanted.broadening_eV + HBAR * problem.relaxation.rate
    if not width:
        raise InputError(
            "conductivity.broadening_eV = 0 needs a [[relaxation]]. Add one, or raise it."
        )
    if config.numerics.scheme != "magnus":
        raise InputError('numerics.scheme: the conductivity needs "magnus". Leave it out.')
    dark_after = _dark_after(problem)
    times = wanted.times_fs if dark_after or not problem.stays_thermal else []
    latest = max(times, default=0.0)
    end = latest + problem.response_time(max(dark_after - latest, 0))

    def check_length(step: float) -> None:
        each = min(dark_after, latest) + problem.response_time(dark_after)
        if max(end, len(times) * each) / step > MOST_STEPS:
            raise InputError(
                f"The conductivity would follow the sample for {end:.4g} fs in steps of {step:.3g} "
                f"fs, and the limit is {MOST_STEPS:,} steps for all its times together. Raise "
                "conductivity.broadening_eV, or lower conductivity.times_fs or highest_eV."
            )

    check_length(response.longest_step(2 * bounds.half_width, wanted.highest_eV))
    lit = problem.under(problem.light.lasting(dark_after or end))
    numerics = for_light(lit, bounds)
    # Light adds sidebands, and the line width tails.
    highest = wanted.highest_eV + 3 * max(lit.drive_energies) * bool(dark_after) + 4 * width
    step, stride = response.longest_step(2 * bounds.half_width, highest), 1
    if times or config.numerics.time_step_fs:
        own = lit.light.duration / numerics.steps
        # Relaxing at intervals adds false lines, which must lie above the spectrum.
        step, span = min(step, own), min(own * numerics.stride, PLANCK / highest)
        stride = config.numerics.relaxation_stride or max(int(span / step + 1e-9), 1)
    check_length(step)
    _note_the_persistent_current(problem)
    if not config.numerics.fermi_moments:
        sites, relaxes = problem.sample.grid.size, bool(times and problem.relaxation.rate)
        damped = accuracy.damped_terms(bounds, _EDGE_SCALE * width, sites, relaxes, tolerance)
        damped = max(damped, numerics.damped_terms * bool(times))
        numerics = replace(
            numerics, damped_terms=damped, longest_series=max(4 * damped, numerics.longest_series)
        )
    twisted, pumped = bool(dark_after) and _includes_twist(problem, latest, end), 0.0
    if twisted:
        pumped = max(end, latest + response.FINE_STEPS * step) + step
    elif times and problem.relaxation.rate:
        # Scattering alone keeps its target once the light has ended.
        pumped = max(min(dark_after, end), latest * bool(len(problem.relaxation.bath_rates)), step)
    # A Drude peak takes the Fermi series' slope, whose ripple few levels do not average out.
    few = problem.sample.grid.size <= accuracy.FEW_TRANSITIONS
    at_rest = tolerance / (10_000 if few else 100)
    return replace(
        numerics,
        steps=ceil(pumped / step / stride) * stride,
        stride=stride,
        step=step,
        dark_after=dark_after,
        twisted=twisted,
        response_cutoff=min(0.1 * tolerance * step / end, _LOOSEST_CUTOFF),
        fermi_cutoff=numerics.fermi_cutoff if dark_after else at_rest,
    )


def _note_the_persistent_current(problem: Problem) -> None:
    """It falls as exp(-pi k T t / hbar), with t the time to cross the sample, or with disorder."""
    sample, tolerance = problem.sample, problem.config.numerics.tolerance
    ballistic = sample.grid.size <= accuracy.FEW_TRANSITIONS or any(sample.invariant_axes)
    if not ballistic or not any(sample.grid.periodic):
        return
    if pi * problem.initial.thermal_energy * sample.grid.crossing_time / HBAR < -log(tolerance) / 2:
        note(
            "This periodic sample's levels lie further apart than k T. If it is a metal, its Drude "
            "peak depends on single levels, and lacks the persistent current. Raise sample.cells."
        )


def _includes_twist(problem: Problem, latest: float, end: float) -> bool:
    """It acts once an electron and its hole have met again, half way round the sample.

    It has ten times the noise of the rest. So random vectors take it only where they might be
    compared with an exact trace.
    """
    sample = problem.sample
    meeting = sample.grid.crossing_time / 2
    if problem.config.numerics.trace == "exact":
        return meeting < end
    if meeting > (latest + end) / 2:  # by then a response has faded to the root of the tolerance
        return False
    if sample.grid.size <= accuracy.FEW_LEVELS or any(sample.invariant_axes):
        return True
    note(
        f"Carriers can meet again round this periodic sample after {meeting:.3g} fs, and what that "
        "does to the driven conductivity is left out. Unless disorder scatters them sooner, "
        "compare with larger sample.cells."
    )
    return False


def _dark_after(problem: Problem) -> float:
    """When H stops changing, or else a time that no response outlasts."""
    light, tolerance = problem.light.lasting(0), problem.config.numerics.tolerance
    latest, slowest = max(problem.config.conductivity.times_fs), problem.response_time(inf)
    # The tail of a sech pulse takes twice its run to fade.
    far = min(latest + slowest, max(4 * light.duration, latest + problem.response_time(0)))
    dark_after = far if problem.is_driven else light.lasting(far).shining(FAINT * tolerance)[1]
    if dark_after < 0.9 * far:
        return dark_after
    if slowest == inf:
        raise InputError(
            "conductivity.broadening_eV must be above 0 under a drive that does not end. Raise it."
        )
    return latest + slowest
