"""A checkpoint that an earlier release wrote in any stage continues to that release's result."""

import shutil
from pathlib import Path

import pytest

import parallel_neq as neq

from .released_runs import RUNS
from .support import ROOT, assert_same, long

QUICK = ("absorption", "exact_observable", "dos")


def unpacked(name):
    """The folders of one run's checkpoints, each named after its stage and task."""
    shutil.unpack_archive(ROOT / "tests" / "fixtures" / "release-2" / f"{name}.tar.xz", name)
    return sorted(path for path in Path(name).iterdir() if path.is_dir())


@pytest.mark.parametrize("name", [pytest.param(n, marks=[long] * (n not in QUICK)) for n in RUNS])
def test_every_task_of_the_second_release_continues(name, caplog):
    compute, config, arguments = RUNS[name]
    folders, expected = unpacked(name), neq.load(f"{name}/finished.h5")
    for folder in folders:
        caplog.clear()
        with caplog.at_level("INFO"):
            result = compute(config, folder / "out.h5", **arguments)
        assert "Continuing from the checkpoint" in caplog.text, folder
        assert_same(result, expected, 1e-6)
    assert len(folders) > 1
