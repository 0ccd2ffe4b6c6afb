"""Whole runs: speed against the published scheme, noise, memory, and the plan's predictions."""

import tempfile
from pathlib import Path

import numpy as np

import parallel_neq as neq
from parallel_neq.config.inputs import read_study
from parallel_neq.host.node import node_memory
from parallel_neq.runtime.forecast import forecast
from parallel_neq.runtime.plans import Resources
from parallel_neq.units import PLANCK
from tests import dense

from .common import ROOT, heading, lit, measure, rippled_sheet, row, sheet

PUBLISHED = {"scheme": "euler", "estimator": "plain", "fermi_moments": 1024}
# A hot start and a short pulse give a few steps with relaxation.
BRIEF = lit(3e4, fwhm_fs=0.15) | {"electrons": {"temperature_K": 20000}}
THREE_STEPS = BRIEF | {"numerics": {"time_step_fs": 0.2}}


def _errors_against_dense(periods):
    """On 96 sites with an exact trace, where both engines give the same numbers."""
    onsite = np.random.default_rng(1).uniform(-0.5, 0.5, 96)
    lattice = dense.graphene((6, 4), onsite=onsite)
    pulse = dense.sech_pulse(1.55, 0.05, 90, periods)
    exact = dense.solve(lattice, pulse, 1000, 0, scattering=25)
    vectors = np.diag([6 * 2.46, 12 * dense.BOND, 20])
    shifts = (
        lattice.vectors + lattice.positions[lattice.i] - lattice.positions[lattice.j]
    ) / vectors.diagonal()
    hoppings = [
        (i, j, np.rint(s), -2.71)
        for i, j, s in zip(lattice.i, lattice.j, shifts, strict=True)
        if i < j
    ]
    model = neq.Model.from_hoppings(vectors, lattice.positions, hoppings, onsite)
    config = lit(None, gamma=0.05, fwhm_fs=periods * PLANCK / 1.55)
    config |= {"sample": {}, "electrons": {"temperature_K": 1000}}
    for numerics in {}, PUBLISHED:
        config["numerics"] = numerics | {"trace": "exact"}
        found = neq.run(config, model=model, settings={"output.snapshots": 0})
        yield abs(found["absorption"] / exact["absorption"] - 1)


def _against_the_published_scheme(periods):
    light = lit(3e4, fwhm_fs=periods * PLANCK / 1.55)
    usual = sheet((48, 28), output={}, **light)
    published = sheet((48, 28), output={}, numerics=PUBLISHED, **light)
    # The long run averages over the machine's noise, so the short one is repeated around it.
    repeats = [measure("whole", usual) for _ in range(4)]
    theirs = measure("whole", published, engine="petsc")
    repeats += [measure("whole", usual) for _ in range(4)]
    ours = repeats[0] | {"seconds": np.mean([run["seconds"] for run in repeats])}
    heading(
        f"A whole run: 5,376 sites, 8 realizations, 20 snapshots, periods in the pulse: {periods}",
        *("Method", "Seconds", "Absorption, %", "Standard error", "Error against the dense solver"),
    )
    errors = _errors_against_dense(periods)
    names = "Defaults", "euler, plain, petsc engine"
    for name, run, error in zip(names, (ours, theirs), errors, strict=True):
        row(
            name,
            run["seconds"],
            100 * run["absorption"],
            100 * run["absorption_error"],
            f"{error:.1e}",
        )
    print(f"\nThe defaults are {theirs['seconds'] / ours['seconds']:.0f} times faster.")


def whole():
    _against_the_published_scheme(2)


def shortest():
    _against_the_published_scheme(1)


def paper():
    """The published scheme is timed on its first steps, since all of them take the same time."""
    heading(
        "A whole run: 5,376 sites, 8 realizations, 20 snapshots, the paper's 63 fs pulse",
        *("MW/cm2", "Defaults, s", "Published, s", "Share of its products timed", "Ratio"),
    )
    for intensity in 3e4, 30:
        light = lit(intensity, fwhm_fs=63)
        usual = sheet((48, 28), output={}, **light)
        published = sheet((48, 28), output={}, numerics=PUBLISHED, **light)
        repeats = [measure("whole", usual) for _ in range(3)]
        theirs = measure("beginning", published, engine="petsc", walltime_s=150)
        repeats += [measure("whole", usual) for _ in range(3)]
        ours, whole_run = (
            np.mean([run["seconds"] for run in repeats]),
            theirs["seconds"] / theirs["share"],
        )
        row(
            f"{intensity:,.0f}",
            ours,
            f"{whole_run:,.0f}",
            theirs["share"],
            f"{whole_run / ours:.0f}",
        )


def noise():
    heading(
        "Standard error in %: 1,120 sites, 16 realizations, 30 MW/cm2 for 63 fs",
        "Plain",
        "Control variate",
        "Ratio",
    )
    plain, controlled = (
        measure("whole", sheet((20, 14), 16, numerics={"estimator": name}, **lit(30, fwhm_fs=63)))
        for name in ("plain", "control-variate")
    )
    errors = [100 * run["absorption_error"] for run in (plain, controlled)]
    row(*errors, errors[0] / errors[1])


def _sizes(title, cases):
    heading(
        title,
        *("Sites", "Realizations", "Ranks", "Engine", "Steps", "Peak bytes a site"),
        *("Planned / peak", "Seconds", "Planned / taken"),
    )
    for config, ranks, engine in cases:
        run = measure("whole", config, ranks, engine=engine)
        plan, peak = run["plan"], run["peak_bytes"]
        row(
            *(f"{run['sites']:,}", plan["vectors"], ranks, engine, plan["steps"]),
            *(f"{ranks * peak / run['sites']:.0f}", plan["memory_per_rank_bytes"] / peak),
            *(run["seconds"], plan["time_estimate_s"] / run["seconds"]),
        )
        yield ranks * peak / run["sites"]


def memory():
    cases = [
        (sheet((1582, 1582), 1, **THREE_STEPS), 1, "fused"),
        (sheet((512, 512), 8, **THREE_STEPS), 1, "fused"),
        (sheet((512, 512), 16, **THREE_STEPS), 1, "fused"),
        (sheet((512, 256), 1, **THREE_STEPS), 1, "petsc"),
        (sheet((128, 128), 8, **lit(3e4)), 2, "fused"),
    ]
    _, full, double, *_ = _sizes("Memory and the plan", cases)
    print(f"\nBeyond a full block, a realization adds {(double - full) / 8:.1f} bytes a site.")


def huge():
    """It stops halfway by its plan, and new processes take up the checkpoint."""
    heading(
        "10^8 atoms on two ranks, through a checkpoint",
        *("Part", "Status", "Seconds", "Peak bytes a site", "Planned / peak", "Absorption"),
    )
    config, seconds = sheet((5000, 5000), 1, **THREE_STEPS), 0
    planned = forecast(read_study(config, {}), Resources(2, 2, node_memory()))["time_estimate_s"]
    (ROOT / "build").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=ROOT / "build") as folder:
        for part, limit in enumerate([planned / 2, None], 1):
            run = measure("whole", config, 2, output=f"{folder}/huge.h5", walltime_s=limit)
            peak, seconds = run["peak_bytes"], seconds + run["seconds"]
            share = run["plan"]["memory_per_rank_bytes"] / peak
            row(part, run["status"], run["seconds"], 2 * peak / 1e8, share, run.get("absorption"))
    print(f"\nPlanned / taken, with the checkpoint and a second set-up: {planned / seconds:.2f}.")


def snapshot():
    heading(
        "A snapshot whose bonds all differ: 2^18 sites, 5 fs at 3e4 MW/cm2 with relaxation",
        *("Realizations", "Lattice, s", "Snapshot, s", "Ratio", "Planned / taken"),
    )
    light = lit(3e4, fwhm_fs=5)
    with tempfile.TemporaryDirectory() as folder:
        for count in 8, 2:
            both = (
                sheet((256, 256), count, **light),
                rippled_sheet(Path(folder), 181, count, **light),
            )
            rounds = [[measure("whole", config) for config in both] for _ in range(2)]
            lattice, rippled = (min(runs[n]["seconds"] for runs in rounds) for n in (0, 1))
            planned = rounds[0][1]["plan"]["time_estimate_s"]
            row(count, lattice, rippled, rippled / lattice, planned / rippled)


def model():
    heading(
        "A model, not a measurement: 10^8 atoms, 32 realizations, 63 fs at 3e4 MW/cm2",
        *("Ranks", "Groups", "Domains", "Ghosts a rank", "GB a rank", "Minutes", "Core-hours"),
    )
    study = read_study(sheet((5000, 5000), 32, **lit(3e4, fwhm_fs=63)), {})
    for ranks in 100, 1000, 10_000:
        plan = forecast(study, Resources(ranks, 100, 256 * 2**30))
        row(
            *(ranks, plan["groups"], plan["domains"], plan["ghosts_per_rank"]),
            *(
                plan["memory_per_rank_bytes"] / 1e9,
                plan["time_estimate_s"] / 60,
                plan["core_hours"],
            ),
        )


def growth():
    heading("Peak memory in MB, on two ranks", "Engine", "1,000 steps", "10,000 steps")
    for engine in "fused", "petsc":
        peaks = []
        for steps in 1000, 10_000:
            numerics = {"time_step_fs": 10 / steps, "relaxation_stride": 10}
            config = sheet((8, 8), 1, numerics=numerics, **BRIEF | lit(3e4, fwhm_fs=2.5))
            peaks.append(measure("whole", config, 2, engine=engine, groups=1)["peak_bytes"] / 1e6)
        row(engine, *(f"{peak:.1f}" for peak in peaks))
