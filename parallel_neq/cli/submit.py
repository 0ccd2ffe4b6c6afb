"""`submit`: write the job script of a chain, and submit it.

Every fault that can be found now is reported now, rather than after hours in the queue.
"""

import logging
import re
import shlex
import shutil
import sys
from argparse import Namespace
from contextlib import closing
from math import inf
from pathlib import Path

from ..cluster.journal import LinkLog, chain_folder
from ..cluster.queue import jobs_by_cluster
from ..cluster.request import JobRequest, SubmitOptions, request_for
from ..cluster.script import Directives, extra_directives, job_script, with_extra
from ..config.builder import Builder
from ..config.custom import Custom
from ..config.inputs import Study
from ..errors import BusyError, InputError, RunError
from ..host import sbatch_options, slurm
from ..host.disk import link_target, remove, stop_file
from ..results import StudyResult
from ..runtime.result_writer import ResultFileWriter
from ..runtime.sweep_points import sweep_points_of
from .arguments import output_path

log = logging.getLogger(__name__)
_DEFAULT_LINK_SECONDS = 3600.0


def submit_chain(options: Namespace, study: Study) -> int:
    """Plan the study and submit its first link, or with --dry-run only print the script."""
    options.kind = options.kind or study.suggested_kind
    options.output = output = output_path(options, options.kind)
    if options.time == 0:
        raise InputError("--time must be above zero.")
    for option in "partition", "account":
        value = getattr(options, option)
        if value is not None and not re.fullmatch(r"\w[\w.,:@+-]*", value, re.ASCII):
            raise InputError(f"--{option} {value!r}: use letters, digits and . , : @ + - only.")
    wanted = sweep_points_of(study, options.kind, Builder(study.folder, Custom())).wanted
    if options.array:
        options.array = min(options.array, len(wanted.points))
    extra = extra_directives(options.sbatch)
    chosen = _submit_options(options, extra)
    request = request_for(study, options.kind, chosen, None if options.overwrite else output)
    directives = with_extra(_directives(options, chosen, request), extra)
    template = "array.sh" if options.array else "chain.sh"
    script = job_script(template, directives, _variables(options, request))
    _note_conflicting_variables(script, by_hand=options.dry_run)
    if options.dry_run:
        print(script, end="")
        return 0
    if re.search(r"[%\\\n]", str(Path.cwd())):
        raise InputError(
            "SLURM misreads a % or \\ in the name of this folder. Submit from another."
        )
    if not shutil.which("sbatch"):
        raise RunError("There is no sbatch here. Submit from a login node, or use --dry-run.")

    job, cluster = _clear_and_submit(script, wanted, link_target(output), options.overwrite)
    LinkLog.of(output, job, 0, 0).record(
        "submitted",
        job=job,
        cluster=cluster,
        array=bool(options.array),
        tasks=chosen.tasks,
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


def _note_conflicting_variables(script: str, by_hand: bool) -> None:
    """Warn of SBATCH_* variables that contradict the script. `by_hand`: the user will submit it."""
    if not (conflicting := sbatch_options.conflicting_variables(script)):
        return
    if by_hand:
        log.warning(
            "sbatch would let %s overrule this script. Submit it with: env %s sbatch SCRIPT",
            sbatch_options.as_assignments(conflicting),
            shlex.join(word for name in conflicting for word in ("-u", name)),
        )
    else:
        log.warning(
            "The chain follows its job script, not %s from the environment. To use that setting, "
            "give it as an option of `submit`.",
            sbatch_options.as_assignments(conflicting),
        )


def _check_none_is_queued(output: Path) -> None:
    """Raise unless SLURM confirms that no earlier chain on `output` is in its queue."""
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


def _clear_and_submit(
    script: str, wanted: StudyResult, output: Path, overwrite: bool
) -> slurm.Submission:
    """Check that the output can take this study, remove earlier chains' files, and submit."""
    _check_none_is_queued(output)
    if overwrite:  # nothing is discarded for a job that SLURM would refuse
        slurm.try_script(script)
    with closing(ResultFileWriter(wanted, output, overwrite=overwrite)):
        if overwrite:
            remove(output)  # here, since a link with --overwrite would undo the one before
        remove(chain_folder(output))
        remove(stop_file(output))
    return slurm.sbatch(script=script)


def _link_seconds(typed: float | None) -> float:
    """The time limit of each link: --time, else SBATCH_TIMELIMIT, else the default."""
    if typed or not (text := sbatch_options.from_environment("time")):
        return typed or _DEFAULT_LINK_SECONDS
    if (seconds := sbatch_options.time_limit(text)) is None:
        raise InputError(f"SBATCH_TIMELIMIT={text!r} is not a time. Unset it, or give --time.")
    log.info("With no --time, SBATCH_TIMELIMIT=%s is the time of each link.", text)
    return seconds


def _submit_options(options: Namespace, extra: Directives) -> SubmitOptions:
    """The user's choices: the typed options, and sbatch's variables where none is typed."""
    typed = {sbatch_options.long_name(name): str(value) for name, value in extra.items()}
    return SubmitOptions(
        nodes=options.nodes,
        ranks_per_node=options.ranks_per_node,
        node_bytes=options.node_memory_gib and 2**30 * options.node_memory_gib,
        partition=options.partition or sbatch_options.from_environment("partition"),
        seconds=_link_seconds(options.time),
        links=options.links,
        tasks=options.array or 1,
        engine=options.engine,
        groups=options.groups,
        clusters=typed.get("clusters") or sbatch_options.from_environment("clusters"),
    )


def _directives(options: Namespace, chosen: SubmitOptions, request: JobRequest) -> Directives:
    """The #SBATCH options of the job script."""
    name = re.sub(r"[^A-Za-z0-9_.-]", "_", options.output.stem).lstrip(".-")[:60] or "parallel-neq"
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
        "time": slurm.as_hms(chosen.seconds) if chosen.seconds < inf else "UNLIMITED",
        "clusters": chosen.clusters,
        "partition": chosen.partition,
        "account": options.account or sbatch_options.from_environment("account"),
        "array": options.array and f"0-{options.array - 1}",
    }


def _variables(options: Namespace, request: JobRequest) -> dict[str, object]:
    """The shell variables of the job script, as jobscripts/chain.sh explains them."""
    arguments = [f"--engine={options.engine}", *(f"--set={text}" for text in options.set)]
    if options.groups:
        arguments.append(f"--groups={options.groups}")
    if options.checkpoint_every is not None:
        arguments.append(f"--checkpoint-every={slurm.as_hms(options.checkpoint_every)}")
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
        "output": options.output.absolute(),
        "options": arguments,
        "launcher": launcher,
        "program": program,
        "supervisor": program,
        "links": options.links,
        "tasks": options.array,
        "PARALLEL_NEQ_SITE": options.site and options.site.absolute(),
    }
