"""Run the inputs, the paper's at reduced sizes, and draw them into docs/figures.

    figures.py [--results FOLDER] [--launcher "mpirun -n 2"] [NAME ...]

Interrupt it at any time: the same command continues. A NAME picks the jobs that start with it.
"""

import argparse
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROGRAM = [sys.executable, "-m", "parallel_neq"]

LOOSE = "numerics.tolerance=5e-3"
FEWER, FEW, MANY = (f"numerics.realizations={count}" for count in (4, 8, 16))
SHEET = "sample.cells=[192,112]"
# Light along y is absorbed by electrons that move along x, so that axis needs the finer levels.
# The slower the relaxation, in fs, the finer they must be.
STRIPS = {10: "sample.cells=[256,32]", 25: "sample.cells=[448,48]", 100: "sample.cells=[896,96]"}
LARGER_STRIPS = {10: STRIPS[25], 25: STRIPS[100], 100: "sample.cells=[1120,120]"}
TIME, ENDS = "relaxation.time_fs", "sweep.pulse.intensity_MW_cm2=[30,30200]"
STRONG = "pulse.intensity_MW_cm2=30200"
RIPPLES = ["sample.cells=[22,4]", "sample.frame=0", LOOSE, FEW]
RIBBONS = ["sample.cells=[16,64]", LOOSE, MANY]
LARGER_RIBBONS = ["sample.cells=[32,128]", LOOSE, FEWER]
WEAK, STRONGER, STRONGEST = (f"pulse.intensity_MW_cm2={peak}" for peak in (3142, 13500, 31420))
RANDOM = "numerics.trace=random"
ANGLES = "sweep.pulse.polarization_deg"
AXES = f"{ANGLES}=[0,90]"

MEASUREMENTS = ("spectrum", "pump_probe_map", "light_induced_hall", "probe_delay", "puddles")
MATERIALS = ("mos2_vacancies", "graphene_on_nitride", "moving_ripples")

# Each job: its name, the start of its input's name, and what is changed.
# Those that no figure shows repeat some points on a larger sample, for docs/validation.md.
JOBS = [
    ("fig1a", "fig1a", ["sample.cells=[256,160]"]),
    ("fig1b", "fig1b", ["sample.cells=[256,160]"]),
    ("fig1c", "fig1c", ["sample.cells=[256,160]"]),
    ("fig1d", "fig1d", ["sample.cells=[384,224]"]),
    ("fig1d-larger", "fig1d", ["sample.cells=[768,448]", "pulse.photon_energy_eV=0.4"]),
    ("figS1a", "figS1a", [FEW]),
    ("figS1b", "figS1b", [FEW]),
    *[
        (f"fig2a-{time}fs", "fig2a_saturation", [cells, LOOSE, f"{TIME}={time}"])
        for time, cells in STRIPS.items()
    ],
    ("fig2a-ripples", "fig2a_thermal", RIPPLES),
    ("fig2a-constant", "fig2a_thermal", [*RIPPLES, STRONG, "hopping.law=constant"]),
    *[
        (f"fig2a-larger-{time}", "fig2a_saturation", [cells, LOOSE, f"{TIME}={time}", ENDS])
        for time, cells in LARGER_STRIPS.items()
    ],
    ("fig2a-wider", "fig2a_saturation", ["sample.cells=[896,224]", LOOSE, f"{TIME}=100", STRONG]),
    ("fig2a-larger-ripples", "fig2a_thermal", [*RIPPLES, "sample.cells=[44,8]", FEWER, STRONG]),
    ("fig2b", "fig2b", [SHEET, LOOSE]),
    ("fig2c", "fig2c", [STRIPS[25], LOOSE, FEW, "sweep.disorder.strength_eV=[1,3]"]),
    ("fig2c-full", "fig2c", [LOOSE, FEWER, STRONG, "sweep.disorder.strength_eV=[1,3]"]),
    ("fig2d", "fig2d", [SHEET, LOOSE, FEW]),
    ("fig3a", "fig3a", [*RIBBONS, RANDOM, f"{ANGLES}=[0,30,45,60,90]"]),
    ("fig3a-full", "fig3a", [LOOSE, FEWER, RANDOM, AXES, WEAK]),
    ("fig3a-larger", "fig3a", [*LARGER_RIBBONS, RANDOM, AXES, STRONGEST]),
    (
        "fig3b",
        "fig3b",
        [*RIBBONS, WEAK, f"{ANGLES}=[0,30,60,90]", "sweep.disorder.strength_eV=[1,4.5]"],
    ),
    ("fig3b-stronger", "fig3b", [*RIBBONS, AXES, STRONGER, "disorder.strength_eV=1"]),
    ("fig3b-larger", "fig3b", [*LARGER_RIBBONS, AXES, WEAK, "disorder.strength_eV=4.5"]),
    ("fig3b-full", "fig3b", [LOOSE, FEWER, AXES, WEAK, "disorder.strength_eV=1"]),
    *[(name, name, []) for name in MEASUREMENTS + MATERIALS],
    ("puddles-ldos", "puddles", []),
]
COMMANDS = {
    **dict.fromkeys(("figS1a", "figS1b", "puddles-ldos"), "dos"),
    **dict.fromkeys(("spectrum", "pump_probe_map", "light_induced_hall"), "conductivity"),
}

# Each figure: the jobs that it shows, and options of `plot`.
FIGURES = {
    **{name: ([name], ["--kind", "occupation"]) for name in ("fig1a", "fig1b", "fig2b", "fig2d")},
    **{name: ([name], []) for name in ("fig1c", "fig1d", "fig3a", "fig3b")},
    "fig2c": (["fig2a-25fs", "fig2c"], ["--labels", "Clean", "Anderson"]),
    "fig2a": (
        [*(f"fig2a-{time}fs" for time in STRIPS), "fig2a-ripples"],
        ["--labels", *(f"Flat, relaxing in {time} fs" for time in STRIPS), "Rippled, in 25 fs"],
    ),
    "figS1a": (["figS1a"], ["--energy-range", "-1", "1"]),
    "figS1b": (["figS1b"], ["--energy-range", "-2", "2"]),
    **{name: ([name], []) for name in ("spectrum", "probe_delay", "puddles")},
    **{name: ([name], []) for name in ("mos2_vacancies", "graphene_on_nitride")},
    "moving_ripples": (["moving_ripples"], ["--kind", "energy"]),
    "pump_probe_map": (
        ["pump_probe_map"],
        ["--kind", "transmission", "--energy-range", "0.3", "3"],
    ),
    "light_induced_hall": (["light_induced_hall"], ["--kind", "hall"]),
    "puddles-ldos": (["puddles-ldos"], ["--kind", "ldos"]),
}


def command_of(name: str, source: str, settings: list[str]) -> list[str]:
    """It writes NAME.h5 into the current folder."""
    (path,) = (ROOT / "inputs").glob(f"{source}*.*")
    if path.suffix == ".py":
        return [sys.executable, str(path)]
    command = [*PROGRAM, COMMANDS.get(name, "run"), "--checkpoint-every=0:01:00"]
    return [*command, str(path), "-o", f"{name}.h5", *(f"--set={one}" for one in settings)]


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*", default=[""])
    parser.add_argument("--results", type=Path, default=ROOT / "build" / "figures")
    parser.add_argument("--launcher", default="")
    options = parser.parse_args()
    options.results.mkdir(parents=True, exist_ok=True)
    wanted = tuple(options.names)

    for name, source, settings in JOBS:
        if name.startswith(wanted):
            print(f"== {name}", flush=True)
            command = [*shlex.split(options.launcher), *command_of(name, source, settings)]
            if status := subprocess.call(command, cwd=options.results):
                sys.exit(status)

    for name, (jobs, style) in FIGURES.items():
        results = [options.results / f"{job}.h5" for job in jobs]
        if name.startswith(wanted) and all(result.exists() for result in results):
            figure = ROOT / "docs" / "figures" / f"{name}.png"
            subprocess.run([*PROGRAM, "plot", *results, "-o", figure, *style], check=True)


if __name__ == "__main__":
    main()
