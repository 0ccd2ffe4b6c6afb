"""One function for each command. It takes the parsed options, and returns the exit status.

Each imports what it needs only when it is called, so that the light commands start quickly and none
starts MPI on a login node.
"""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from .arguments import COMPUTING, output_path, parse

if TYPE_CHECKING:
    from ..config.inputs import Study


def _study(options: Namespace) -> "Study":
    """The input file with --set applied, as the list of points that its sweep describes."""
    from ..config.inputs import parse_settings, read_study

    return read_study(options.input, parse_settings(options.set))


def compute(options: Namespace) -> int:
    """Run the simulation of `run`, or of another command that computes."""
    from .computing import run_simulation

    return run_simulation(options)


def bands(options: Namespace) -> int:
    """Print the band energies of the clean cell in eV, one line for each k-point."""
    from ..config.bands import cell_bands

    energies, ticks = cell_bands(_study(options), options.kpoints)
    for row in energies:
        print(" ".join(f"{energy:.6f}" for energy in row))
    if options.output:
        from ..plots.figures import figure_of_bands, save

        save(figure_of_bands(energies, ticks), options.output)
    return 0


def plan(options: Namespace) -> int:
    """Check an input, and predict its memory and time on the given machine."""
    from ..runtime.forecast import forecast
    from ..runtime.plans import Resources
    from .report import describe_plan

    machine = options.ranks, options.ranks_per_node, options.node_memory_gib
    resources = Resources.assumed(*machine, options.engine, options.groups)
    study = _study(options)
    found = forecast(study, resources, options.kind)
    if options.output:
        from ..config.builder import Builder
        from ..config.custom import Custom
        from ..plots.figures import drawn, save
        from ..plots.preview import panels_of

        problem = Builder(study.folder, Custom())(study.points[0])
        save(drawn(panels_of(problem.sample, problem.light)), options.output)
    print(json.dumps(found, indent=2) if options.json else describe_plan(found))
    return 0


def show(options: Namespace) -> int:
    """Print a result as text, JSON or CSV."""
    from ..runtime.storage.pieces import read_with_pieces
    from .report import describe
    from .tables import summary, write_csv

    if options.json and options.csv is not None:
        raise InputError("Choose one of --json and --csv.")
    result = read_with_pieces(options.result)
    if options.csv is not None:
        write_csv(result, options.csv, sys.stdout)
    else:
        print(json.dumps(summary(result), indent=2) if options.json else describe(result))
    return 0


def plot(options: Namespace) -> int:
    """Draw one or several results in a figure."""
    from ..drawing.panels import Style
    from ..plots.figures import figure_of, save
    from ..runtime.storage.pieces import read_with_pieces

    results = {path: read_with_pieces(path) for path in options.results}
    output = options.output or options.results[0].with_suffix(".png")
    look = options.component, options.bands, options.momentum
    style = Style(options.background, options.energy_range, tuple(options.labels), *look)
    save(figure_of(results, options.kind, style, "column" if options.column else None), output)
    print(output)
    return 0


def submit(options: Namespace) -> int:
    """Submit a chain of SLURM jobs that computes the input."""
    from .submit import submit_chain

    return submit_chain(options, _study(options))


def status(options: Namespace) -> int:
    """Print how far a run and its chain have come."""
    from ..cluster.status import status_of
    from .chain_report import describe_status

    found = status_of(options.result)
    print(json.dumps(found, indent=2) if options.json else describe_status(found))
    return 0


def stop(options: Namespace) -> int:
    """Ask a run to stop at a checkpoint, and end its chain."""
    from ..cluster.status import request_stop

    request_stop(options.result)
    print("The run stops at a checkpoint after its present task, and no further link starts.")
    return 0


def link(options: Namespace) -> int:
    """Run one job of a chain. The job scripts call this."""
    from ..cluster.link import Link
    from ..host.slurm import this_job

    work = parse(options.words, is_root=True)
    if work.command not in COMPUTING or not options.program:
        raise InputError(f"A link needs a --program, and one of {', '.join(COMPUTING)}.")
    if work.overwrite:
        raise InputError("With --overwrite, each link would undo the last. Remove the output.")
    command = [*options.launcher, *options.program, *options.words]
    if not (job := this_job()):  # outside SLURM there is no chain
        os.execvp(command[0], command)
    first_job, _, task = job.partition("_")
    return Link(
        script=options.script,
        command=command,
        output=output_path(work, work.command).absolute(),
        job=job,
        chain=options.chain or first_job,
        task=int(task) if task else None,
        number=options.number,
        most_links=options.links,
    ).run()


def init(options: Namespace) -> int:
    """Write a lattice's example input, unless a file of that name exists."""
    path = Path(options.name if options.name.endswith(".toml") else f"{options.name}.toml")
    example = files(__package__) / "examples" / f"{options.lattice}.toml"
    try:
        with path.open("x") as stream:
            stream.write(example.read_text())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Give another name.") from None
    print(f"Wrote {path}. Next: parallel-neq run {path}")
    return 0


def doctor(_: Namespace) -> int:
    """Check the installation."""
    from .doctor import check_installation

    return check_installation()


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    **dict.fromkeys(COMPUTING, compute),
    **{f.__name__: f for f in (bands, plan, show, plot, init, doctor, submit, status, stop, link)},
}
