"""Stopping, killing and damaging a run never changes its result."""

import fcntl
import os
import resource
import shutil
import signal
import socket
import sys
from itertools import cycle
from pathlib import Path

import pytest

import parallel_neq as neq
from parallel_neq.cli.report import describe
from parallel_neq.runtime import runner
from parallel_neq.runtime.stopping import Clock
from parallel_neq.runtime.storage import presence
from parallel_neq.runtime.storage.lock import OutputLock

from .failures import survive_failures
from .kills import survive_kills
from .support import (
    EVERYTHING,
    ROOT,
    assert_same,
    cli,
    disordered,
    execute,
    long,
    slow,
    start,
    stop_every,
    under_mpirun,
    wait_for,
    write_input,
)

FIXTURES = ROOT / "tests" / "fixtures"


def stop_after(tasks, config="in.toml", **options):
    """With no time at all, each call does one task."""
    for _ in range(tasks):
        result = neq.run(config, "in.h5", walltime_s=0, **options)
    return result


def checkpoints():
    return sorted(Path("in.h5.checkpoints").glob("*/0*"))


@long
def test_stopping_after_every_task():
    expected = neq.run(write_input(disordered((4, 3), 3, pulse={"fwhm_fs": 0.3})))
    links = 0
    while (result := stop_after(1, engine=("fused", "petsc")[links % 2])).status == "stopped":
        assert result.summary["absorption"] is None
        links += 1
    assert links > 20
    assert_same(result, expected)
    assert sorted(path.name for path in Path().iterdir()) == ["in.h5", "in.toml"]


@pytest.mark.parametrize(
    "kind, tasks",
    [
        ("run", 11),
        pytest.param("conductivity", 41, marks=slow),
        ("dos", 1),
        ("photoemission", 13),
        ("transport", 13),
    ],
)
@long
def test_every_measurement_continues(kind, tasks, monkeypatch):
    """Each link does this many tasks, and parts of series, on the other engine."""
    compute, links = getattr(neq, kind), 0
    expected = compute(EVERYTHING[kind])
    stop_every(tasks, monkeypatch)
    monkeypatch.setattr(runner.Planned, "part_terms", 16)
    engines = cycle(["fused", "petsc"])
    while (result := compute(EVERYTHING[kind], "in.h5", engine=next(engines))).status == "stopped":
        links += 1
        assert "sites" in describe(result)
    assert links > 3
    assert_same(result, expected)


@under_mpirun
def test_the_density_of_states_continues_on_other_ranks(monkeypatch):
    expected = neq.dos(write_input(EVERYTHING["dos"]))
    monkeypatch.setattr(runner.Planned, "part_terms", 16)
    assert 0 < neq.dos("in.toml", "in.dos.h5", walltime_s=0)["progress"] < 0.2
    cli("dos", "in.toml", "--groups", 2, "--walltime", "0:00:00", ranks=3, status=75)
    assert_same(neq.dos("in.toml", "in.dos.h5"), expected)


@under_mpirun
def test_stopping_within_the_first_series(monkeypatch):
    config = disordered(electrons={"temperature_K": 100}, relaxation=[])
    expected = neq.run(write_input(config))
    monkeypatch.setattr(runner, "_PART_SECONDS", (0, 1e9))
    result = stop_after(3)
    assert 0 < result["progress"] < 0.5 and "series" not in result.points[0]
    stop_after(2, engine="petsc")
    cli("run", "in.toml", "--groups", 2, ranks=3)
    assert_same(neq.load("in.h5"), expected)


@under_mpirun
@long
def test_continuing_on_other_layouts():
    expected = neq.run(write_input(disordered(realizations=11)))
    stop_after(8)
    for ranks, groups, engine in (4, 2, "fused"), (3, 1, "petsc"), (3, 3, "fused"):
        layout = "--groups", groups, "--engine", engine
        cli("run", "in.toml", *layout, "--walltime", "00:00:00", ranks=ranks, status=75)
    assert "stopped" in cli("show", "in.h5").stdout
    cli("plot", "in.h5")
    assert_same(neq.run("in.toml", "in.h5"), expected)


@under_mpirun
@long
def test_sigusr1_stops_and_a_second_job_is_refused():
    write_input(disordered(pulse={"fwhm_fs": 3000}))
    with start("run", "in.toml", "--checkpoint-every", "00:00:01", ranks=2) as first:
        try:
            wait_for(Path("in.h5").exists)
            assert "Another job" in cli("run", "in.toml", status=2).stderr
        finally:
            first.send_signal(signal.SIGUSR1)
        assert first.wait(120) == 75
    before = neq.load("in.h5")["progress"]
    assert stop_after(1)["progress"] > before


@under_mpirun
@long
def test_sigkill_at_random_moments():
    assert survive_kills(4, seed=1).kills == 4


def test_no_failing_file_operation_loses_more_than_an_interval():
    assert survive_failures({}, stride=13) > 15


@long
@under_mpirun
def test_a_file_operation_that_fails_on_one_rank():
    execute([sys.executable, "-m", "tests.failures", 23], 3, cwd=ROOT)


@slow
@pytest.mark.parametrize("hostname", ["this node", "another"])
def test_locks_that_hold_only_within_a_node(hostname, monkeypatch):
    """The file system grants every lock, so only the heartbeat file shows a rival job."""
    monkeypatch.setattr(fcntl, "lockf", lambda *_: None)
    monkeypatch.setattr(presence, "BEAT_SECONDS", 0.1)
    write_input(disordered((3, 2), sweep={"disorder.seed": [1, 2]}))
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(os, "getpid", os.getppid)
        if hostname == "another":
            elsewhere.setattr(socket, "gethostname", lambda: hostname)
        other = presence.Presence(Path("in.h5"), (0, 2))
    with pytest.raises(neq.InputError, match="Another job"):
        stop_after(1)
    OutputLock(Path("in.h5"), (1, 2), ["0" * 7], 0).release()  # other points are free
    if hostname == "another":
        other._ended.set()  # it dies, and leaves its mark
    else:
        other.end()
    assert neq.run("in.toml", "in.h5").status == "finished"
    assert sorted(path.name for path in Path().iterdir()) == ["in.h5", "in.toml"]


def test_a_stop_file_stops_only_the_job_that_runs(monkeypatch):
    write_input(disordered())
    with monkeypatch.context() as patch:
        patch.setattr(Clock, "expect", lambda *_: Path("in.h5.stop").touch())
        assert neq.run("in.toml", "in.h5").status == "stopped"
    assert neq.run("in.toml", "in.h5").status == "finished"


@long
@pytest.mark.parametrize("name", ["part-00000.bin", "record.bin", "manifest.json"])
@pytest.mark.parametrize("damage", ["truncate", "flip", "remove"])
def test_a_damaged_checkpoint_falls_back(name, damage, caplog):
    expected = neq.run(write_input(disordered((4, 3), 2)))
    stop_after(6)
    assert len(checkpoints()) == 2
    path = checkpoints()[-1] / name
    data, middle = bytearray(path.read_bytes()), path.stat().st_size // 2
    data[middle] ^= 1
    path.write_bytes(data[:middle] if damage == "truncate" else data)
    if damage == "remove":
        path.unlink()
    assert_same(neq.run("in.toml", "in.h5"), expected)
    assert name in caplog.text and "previous checkpoint" in caplog.text


def test_a_failed_write_keeps_the_last_checkpoint():
    expected = neq.run(write_input(disordered()))
    stop_after(5)
    before, limits = checkpoints(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))  # fails as a full disk does
    try:
        with pytest.raises(neq.RunError, match=r"Cannot write .* last good"):
            stop_after(1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert sorted(before[0].parent.iterdir()) == before
    assert_same(neq.run("in.toml", "in.h5"), expected)


@pytest.mark.parametrize("keep_result", [True, False])
def test_changes_are_refused_by_name(keep_result):
    Path("onsite.txt").write_text("0.1\n0.2\n0.3\n0.4\n")
    write_input(disordered(disorder=[{"kind": "file", "path": "onsite.txt"}]))
    stop_after(3)
    if not keep_result:
        Path("in.h5").unlink()
    with pytest.raises(neq.InputError, match=r"pulse.0.gamma was 0.05 and is now 0.06"):
        stop_after(1, settings={"pulse.gamma": 0.06})
    with pytest.raises(neq.InputError, match="drive argument"):
        stop_after(1, drive=neq.Drive(lambda t: (0, 0.01 * t), 1.0))
    Path("onsite.txt").write_text("0.1\n0.2\n0.3\n0.5\n")
    with pytest.raises(neq.InputError, match=r"contents of onsite.txt"):
        stop_after(1)
    assert len(checkpoints()) == 2
    assert neq.run("in.toml", "in.h5", overwrite=True).status == "finished"


def test_a_finished_result_is_never_overwritten_unasked():
    neq.run(write_input(disordered((3, 2))), "in.h5")
    before = Path("in.h5").read_bytes()
    assert "already finished" in cli("run", "in.toml").stderr
    with pytest.raises(neq.InputError, match="--overwrite"):
        neq.run("in.toml", "in.h5", settings={"numerics.seed": 2})
    with pytest.raises(neq.InputError, match="--overwrite"):
        neq.dos("in.toml", "in.h5")
    assert Path("in.h5").read_bytes() == before
    Path("notes.h5").write_text("not a result")
    with pytest.raises(neq.InputError, match="--overwrite"):
        neq.run("in.toml", "notes.h5")


def test_format_version_1_opens_and_continues(caplog):
    shutil.copytree(FIXTURES / "format-1", ".", dirs_exist_ok=True)
    finished, stopped = neq.load("finished.h5"), neq.load("stopped.h5")
    assert stopped.status == "stopped" and 0.3 < stopped["progress"] < 1
    assert [p.parameters for p in neq.load("sweep.h5").points] == [
        {"disorder.seed": n} for n in (1, 2)
    ]
    with caplog.at_level("INFO"):
        assert_same(neq.run("in.toml", "stopped.h5"), finished, is_older=True)
    assert "Continuing from the checkpoint" in caplog.text


@pytest.mark.parametrize("kind", ["run", "conductivity", "dos"])
def test_checkpoint_version_2_continues(kind, caplog):
    shutil.copytree(FIXTURES / "format-2" / kind, ".", dirs_exist_ok=True)
    with caplog.at_level("INFO"):
        assert_same(
            getattr(neq, kind)("in.toml", "stopped.h5"), neq.load("finished.h5"), is_older=True
        )
    assert "Continuing from the checkpoint" in caplog.text
