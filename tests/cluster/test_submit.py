"""What `submit` asks of SLURM, its scripts, and what is believed of SLURM's variables."""

import json
import re
import sys
import time
from pathlib import Path

import pytest

import parallel_neq as neq
from parallel_neq.cluster import request
from parallel_neq.config.inputs import read_study
from parallel_neq.host import slurm
from parallel_neq.runtime.storage.checkpoint import latest_notes

from ..support import (
    ROOT,
    assert_same,
    cli,
    disordered,
    execute,
    slow,
    under_mpirun,
    write_input,
)
from .chains import AWKWARD

pytestmark = pytest.mark.usefixtures("mock_slurm")
HUGE = disordered((5000, 5000), 64)
MANY_NODES = "--nodes", 4, "--ranks-per-node", 8, "--node-memory-gib", 256


def directives(*arguments):
    """The #SBATCH options of the script that `submit` writes with these arguments."""
    script = cli("submit", "in.toml", "--dry-run", *arguments).stdout
    return dict(re.findall(r"^#SBATCH -+([\w-]+)[= ]?(.*)$", script, re.M))


def test_the_request_follows_the_plan():
    write_input(HUGE)
    asked = directives(*MANY_NODES)
    plan = json.loads(cli("plan", "in.toml", "--json", "--ranks", 32, *MANY_NODES[2:]).stdout)
    # The request adds a margin of 25 % to the plan, and a little for the launcher.
    assert 1 < int(asked["mem"][:-1]) * 2**20 / (8 * plan["memory_per_rank_bytes"]) < 1.3
    assert (asked["ntasks-per-node"], asked["ntasks-per-core"]) == ("8", "1")
    assert "exclusive" not in asked


@pytest.mark.parametrize(
    "answer, ranks, memory",
    [("", None, "0"), ("a 1 4 900\nb* 2 8 64000\n", "16", r"\d{4}M"), ("b* 2 8 1\n", "16", "")],
)
def test_whole_nodes_are_as_slurm_describes_them(answer, ranks, memory):
    """sinfo lists partition, sockets, cores a socket and MiB. A memory of 1 means uncounted."""
    write_input(disordered())
    Path("sinfo.answer").write_text(answer)
    asked = directives()
    assert asked.get("ntasks-per-node") == ranks and re.fullmatch(memory, asked.get("mem", ""))


def test_sbatch_options_are_added_and_replace_incompatible_ones():
    write_input(disordered())
    asked = directives("--sbatch", "--qos=long", "--sbatch=-C cpu", "--sbatch", "mem-per-cpu=2G")
    assert (asked["qos"], asked["C"], asked["mem-per-cpu"]) == ("long", "cpu", "2G")
    assert "mem" not in asked


@pytest.mark.parametrize(
    "arguments, words",
    [
        ([*MANY_NODES, "--time", "00:01:00"], "too short"),
        (["--ranks-per-node", 8, "--node-memory-gib", 16], "would fit on"),
        ([*MANY_NODES, "--sbatch=-t 5"], "--time"),
    ],
)
def test_what_cannot_work_is_refused(arguments, words):
    assert words in cli("submit", write_input(HUGE), *arguments, status=2).stderr
    assert not Path("sbatch.calls").exists()


@slow
def test_measured_times_decide_whether_a_link_is_too_short(monkeypatch):
    neq.run(write_input(disordered(pulse={"fwhm_fs": 3000})), "in.h5", walltime_s=0)
    study = read_study(Path("in.toml"), {})
    options = request.SubmitOptions(
        1, 1, None, None, seconds=60, links=9, tasks=1, engine="fused", groups=1
    )
    assert request.request_for(study, "run", options, Path("in.h5")).seconds > 60
    (notes,) = latest_notes(Path("in.h5")).values()
    monkeypatch.setattr(request, "latest_notes", lambda _: {0: notes | {"saving_seconds": 30}})
    with pytest.raises(neq.InputError, match="too short"):
        request.request_for(study, "run", options, Path("in.h5"))


def test_status_and_stop_work_before_the_first_link_starts():
    assert "no result, job or chain" in cli("status", "in.h5", status=2).stderr
    cli("submit", write_input(disordered()))
    Path("squeue.answer").write_text("101 PENDING\n")
    found = json.loads(cli("status", "in.h5", "--json").stdout)
    assert (found["status"], found["links"][0]["job"]) == ("pending", "101")
    cli("stop", "in.h5")
    assert Path("scancel.calls").read_text() == "--state=PENDING 101\n"


@under_mpirun
def test_the_variables_of_a_job_that_has_ended_are_ignored():
    stale = {"SLURM_JOB_ID": "7", "SLURM_MEM_PER_NODE": "10", "SLURM_TASK_PID": "0"}
    stale |= {"SLURM_STEP_NUM_TASKS": "64", "SLURM_PROCID": "3"}
    stale["SLURM_JOB_END_TIME"] = str(int(time.time()) - 86400)
    assert "starts ranks" in cli("doctor", env=stale).stdout
    assert "absorption" in cli("run", write_input(disordered((3, 2))), env=stale).stdout


@pytest.mark.parametrize(
    "state, granted, gibibytes",
    [("RUNNING", "Node=1.5G", 1.5), ("RUNNING", "CPU=512M", 2), ("COMPLETED", "Node=1G", 0)],
)
def test_the_memory_of_a_job_comes_from_scontrol_not_from_variables(
    state, granted, gibibytes, monkeypatch
):
    for name, value in {"JOB_ID": "7", "MEM_PER_NODE": "10", "CPUS_ON_NODE": "4"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    Path("scontrol.answer").write_text(f"JobId=7 A=b JobState={state} C=d MinMemory{granted} E=f")
    assert (slurm.job_memory() or 0) == gibibytes * 2**30


def test_special_characters_in_names_are_not_interpreted():
    name = write_input(disordered(), f"{AWKWARD}.toml")
    echo = f"{sys.executable} -c 'import json, sys; print(json.dumps(sys.argv[1:]))'"
    script = cli("submit", name, "--dry-run", "--links", 1, "--launcher", echo).stdout
    Path("job.sh").write_text(script)
    arguments = json.loads(execute(["bash", "job.sh"]).stdout.splitlines()[-1])
    assert arguments[4:7] == [
        str(Path(name).absolute()),
        "-o",
        str(Path(f"{AWKWARD}.h5").absolute()),
    ]
    assert not Path("hacked").exists()
    for line in script.splitlines():
        assert not line.startswith("#SBATCH") or not set(line[8:]) & set(" '\"$`;")


@pytest.mark.parametrize(
    "arguments",
    [
        ["--partition", "a b"],
        ["--account", "x\n#SBATCH --nodes=9"],
        ["-o", "two\nlines.h5"],
        ["--sbatch", "qos=a\nb"],
    ],
)
def test_values_that_cannot_be_quoted_for_sbatch_are_refused(arguments):
    assert not cli("submit", write_input(disordered()), "--dry-run", *arguments, status=2).stdout


@under_mpirun
def test_the_single_job_script_runs():
    config = write_input(disordered(), "input.toml")
    Path("site.sh").write_text(
        f"launcher=(mpirun -n 2); program=({sys.executable} -m parallel_neq)"
    )
    execute(["bash", ROOT / "jobscripts" / "single.sh"], env={"PARALLEL_NEQ_SITE": "./site.sh"})
    assert_same(neq.load("input.h5"), neq.run(config))
