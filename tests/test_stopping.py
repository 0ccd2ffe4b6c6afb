"""Ctrl-C, long tasks, ranks that end early, damaged results and a lack of memory."""

import json
import os
import resource
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import parallel_neq as neq
from parallel_neq.cli import commands
from parallel_neq.cli.main import main

from .support import (
    EVERYTHING,
    ROOT,
    assert_same,
    cli,
    disordered,
    execute,
    graphene,
    long,
    slow,
    start,
    under_mpirun,
    wait_for,
    write_input,
)


@long
def test_ctrl_c_saves_and_says_how_to_go_on():
    write_input(disordered(pulse={"fwhm_fs": 3000}))
    with start("run", "in.toml", "--checkpoint-every", "00:00:01") as job:
        wait_for(Path("in.h5").exists)
        before = neq.load("in.h5")["progress"]
        job.send_signal(signal.SIGINT)
        said = job.communicate(timeout=60)[1].decode()
    assert job.returncode == 75 and "the same command continues" in said
    assert "Ctrl-C again" in said and "Traceback" not in said
    assert neq.load("in.h5")["progress"] >= before > 0


@pytest.fixture
def keyboard_interrupts():
    """Let SIGINT raise KeyboardInterrupt, even where pytest runs as a background job."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("keyboard_interrupts")
@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_in_python_saves_unless_it_is_repeated(presses):
    config, left = disordered((4, 3), 3), [presses]

    def occupation(energies, time):
        while time > 0.5 and len(energies) != 256 and left[0]:  # 256: the check of the input
            left[0] -= 1
            os.kill(os.getpid(), signal.SIGINT)
        return 0.5

    targets = [neq.Target(occupation, 50)]
    with pytest.raises(KeyboardInterrupt):
        neq.run(config, "in.h5", targets=targets)
    assert Path("in.h5").exists() == (presses == 1)
    assert_same(neq.run(config, "in.h5", targets=targets), neq.run(config, targets=targets))


INTERRUPTING = """
import itertools, json, sys
import parallel_neq as neq
from parallel_neq.backend.engines import interruption
from parallel_neq.backend.parallel.signals import stop_requested
from parallel_neq.runtime import stopping
from tests.support import assert_same

kind, config, options, unsaved_seconds, asking_rank = json.loads(sys.argv[1])
compute, skips = getattr(neq, kind), interruption.Interruption.skips
expected, given_up = compute(config), []

def skips_when_due(self, writes_result=False):
    if self._is_asked and self._world.rank == asking_rank and next(calls) == due:
        stop_requested.set()
    return skips(self, writes_result)

interruption.Interruption.skips = skips_when_due
interruption.Interrupted.__init__ = lambda self: given_up.append(1)
stopping.LONG_SECONDS, stopping._UNSAVED_SECONDS = 0, unsaved_seconds
stopping._SAVING_SHARE = 1e9
for due in (round(1.9**n) for n in itertools.count()):
    calls = itertools.count(1)
    if (result := compute(config, "in.h5", **options)).status == "finished":
        break
assert len(given_up) > 2, given_up
assert_same(result, expected)
"""


def give_up_tasks(kind, options, saves_first=False, ranks=None):
    """Treat every task as long, and ask for a stop ever later within one."""
    case = [kind, EVERYTHING[kind], options, 0 if saves_first else 1e9, (ranks or 1) - 1]
    command = [sys.executable, "-c", INTERRUPTING, json.dumps(case)]
    execute(command, ranks, env={"PYTHONPATH": str(ROOT)})


@pytest.mark.parametrize(
    "engine, saves_first",
    [
        ("fused", False),
        pytest.param("petsc", False, marks=slow),
        pytest.param("fused", True, marks=slow),
    ],
)
@long
def test_a_long_task_is_given_up_and_done_again(engine, saves_first):
    give_up_tasks("run", {"engine": engine}, saves_first)


@under_mpirun
@long
@pytest.mark.parametrize("kind, groups", [pytest.param("run", 2, marks=slow), ("dos", 3)])
def test_all_groups_give_up_a_task_together(kind, groups):
    give_up_tasks(kind, {"groups": groups}, ranks=3)


SCRIPT = """
import sys, time
import parallel_neq as neq
from mpi4py import MPI
rank = MPI.COMM_WORLD.rank
"""


@under_mpirun
@pytest.mark.parametrize(
    "before, leaving", [("", "sys.exit(3)"), ("neq.dos('in.toml')", "raise SystemExit")]
)
def test_a_rank_that_exits_does_not_leave_the_others_waiting(before, leaving):
    write_input(graphene())
    script = f"{SCRIPT}{before}\nif rank == 1: {leaving}\nneq.dos('in.toml')"
    done = execute([sys.executable, "-c", script], 3, status=None)
    assert done.returncode and "ended on rank 1" in done.stderr


@under_mpirun
def test_one_rank_may_go_on_alone_after_the_last_call():
    write_input(graphene())
    ending = "if rank: sys.exit()\nneq.dos('in.toml', comm=MPI.COMM_SELF)\nprint(7)"
    done = execute([sys.executable, "-c", f"{SCRIPT}neq.dos('in.toml')\n{ending}"], 3)
    assert done.stdout == "7\n"


def flip_a_bit(path, values):
    image = bytearray(Path(path).read_bytes())
    image[image.index(np.asarray(values).tobytes()) + 6] ^= 16
    Path(path).write_bytes(image)


def test_a_flipped_bit_is_found():
    flip_a_bit("in.h5", neq.run(graphene(), "in.h5")["absorption"])
    with pytest.raises(neq.InputError, match=r"absorption.* checksum.*damaged"):
        neq.load("in.h5")


@pytest.mark.parametrize("damage", ["bit", "truncated", "zeros"])
def test_a_damaged_result_goes_on_from_its_checkpoint(damage, caplog):
    config, path = disordered((4, 3), 3), Path("in.h5")
    for _ in range(4):
        stopped = neq.run(config, path, walltime_s=0)
    if damage == "bit":
        flip_a_bit(path, stopped["progress"])
    else:
        path.write_bytes(path.read_bytes()[:900] if damage == "truncated" else bytes(900))
    assert neq.run(config, path, walltime_s=0)["progress"] > stopped["progress"]
    assert "is damaged" in caplog.text and len(list(Path().glob("in.h5.damaged-*"))) == 1
    assert_same(neq.run(config, path), neq.run(config))


def test_a_damaged_sweep_keeps_its_sound_points():
    config = graphene(sweep={"pulse.gamma": [0.01, 0.02, 0.03]})
    first = neq.run(config, "in.h5")
    flip_a_bit("in.h5", first.points[1]["absorption"])
    again = neq.run(config, "in.h5")
    assert_same(again, first)
    spent = [[point.details["core_seconds"] for point in r.points] for r in (first, again)]
    assert np.equal(*spent).tolist() == [True, False, True]


def test_some_other_file_is_not_taken_for_a_damaged_result():
    Path("in.h5").write_text("my thesis")
    with pytest.raises(neq.InputError, match="another output"):
        neq.run(graphene(), "in.h5")
    assert Path("in.h5").read_text() == "my thesis"


def test_the_memory_check_reads_ulimit():
    write_input(graphene((4000, 2000), numerics={"trace": "random", "realizations": 4}))

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))

    said = cli("run", "in.toml", status=2, preexec_fn=limit).stderr
    assert "GiB of memory" in said and "Traceback" not in said


def test_running_out_of_memory_gives_one_line(monkeypatch, capsys):
    monkeypatch.setitem(commands.COMMANDS, "plan", lambda _: np.empty(2**59, np.uint8))
    monkeypatch.setattr("parallel_neq.cli.main._show_notes", lambda _: None)
    assert main(["plan", "in.toml"]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith("error: Out of memory")
