"""`run`, `conductivity` and `dos`, on every rank."""

import math
import signal
import sys
import time
from argparse import Namespace
from typing import Any

from ..backend.parallel.launcher import launched_rank
from ..backend.parallel.runtime import mpi, start_petsc
from ..backend.parallel.signals import listen_for_stop
from ..backend.parallel.world import World
from ..cluster.journal import Log
from ..config.custom import Custom
from ..config.inputs import parse_settings
from ..errors import NeqError
from ..host.slurm import reserve, seconds_left
from ..notes import note
from ..runtime.job import Job
from ..runtime.options import Options
from ..runtime.storage.result import Result
from .arguments import output_path
from .progress import ProgressBar
from .report import numbers_of

STOPPED = 75
_LINK_PATIENCE = 120.0  # seconds for the ranks of a killed link to go


def carry_out(options: Namespace) -> int:
    try:
        return _compute(options)
    except NeqError as error:
        facts = {"status": error.exit_status, "message": str(error), "may_pass": error.may_pass}
        _record(options, "failed", **facts)
        raise


def _record(options: Namespace, event: str, **facts: Any) -> None:
    if options.link_log and launched_rank() == 0:
        Log(options.link_log).record(event, **facts)


def _deadline(walltime: float | None, started: float) -> float:
    """On time.monotonic, with a reserve for the launcher's start and end."""
    limits = [math.inf]
    if walltime is not None:
        limits.append(started + walltime - min(0.05 * walltime, 30))
    if (left := seconds_left()) is not None:
        limits.append(time.monotonic() + left - reserve(left))
    return min(limits)


def _compute(options: Namespace) -> int:
    start_petsc(mpi().COMM_WORLD, options.petsc_options)
    listen_for_stop(signal.SIGTERM)
    if (
        mpi().COMM_WORLD.size > 1
    ):  # Python's own Ctrl-C would not reach a rank that waits within MPI
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    world, every, log = World(), options.checkpoint_every, options.link_log
    output = world.on_root(lambda: output_path(options, options.command))
    with ProgressBar(visible=world.is_root) as progress:
        how = Options(
            output,
            options.engine,
            options.groups,
            options.overwrite,
            # Only the first rank asks SLURM; a stop on any rank stops all.
            _deadline(options.walltime, options.started) if world.is_root else math.inf,
            Options.checkpoint_every if every is None else every,
            options.task,
            vars(options).get("verify", False),
            patience=_LINK_PATIENCE if log else Options.patience,
            stop_files=(Log(log).stop_file,) if log else (),
            report=progress.update,
            announce=lambda _: _record(options, "saved"),
        )
        job = Job(world, options.command, Custom(), how)
        result = job.run(options.input, parse_settings(options.set))
    status = STOPPED if job.stopped else 0

    def conclude() -> None:
        assert result
        _record(options, "stopped" if job.stopped else "finished", status=status)
        _report(result, f"The result is in {output}", job.stopped)

    world.at_root(conclude)  # no rank exits before, since a launcher may then kill the others
    return status


def _report(result: Result, where: str, stopped: bool) -> None:
    notes = dict.fromkeys(text for point in result.points for text in point.notes or [])
    for text in notes:
        note(text)  # those that have not been shown yet
    print(numbers_of(result), flush=True)
    noted = f", with {len(notes)} note{'s' * (len(notes) > 1)}" * bool(notes)
    again = " Stopped at a checkpoint: the same command continues." * stopped
    print(f"{where}{noted}.{again}", file=sys.stderr, flush=True)
