"""`doctor`: check that MPI, PETSc, the C kernel and the launcher work together."""

import os
import shutil
import subprocess
import sys

import numpy as np

from ..backend.engines.compiled import instruction_set
from ..backend.engines.self_test import engines_agree
from ..backend.parallel.launcher import is_launched
from ..backend.parallel.runtime import index_limit, mpi, mpi_name, petsc, start_petsc
from ..backend.parallel.world import World
from ..config.builder import Builder
from ..config.custom import Custom
from ..config.inputs import read_study
from ..errors import RunError

_PRINT_RANK_COUNT = "from mpi4py import MPI; print('#' * MPI.COMM_WORLD.size)"
# These only let Open MPI start two ranks where it would refuse: as root, or on one core.
_ALLOW_TWO_RANKS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def _try_mpirun(environment: dict[str, str]) -> str:
    """Start two ranks, and describe the outcome. Raises RunError unless they form one MPI job."""
    launcher = shutil.which("mpirun") or shutil.which("mpiexec")
    if launcher is None:
        return (
            "no mpirun on the path, so several ranks were not tested; one rank works, and srun "
            "may work too"
        )
    environment |= _ALLOW_TWO_RANKS
    command = [launcher, "-n", "2", sys.executable, "-c", _PRINT_RANK_COUNT]
    try:
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
    except subprocess.TimeoutExpired:
        raise RunError(f"{launcher} hangs here. Run doctor inside an allocation.") from None
    if done.returncode:
        raise RunError(f"{launcher} cannot start two ranks here:\n{done.stderr.strip()}")
    if done.stdout.count("#") != 4:  # each of two ranks prints two
        raise RunError(
            f"The launcher {launcher} belongs to another MPI than mpi4py's ({mpi_name()}). Put "
            "that library's mpirun first on the path, or reinstall mpi4py and PETSc with this one."
        )
    return f"{launcher} starts ranks that see each other"


def check_installation() -> int:
    """Print a line for each check that passes. The first that fails raises RunError."""
    environment = dict(os.environ)  # before MPI adds its own variables
    launched = is_launched()
    mpi()
    world = World()

    def report(name: str, text: str) -> None:
        if world.is_root:
            print(f"ok  {name:9}{text}", flush=True)

    report("MPI", mpi_name())
    start_petsc(world.comm)
    library = petsc()
    version = ".".join(map(str, library.Sys.getVersion()))
    scalars = np.dtype(library.ScalarType).name
    report("PETSc", f"{version}, {scalars}, samples of up to {index_limit():,} sites")
    study = read_study({"sample": {"lattice": "graphene", "cells": [8, 8]}}, {})
    problem = Builder(study.folder, Custom())(study.points[0])
    with world.failing_together():
        if not engines_agree(world, problem.sample, problem.trace):
            raise RunError("The C kernel disagrees with PETSc. Reinstall parallel-neq.")
    report("kernel", f"{instruction_set()}, agrees with PETSc")
    if launched or world.size > 1:
        report("launcher", f"{world.size} ranks see each other")
    else:
        report("launcher", _try_mpirun(environment))
    return 0
