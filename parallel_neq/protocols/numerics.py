"""Choose the numerics of a point, for each command."""

from dataclasses import replace

from ..chebyshev.bounds import Bounds
from ..config.problem import Problem
from ..errors import InputError
from ..notes import note
from ..solver.accuracy import FEW_TRANSITIONS, TYPICAL_ABSORPTION, Numerics, heated, warmth
from ..solver.propagation import EXPONENTIALS
from ..solver.shortcuts import Scales, Shortcuts
from ..units import BOLTZMANN
from .discretization import FAINT, MOST_STEPS, for_light
from .impulses import for_conductivity

MOST_SNAPSHOT_MOMENTS = 2**25


def choose_numerics(kind: str, problem: Problem, bounds: Bounds) -> Numerics:
    rules = {"run": _for_run, "conductivity": for_conductivity, "dos": _for_dos}
    numerics = rules[kind](problem, bounds)
    if kind != "dos" and numerics.scheme != "euler":
        _note_the_blur(problem, numerics)
    return numerics


def _note_the_blur(problem: Problem, numerics: Numerics) -> None:
    coldest = min(filter(None, problem.stated_thermal_energies), default=None)
    if coldest and numerics.expansion_for(coldest).damped:
        note(
            f"A temperature of {coldest / BOLTZMANN:.3g} K needs {numerics.terms_for(coldest):.3g} "
            f"terms. The series is cut, which blurs the Fermi edge like up to "
            f"{numerics.blur / BOLTZMANN:.2g} K more. Raise numerics.fermi_moments to resolve it."
        )


def _for_dos(problem: Problem, bounds: Bounds) -> Numerics:
    return Numerics(problem.config.numerics.scheme, bounds)


def _for_run(problem: Problem, bounds: Bounds) -> Numerics:
    if not problem.light.beams:
        raise InputError(
            "pulse is missing. Add a [[pulse]], or use `conductivity` or `dos` for a sample alone."
        )
    output = problem.config.output
    if output.snapshots * output.moments > MOST_SNAPSHOT_MOMENTS:
        raise InputError(
            f"output.snapshots times output.moments is over {MOST_SNAPSHOT_MOMENTS:,}. Lower one."
        )
    if output.map_pixels and not output.snapshots:
        raise InputError("output.map_pixels needs output.snapshots, at which the maps are taken.")
    choose = _for_probe if problem.probe.beams else for_light
    fixed = problem.config.numerics.given(
        "scheme", "time_step_fs", "relaxation_stride", "fermi_moments"
    )
    numerics = choose(problem, bounds)
    return replace(
        numerics,
        shortcuts=_shortcuts(problem, numerics),
        quiet=output.cancels_noise,
        along_z=bool(problem.motion) or not problem.sample.grid.cell.is_flat,
        judged=not fixed,
    )


def _shortcuts(problem: Problem, numerics: Numerics) -> Shortcuts:
    """None where single levels matter, or where runs are subtracted for a far smaller signal."""
    config, sites = problem.config, problem.sample.grid.size
    wanted, incident = config.numerics, problem.incident_energy / sites
    many = wanted.trace == "random" and sites > FEW_TRANSITIONS
    subtracts = config.output.cancels_noise or problem.probe.beams or numerics.by_jumps
    if not many or subtracts or not incident or wanted.scheme == "euler":
        return Shortcuts()
    bounds, coldest = numerics.bounds, min(problem.stated_thermal_energies)
    signal = heat = TYPICAL_ABSORPTION * incident
    if not problem.relaxation.phonons:  # no heat leaves, so it matters for the temperature alone
        heat = warmth(heated(problem.initial.thermal_energy, signal, bounds), bounds)
    levels = coldest and sites * warmth(coldest, bounds) / coldest
    phases, exponentials = sites * problem.trace.count, EXPONENTIALS["magnus"] * numerics.steps
    scales = Scales(bounds.half_width, signal, heat, levels, phases, exponentials)
    chosen = Shortcuts.choose(wanted.tolerance, scales)
    if problem.relaxation.targets:  # whose edges may lie anywhere
        return Shortcuts(phase_cutoff=chosen.phase_cutoff)
    return chosen.in_double() if wanted.precision == "double" else chosen


def _for_probe(problem: Problem, bounds: Bounds) -> Numerics:
    """Fine enough for pump and probe each, and the same at any delay, so that delays can share."""
    probe, duration = problem.undelayed_probe, problem.light.duration
    if not probe.fluence:
        raise InputError("pulse: a probe needs a field. Raise its gamma or intensity_MW_cm2.")
    if not problem.has_area:
        raise InputError("pulse: a probe's absorption needs an area. Give sample.area_angstrom2.")
    lights = [light for light in (problem.pump, probe) if light.beams]
    parts = [for_light(problem.under(light), bounds) for light in lights]
    lengths = [light.duration / part.steps for light, part in zip(lights, parts, strict=True)]
    step = min(lengths)
    span = min(length * part.stride for length, part in zip(lengths, parts, strict=True))
    steps, stride = max(round(duration / step), 1), int(span / step + 1e-9)
    if steps > MOST_STEPS:
        raise InputError(
            f"The run of {duration:.4g} fs would take steps of {step:.3g} fs, and the limit is "
            f"{MOST_STEPS:,} steps. Lower pulse.delay_fs."
        )
    arrival = problem.probe.shining(FAINT * problem.config.numerics.tolerance)[0]
    return replace(
        parts[0],
        steps=steps,
        stride=stride,
        step=step,
        # One step to switch the probe on; and the last relaxations depend on where the run ends.
        fork=max(min(int(arrival / step) - 1, steps - 2 * stride), 0),
        evolution_cutoff=min(part.evolution_cutoff for part in parts),
        fermi_cutoff=min(part.fermi_cutoff for part in parts),
        by_jumps=any(part.by_jumps for part in parts),
        longest_series=max(part.longest_series for part in parts),
        damped_terms=max(part.damped_terms for part in parts),
    )
