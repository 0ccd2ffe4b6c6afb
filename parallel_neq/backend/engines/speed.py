"""The measured speed of the kernel on this machine."""

import time
from functools import cache

import numpy as np

from ..parallel.layout import MOST_LANES
from .kernel import TERM, Action, Kernel, address, aligned_block, allocate_work_arrays
from .tiling import tile_rows


@cache
def kernel_seconds(width: int) -> float:
    """The seconds for one term on one row of one vector, with `width` bonds to a site.

    It is the best of several timings on a ring of sites that fits in the L2 cache, with a full
    block of vectors. So it leaves out the time spent waiting for memory.
    """
    rows = max(3072 // width, 32)
    columns = ((np.arange(rows)[:, None] + np.arange(width) - width // 2) % rows).astype(np.int32)
    kinds = np.zeros((rows, width), np.uint32)
    kernel = Kernel(columns, kinds, tile_rows(columns, kinds, rows))
    blocks = [aligned_block(rows, MOST_LANES), *allocate_work_arrays(rows * MOST_LANES)[0]]
    for block in blocks:
        block[:] = 0
    zeros, tiles = np.zeros(rows), range(kernel.tiling.rim + 1)
    terms = np.zeros(kernel.tiling.depth, TERM)
    terms["action"], terms["scale"] = Action.CLENSHAW, 1
    terms["hoppings"] = terms["onsite"] = address(zeros)
    terms["current"], terms["source"], terms["out"] = map(address, blocks)
    terms["previous"] = terms["out"]
    times = []
    for _ in range(32):
        start = time.perf_counter()
        kernel.sweep(address(terms), False, MOST_LANES, tiles, range(len(terms)))
        times.append(time.perf_counter() - start)
    return min(times) / (rows * len(terms) * MOST_LANES)
