"""What the tests of chains share."""

import shlex
import sys
from pathlib import Path

from parallel_neq.cluster.journal import logs_beside

from ..support import disordered

AWKWARD = "a b'c\"d $(touch hacked) `touch hacked` %j;#\\"
SLOWLY = f"program=({shlex.join([sys.executable, str(Path(__file__).with_name('slowly.py'))])})"
STOP_EARLY = 'if [ "${1:-1}" -le %d ]; then options+=(--walltime=00:00:00); fi'
MANY_TASKS = disordered((6, 4), 2, pulse={"fwhm_fs": 6.0}, relaxation=[])


def site_with(*lines):
    """A site file can change the launcher, the program and its options."""
    Path("site.sh").write_text("\n".join([*lines, ""]))
    return "--site", "site.sh"


def history(output, number, task=0):
    logs = [log for log in logs_beside(Path(output)) if log.place[1:] == (task, number)]
    return logs[-1].read().events if logs else []


def has_saved(output, number, task=0):
    """Since that link's latest start."""
    return [event["event"] for event in history(output, number, task)][-1:] == ["saved"]
