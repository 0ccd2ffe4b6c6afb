"""Fill the states from the parts of a checkpoint, whichever layout wrote them.

One rank reads each part. What is not its own goes to the owners in rounds, a chunk from each rank.
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np

from .engines import Engine
from .engines.vectors import States
from .parallel.domain import Partition
from .parallel.layout import share
from .vector_files import Chunk

_NOTHING = Chunk(np.zeros(0, np.int64), range(0), [])


def restore(engine: Engine, states: Sequence[States], chunks: Iterator[Chunk]) -> None:
    """Collective. `chunks` are those that this rank reads."""
    world, layout = engine.world, engine.layout
    partition_into = cache(partial(Partition, engine.sample.grid))
    # With only an excerpt of the cell, a rank cannot tell who owns a site far away.
    ask_root = world.any(engine.sample.grid.cell.has_only_local_rows)

    def next_foreign() -> Chunk | None:
        for chunk in chunks:
            own_vectors = _overlap(chunk.numbers, engine.numbers) == chunk.numbers
            if not own_vectors or not engine.domain.holds(chunk.sites):
                return chunk
            _place(engine, states, chunk)
        return None

    def owners(chunk: Chunk) -> list[tuple[range, np.ndarray]]:
        """For each group that has some of its vectors: which, and the rank of each site."""
        found = []
        for group in range(layout.groups):
            if numbers := _overlap(chunk.numbers, share(engine.trace.count, layout.groups, group)):
                ranks = layout.ranks_of(group)
                found.append((numbers, ranks[0] + partition_into(len(ranks)).owners(chunk.sites)))
        return found

    while world.any((chunk := world.on_each(next_foreign) or _NOTHING) is not _NOTHING):
        bare, parcels = chunk._replace(values=[]), dict[int, Chunk]()
        for numbers, ranks in world.ask_root(owners, bare) if ask_root else owners(bare):
            parcels |= {rank: _cut(chunk, ranks == rank, numbers) for rank in np.unique(ranks)}
        for parcel in filter(None, world.comm.alltoall(list(map(parcels.get, range(world.size))))):
            _place(engine, states, parcel)
    engine.domain.free_index()


def _cut(chunk: Chunk, sites: np.ndarray, numbers: range) -> Chunk:
    lanes = _lanes(numbers, chunk.numbers)
    return Chunk(chunk.sites[sites], numbers, [values[sites, lanes] for values in chunk.values])


def _place(engine: Engine, states: Sequence[States], chunk: Chunk) -> None:
    rows = engine.domain.rows_of(chunk.sites)
    for state, values in zip(states, chunk.values, strict=True):
        for block in state:
            if shared := _overlap(chunk.numbers, block.numbers):
                lanes = _lanes(shared, block.numbers)
                block.values[rows, lanes] = values[:, _lanes(shared, chunk.numbers)]


def _overlap(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def _lanes(numbers: range, block: range) -> slice:
    return slice(numbers.start - block.start, numbers.stop - block.start)
