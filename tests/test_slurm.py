"""SLURM's variables, failures, clusters and reserved resources, with mocks of its commands."""

import json
import os
import re
import shutil
from math import inf
from pathlib import Path

import pytest

from parallel_neq.cluster.journal import LinkLog
from parallel_neq.cluster.partitions import smallest_node
from parallel_neq.cluster.queue import jobs_by_cluster
from parallel_neq.cluster.script import extra_directives, job_script, with_extra
from parallel_neq.cluster.status import request_stop, status_of
from parallel_neq.host import slurm
from parallel_neq.host.sbatch_options import conflicting_variables, options_in, time_limit

from .cluster.chains import AWKWARD, site_with
from .cluster.mocks import calls, install_mock_slurm
from .support import cli, execute, graphene, write_input

OUTPUT = Path("in.h5")
CONFLICTING = {"SBATCH_ACCOUNT": "other", "SBATCH_PARTITION": "debug", "SBATCH_TIMELIMIT": "5"}
TIMED_OUT = "slurm_load_jobs error: Socket timed out on send/recv operation"
FORGOTTEN = "slurm_load_jobs error: Invalid job id specified"


@pytest.fixture(autouse=True)
def mock_slurm(in_scratch_folder, monkeypatch):
    install_mock_slurm(monkeypatch)


def submit(*arguments, **options):
    return cli("submit", write_input(graphene()), *arguments, **options)


def submitted_options():
    return options_in(Path("sbatch.script").read_text())


def variables_of(command):
    return set(re.findall(r"^(\w+)=", Path(f"{command}.env").read_text(), re.M))


def run_link(number, env):
    """Runs the submitted job script as that link of chain 101."""
    if number == 1:
        shutil.copy("sbatch.script", "job.sh")
    job = {"SLURM_JOB_ID": str(100 + number)}
    return execute(["bash", "job.sh", number, 101], status=1, env=job | env)


def record(number, event, **facts):
    LinkLog.of(OUTPUT, "101", 0, number).record(event, **facts)


def record_submission(**facts):
    record(0, "submitted", job="101", array=False, tasks=1, points=1, seconds=9.0, **facts)


# sbatch's variables


def test_typed_options_beat_variables_in_every_link():
    typed = "--account", "mine", "--partition", "long", "--time", "02:00:00", "--sbatch=-q high"
    conflicting = CONFLICTING | {"SBATCH_QOS": "low"}
    site = site_with(*(f"export {name}={value}" for name, value in conflicting.items()))
    done = submit(*typed, *site, "--launcher=false", env=conflicting | {"SBATCH_WCKEY": "kept"})
    assert all(name in done.stderr for name in conflicting)
    wanted = {"account": "mine", "partition": "long", "time": "02:00:00", "qos": "high"}
    assert submitted_options().items() >= wanted.items()
    assert variables_of("sbatch") & {*conflicting, "SBATCH_WCKEY"} == {"SBATCH_WCKEY"}

    run_link(1, {})  # the site file sets the variables again
    assert len(calls("sbatch")) == 2 and not variables_of("sbatch") & conflicting.keys()


def test_variables_supply_options_that_are_not_typed():
    assert "follows its job script" not in submit(env=CONFLICTING).stderr
    wanted = {"account": "other", "partition": "debug", "time": "00:05:00"}
    assert submitted_options().items() >= wanted.items()
    assert "--partition=debug" in calls("sinfo")[0]


def test_a_time_limit_that_is_no_time_is_refused():
    assert "give --time" in submit(env={"SBATCH_TIMELIMIT": "soon"}, status=2).stderr
    assert not calls("sbatch")


def test_a_dry_run_says_how_to_submit_its_script():
    done = submit("--dry-run", "--account", "mine", env=CONFLICTING | {"SBATCH_TIMELIMIT": "0"})
    assert "env -u SBATCH_ACCOUNT sbatch" in done.stderr
    assert options_in(done.stdout)["time"] == "UNLIMITED"


@pytest.mark.parametrize(
    "line, variable, conflicts",
    [
        ("-A mine", "SBATCH_ACCOUNT=other", True),
        ("--acc mine", "SBATCH_ACCOUNT=", True),
        ("--account=mine # not other", "SBATCH_ACCOUNT=mine", False),
        ("-N 2 -t1:30:00", "SBATCH_TIMELIMIT=90", False),
        ("--mem=1G", "SBATCH_MEM_PER_NODE=2G", True),
        ("--mem=1G", "SBATCH_MEM_PER_CPU=1G", True),
        ("--gpus-per-node=1", "SBATCH_GPUS_PER_NODE=2", True),
        ("--threads-per-core=1", "SLURM_HINT=multithread", True),
        ("--requeue", "SBATCH_NO_REQUEUE=1", True),
        ("-M north", "SLURM_CLUSTERS=south", True),
        ("--nodes=1", "SBATCH_ARRAY_INX=0-3", True),
        ("--nodes=1", "SBATCH_WAIT=1", True),
        ("--nodes=1\ntrue\n#SBATCH --qos=high", "SBATCH_QOS=low", False),
    ],
)
def test_which_variables_contradict_a_script(line, variable, conflicts, monkeypatch):
    name, value = variable.split("=")
    monkeypatch.setenv(name, value)
    assert (name in conflicting_variables(f"#!/bin/bash\n#SBATCH {line}\n")) == conflicts


def test_every_form_of_a_time_limit_is_read():
    """sbatch takes M, M:S, H:M:S, D-H, D-H:M and D-H:M:S. Zero means no limit."""
    texts = "5", "5:30", "1:05:30", "2-3", "2-3:04", "2-3:04:05", "0", "unlimited", "1h"
    assert list(map(time_limit, texts)) == [300, 330, 3930, 183600, 183840, 183845, inf, inf, None]


def test_a_typed_option_displaces_ours_but_no_other_typed_one():
    extra = extra_directives(["--mem-per-cpu=1G", "--mem-per-gpu=2G", f"-J {AWKWARD}"])
    directives = with_extra({"mem": "9M", "job-name": "in"}, extra)
    wanted = {"mem-per-cpu": "1G", "mem-per-gpu": "2G", "job-name": AWKWARD}
    assert options_in(job_script("chain.sh", directives, {})) == wanted


# A queue that does not answer


def test_a_failed_squeue_leaves_a_waiting_chain_alone():
    record_submission()
    Path("squeue.error").write_text(TIMED_OUT)
    message = submit("--overwrite", status=1).stderr
    assert TIMED_OUT in message and "Try again" in message
    assert not calls("sbatch") and jobs_by_cluster(OUTPUT) == {None: {"101"}}

    Path("squeue.error").write_text(FORGOTTEN)
    assert "Submitted" in submit().stdout


@pytest.mark.parametrize(
    "body, words",
    [
        ("exec sleep 60", "no answer"),
        ("exit 3", "status 3"),
        (f"echo {TIMED_OUT} >&2", "timed out"),
        (f"echo {FORGOTTEN} >&2; exit 1", "Invalid job id"),  # which of the two is not said
    ],
)
def test_no_failure_of_squeue_counts_as_an_empty_queue(body, words, monkeypatch):
    if "sleep" in body:
        monkeypatch.setattr(slurm, "_TIMEOUT_SECONDS", 0.05)
    Path("bin/squeue").write_text(f"#!/bin/sh\n{body}\n")
    with pytest.raises(slurm.NoAnswerError, match=words):
        slurm.queue_states(["101", "102"], None)


def test_no_variable_filters_the_queue(monkeypatch):
    filters = {"SQUEUE_STATES", "SQUEUE_PARTITION", "SCANCEL_NAME", "SLURM_CLUSTERS"}
    for name in filters:
        monkeypatch.setitem(os.environ, name, "other")
    record_submission(cluster=None)
    Path("squeue.answer").write_text("101 PENDING\n")
    request_stop(OUTPUT)
    assert calls("scancel") == ["--state=PENDING 101"]
    assert not filters & (variables_of("squeue") | variables_of("scancel"))


def test_status_and_stop_work_when_slurm_does_not_answer():
    record_submission()
    for command in "squeue", "scancel":
        Path(f"{command}.error").write_text(TIMED_OUT)
    report = cli("status", OUTPUT).stdout
    assert re.search("^status +unknown$", report, re.M) and TIMED_OUT in report
    assert "ends when it starts" in cli("stop", OUTPUT).stderr
    assert Path("in.h5.stop").exists() and calls("scancel") == ["--state=PENDING 101"]


def test_the_status_of_a_chain_that_has_ended_needs_no_squeue():
    record(1, "started", job="101")
    record(1, "queued", job="102")
    record(1, "stopped")
    Path("squeue.error").write_text(TIMED_OUT)
    assert [link["state"] for link in status_of(OUTPUT)["links"]] == ["stopped", "unknown"]
    record(1, "ended", job="101", reason="The chain was asked to stop.")
    found = status_of(OUTPUT)
    assert (found["status"], found["queue_error"]) == ("stopped", None)


# Several clusters


def test_every_command_asks_the_cluster_that_sbatch_named():
    Path("sbatch.answer").write_text(";south\n")
    done = submit("--sbatch=-M north,south", "--launcher=false")
    assert "job 101 on cluster south" in done.stdout
    assert [call.split()[0] for call in calls("sinfo")] == ["--clusters=north", "--clusters=south"]

    Path("squeue.south.answer").write_text("101 PENDING\n")
    found = json.loads(cli("status", OUTPUT, "--json").stdout)
    assert (found["status"], found["cluster"]) == ("pending", "south")
    assert "job 101 on cluster south" in submit(status=2).stderr

    for number in 1, 2:  # two links with no progress end the chain
        run_link(number, {"SLURM_CLUSTER_NAME": "south"})
        assert "--clusters=south job.sh" in calls("sbatch")[-1]
    request_stop(OUTPUT)
    assert calls("scancel") == [f"--clusters=south --state=PENDING {job}" for job in (103, 101)]


@pytest.mark.parametrize("here, asked", [("north", "south"), ("south", None)])
def test_a_chain_submitted_by_hand_is_sought_where_it_ran(here, asked):
    Path("sbatch.script").write_text(submit("--dry-run", "--launcher=false").stdout)
    run_link(1, {"SLURM_CLUSTER_NAME": "south"})
    Path("scontrol.answer").write_text(f"BootTime = 0\nClusterName             = {here}\n")
    assert list(jobs_by_cluster(OUTPUT)) == [asked]


def test_a_log_that_names_no_cluster_follows_the_variable(monkeypatch):
    record_submission()
    monkeypatch.setenv("SLURM_CLUSTERS", "south")
    Path("squeue.south.answer").write_text("101 PENDING\n")
    assert status_of(OUTPUT)["status"] == "pending"


# Cores and memory that are reserved for the system


def describe_nodes(*reserved):
    """Mock nodes of 16 cores with two threads each, one for each text of `reserved` fields.

    One more node, in another partition, must be ignored.
    """
    common = "CoresPerSocket=8 CPUTot=32 OS=Linux 6.1 #1 SMP RealMemory=64000 Sockets=2"
    nodes = [f"{fields} Partitions=all,main" for fields in reserved]
    nodes.append("CoreSpecCount=8 Partitions=gpu")
    Path("sinfo.answer").write_text("main* 2 8 64000\ngpu 2 8 64000\n")
    Path("scontrol.answer").write_text("".join(f"NodeName=n {common} {node}\n" for node in nodes))


@pytest.mark.parametrize(
    "reserved, cores, mebibytes",
    [
        ([""], 16, 64000),
        (["CoreSpecCount=2 CPUSpecList=14-15,30-31 MemSpecLimit=4000"], 14, 60000),
        (["CPUSpecList=0-2,31"], 13, 64000),
        (["", "CoreSpecCount=1 MemSpecLimit=1000"], 15, 63000),
        ([], 16, 64000),
    ],
)
def test_a_job_cannot_have_what_is_reserved(reserved, cores, mebibytes):
    describe_nodes(*reserved)
    assert smallest_node(None) == (cores, mebibytes * 2**20)


def test_sinfo_alone_is_used_if_scontrol_fails():
    describe_nodes("CoreSpecCount=2")
    Path("scontrol.error").write_text("Access/permission denied")
    assert smallest_node(None) == (16, 64000 * 2**20)


def test_submit_asks_for_no_reserved_core():
    describe_nodes("CoreSpecCount=2")
    assert options_in(submit("--dry-run").stdout)["ntasks-per-node"] == "14"
    assert "can have 14 cores" in submit("--dry-run", "--ranks-per-node", 16).stderr
