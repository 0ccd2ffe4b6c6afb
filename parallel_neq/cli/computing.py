"""The commands that run a simulation on every rank, such as `run`."""

import math
import signal
import sys
import time
from argparse import Namespace
from contextlib import closing
from pathlib import Path
from typing import Any

from ..backend.parallel.launcher import launched_rank
from ..backend.parallel.runtime import mpi, start_petsc
from ..backend.parallel.signals import listen_for_stop
from ..backend.parallel.world import World
from ..cluster.journal import LinkLog
from ..config.custom import Custom
from ..config.inputs import parse_settings
from ..errors import NeqError
from ..host.slurm import launcher_seconds, seconds_left
from ..notes import note
from ..results import StudyResult
from ..runtime.job import Job
from ..runtime.options import Options
from ..runtime.progress import ProgressBar
from .arguments import output_path
from .report import describe_numbers

STOPPED = 75  # the exit status at a checkpoint: EX_TEMPFAIL, "try again"
_LINK_LOCK_SECONDS = 120.0  # to wait for the ranks of a killed link to release the output


def run_simulation(options: Namespace) -> int:
    """Compute the input, and return the exit status. In a chain, record the outcome too."""
    try:
        return _compute(options)
    except NeqError as error:
        facts = {"status": error.exit_status, "message": str(error), "may_pass": error.is_transient}
        _record(options, "failed", **facts)
        raise


def _record(options: Namespace, event: str, **facts: Any) -> None:
    """Add an event to the link's log, if this run is part of a chain."""
    if options.link_log and launched_rank() == 0:
        LinkLog(options.link_log).record(event, **facts)


def _deadline(walltime: float | None, started: float) -> float:
    """The time.monotonic by which to stop: the earlier of --walltime and SLURM's limit.

    Some time is kept back from each, for the launcher to start and end.
    """
    limits = [math.inf]
    if walltime is not None:
        limits.append(started + walltime - min(0.05 * walltime, 30))
    if (left := seconds_left()) is not None:
        limits.append(time.monotonic() + left - launcher_seconds(left))
    return min(limits)


def _compute(options: Namespace) -> int:
    start_petsc(mpi().COMM_WORLD, options.petsc_options)
    listen_for_stop(signal.SIGTERM)
    world, every, log = World(), options.checkpoint_every, options.link_log
    if world.size > 1:  # Python's own Ctrl-C would not reach a rank that waits within MPI
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    output = world.on_root(lambda: output_path(options, options.command))
    with closing(ProgressBar(visible=world.is_root)) as progress:
        job_options = Options(
            output,
            options.engine,
            options.groups,
            options.overwrite,
            # Only the first rank asks SLURM; a stop on any rank stops all.
            _deadline(options.walltime, options.started) if world.is_root else math.inf,
            Options.checkpoint_every if every is None else every,
            options.task,
            vars(options).get("verify", False),
            patience=_LINK_LOCK_SECONDS if log else Options.patience,
            stop_files=(LinkLog(log).stop_file,) if log else (),
            report=progress.update,
            announce=lambda _: _record(options, "saved"),
        )
        job = Job(world, options.command, Custom(), job_options)
        result = job.run(options.input, parse_settings(options.set))
    status = STOPPED if job.stopped else 0

    def conclude() -> None:
        assert result
        _record(options, "stopped" if job.stopped else "finished", status=status)
        _report(result, output, job.stopped)

    world.at_root(conclude)  # no rank exits before, since a launcher may then kill the others
    return status


def _report(result: StudyResult, output: Path, stopped: bool) -> None:
    """Print the notes, the main numbers, and where the result is."""
    notes = dict.fromkeys(text for point in result.points for text in point.notes or [])
    for text in notes:
        note(text)  # the log leaves out what it has already shown
    print(describe_numbers(result), flush=True)
    noted = f", with {len(notes)} note{'s' * (len(notes) > 1)}" * bool(notes)
    again = " Stopped at a checkpoint: the same command continues." * stopped
    print(f"The result is in {output}{noted}.{again}", file=sys.stderr, flush=True)
