"""Start MPI and PETSc, only when they are first needed."""

import os
import sys
from collections.abc import Sequence
from functools import cache
from glob import glob
from importlib.util import find_spec
from typing import Any

import numpy as np

from ...errors import RunError
from .departure import answer_first_at_exit
from .launcher import is_launched, launched_size

_MESSAGING = "OMPI_MCA_pml"  # chooses Open MPI's messaging layer; "ob1" is its plain one
_NO_PETSC = (
    "petsc4py does not import ({}). Load your site's PETSc module; or, in a clone, run "
    "`make setup` or `conda env create -f environment.yml`; or have pip build it: "
    "pip install petsc petsc4py."
)


@cache
def mpi() -> Any:
    """mpi4py's MPI module, started, and checked against the launcher."""
    # A single process is spared Open MPI's search for fast networks, which takes 0.2 s.
    if skips_search := not is_launched() and _MESSAGING not in os.environ:
        os.environ[_MESSAGING] = "ob1"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise RunError(f"mpi4py does not import ({error}). Install or load an MPI.") from None
    finally:
        if skips_search:
            del os.environ[_MESSAGING]  # so that no child process inherits it
    if MPI.COMM_WORLD.size == 1 and launched_size() > 1:
        raise RunError(
            f"The launcher started {launched_size()} processes, but MPI sees each alone: the "
            f"launcher belongs to another MPI than mpi4py's ({mpi_name()}). Use that library's "
            "mpirun, or srun --mpi=pmix. `parallel-neq doctor` checks them."
        )
    return MPI


def mpi_name() -> str:
    """The name and version of the MPI library that mpi4py uses."""
    from mpi4py import MPI

    return " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split(",")[0].split())


@cache
def petsc() -> Any:
    """petsc4py's PETSc module. This does not start it."""
    if sys.base_prefix == "/usr" and not find_spec("petsc4py"):
        # Debian leaves it off the path.
        sys.path += sorted(glob("/usr/lib/petscdir/petsc*/*/lib/python3/dist-packages"))[:1]
    try:
        import petsc4py.lib

        return petsc4py.lib.ImportPETSc()
    except ImportError as error:
        raise RunError(_NO_PETSC.format(error)) from None
    except ValueError as error:
        raise RunError(
            f"petsc4py was built for another NumPy ({error}). For Debian 12's: "
            "pip install 'numpy<2'."
        ) from None


def start_petsc(comm: Any, options: Sequence[str] = ()) -> None:
    """Start PETSc with command-line `options`, unless it runs. Collective within `comm`.

    Ranks outside `comm` need not call this.
    """
    module, whole = petsc(), comm.size == mpi().COMM_WORLD.size
    started = module.Sys.isInitialized()
    together = not comm.allreduce(int(started)) and whole
    if not started:
        # Every object names its communicator, so PETSc's own matters only to its options.
        own = None if together else mpi().COMM_SELF
        sys.modules["petsc4py"].init(["parallel-neq", *options], comm=own)
        answer_first_at_exit()  # PETSc's own exit handler waits for all ranks
    if together and module.COMM_WORLD.size != comm.size:
        raise RunError(
            "PETSc was built without the MPI that mpi4py uses. Rebuild it with that MPI's mpicc "
            "on the path."
        )


def index_limit() -> int:
    """The most complex numbers that one PETSc vector can hold here. Does not start MPI."""
    try:
        module = petsc()
    except RunError:
        return 2**30 - 1
    if np.finfo(module.ScalarType).bits != 64:
        raise RunError("This PETSc is not built for double precision. Load one that is.")
    return int(np.iinfo(module.IntType).max) * np.dtype(module.ScalarType).itemsize // 16
