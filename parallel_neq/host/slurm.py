"""Questions and orders to SLURM.

Its variables outlive their job: in a shell, and in every job submitted from there.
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

_PATIENCE = 20.0  # seconds, for an answer
_OVERTIME = 300.0  # seconds; an end time further back is another job's
_OF_THIS_JOB = re.compile(
    r"SLURMD_|SLURM_(JOB|STEP|ARRAY_|RESTART_|SUBMIT_|MEM_|CPUS_|CPU_BIND|DISTRIBUTION|THREADS_"
    r"|NTASKS|NPROCS|NNODES|NODE|TASK|TRES_|PROCID|LOCALID|GTIDS|PTY_|SRUN_|LAUNCH_|PMIX_MAP)"
    r"|PMIX?_(?!MCA_)"
)


class Node(NamedTuple):
    cores: int
    memory: int | None  # bytes; None where SLURM does not count it


def clock(seconds: float) -> str:
    """HH:MM:SS, rounded up."""
    whole = ceil(seconds)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"


def _ask(*command: str) -> str:
    """Empty if there is no answer."""
    with suppress(OSError, subprocess.SubprocessError):
        return subprocess.run(command, capture_output=True, text=True, timeout=_PATIENCE).stdout
    return ""


def _number(name: str) -> int | None:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else None


def _seconds_to_end() -> float | None:
    end = _number("SLURM_JOB_END_TIME")
    return None if end is None else end - time.time()


def seconds_left() -> float | None:
    """None outside a job, with no time limit, or if SLURM does not answer."""
    if (left := _seconds_to_end()) is not None and left > -_OVERTIME:
        return left
    if job := _number("SLURM_JOB_ID"):
        # Before version 23.02 there is no such variable. An array's own id lists all its tasks.
        answer = _ask("squeue", "--noheader", f"--jobs={job}", "--format=%A %L")
        if match := re.search(rf"^{job} (?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)$", answer, re.M):
            days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
            return ((24 * days + hours) * 60 + minutes) * 60 + seconds
    return None


def reserve(seconds: float) -> float:
    """Of a job's time, for the launcher's start and end."""
    return min(0.2 * seconds, 60)


def job_memory() -> int | None:
    """Bytes on a node that the running job has asked for."""
    if not (job := _number("SLURM_JOB_ID")):
        return None
    if not shutil.which("scontrol"):  # as in a container
        is_stale = (_seconds_to_end() or 0) < 0 or "SLURM_MEM_PER_CPU" in os.environ
        return None if is_stale else 2**20 * (_number("SLURM_MEM_PER_NODE") or 0) or None
    answer = _ask("scontrol", "--oneliner", "show", "job", str(job))
    pattern = rf"^JobId={job} .* JobState=RUNNING .* MinMemory(Node|CPU)=([\d.]+)([MGT])"
    if not (match := re.search(pattern, answer, re.M)):
        return None
    count = 1 if match[1] == "Node" else _number("SLURM_CPUS_ON_NODE") or 0
    return int(count * float(match[2]) * 1024 ** (2 + "MGT".index(match[3]))) or None


def this_job() -> str | None:
    """As squeue names it: 123, or 123_4 for a task of an array."""
    if "SLURM_ARRAY_JOB_ID" in os.environ and "SLURM_ARRAY_TASK_ID" in os.environ:
        return "{SLURM_ARRAY_JOB_ID}_{SLURM_ARRAY_TASK_ID}".format_map(os.environ)
    return os.environ.get("SLURM_JOB_ID")


def typical_node(partition: str | None) -> Node | None:
    """The fewest cores of a partition's nodes, and the most memory of those with so many."""
    chosen = [f"--partition={partition}"] if partition else []
    answer = _ask("sinfo", "--noheader", "--exact", *chosen, "--format=%P %X %Y %m")
    rows = re.findall(r"^(\S+) (\d+) (\d+) (\d+)$", answer, re.M)
    kinds = [
        (int(sockets) * int(cores), int(mebibytes))
        for name, sockets, cores, mebibytes in rows
        if partition or name.endswith("*")
    ]
    if not kinds:
        return None
    cores, mebibytes = min(kinds, key=lambda kind: (kind[0], -kind[1]))
    return Node(cores, 2**20 * mebibytes if mebibytes > 1 else None)


def queue_states(jobs: Collection[str]) -> dict[str, str]:
    """Such as "pending" or "running", for those that are in the queue, and all tasks of theirs."""
    if not jobs:
        return {}
    numbers = ",".join(sorted({job.partition("_")[0] for job in jobs}))
    answer = _ask("squeue", "--noheader", "--array", f"--jobs={numbers}", "--format=%i %T")
    return {job: state.lower() for job, state in re.findall(r"^(\S+) (\S+)$", answer, re.M)}


def _run_sbatch(*arguments: str, script: str) -> str:
    clean = {name: value for name, value in os.environ.items() if not _OF_THIS_JOB.match(name)}
    command = ["sbatch", *arguments]
    try:
        done = subprocess.run(command, input=script, env=clean, capture_output=True, text=True)
    except OSError as error:
        raise RunError(f"sbatch does not start: {error.strerror}.") from None
    if done.returncode:
        raise RunError(f"SLURM refused the job: {(done.stderr or done.stdout).strip()}")
    return done.stdout


def try_script(script: str) -> None:
    """Raises if SLURM would refuse it."""
    _run_sbatch("--test-only", script=script)


def sbatch(*arguments: str, script: str = "") -> str:
    """Returns the job's number."""
    answer = _run_sbatch("--parsable", *arguments, script=script)
    # Some sites print a banner first.
    if not (numbers := re.findall(r"^(\d+)(?:;\S+)?$", answer, re.M)):
        raise RunError(f"sbatch named no job: {answer.strip()}")
    return numbers[-1]


def cancel_pending(jobs: Collection[str]) -> None:
    if jobs:
        _ask("scancel", "--state=PENDING", *jobs)
