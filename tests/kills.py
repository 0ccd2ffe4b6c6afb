"""Kill runs with SIGKILL at random moments, and check that they still reach the right result.

The tests use a few kills. For many, in a scratch folder: python -m tests.kills 50
"""

import os
import random
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

import parallel_neq as neq

from .support import assert_same, disordered, start, write_input


@dataclass
class Tally:
    """Counts of the kills, of those that hit a file being written, and of finished runs."""

    kills: int = 0
    during_writes: int = 0
    runs: int = 0


def survive_kills(count, seed):
    """Kill `count` runs on random layouts. Each finished one must equal an undisturbed run."""
    expected = neq.run(write_input(disordered((24, 16), 3, pulse={"fwhm_fs": 3})))
    chance, tally = random.Random(seed), Tally()

    def finish():
        assert_same(neq.run("in.toml", "in.h5"), expected)
        Path("in.h5").unlink()
        tally.runs += 1

    while tally.kills < count:
        ranks = chance.choice([1, 2, 3])
        layout = "--groups", chance.randint(1, ranks), "--engine", chance.choice(["fused", "petsc"])
        with start("run", "in.toml", *layout, "--checkpoint-every", "0:00:00", ranks=ranks) as run:
            # Most of the start is imports, so the clock begins at the first line of progress.
            for line in run.stderr:
                if b" %" in line and not line.startswith(b"note"):
                    break
            time.sleep(chance.uniform(0, 0.6))
            if run.poll() is None:
                processes = [*psutil.Process(run.pid).children(recursive=True), run]
                for process in processes:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()
                tally.kills += 1
            assert run.wait() in (0, -9, 137), run.stderr.read()
        tally.during_writes += any(Path().glob("*.checkpoints/*/draft-*")) or any(
            Path().glob(".*draft")
        )
        if Path("in.h5").exists() and neq.load("in.h5").status == "finished":
            finish()
    finish()
    return tally


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        print(survive_kills(int(sys.argv[1]), seed=2))
