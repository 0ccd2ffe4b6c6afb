"""What a node offers."""

import os
from contextlib import suppress
from pathlib import Path

import psutil

from .slurm import job_memory


def node_memory(ask_slurm: bool = True) -> int:
    """Bytes that this job may use on a node: the least of the machine's, cgroups' and SLURM's."""
    limits = [psutil.virtual_memory().total]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            root = Path("/sys/fs/cgroup", controllers)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in Path(place), *Path(place).parents:
                with suppress(OSError, ValueError):
                    limits.append(int((root / folder.relative_to("/") / name).read_text()))
    if ask_slurm and (granted := job_memory()):
        limits.append(granted)
    return min(limits)


def cores() -> int:
    return psutil.cpu_count(logical=False) or os.cpu_count() or 1
