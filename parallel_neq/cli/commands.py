"""One function for each command. Each imports only what it needs, and returns the exit status."""

import json
import math
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..notes import note
from .arguments import COMPUTING

if TYPE_CHECKING:
    from ..study.inputs import Study

STOPPED = 75


def output_path(options: Namespace, kind: str) -> Path:
    ending = ".h5" if kind == "run" else f".{kind}.h5"
    output = options.output or Path(options.input.stem + ending)
    if output.exists() and options.input.exists() and output.samefile(options.input):
        raise InputError(f"The output {output} is the input. Choose another with -o.")
    return output


def _study(options: Namespace) -> "Study":
    from ..study.inputs import parse_settings, read_study

    return read_study(options.input, parse_settings(options.set))


def _deadline(walltime: float | None, started: float) -> float:
    """On time.monotonic, with a reserve for the launcher's start and end."""
    from .slurm import seconds_left

    limits = [math.inf]
    if walltime is not None:
        limits.append(started + walltime - min(0.05 * walltime, 30))
    if (left := seconds_left()) is not None:
        limits.append(time.monotonic() + left - min(0.2 * left, 60))
    return min(limits)


def compute(options: Namespace) -> int:
    """`run`, `conductivity` and `dos`."""
    from ..parallel.runtime import mpi, start_petsc

    start_petsc(mpi().COMM_WORLD, options.petsc_options)  # first: it explains a broken set-up best
    from ..parallel.world import World
    from ..simulation.job import Job, Options
    from ..study.custom import Custom
    from ..study.inputs import parse_settings
    from .progress import Progress
    from .report import numbers_of

    world, every = World(), options.checkpoint_every
    output = world.on_each(lambda: output_path(options, options.command))
    with Progress(visible=world.is_root) as progress:
        how = Options(
            output,
            options.engine,
            options.groups,
            options.overwrite,
            # Only the first rank asks SLURM; a stop on any rank stops all.
            _deadline(options.walltime, options.started) if world.is_root else math.inf,
            Options.checkpoint_every if every is None else every,
            options.task,
            progress.update,
            vars(options).get("verify", False),
        )
        job = Job(world, options.command, Custom(), how)
        result = job.run(options.input, parse_settings(options.set))
    if world.is_root:
        notes = dict.fromkeys(text for point in result.points for text in point.notes or [])
        for text in notes:
            note(text)  # those that have not been shown yet
        print(numbers_of(result))
        noted = f", with {len(notes)} note{'s' * (len(notes) > 1)}" * bool(notes)
        again = " Stopped at a checkpoint: the same command continues." * job.stopped
        print(f"The result is in {output}{noted}.{again}", file=sys.stderr)
    return STOPPED if job.stopped else 0


def bands(options: Namespace) -> int:
    from ..study.bands import cell_bands

    energies, ticks = cell_bands(_study(options), options.kpoints)
    for row in energies:
        print(" ".join(f"{energy:.6f}" for energy in row))
    if options.output:
        from ..plots.figures import figure_of_bands, save

        save(figure_of_bands(energies, ticks), options.output)
    return 0


def plan(options: Namespace) -> int:
    from ..parallel.launcher import launched_size
    from ..planning.machine import cores, node_memory
    from ..planning.plans import Resources
    from ..planning.preview import forecast
    from .report import describe_plan

    ranks = options.ranks or launched_size()
    memory = 2**30 * options.node_memory_gib if options.node_memory_gib else node_memory()
    per_node = min(options.ranks_per_node or cores(), ranks)
    resources = Resources(ranks, per_node, memory, options.engine, options.groups)
    study = _study(options)
    found = forecast(study, resources, options.kind)
    if options.output:
        from ..plots.figures import drawn, save
        from ..plots.preview import panels_of
        from ..study.custom import Custom
        from ..study.problem import Builder

        problem = Builder(study.folder, Custom())(study.points[0])
        save(drawn(panels_of(problem.sample, problem.light)), options.output)
    print(json.dumps(found, indent=2) if options.json else describe_plan(found))
    return 0


def show(options: Namespace) -> int:
    from ..storage.result import read_result
    from .report import describe
    from .tables import summary, write_csv

    if options.json and options.csv is not None:
        raise InputError("Choose one of --json and --csv.")
    result = read_result(options.result)
    if options.csv is not None:
        write_csv(result, options.csv, sys.stdout)
    else:
        print(json.dumps(summary(result), indent=2) if options.json else describe(result))
    return 0


def plot(options: Namespace) -> int:
    from ..plots.drawing import Style
    from ..plots.figures import figure_of, save
    from ..storage.result import read_result

    results = {path: read_result(path) for path in options.results}
    output = options.output or options.results[0].with_suffix(".png")
    save(figure_of(results, options.kind, Style(options.background, options.energy_range)), output)
    print(output)
    return 0


def submit(options: Namespace) -> int:
    from .slurm import submit_chain

    study = _study(options)
    options.kind = options.kind or study.suggested_kind
    return submit_chain(options, study, output_path(options, options.kind))


def init(options: Namespace) -> int:
    path = Path(options.name if options.name.endswith(".toml") else f"{options.name}.toml")
    try:
        with path.open("x") as stream:
            stream.write((files(__package__) / "examples" / "graphene.toml").read_text())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Give another name.") from None
    print(f"Wrote {path}. Next: parallel-neq run {path}")
    return 0


def doctor(_: Namespace) -> int:
    from .doctor import examine

    return examine()


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    **dict.fromkeys(COMPUTING, compute),
    **{command.__name__: command for command in (bands, plan, show, plot, submit, init, doctor)},
}
