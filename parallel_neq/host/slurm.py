"""SLURM's commands, and the limits of the job that this process runs in.

SLURM's environment variables outlive their job: they stay in a shell, and in every job submitted
from there. So they are checked before they are believed.
"""

import os
import re
import shutil
import subprocess
import time
from collections.abc import Collection
from contextlib import suppress
from math import ceil
from typing import NamedTuple

from ..errors import RunError
from .sbatch_options import conflicting_variables, from_environment, options_in

_TIMEOUT_SECONDS = 20.0  # for a command to answer
_STALE_SECONDS = 300.0  # an end time further in the past was left by another job
# These variables describe the running job, and must not be passed on to one that it submits.
_JOB_VARIABLES = re.compile(
    r"SLURMD_|SLURM_(JOB|STEP|ARRAY_|RESTART_|SUBMIT_|MEM_|CPUS_|CPU_BIND|DISTRIBUTION|THREADS_"
    r"|NTASKS|NPROCS|NNODES|NODE|TASK|TRES_|PROCID|LOCALID|GTIDS|PTY_|SRUN_|LAUNCH_|PMIX_MAP)"
    r"|PMIX?_(?!MCA_)"
)
# These variables filter or reshape an answer, or send the question to another cluster.
# SQUEUE_FEDERATION is kept, since it only adds jobs.
_COMMAND_DEFAULTS = re.compile(r"SQUEUE_(?!FEDERATION)|SINFO_|SCANCEL_|SCONTROL_|SLURM_CLUSTERS$")
_NO_SUCH_JOB = "Invalid job id specified"


class NoAnswerError(RunError):
    """One of SLURM's commands is missing, has failed, or takes too long."""

    is_transient = True


class Submission(NamedTuple):
    """A job that sbatch has queued."""

    job: str
    cluster: str | None  # sbatch names one only with --clusters


def as_hms(seconds: float) -> str:
    """A duration as HH:MM:SS, rounded up."""
    whole = ceil(seconds)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"


def ask(program: str, *arguments: str, cluster: str | None = None) -> str:
    """What one of SLURM's commands prints, whatever defaults the environment holds for it."""
    clean = {name: text for name, text in os.environ.items() if not _COMMAND_DEFAULTS.match(name)}
    try:
        done = subprocess.run(
            [program, *([f"--clusters={cluster}"] if cluster else []), *arguments],
            stdin=subprocess.DEVNULL,
            env=clean,
            capture_output=True,
            errors="replace",
            timeout=_TIMEOUT_SECONDS,
        )
    except OSError as error:
        raise NoAnswerError(f"{program} does not start: {error.strerror}.") from None
    except subprocess.TimeoutExpired:
        raise NoAnswerError(f"{program} gave no answer in {_TIMEOUT_SECONDS:g} s.") from None
    # With --clusters, some versions exit with 0 after such an error.
    if done.returncode or re.search(r"slurm_load_\w+ error", done.stderr):
        words = " ".join((done.stderr or done.stdout).split()) or f"status {done.returncode}"
        raise NoAnswerError(f"{program} failed: {words.rstrip('.')}.")
    return done.stdout


def _ask_own_cluster(*command: str) -> str:
    """The answer of the cluster that runs this job, or an empty text if there is none."""
    with suppress(NoAnswerError):
        return ask(*command, cluster=chosen_cluster())
    return ""


def _integer_variable(name: str) -> int:
    """The value of an environment variable, or 0 if it is unset or no whole number."""
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def _seconds_to_end() -> float | None:
    """The time until SLURM_JOB_END_TIME, which may be that of an earlier job."""
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    return int(end) - time.time() if end.isdecimal() else None


def seconds_left() -> float | None:
    """The time to this job's limit. None outside a job, with no limit, or if SLURM is silent."""
    if (left := _seconds_to_end()) is not None and left > -_STALE_SECONDS:
        return left
    if job := _integer_variable("SLURM_JOB_ID"):
        # Before version 23.02 there is no such variable. An array's own id lists all its tasks.
        answer = _ask_own_cluster("squeue", "--noheader", f"--jobs={job}", "--format=%A %L")
        if match := re.search(rf"^{job} (?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)$", answer, re.M):
            days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
            return ((24 * days + hours) * 60 + minutes) * 60 + seconds
    return None


def launcher_seconds(seconds: float) -> float:
    """The seconds of a job's time that are kept for the launcher's start and end."""
    return min(0.2 * seconds, 60)


def job_memory() -> int | None:
    """The bytes on one node that the running job has asked for. None if that is not known."""
    if not (job := _integer_variable("SLURM_JOB_ID")):
        return None
    if not shutil.which("scontrol"):  # as in a container
        is_stale = (_seconds_to_end() or 0) < 0 or "SLURM_MEM_PER_CPU" in os.environ
        return None if is_stale else 2**20 * _integer_variable("SLURM_MEM_PER_NODE") or None
    answer = _ask_own_cluster("scontrol", "--oneliner", "show", "job", str(job))
    pattern = rf"^JobId={job} .* JobState=RUNNING .* MinMemory(Node|CPU)=([\d.]+)([MGT])"
    if not (match := re.search(pattern, answer, re.M)):
        return None
    count = 1 if match[1] == "Node" else _integer_variable("SLURM_CPUS_ON_NODE")
    return int(count * float(match[2]) * 1024 ** (2 + "MGT".index(match[3]))) or None


def this_job() -> str | None:
    """The running job as squeue names it: 123, or 123_4 for a task of an array."""
    if "SLURM_ARRAY_JOB_ID" in os.environ and "SLURM_ARRAY_TASK_ID" in os.environ:
        return "{SLURM_ARRAY_JOB_ID}_{SLURM_ARRAY_TASK_ID}".format_map(os.environ)
    return os.environ.get("SLURM_JOB_ID")


def this_cluster() -> str | None:
    """The name of the cluster that runs this job."""
    return os.environ.get("SLURM_CLUSTER_NAME") or None


def chosen_cluster(script: str = "") -> str | None:
    """This job's cluster, if its script or a variable chooses among clusters."""
    is_chosen = "clusters" in options_in(script) or from_environment("clusters")
    return this_cluster() if is_chosen else None


def local_cluster() -> str | None:
    """The name of the cluster that commands reach from here. None if SLURM does not tell."""
    with suppress(NoAnswerError):
        if match := re.search(r"^ClusterName\s*=\s*(\S+)", ask("scontrol", "show", "config"), re.M):
            return match[1]
    return None


def queue_states(jobs: Collection[str], cluster: str | None) -> dict[str, str]:
    """The state, such as "pending", of each of these jobs or their tasks that is in the queue.

    A job that is left out has surely gone: if SLURM does not tell, this raises NoAnswerError.
    """
    if not (numbers := sorted({job.partition("_")[0] for job in jobs})):
        return {}
    options = "--noheader", "--array", f"--jobs={','.join(numbers)}", "--format=%i %T"
    try:
        answer = ask("squeue", *options, cluster=cluster)
    except NoAnswerError as error:
        # squeue fails on a single job that SLURM has forgotten, but leaves it out of a list.
        if len(numbers) == 1 and _NO_SUCH_JOB in str(error):
            return {}
        raise
    rows = re.findall(r"^ *(\d\S*) +(\S+) *$", answer, re.M)
    return {job: state.lower() for job, state in rows}


def _run_sbatch(*arguments: str, script: str) -> str:
    """What sbatch prints. It sees no variable of this job, and none that overrules the script."""
    conflicting = conflicting_variables(script)
    clean = {
        name: value
        for name, value in os.environ.items()
        if not (_JOB_VARIABLES.match(name) or name in conflicting)
    }
    command = ["sbatch", *arguments]
    try:
        done = subprocess.run(command, input=script, env=clean, capture_output=True, text=True)
    except OSError as error:
        raise RunError(f"sbatch does not start: {error.strerror}.") from None
    if done.returncode:
        raise RunError(f"SLURM refused the job: {(done.stderr or done.stdout).strip()}")
    return done.stdout


def try_script(script: str) -> None:
    """Raise RunError if SLURM would refuse the job script. Nothing is submitted."""
    _run_sbatch("--test-only", script=script)


def sbatch(*arguments: str, script: str) -> Submission:
    """Submit the text `script`, or the file with that text if `arguments` name one."""
    answer = _run_sbatch("--parsable", *arguments, script=script)
    # Some sites print a banner first.
    if not (jobs := re.findall(r"^(\d+)(?:;(\S+))?$", answer, re.M)):
        raise RunError(f"sbatch named no job: {answer.strip()}")
    number, cluster = jobs[-1]
    return Submission(number, cluster or None)


def cancel_pending(jobs: Collection[str], cluster: str | None) -> None:
    """Cancel the jobs that are still waiting. Raises NoAnswerError if one may be left."""
    try:
        if jobs:
            ask("scancel", "--state=PENDING", *sorted(jobs), cluster=cluster)
    except NoAnswerError as error:
        if _NO_SUCH_JOB not in str(error):
            raise
