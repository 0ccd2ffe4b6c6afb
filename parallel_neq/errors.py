"""The failures that have a message for the user, rather than a traceback."""

import errno

_PETSC_OUT_OF_MEMORY = 55


class NeqError(Exception):
    """A failure whose message names the cause and the remedy."""

    exit_status = 1
    is_transient = False  # whether the same command may succeed later


class InputError(NeqError, ValueError):
    """The input, a file that it names, or an option is wrong. Nothing was changed."""

    exit_status = 2


class RunError(NeqError, RuntimeError):
    """The input is sound, but the run cannot go on."""


class FileError(RunError):
    """The file system failed."""

    is_transient = True


class BusyError(InputError):
    """Another job holds the output."""

    is_transient = True


class DamagedResultError(InputError):
    """A result file cannot be read, or is not what was written."""


def out_of_memory(error: BaseException) -> str | None:
    """One line for the user, if `error` is how Python, PETSc or the loader ran out of memory."""
    if not (
        isinstance(error, MemoryError)
        or (isinstance(error, OSError) and error.errno == errno.ENOMEM)
        or (isinstance(error, ImportError) and "failed to map segment" in str(error))
        or getattr(error, "ierr", None) == _PETSC_OUT_OF_MEMORY
    ):
        return None
    return (
        "Out of memory. Any checkpoint is kept. Use more nodes, fewer ranks a node or a higher "
        "`ulimit -v`; or lower sample.cells or numerics.realizations."
    )
