"""What the launcher's variables say about this process. Reading them does not start MPI."""

import os

# Open MPI's own come first: under SLURM its daemons leave srun's variables behind.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")


def _first(names: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), default)


def launched_rank() -> int:
    return _first(_RANKS, 0)


def launched_size() -> int:
    return max(_first(_SIZES, 1), launched_rank() + 1)
