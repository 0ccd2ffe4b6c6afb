"""Make each file operation of saving and resuming fail in turn, once.

The tests try a few. For all, perhaps under mpirun: python -m tests.failures [STRIDE]
"""

import errno
import fcntl
import io
import logging
import os
import shutil
import sys
import tempfile
from contextlib import chdir, contextmanager, suppress
from pathlib import Path

import pytest

import parallel_neq as neq
from parallel_neq.backend.parallel.world import World
from parallel_neq.errors import FileError
from parallel_neq.runtime.stopping import Clock, Decision, Pacer

from .support import assert_same, disordered, write_input

BY_NAME = ("stat", "lstat", "listdir", "scandir", "open", "mkdir", "rename", "replace", "utime")
BY_NAME += ("unlink", "rmdir", "readlink")
INTERVAL = 2  # tasks
BRIEF = {"pulse": {"fwhm_fs": 0.1}, "relaxation": [], "output": {"snapshots": 0}}
BRIEF["numerics"] = {"trace": "random", "realizations": 2, "time_step_fs": 0.1}


class Disk:
    """Counts the operations on what belongs to out.h5, and fails the one of a given number."""

    def __init__(self, doomed):
        self.doomed, self.done = doomed, []

    def guard(self, name, function, concerns=lambda *_: True):
        def guarded(*arguments, **options):
            if concerns(*arguments[:1]):
                self.done.append((name, *map(str, arguments[:1] * (name != "write"))))
                if len(self.done) - 1 == self.doomed:
                    raise OSError(errno.EIO, "Input/output error")
            return function(*arguments, **options)

        return guarded

    @contextmanager
    def failing(self):
        def is_ours(path):
            name = str(path)  # imports have absolute paths, and rmtree has bare names
            return "out.h5" in name or not (os.path.isabs(name) or name.endswith(".toml"))

        def watched_open(path, *arguments, plain=io.open, **options):
            stream = self.guard("io.open", plain, is_ours)(path, *arguments, **options)
            return Stream(stream, self) if is_ours(path) else stream

        with pytest.MonkeyPatch.context() as patch:
            for name in BY_NAME:
                patch.setattr(os, name, self.guard(name, getattr(os, name), is_ours))
            for module, name in (os, "fsync"), (os, "fstat"), (fcntl, "lockf"):
                patch.setattr(module, name, self.guard(name, getattr(module, name)))
            patch.setattr(io, "open", watched_open)
            yield


class Stream:
    def __init__(self, stream, disk):
        self.stream, self.disk = stream, disk

    def __getattr__(self, name):
        found = getattr(self.stream, name)
        return self.disk.guard(name, found) if name in ("read", "write", "flush") else found

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stream.close()


def survive_failures(sections, stride=1):
    """Fail every `stride`-th file operation of the last rank. Returns how many failed."""
    world, tasks, before_task = World(), [], Pacer.before_task

    def is_due():
        return bool(tasks) and len(tasks) % INTERVAL == 0

    def attempt(doomed):
        """Returns the tasks that both runs took, and the operations of the first."""
        world.on_root(lambda: shutil.rmtree("work", ignore_errors=True))
        world.on_root(lambda: shutil.copytree("begun", "work"))
        tasks.clear()
        disk = Disk(doomed if world.rank == world.size - 1 else None)
        with pytest.MonkeyPatch.context() as patch, disk.failing(), suppress(FileError):
            patch.setattr(Clock, "decide", lambda *_: Decision(is_due(), False, False))
            neq.run("in.toml", "work/out.h5")
        assert_same(neq.run("in.toml", "work/out.h5"), expected)
        assert_same(world.on_root(lambda: neq.load("work/out.h5")), expected)
        return len(tasks), world.comm.bcast(disk.done, world.size - 1)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Pacer, "before_task", lambda *given: tasks.append(before_task(*given)))
        expected = neq.run(
            world.on_root(lambda: write_input(disordered((2, 1), **BRIEF | sections)))
        )
        world.on_root(Path("begun").mkdir)
        for _ in range(len(tasks) // len(expected.points) - INTERVAL - 1):
            neq.run("in.toml", "begun/out.h5", walltime_s=0)
        unbroken, operations = attempt(None)
        assert {"stat", "read", "write", "fsync"} <= {name for name, *_ in operations}
        for doomed in range(0, len(operations), stride):
            assert attempt(doomed)[0] <= unbroken + INTERVAL, operations[doomed]
    return len(operations[::stride])


if __name__ == "__main__":
    logging.disable()
    world = World()
    for name, sections in {"a run": {}, "a sweep": {"sweep": {"disorder.seed": [1, 2]}}}.items():
        with tempfile.TemporaryDirectory() as scratch, chdir(world.comm.bcast(scratch)):
            count = survive_failures(sections, *map(int, sys.argv[1:]))
            if world.is_root:
                print(f"{name}: {count} failures, and none lost more than one interval")
