"""The memory and the cores of the machine that this process runs on."""

import os
import resource
from contextlib import suppress
from pathlib import Path

import psutil

from .slurm import job_memory


def node_memory(ask_slurm: bool = True, ranks: int | None = None) -> int:
    """Bytes that a job may use on this node: the least of the machine's, cgroups' and SLURM's.

    `ulimit` holds for each process, so it counts too if the number of `ranks` here is given.
    """
    limits = [psutil.virtual_memory().total]
    limits += [ranks * each for each in _process_limits()] if ranks else []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, cgroup = line.split(":", 2)
            root = Path("/sys/fs/cgroup", controllers)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in Path(cgroup), *Path(cgroup).parents:
                with suppress(OSError, ValueError):
                    limits.append(int((root / folder.relative_to("/") / name).read_text()))
    if ask_slurm and (granted := job_memory()):
        limits.append(granted)
    return min(limits)


def _process_limits() -> list[int]:
    """The memory that `ulimit -v` and `ulimit -d` leave to one process, in bytes."""
    usage, limits = psutil.Process().memory_info(), []
    data = getattr(usage, "data", usage.rss)
    for kind, counted in (resource.RLIMIT_AS, usage.vms), (resource.RLIMIT_DATA, data):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            # Libraries reserve addresses that they never fill, and these limits count them.
            limits.append(max(limit - max(counted - usage.rss, 0), 1))
    return limits


def cores() -> int:
    """The number of physical cores."""
    return psutil.cpu_count(logical=False) or os.cpu_count() or 1
