"""Helpers for the tests of chains of SLURM jobs."""

import shlex
import sys
from pathlib import Path

from parallel_neq.cluster.journal import logs_beside

from ..support import disordered

# A name with every character that a shell or sbatch might interpret.
AWKWARD = "a b'c\"d $(touch hacked) `touch hacked` %j;#\\"
# Two lines for a site file: run slowly.py; and stop the first %d links after a single task.
SLOWLY = f"program=({shlex.join([sys.executable, str(Path(__file__).with_name('slowly.py'))])})"
STOP_EARLY = 'if [ "${1:-1}" -le %d ]; then options+=(--walltime=00:00:00); fi'
MANY_TASKS = disordered((6, 4), 2, pulse={"fwhm_fs": 6.0}, relaxation=[])


def site_with(*lines):
    """Write a site file, and return the option that names it.

    Its lines can change the job script's launcher, program and options.
    """
    Path("site.sh").write_text("\n".join([*lines, ""]))
    return "--site", "site.sh"


def history(output, number, task=0):
    """The events in the log of link `number`."""
    logs = [log for log in logs_beside(Path(output)) if log.numbers[1:] == (task, number)]
    return logs[-1].read().events if logs else []


def has_saved(output, number, task=0):
    """Whether the link's latest event is a checkpoint."""
    return [event["event"] for event in history(output, number, task)][-1:] == ["saved"]
