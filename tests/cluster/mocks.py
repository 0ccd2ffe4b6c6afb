"""Mocks of SLURM's commands, which note their calls in files and answer from files.

Each command appends its arguments to NAME.calls and writes its environment to NAME.env. It fails
with the text of NAME.error if that file exists. Otherwise it prints NAME.answer, or
NAME.CLUSTER.answer if it was called with --clusters=CLUSTER.
"""

import os
from pathlib import Path

from ..support import ENVIRONMENT

_SCRIPT = """#!/bin/sh
name=${0##*/}
echo "$*" >>$name.calls
env >$name.env
if [ -e $name.error ]; then cat $name.error >&2; exit 1; fi
if [ $name = sbatch ]; then
    cat >sbatch.script
    printf %s $((100 + $(wc -l <sbatch.calls)))
fi
case $1 in --clusters=*) name=$name.${1#*=} ;; esac
if [ -e $name.answer ]; then cat $name.answer; fi
"""


def install_mock_slurm(monkeypatch):
    """Puts the mocks first on the PATH. sbatch numbers its jobs from 101, before its answer."""
    folder = Path("bin").absolute()
    folder.mkdir()
    for name in "sbatch", "scancel", "squeue", "sinfo", "scontrol":
        (folder / name).write_text(_SCRIPT)
        (folder / name).chmod(0o755)
    for environment in ENVIRONMENT, os.environ:
        monkeypatch.setitem(environment, "PATH", f"{folder}:{environment['PATH']}")
        for name in list(environment):  # a cluster's login node may set its own
            if name.startswith(("SBATCH_", "SLURM_")):
                monkeypatch.delitem(environment, name)


def calls(command):
    """The arguments of each call of a mock so far."""
    path = Path(f"{command}.calls")
    return path.read_text().splitlines() if path.exists() else []
