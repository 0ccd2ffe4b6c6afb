"""What a link decides, under a real launcher and a mock SLURM. make test-mpis tries other MPIs."""

import json
import os
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

import parallel_neq as neq

from ..support import (
    ENVIRONMENT,
    assert_same,
    cli,
    disordered,
    execute,
    long,
    slow,
    under_mpirun,
    wait_for,
    write_input,
)
from .chains import MANY_TASKS, SLOWLY, STOP_EARLY, has_saved, history, site_with
from .mocks import calls

pytestmark = [under_mpirun, pytest.mark.usefixtures("mock_slurm")]


def write_script(*site, config=MANY_TASKS, options=()):
    layout = "--launcher", "mpirun -n 2", "--checkpoint-every", "0:00:01"
    done = cli("submit", write_input(config), "--dry-run", *layout, *options, *site_with(*site))
    Path("job.sh").write_text(done.stdout)


def job(number):
    """The environment of link `number`. The first is job 100, and the mock sbatch goes on."""
    return {"SLURM_JOB_ID": str(99 + number)}


def link(number, status, env=None):
    """Run link `number` of chain 100, and check its exit status."""
    return execute(["bash", "job.sh", number, 100], status=status, env=job(number) | (env or {}))


def interfere(action):
    """Run link 1, call `action` on its process once it has saved, and return its exit status."""
    Path("slow").touch()
    with subprocess.Popen(["bash", "job.sh"], env=ENVIRONMENT | job(1)) as process:
        try:
            wait_for(lambda: has_saved("in.h5", 1))
            action(psutil.Process(process.pid))
            return process.wait(60)
        finally:
            Path("slow").unlink()


def rank(number):
    return psutil.Process(int(Path(f"rank-{number}.pid").read_text()))


def kill_all_below(supervisor):
    for process in supervisor.children(recursive=True):
        process.kill()


@long
def test_a_stop_keeps_the_next_link_and_the_end_cancels_it():
    write_script(STOP_EARLY % 1, config=disordered())
    link(1, 75, {"SLURM_MEM_PER_CPU": "9999"})
    assert calls("sbatch") == ["--parsable --dependency=afterany:100 job.sh 2 100"]
    assert not calls("scancel") and "SLURM_MEM" not in Path("sbatch.env").read_text()
    assert "Continuing" in link(2, 0).stderr
    assert calls("scancel") == ["--state=PENDING 102"]
    # If the cancelled link starts all the same, it ends at once.
    assert "finished" in link(3, 0).stderr and len(calls("sbatch")) == 2
    assert_same(neq.load("in.h5"), neq.run("in.toml"))


@slow
def test_a_failure_ends_the_chain():
    write_script("options+=(--set=numerics.bounds_eV=[-1,1])", config=disordered())
    assert "ends on an error" in link(1, 1).stderr
    assert calls("scancel") == ["--state=PENDING 101"]
    assert "diverged" in cli("status", "in.h5").stdout


KILLS = {
    "the first rank": lambda _: rank(0).kill(),
    "another rank": lambda _: rank(1).kill(),
    "the launcher and all ranks": kill_all_below,
}


@slow
@pytest.mark.parametrize("victim", KILLS)
def test_a_kill_keeps_the_next_link(victim):
    write_script(SLOWLY)
    assert interfere(KILLS[victim]) not in (0, 75)
    print("The launcher's status:", history("in.h5", 1)[-1]["status"])
    assert len(calls("sbatch")) == 1 and not calls("scancel")
    assert "Continuing" in link(2, 0).stderr
    assert_same(neq.load("in.h5"), neq.run("in.toml"))


STOPS = {
    "SIGUSR1 to the job": lambda supervisor: supervisor.send_signal(signal.SIGUSR1),
    "SIGTERM to the job": lambda supervisor: supervisor.terminate(),
    "SIGTERM to the ranks": lambda _: [rank(number).terminate() for number in (0, 1)],
    "the stop command": lambda _: cli("stop", "in.h5"),
}


@slow
@pytest.mark.parametrize("way", STOPS)
def test_each_way_to_stop_leaves_a_checkpoint(way):
    write_script(SLOWLY)
    assert interfere(STOPS[way]) == 75
    assert bool(calls("scancel")) == (way == "the stop command")
    found = json.loads(cli("status", "in.h5", "--json").stdout)
    assert [link["state"] for link in found["links"]] == ["stopped"]
    assert 0 < found["progress"] < 1 and found["time_left_s"] > 0
    assert os.path.isdir(found["last_checkpoint"]["path"])


@pytest.mark.parametrize("ending", ["exit 0", "exit 1", "exit 15", "kill -9 $$"])
def test_a_link_with_no_recorded_outcome_fails_whatever_its_launcher_returns(ending):
    write_script(f"launcher=(sh -c '{ending}')")
    assert link(1, None).returncode and not calls("scancel")
    assert "no progress" in link(2, None).stderr and calls("scancel") == ["--state=PENDING 102"]
    assert "no progress" in link(3, 1).stderr and len(calls("sbatch")) == 2


@long
def test_a_stop_is_recognized_when_the_launcher_hides_status_75():
    write_script("launcher=(sh -c '\"$@\"; exit 137' -)", STOP_EARLY % 9, options=["--links", 2])
    link(1, 75)
    assert "ends unfinished" in link(2, 75).stderr and len(calls("sbatch")) == 1


@slow
def test_a_requeued_link_queues_no_second_successor():
    write_script("launcher=()", STOP_EARLY % 9)
    for _ in range(2):
        link(1, 75)
    assert len(calls("sbatch")) == 1
    assert "taken the place" in link(2, 0, {"SLURM_JOB_ID": "555"}).stderr
    link(2, 75)
    assert "taken the place" in link(1, 0).stderr and len(calls("sbatch")) == 2


def test_a_task_of_an_array_queues_only_itself():
    sweep = disordered(sweep={"disorder.seed": [1, 2]})
    write_script("launcher=(false)", config=sweep, options=["--array", 2])
    link(1, 1, {"SLURM_ARRAY_JOB_ID": "100", "SLURM_ARRAY_TASK_ID": "1"})
    assert calls("sbatch") == ["--parsable --dependency=afterany:100_1 --array=1 job.sh 2 100"]
