"""What the variables of the launcher (mpirun or srun) say about this process. No MPI is started."""

import os
from contextlib import suppress

import psutil

# Open MPI's own come first: under SLURM its daemons leave srun's variables behind.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")


def _is_task_of_srun() -> bool:
    """Whether srun has started this process or one of its ancestors as a task.

    SLURM's variables do not tell: they also stay in an interactive shell, and in jobs submitted
    there.
    """
    if "SLURM_PTY_PORT" in os.environ:
        return False
    with suppress(psutil.Error):
        process: psutil.Process | None = psutil.Process()
        while process and str(process.pid) != os.environ.get("SLURM_TASK_PID"):
            process = process.parent()
        if process and (step := process.parent()):
            return ".batch]" not in "".join(step.cmdline())
    return False


def _first(names: tuple[str, ...]) -> int | None:
    """The value of the first of these variables that is set and can be believed."""
    for name in names:
        value = os.environ.get(name, "")
        if value.isdecimal() and (not name.startswith("SLURM") or _is_task_of_srun()):
            return int(value)
    return None


def is_launched() -> bool:
    """Whether a launcher has started this process."""
    return _first(_RANKS) is not None


def launched_rank() -> int:
    """This process's rank, or 0 without a launcher."""
    return _first(_RANKS) or 0


def launched_size() -> int:
    """The number of processes that the launcher has started, or 1 without one."""
    return max(_first(_SIZES) or 1, launched_rank() + 1)
