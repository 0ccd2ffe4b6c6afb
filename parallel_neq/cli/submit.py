"""`submit`: find every fault that can be found now, rather than after hours in the queue."""

import logging
import re
import shlex
import shutil
import sys
from argparse import Namespace
from contextlib import closing
from math import inf
from pathlib import Path

from ..cluster.journal import Log, chain_folder
from ..cluster.queue import jobs_by_cluster
from ..cluster.request import Request, Wish, request_for
from ..cluster.sbatch_options import (
    as_assignments,
    contrary_variables,
    from_environment,
    long_name,
    time_limit,
)
from ..cluster.script import Directives, further_directives, job_script, with_further
from ..config.custom import Custom
from ..config.inputs import Study
from ..config.problem import Builder
from ..errors import BusyError, InputError, RunError
from ..host import slurm
from ..host.disk import remove, stop_file, unlinked
from ..runtime.result_writer import FileLedger
from ..runtime.storage.result import Result
from ..runtime.sweep_points import roster_of

log = logging.getLogger(__name__)
_USUAL_SECONDS = 3600.0  # of a link


def submit_chain(options: Namespace, study: Study, output: Path) -> int:
    if options.time == 0:
        raise InputError("--time must be above zero.")
    for option in "partition", "account":
        value = getattr(options, option)
        if value is not None and not re.fullmatch(r"\w[\w.,:@+-]*", value, re.ASCII):
            raise InputError(f"--{option} {value!r}: use letters, digits and . , : @ + - only.")
    wanted = roster_of(study, options.kind, Builder(study.folder, Custom())).wanted
    if options.array:
        options.array = min(options.array, len(wanted.points))
    further = further_directives(options.sbatch)
    wish = _wish(options, further)
    request = request_for(study, options.kind, wish, None if options.overwrite else output)
    name = re.sub(r"[^A-Za-z0-9_.-]", "_", output.stem).lstrip(".-")[:60] or "parallel-neq"
    directives = with_further(_directives(options, wish, request, name), further)
    template = "array.sh" if options.array else "chain.sh"
    script = job_script(template, directives, _variables(options, request, output))
    _note_contrary_variables(script, by_hand=options.dry_run)
    if options.dry_run:
        print(script, end="")
        return 0
    if re.search(r"[%\\\n]", str(Path.cwd())):
        raise InputError(
            "SLURM misreads a % or \\ in the name of this folder. Submit from another."
        )
    if not shutil.which("sbatch"):
        raise RunError("There is no sbatch here. Submit from a login node, or use --dry-run.")

    job, cluster = _hand_in(script, wanted, unlinked(output), options.overwrite)
    Log.of(output, job, 0, 0).record(
        "submitted",
        job=job,
        cluster=cluster,
        array=bool(options.array),
        tasks=wish.tasks,
        points=len(wanted.points),
        seconds=request.seconds,
    )
    logs = directives["output"]
    print(f"Submitted `{options.kind}` as {_named(job, cluster)}. Its logs are {logs}.")
    for verb, command in ("watch", "status"), ("end", "stop"):
        print(f"To {verb} it: parallel-neq {command} {shlex.quote(str(output))}")
    return 0


def _named(job: str, cluster: str | None) -> str:
    return f"job {job} on cluster {cluster}" if cluster else f"job {job}"


def _note_contrary_variables(script: str, by_hand: bool) -> None:
    if not (contrary := contrary_variables(script)):
        return
    if by_hand:
        log.warning(
            "sbatch would let %s overrule this script. Submit it with: env %s sbatch SCRIPT",
            as_assignments(contrary),
            shlex.join(word for name in contrary for word in ("-u", name)),
        )
    else:
        log.warning("The chain follows its job script, not %s.", as_assignments(contrary))


def _check_none_is_queued(output: Path) -> None:
    for cluster, jobs in jobs_by_cluster(output).items():
        try:
            queued = slurm.queue_states(jobs, cluster)
        except slurm.NoAnswerError as error:
            raise RunError(
                f"It is unknown whether a chain on {output} is still in the queue, so nothing was "
                f"submitted or changed. {error} Try again when squeue answers. If you are sure "
                f"that the chain has ended, remove {chain_folder(output)}."
            ) from None
        if queued:
            raise BusyError(
                f"A chain on {output} is still in the queue, as {_named(min(queued), cluster)}. "
                "Wait for it, or end it with `parallel-neq stop`."
            )


def _hand_in(script: str, wanted: Result, output: Path, overwrite: bool) -> slurm.Submission:
    _check_none_is_queued(output)
    if overwrite:  # nothing is discarded for a job that SLURM would refuse
        slurm.try_script(script)
    with closing(FileLedger(wanted, output, overwrite=overwrite)):
        if overwrite:
            remove(output)  # now, since no link may discard another's work
        remove(chain_folder(output))
        remove(stop_file(output))
    return slurm.sbatch(script=script)


def _link_seconds(typed: float | None) -> float:
    if typed or not (text := from_environment("time")):
        return typed or _USUAL_SECONDS
    if (seconds := time_limit(text)) is None:
        raise InputError(f"SBATCH_TIMELIMIT={text!r} is not a time. Unset it, or give --time.")
    log.info("With no --time, SBATCH_TIMELIMIT=%s is the time of each link.", text)
    return seconds


def _wish(options: Namespace, further: Directives) -> Wish:
    """What the user asks for: the typed options, and sbatch's variables where none is typed."""
    typed = {long_name(name): str(value) for name, value in further.items()}
    return Wish(
        nodes=options.nodes,
        ranks_per_node=options.ranks_per_node,
        node_bytes=options.node_memory_gib and 2**30 * options.node_memory_gib,
        partition=options.partition or from_environment("partition"),
        seconds=_link_seconds(options.time),
        links=options.links,
        tasks=options.array or 1,
        engine=options.engine,
        groups=options.groups,
        clusters=typed.get("clusters") or from_environment("clusters"),
    )


def _directives(options: Namespace, wish: Wish, request: Request, name: str) -> Directives:
    one_a_core = None if request.shares_cores else 1
    return {
        "job-name": name,
        "output": f"{name}-%A_%a.log" if options.array else f"{name}-%j.log",
        "open-mode": "append",  # a requeued link keeps its log
        "nodes": options.nodes,
        "ntasks-per-node": request.ranks_per_node,
        "ntasks-per-core": one_a_core,
        "threads-per-core": one_a_core,
        "exclusive": options.ranks_per_node is None or None,
        "mem": request.mebibytes and f"{request.mebibytes}M",
        "time": slurm.clock(wish.seconds) if wish.seconds < inf else "UNLIMITED",
        "clusters": wish.clusters,
        "partition": wish.partition,
        "account": options.account or from_environment("account"),
        "array": options.array and f"0-{options.array - 1}",
    }


def _variables(options: Namespace, request: Request, output: Path) -> dict[str, object]:
    arguments = [f"--engine={options.engine}", *(f"--set={text}" for text in options.set)]
    if options.groups:
        arguments.append(f"--groups={options.groups}")
    if options.checkpoint_every is not None:
        arguments.append(f"--checkpoint-every={slurm.clock(options.checkpoint_every)}")
    try:
        launcher = shlex.split(options.launcher)
    except ValueError as error:
        raise InputError(f"--launcher {options.launcher!r}: {error}.") from None
    if launcher[:1] == ["srun"] and request.ranks_per_node is None:
        raise InputError("--launcher srun needs --ranks-per-node, or it starts one rank a node.")
    if options.site and not options.site.is_file():
        raise InputError(f"--site {options.site} is not a file.")
    program = [sys.executable, "-m", "parallel_neq"]
    return {
        "command": options.kind,
        "input": options.input.absolute(),
        "output": output.absolute(),
        "options": arguments,
        "launcher": launcher,
        "program": program,
        "supervisor": program,
        "links": options.links,
        "tasks": options.array,
        "PARALLEL_NEQ_SITE": options.site and options.site.absolute(),
    }
