"""All ranks of a job: sums over them, and errors that end them all so that none waits for ever."""

import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ...errors import InputError, out_of_memory
from .mpi_ranks import MpiRanks
from .runtime import mpi

T = TypeVar("T")
_WAIT_SECONDS = 5.0  # for a rank that has failed, to learn whether all have


class World:
    """The communicator of a job, by default MPI_COMM_WORLD. Every method is collective."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm if comm is not None else mpi().COMM_WORLD
        if not isinstance(self.comm, mpi().Intracomm) or self.comm == mpi().COMM_NULL:
            raise InputError("comm must be an mpi4py communicator that this rank belongs to.")
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def sum(self, values: np.ndarray) -> np.ndarray:
        """The sum of a real array over all ranks."""
        total = np.empty(np.shape(values))
        self.comm.Allreduce(np.ascontiguousarray(values, float), total)
        return total

    def max(self, *values: float) -> list[float]:
        """The maximum over all ranks of each value."""
        largest = np.empty(len(values))
        self.comm.Allreduce(np.array(values, float), largest, op=mpi().MAX)
        return list(map(float, largest))

    def any(self, flag: bool) -> bool:
        """Whether `flag` is true on any rank."""
        return bool(self.max(flag)[0])

    def ranks_on_node(self) -> int:
        """The most ranks that share one node's memory."""
        node = self.comm.Split_type(mpi().COMM_TYPE_SHARED)
        count = node.size
        node.Free()
        return int(self.max(count)[0])

    def on_each(self, action: Callable[[], T]) -> T:
        """Run `action` on each rank. If it fails on any, raise that error on all.

        The action must not communicate.
        """
        failure = None
        try:
            result = action()
        except Exception as error:
            failure = error
        # The lowest rank that has failed, or `size` if none has.
        first = -self.max(-(self.size if failure is None else self.rank))[0]
        if first < self.size:
            copy = self.comm.bcast(failure and _picklable(failure), int(first))
            raise failure if failure and self.rank == first else copy
        return result

    def at_root(self, action: Callable[[], T]) -> T | None:
        """Run `action` on the root, and return its result only there. An error is raised on all.

        Meanwhile the other ranks run any `collective` function that the action calls.
        """
        return self.on_each(
            lambda: self.ranks.lead(action) if self.is_root else self.ranks.follow()
        )

    def on_root(self, action: Callable[[], T]) -> T:
        """Run `action` on the root, and return its result, or raise its error, on all ranks."""
        return self.large.bcast(self.at_root(action))

    @cached_property
    def ranks(self) -> MpiRanks:
        """These ranks, for the model's large structures."""
        return MpiRanks(self)

    @cached_property
    def large(self) -> Any:
        """The communicator for objects that may exceed 2 GiB."""
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self.comm)

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """Let an exception propagate if all ranks raise one. If only some do, abort the job.

        The others would otherwise wait for ever in their next collective call.
        """
        side_channel = self.comm.Dup()
        try:
            yield
        except BaseException as error:
            if not _all_arrive(side_channel):
                self.abort(error)
            raise
        finally:
            side_channel.Free()
            self.ranks.release()

    def abort(self, error: BaseException) -> None:
        """End the whole job, for the `error` that this rank is handling. Not collective."""
        if not (message := out_of_memory(error)):
            traceback.print_exc()
            message = repr(error)
        print(f"error: rank {self.rank} failed alone: {message}", file=sys.stderr)
        sys.stderr.flush()
        self.comm.Abort(1)


def _picklable(error: Exception) -> Exception:
    """A copy of an error that can be sent to other ranks, or a RuntimeError with its text."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:  # a user's own class may take other arguments than it keeps
        return RuntimeError(repr(error))


def _all_arrive(comm: Any) -> bool:
    """Whether all ranks reach this barrier within `_WAIT_SECONDS`."""
    barrier, deadline = comm.Ibarrier(), time.monotonic() + _WAIT_SECONDS
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True
