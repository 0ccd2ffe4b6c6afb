"""A checkpoint that an earlier release wrote in any stage continues to that release's result."""

import json
import shutil
from pathlib import Path

import pytest

import parallel_neq as neq
from parallel_neq.config.builder import Builder
from parallel_neq.config.custom import Custom
from parallel_neq.config.inputs import read_study
from parallel_neq.runtime.plans import Workload

from .released_runs import RUNS
from .support import EVERYTHING, ROOT, assert_same, long, slow
from .test_two_rates import cold_sheet

MARKS = {"absorption": (), "exact_observable": (), "dos": (), "conductivity": slow}


def unpacked(name):
    """The folders of one run's checkpoints, each named after its stage and task."""
    shutil.unpack_archive(ROOT / "tests" / "fixtures" / "release-2" / f"{name}.tar.xz", name)
    return sorted(path for path in Path(name).iterdir() if path.is_dir())


@pytest.mark.parametrize("name", [pytest.param(name, marks=MARKS.get(name, long)) for name in RUNS])
def test_every_task_of_the_second_release_continues(name, caplog):
    compute, config, arguments = RUNS[name]
    folders, expected = unpacked(name), neq.load(f"{name}/finished.h5")
    for folder in folders:
        caplog.clear()
        with caplog.at_level("INFO"):
            result = compute(config, folder / "out.h5", **arguments)
        assert "Continuing from the checkpoint" in caplog.text, folder
        assert_same(result, expected, 1e-6, is_older=True)
    parameters = [each.points[-1].details["numerics"] for each in (result, expected)]
    now, then = (json.loads(json.dumps(table)) for table in parameters)
    assert now.pop("shortcuts").items() >= then.pop("shortcuts").items()
    assert now.items() >= then.items()
    assert len(folders) > 1


PINNED = RUNS | {
    f"all of {kind}": (getattr(neq, kind), EVERYTHING[kind], {})
    for kind in ("run", "photoemission", "transport")
}
PINNED["two rates"] = (neq.run, cold_sheet(), {})


def stored_names(name):
    """The stages with their tasks, and the records, that a run's checkpoints hold."""
    compute, config, arguments = PINNED[name]
    study, command = read_study(config, {}), compute.__name__
    problem = Builder(study.folder, Custom(**arguments))(study.points[-1])
    workload = Workload.of(problem, command)
    tasks = dict.fromkeys(workload.schedule[n][:2] for n in range(len(workload.schedule)))
    observers = workload.experiment.observers
    return {
        "tasks": [", ".join(pair) for pair in tasks],
        "records": sorted(
            f"{part.name}/{key}"
            for part in observers
            for key in part.shapes() | part.split_shapes()
        ),
    }


@pytest.mark.parametrize("name", PINNED)
def test_the_stored_names_stay(name):
    """A change needs a new checkpoint version, and a step in `storage/migration.py`.

    A record may be added if it is among its observer's `newer`, or belongs to a new parameter.
    """
    assert (
        stored_names(name) == json.loads((ROOT / "tests" / "stored_names.json").read_text())[name]
    )
