"""Real chains on a scratch SLURM cluster of two nodes: make test-cluster."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import psutil
import pytest

import parallel_neq as neq
from parallel_neq.cluster.partitions import smallest_node
from parallel_neq.cluster.status import status_of

from ..support import PROGRAM, assert_same, cli, disordered, execute, wait_for, write_input
from .chains import AWKWARD, MANY_TASKS, SLOWLY, STOP_EARLY, has_saved, history, site_with

CLUSTER = Path(os.environ.get("PARALLEL_NEQ_TEST_CLUSTER", ""))
pytestmark = [
    pytest.mark.on_cluster,
    pytest.mark.skipif(Path() == CLUSTER, reason="no scratch cluster: run make test-cluster"),
]
OVER_TCP = "export OMPI_MCA_btl=self,vader,tcp"
LAUNCHERS = ["mpirun", "srun --mpi=pmix"]


def slurm(*command):
    return execute(command).stdout.strip()


@pytest.fixture(autouse=True)
def empty_queue():
    yield
    for state in "PENDING", "RUNNING":
        slurm("scancel", "--partition=main", f"--state={state}")
    (CLUSTER / "n2.down").unlink(missing_ok=True)
    print(*wait_for_queue(), sep="\n")


def wait_for_queue():
    """Wait until the queue is empty, and return the jobs' logs from the oldest on."""
    wait_for(lambda: not slurm("squeue", "--noheader"), 200, pause=0.5)
    return [path.read_text() for path in sorted(Path().glob("*.log"), key=os.path.getmtime)]


def submit(*arguments, site=(), nodes=2, time="00:05:00", **options):
    layout = "--nodes", nodes, "--ranks-per-node", 1, "--time", time
    return cli("submit", *arguments, *layout, *site_with(OVER_TCP, *site), **options)


def job_of(number, task=0):
    return history("in.h5", number, task)[0]["job"]


def states():
    return [link["state"] for link in status_of(Path("in.h5"))["links"]]


def kill_rank(node):
    for process in psutil.Process(int((CLUSTER / f"{node}.pid").read_text())).children(True):
        words = process.cmdline() if process.is_running() else []
        if len(words) > 1 and words[1].endswith("slowly.py"):
            return process.kill()
    raise AssertionError(f"no rank on {node}")


def requeue(job):
    slurm("scontrol", "requeue", job)
    wait_for(lambda: slurm("squeue", "-h", "-j", job, "-o", "%T") == "PENDING", pause=0.5)
    # SLURM kills a job that starts again within the second in which its credential was revoked.
    time.sleep(1)
    slurm("scontrol", "update", f"job={job}", "StartTime=now")  # it would wait two minutes


@pytest.mark.parametrize("launcher, blind", [(LAUNCHERS[0], False), (LAUNCHERS[1], True)])
def test_a_chain_survives_a_time_limit_a_kill_a_node_failure_and_a_requeue(launcher, blind):
    """If `blind`, the program does not know its time limit, and stops only on SIGTERM."""
    expected = neq.run(write_input(MANY_TASKS))
    Path("slow").touch()
    if blind:
        Path("blind").touch()
    options = "--launcher", launcher, "--checkpoint-every", "0:00:02", "--sbatch=--requeue"
    submit("in.toml", *options, site=[SLOWLY], time="00:01:00")

    wait_for(lambda: has_saved("in.h5", 2), 200)
    ending = "TIMEOUT" if blind else "ExitCode=75:0"
    assert ending in slurm("scontrol", "show", "job", job_of(1))
    assert states()[1:] == ["running", "pending"]
    kill_rank("n2")

    wait_for(lambda: has_saved("in.h5", 3))
    slurm("scontrol", "update", f"job={job_of(3)}", "Requeue=0")
    node = "n1" if blind else "n2"  # the first also runs the job script
    (CLUSTER / f"{node}.down").touch()
    os.kill(int((CLUSTER / f"{node}.pid").read_text()), signal.SIGKILL)
    wait_for(lambda: "down" in slurm("sinfo", "-h", "-n", node, "-o", "%T"), pause=0.5)
    (CLUSTER / f"{node}.down").unlink()

    wait_for(lambda: has_saved("in.h5", 4), 200)
    requeue(job_of(4))
    wait_for(lambda: sum(e["event"] == "started" for e in history("in.h5", 4)) == 2, 200)
    wait_for(lambda: has_saved("in.h5", 4))
    assert len(slurm("squeue", "--noheader").splitlines()) == 2
    print(cli("status", "in.h5").stdout)

    Path("slow").unlink()
    wait_for_queue()
    assert states()[1:] == ["killed", "killed", "finished"]
    assert neq.load("in.h5").points[0].details["ranks"] == 2
    assert_same(neq.load("in.h5"), expected)


def test_special_characters_in_names_and_options_are_not_interpreted():
    Path(AWKWARD).mkdir()
    config = write_input(disordered(), f"{AWKWARD}/{AWKWARD}.toml")
    output = f"{AWKWARD}/out.h5"
    submit(config, "-o", output, f"--sbatch=--comment={AWKWARD}", site=[STOP_EARLY % 2])
    assert slurm("squeue", "--noheader", "--format=%k").splitlines()[0] == AWKWARD
    logs = wait_for_queue()
    assert len(logs) == 3 and "Continuing from the checkpoint" in logs[2], logs
    assert_same(neq.load(output), neq.run(config))
    assert not list(Path().rglob("hacked"))


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_whole_nodes_get_one_rank_a_core(launcher):
    config = write_input(disordered(pulse=[], conductivity={"broadening_eV": 1.0}))
    cli("submit", config, "--launcher", launcher)
    wait_for_queue()
    result = neq.load("in.conductivity.h5")
    assert result.points[0].details["ranks"] == 2  # of three cores, one reserved
    assert_same(result, neq.conductivity(config))


def test_a_task_of_an_array_outlives_a_kill():
    config = write_input(MANY_TASKS | {"sweep": {"disorder.seed": [1, 2, 3]}})
    Path("slow").touch()
    options = "--array", 2, "--checkpoint-every", "0:00:01", "--sbatch=--exclusive"
    submit(config, *options, site=[SLOWLY], nodes=1)
    wait_for(lambda: has_saved("in.h5", 1, 0) and has_saved("in.h5", 1, 1))
    kill_rank("n2")
    Path("slow").unlink()
    wait_for_queue()
    assert sorted(states()) == ["finished", "finished", "killed"]
    assert_same(neq.load("in.h5"), neq.run(config))


def test_signals_stop_a_link_and_stop_ends_the_chain():
    write_input(MANY_TASKS)
    Path("slow").touch()
    submit("in.toml", "--checkpoint-every", "0:00:01", site=[SLOWLY])
    wait_for(lambda: has_saved("in.h5", 1))
    assert "still in the queue" in submit("in.toml", site=[SLOWLY], status=2).stderr
    slurm("scancel", "--batch", "--signal=USR1", job_of(1))
    wait_for(lambda: has_saved("in.h5", 2))
    cli("stop", "in.h5")
    wait_for_queue()
    found = json.loads(cli("status", "in.h5", "--json").stdout)
    assert found["status"] == "stopped" and states() == ["stopped", "stopped"]
    submit("in.toml")
    wait_for_queue()
    assert states() == ["finished"]


def test_slurm_grants_exactly_the_cores_and_memory_that_we_find():
    """scratch.sh gives a node 3 cores and 4500 MiB, and reserves 1 and 500 of them."""
    assert smallest_node(None) == (2, 4000 * 2**20)
    trial = "sbatch", "--test-only", "--nodes=1", "--threads-per-core=1", "--wrap=true"
    slurm(*trial, "--ntasks-per-node=2", "--mem=4000M")
    for too_much in "--ntasks-per-node=3", "--mem=4001M":
        execute([*trial, too_much], status=1)


def test_typed_options_beat_variables_in_every_link():
    contrary = {"SBATCH_PARTITION": "none", "SBATCH_TIMELIMIT": "9", "SBATCH_ACCOUNT": "other"}
    site = [STOP_EARLY % 1, *(f"export {name}={value}" for name, value in contrary.items())]
    typed = "--partition", "main", "--account", "mine"
    submit(write_input(disordered()), *typed, site=site, env=contrary)
    wait_for_queue()
    assert states() == ["stopped", "finished"]
    for number in 1, 2:
        asked = slurm("squeue", "-h", "--states=all", "-j", job_of(number), "-o", "%P %a %l")
        assert asked == "main mine 5:00"


def test_no_variable_hides_a_waiting_chain():
    hiding = {"SQUEUE_STATES": "RUNNING", "SQUEUE_NAMES": "other", "SCANCEL_NAME": "other"}
    submit(write_input(disordered()), "--sbatch=--hold")
    assert "still in the queue" in submit("in.toml", status=2, env=hiding).stderr
    cli("stop", "in.h5", env=hiding)
    assert not slurm("squeue", "--noheader")


def test_a_refused_job_discards_nothing():
    neq.run(write_input(disordered((3, 2))), "in.h5")
    assert "refused" in submit("in.toml", "--overwrite", nodes=9, status=1).stderr
    assert neq.load("in.h5").status == "finished"


def test_limits_come_from_slurm():
    """1-02:03:00 is 93,780 s. The job gets one core, whose two threads have 300 MiB each."""
    probe = "from parallel_neq.host import slurm as s; print(s.seconds_left(), s.job_memory())"
    command = ["srun", "--time=1-02:03:00", "--mem-per-cpu=300", sys.executable, "-c", probe]
    seconds, memory = slurm(*command).split()
    assert float(seconds) == pytest.approx(93780, abs=60) and int(memory) == 600 * 2**20


def test_a_job_submitted_from_within_srun_does_not_inherit_its_ranks():
    Path("job.sh").write_text(f"#!/bin/bash\n{' '.join(PROGRAM)} plan --json in.toml >plan.json\n")
    write_input(disordered())
    first_submits = '[ "$SLURM_PROCID" != 0 ] || sbatch job.sh'
    slurm("srun", "-n", "2", "--mem=500", "bash", "-c", first_submits)
    wait_for_queue()
    assert json.loads(Path("plan.json").read_text())["ranks"] == 1
