"""Keep the other ranks from waiting for ever, when a user's script ends on only some of them.

Each call of the API on all ranks begins with a reduction that asks whether any rank has ended. A
rank that ends takes part in one more such reduction, and answers yes.
"""

import atexit
import sys
import time
from array import array
from typing import Any

from ...errors import RunError

_FLUSH_SECONDS = 0.5  # for the launcher to pass on what has been printed
_WAIT_SECONDS = 5.0  # for ranks that may never have imported this package


class _Departure:
    """What this process knows about ranks whose script has ended."""

    def __init__(self) -> None:
        self.ended_rank: int | None = None  # once any rank is known to have ended
        self.all_take_part = False  # once every rank is known to use this package
        self._pending: Any = None  # a reduction's buffers must outlive it

    def ask(self, world: Any, has_ended: bool) -> Any:
        """Start the reduction. Returns its request, and a buffer for 1 + an ended rank, or 0."""
        self._pending = array("i", [has_ended * (world.rank + 1)]), array("i", [0])
        return world.Iallreduce(*self._pending, op=_running_mpi().MAX), self._pending[1]

    def leave(self) -> None:
        """Tell the other ranks that this one has ended, and wait until they have heard it."""
        library = _running_mpi()
        if not library or self.ended_rank is not None:
            return
        self.ended_rank, deadline = library.COMM_WORLD.rank, time.monotonic() + _WAIT_SECONDS
        request, _buffer = self.ask(library.COMM_WORLD, has_ended=True)
        while not request.Test() and (self.all_take_part or time.monotonic() < deadline):
            time.sleep(0.005)


_departure = _Departure()


def _running_mpi() -> Any:
    """mpi4py's MPI module, if it has been started on several ranks. This never starts it."""
    library = sys.modules.get("mpi4py.MPI")
    is_running = library and library.Is_initialized() and not library.Is_finalized()
    return library if library and is_running and library.COMM_WORLD.size > 1 else None


def require_all_ranks(comm: Any) -> None:
    """Raise a `RunError` if the script has ended on some rank. Collective."""
    library = _running_mpi()
    if not library or comm.size < library.COMM_WORLD.size:
        return
    if _departure.ended_rank is None:
        request, answer = _departure.ask(library.COMM_WORLD, has_ended=False)
        request.Wait()
        _departure.ended_rank = answer[0] - 1 if answer[0] else None
    if _departure.ended_rank is not None:
        raise RunError(
            f"The script has ended on rank {_departure.ended_rank}, perhaps by sys.exit, so the "
            "other ranks cannot go on. Make this call on every rank, or give it a comm of its own."
        )
    _departure.all_take_part = True


def answer_first_at_exit() -> None:
    """Answer the other ranks when Python ends, before the exit handlers registered so far."""
    atexit.register(_departure.leave)


def watch_for_departures() -> None:
    """Answer the other ranks when Python ends, and abort them after an uncaught exception."""
    previous = sys.excepthook

    def abort(*failure: Any) -> None:
        previous(*failure)
        if library := _running_mpi():
            sys.stdout.flush()
            sys.stderr.flush()
            time.sleep(_FLUSH_SECONDS)
            library.COMM_WORLD.Abort(1)

    sys.excepthook = abort
    answer_first_at_exit()
