"""Load the states from a checkpoint, whichever layout of ranks wrote it.

Each file is read by one rank. What that rank does not own is sent to the owners in rounds, with at
most one chunk from each rank in a round, so that little extra memory is needed.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np

from .engines import Engine
from .engines.vectors import States
from .parallel.domain import Boxes, bins_at
from .parallel.layout import share
from .vector_files import Chunk

_NOTHING = Chunk(np.zeros(0, np.int64), range(0), [])


def restore(engine: Engine, states: Sequence[States], chunks: Iterator[Chunk]) -> None:
    """Fill `states` from the `chunks` that this rank reads and those of the others. Collective."""
    world, layout = engine.world, engine.layout
    grid, partition = engine.sample.grid, engine.domain.partition
    boxes_for = cache(partial(Boxes, grid))

    @cache
    def directory() -> Callable[[np.ndarray], np.ndarray]:
        """The function from orbitals to their bins. In a large cell it must ask other ranks."""
        if not partition.table:
            return lambda orbitals: partition.locate(orbitals)[0]
        return partition.table.directory(
            lambda rows: bins_at(grid.cell, partition.cuts, rows["positions"])
        )

    def next_foreign() -> Chunk | None:
        """Store the chunks that are wholly this rank's, and return the first that is not."""
        for chunk in chunks:
            own_vectors = _overlap(chunk.numbers, engine.numbers) == chunk.numbers
            if not own_vectors or not engine.domain.holds(chunk.sites):
                return chunk
            _store(engine, states, chunk)
        return None

    def owners(chunk: Chunk) -> list[tuple[range, np.ndarray]]:
        """For each group that holds some of the chunk's vectors: which, and each site's rank."""
        cells, orbitals = grid.split(chunk.sites)
        found, bins = [], directory()(orbitals)
        for group in range(layout.groups):
            if numbers := _overlap(chunk.numbers, share(engine.trace.count, layout.groups, group)):
                ranks = layout.ranks_of(group)
                found.append(
                    (numbers, ranks[0] + boxes_for(len(ranks)).owners_of_bins(cells, bins))
                )
        return found

    while world.any((chunk := world.on_each(next_foreign) or _NOTHING) is not _NOTHING):
        outgoing = dict[int, Chunk]()
        for numbers, ranks in owners(chunk):
            outgoing |= {rank: _select(chunk, ranks == rank, numbers) for rank in np.unique(ranks)}
        for part in filter(None, world.comm.alltoall(list(map(outgoing.get, range(world.size))))):
            _store(engine, states, part)
    engine.domain.free_index()


def _select(chunk: Chunk, sites: np.ndarray, numbers: range) -> Chunk:
    """The part of a chunk on the sites of a mask, and for the vectors with these `numbers`."""
    columns = _columns(numbers, chunk.numbers)
    return Chunk(chunk.sites[sites], numbers, [values[sites, columns] for values in chunk.values])


def _store(engine: Engine, states: Sequence[States], chunk: Chunk) -> None:
    """Copy a chunk into the states. All of its sites must be this rank's."""
    rows = engine.domain.rows_of(chunk.sites)
    for state, values in zip(states, chunk.values, strict=True):
        for block in state:
            if shared := _overlap(chunk.numbers, block.numbers):
                columns = _columns(shared, block.numbers)
                block.values[rows, columns] = values[:, _columns(shared, chunk.numbers)]


def _overlap(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def _columns(numbers: range, block: range) -> slice:
    """Where the vectors with these `numbers` lie in an array that holds the vectors `block`."""
    return slice(numbers.start - block.start, numbers.stop - block.start)
