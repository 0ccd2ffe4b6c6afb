import os
from pathlib import Path

import pytest

from ..support import ENVIRONMENT

STAND_INS = {
    "sbatch": 'echo "$*" >>sbatch.calls; env >sbatch.env; echo $((100 + $(wc -l <sbatch.calls)))',
    "scancel": 'echo "$*" >>scancel.calls',
    "squeue": "cat squeue.answer",
    "sinfo": "cat sinfo.answer",
    "scontrol": "cat scontrol.answer",
}


@pytest.fixture
def mock_slurm(in_scratch_folder, monkeypatch):
    """SLURM's commands note their calls in files, and answer from files."""
    folder = Path("bin").absolute()
    folder.mkdir()
    for name, body in STAND_INS.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    for environment in ENVIRONMENT, os.environ:
        monkeypatch.setitem(environment, "PATH", f"{folder}:{environment['PATH']}")
