"""SLURM: the time that a job has left, and job scripts filled in from the templates."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from argparse import Namespace
from contextlib import closing, suppress
from importlib.resources import files
from math import ceil
from pathlib import Path

from ..errors import InputError, RunError
from ..planning.plans import Workload
from ..simulation.job import blank_points
from ..simulation.ledger import Ledger
from ..storage.result import Result
from ..study.custom import Custom
from ..study.inputs import Study
from ..study.problem import Builder
from .arguments import duration

_SETTINGS = re.compile(r"^# --- settings ---\n.*?^# --- end of settings ---\n", re.M | re.S)


def seconds_left() -> float | None:
    """None outside a job, with no time limit, or if SLURM does not answer."""
    if (end := os.environ.get("SLURM_JOB_END_TIME", "")).isdecimal():
        return int(end) - time.time()
    if job := os.environ.get("SLURM_JOB_ID"):
        # Before version 23.02 there is no such variable. An array's own id lists all its tasks.
        with suppress(OSError, subprocess.SubprocessError):
            command = ["squeue", "--noheader", f"--jobs={job}", "--format=%A %L"]
            answer = subprocess.run(command, capture_output=True, text=True, timeout=20).stdout
            if match := re.search(rf"^{re.escape(job)} ([\d:-]+)$", answer, re.M):
                return duration("0:" * (2 - match[1].count(":")) + match[1])
    return None


def _clock(seconds: float) -> str:
    return f"{seconds // 3600:02.0f}:{seconds % 3600 // 60:02.0f}:{seconds % 60:02g}"


def _directives(options: Namespace, name: str) -> list[str]:
    """sbatch does not quote like a shell, so only plain words go into its lines."""
    for option in "partition", "account":
        value = getattr(options, option)
        if value is not None and not re.fullmatch(r"\w[\w.,:@+-]*", value, re.ASCII):
            raise InputError(f"--{option} {value!r}: use letters, digits and . , : @ + - only.")
    if not options.time:
        raise InputError("--time must be above zero.")
    values = {
        "job-name": name,
        "output": f"{name}-%A_%a.log" if options.array else f"{name}-%j.log",
        "nodes": options.nodes,
        "ntasks-per-node": options.ranks_per_node,
        "time": _clock(ceil(options.time)),
        "partition": options.partition,
        "account": options.account,
        "array": options.array and f"0-{options.array - 1}",
    }
    lines = [f"#SBATCH --{key}={value}" for key, value in values.items() if value]
    return lines + ["#SBATCH --exclusive"] * (options.ranks_per_node is None)


def job_script(options: Namespace, output: Path, name: str) -> str:
    arguments = [f"--engine={options.engine}", *(f"--set={text}" for text in options.set)]
    if options.groups:
        arguments.append(f"--groups={options.groups}")
    if options.checkpoint_every is not None:
        arguments.append(f"--checkpoint-every={_clock(options.checkpoint_every)}")
    try:
        launcher = shlex.split(options.launcher)
    except ValueError as error:
        raise InputError(f"--launcher {options.launcher!r}: {error}.") from None
    if launcher[:1] == ["srun"] and options.ranks_per_node is None:
        raise InputError("--launcher srun needs --ranks-per-node, or it starts one rank a node.")
    if options.site and not options.site.is_file():
        raise InputError(f"--site {options.site} is not a file.")

    def quoted(path: Path) -> str:
        return shlex.quote(str(path.absolute()))

    variables = [
        f"command={options.kind}",
        f"input={quoted(options.input)}",
        f"output={quoted(output)}",
        f"options=({shlex.join(arguments)})",
        f"launcher=({shlex.join(launcher)})",
        f"program=({shlex.quote(sys.executable)} -m parallel_neq)",
        f"links={options.links}",
        *[f"tasks={options.array}"] * bool(options.array),
        *([f"PARALLEL_NEQ_SITE={quoted(options.site)}"] if options.site else []),
    ]
    if any(char in line for line in variables for char in "\n\r"):
        raise InputError("A path or an option has a line break, which sbatch would misread.")
    template = files(__package__) / "jobscripts" / ("array.sh" if options.array else "chain.sh")
    block = "\n".join([*_directives(options, name), *variables, ""])
    return _SETTINGS.sub(lambda _: block, template.read_text())


def submit_chain(options: Namespace, study: Study, output: Path) -> int:
    """Find every fault that can be found now, rather than after hours in the queue."""
    build = Builder(study.folder, Custom())
    points = blank_points(study, build)
    for config, _ in points:
        Workload.of(build(config), options.kind)
    if options.array:
        options.array = min(options.array, len(points))
    name = re.sub(r"[^A-Za-z0-9_.-]", "_", output.stem).lstrip(".-")[:60] or "parallel-neq"
    script = job_script(options, output, name)
    if options.dry_run:
        print(script, end="")
        return 0
    if re.search(r"[%\\\n]", str(Path.cwd())):
        raise InputError(
            "SLURM misreads a % or \\ in the name of this folder. Submit from another."
        )
    if not shutil.which("sbatch"):
        raise RunError("There is no sbatch here. Submit from a login node, or use --dry-run.")

    wanted = Result(options.kind, [point for _, point in points], study.swept)
    with closing(Ledger(wanted, output)) as ledger:
        ledger.open(None, options.overwrite)
        if options.overwrite:
            output.unlink(missing_ok=True)  # now, since no link may discard another's work
    done = subprocess.run(["sbatch", "--parsable"], input=script, capture_output=True, text=True)
    if done.returncode:
        raise RunError(f"SLURM refused the job: {done.stderr.strip()}")
    job = done.stdout.strip().split(";")[0]
    print(f"Submitted `{options.kind}` as job {job}. Its logs are {name}-*.log.")
    print(f"To end it: scancel --name={name}")
    return 0
