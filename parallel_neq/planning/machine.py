"""What this machine offers: its memory, and the measured speed of the kernel."""

import os
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import psutil

from ..engines.kernel import TERM, Action, Kernel, address, aligned_block
from ..engines.tiling import tile_rows
from ..parallel.layout import MOST_LANES


def node_memory() -> int:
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
    with suppress(KeyError, ValueError):
        limits.append(2**20 * int(os.environ["SLURM_MEM_PER_NODE"]) or limits[0])
    return min(limits)


def cores() -> int:
    return psutil.cpu_count(logical=False) or os.cpu_count() or 1


@cache
def kernel_seconds(width: int) -> float:
    """For one term on one row of one vector, timed on a full block of a ring that fits in L2."""
    rows = max(3072 // width, 32)
    columns = ((np.arange(rows)[:, None] + np.arange(width) - width // 2) % rows).astype(np.int32)
    kinds = np.zeros((rows, width), np.uint32)
    kernel = Kernel(columns, kinds, tile_rows(columns, kinds, rows))
    blocks, numbers = [aligned_block(rows, MOST_LANES, n) for n in range(3)], np.zeros(rows)
    terms = np.zeros(kernel.tiling.depth, TERM)
    terms["action"], terms["scale"] = Action.CLENSHAW, 1
    terms["hoppings"] = terms["onsite"] = address(numbers)
    terms["current"], terms["source"], terms["out"] = map(address, blocks)
    terms["previous"] = terms["out"]
    times = []
    for _ in range(32):
        start = time.perf_counter()
        kernel.sweep(address(terms), MOST_LANES, range(kernel.tiling.rim + 1), range(len(terms)))
        times.append(time.perf_counter() - start)
    return min(times) / (rows * len(terms) * MOST_LANES)
