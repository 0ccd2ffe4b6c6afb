"""What must not grow with the square of the points or of the ranks."""

import json
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parallel_neq.backend import vector_files as parts
from parallel_neq.backend.parallel.domain import Domain, Partition
from parallel_neq.backend.parallel.world import World
from parallel_neq.runtime.storage import checkpoint
from parallel_neq.runtime.storage.checkpoint import Checkpoints, latest_notes
from tests.support import problem_of

from .common import bytes_read, heading, lit, measure, row, sheet
from .structures import write_sheet

DOMAINS = 1024
STATES = 2  # sets of vectors in a plain run


def points():
    heading(
        "A sweep of the cheapest points, with its file", "Points", "Tasks", "ms a point", "Ratio"
    )
    for tasks in 1, 4:
        # The long sweep averages over the machine's noise, so the short one is repeated around it.
        costs = [_cost_of_a_point(count, tasks) for count in (20, 20, 20, 2000, 20, 20, 20)]
        many = costs.pop(3)
        row(20, tasks, 1e3 * np.mean(costs), "")
        row(2000, tasks, 1e3 * many, many / np.mean(costs))


def _cost_of_a_point(count, tasks):
    config = sheet((4, 4), 2, output={"moments": 32}, sweep={"disorder.seed": [*range(count)]})
    with tempfile.TemporaryDirectory() as scratch:
        return measure("sweep", config, output=f"{scratch}/out.h5", tasks=tasks) / count


@dataclass
class _Replay(World):
    """One of many ranks that take turns. The first keeps what it sends, for the others."""

    rank: int
    size: int
    sent: list

    def __post_init__(self):
        self.comm = self.large = self
        self._received = iter(self.sent)

    def max(self, *values):
        return values

    def bcast(self, value):
        if self.is_root:
            self.sent.append(value)
        return next(self._received)

    def scatter(self, values):
        return self.bcast(values)[self.rank]


def _cut_into_domains(folder, config):
    """Rewrite a checkpoint of one rank, as DOMAINS ranks would have written it."""
    grid, manifest = problem_of(config).sample.grid, folder / "manifest.json"
    content = json.loads(manifest.read_text())["content"]
    (whole,) = content["parts"]
    chunks = list(parts.read_part(folder, whole, STATES, grid.size))
    order = np.argsort(np.concatenate([chunk.sites for chunk in chunks]))
    states = np.concatenate([chunk.values for chunk in chunks], axis=1)[:, order]
    partition, content["parts"] = Partition(grid, DOMAINS), []
    for rank in range(DOMAINS):
        pieces = (sites for _, sites in Domain(partition, rank, 1).chunks())
        arrays = (array for sites in pieces for array in (sites, *states[:, sites]))
        content["parts"].append(whole | parts.write_arrays(folder / f"part-{rank:05d}.bin", arrays))
    manifest.write_text(json.dumps({"crc32": checkpoint._checksum(content), "content": content}))
    return grid.size


def restart():
    heading(
        f"Restarting a snapshot of 200,000 atoms from a checkpoint of {DOMAINS:,} domains",
        *("Ranks", "Bytes read by all, over the checkpoint's"),
    )
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "out.h5")
        config = sheet((), 1, **lit(3e4))
        config["sample"] = write_sheet(Path(scratch, "snapshot.xyz"), (290, 172))["sample"]
        for ranks in 1, 3, 4:
            measure("resume", config, output=str(output), overwrite=True)
            (folder,) = latest_notes(output)
            sites = _cut_into_domains(folder, config)
            size = sum(path.stat().st_size for path in folder.iterdir())
            if ranks == 1:
                row(f"{DOMAINS:,}, in turn", _read_in_turn(folder.parent, sites) / size)
            row(ranks, measure("resume", config, ranks, output=str(output)) / size)


def _read_in_turn(folder, sites):
    before, sent, found = bytes_read(), [], 0
    for rank in range(DOMAINS):
        saved = next(Checkpoints(_Replay(rank, DOMAINS, sent), folder).newest_first())
        saved.record()
        found += sum(len(chunk.sites) for chunk in saved.chunks(STATES, sites))
    assert found == sites
    return bytes_read() - before
