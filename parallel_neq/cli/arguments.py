"""The commands and their options."""

import argparse
import re
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from ..errors import InputError
from ..version import __version__

COMPUTING = {
    "run": "Run a simulation, or continue it from its checkpoint.",
    "conductivity": "Compute the conductivity tensor, at rest or under the pulses.",
    "dos": "Compute the density of states, and perhaps maps of it.",
    "photoemission": "Compute photoemission along a path in k, at rest or under the pulses.",
    "transport": "Compute the DC conductivity, mobility and diffusion at every Fermi energy.",
}
"""The commands that run a simulation on all ranks."""

_EXAMPLES = ("graphene", "npg", "hbn", "mos2", "bilayer", "twisted-bilayer")  # files in examples/


class _Parser(argparse.ArgumentParser):
    """An argument parser that raises InputError, so that only one rank prints the message."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation in a job script would break when a later release adds an option.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def duration(text: str) -> float:
    """Seconds from [DAYS-]HH:MM:SS."""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d?):(\d\d?(?:\.\d+)?)", text)):
        raise argparse.ArgumentTypeError(f"write HH:MM:SS or DAYS-HH:MM:SS, not {text!r}")
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
    return ((24 * days + hours) * 60 + minutes) * 60 + seconds


def _count(text: str) -> int:
    """A positive whole number, such as a number of ranks."""
    if not text.isdecimal() or not 1 <= int(text) <= 10**6:
        raise argparse.ArgumentTypeError(f"give a whole number from 1 to 1000000, not {text!r}")
    return int(text)


def _task(text: str) -> tuple[int, int]:
    """The pair (I, N) from "I/N"."""
    match = re.fullmatch(r"(\d+)/(\d+)", text)
    if not match or int(match[1]) >= int(match[2]):
        raise argparse.ArgumentTypeError(f"write I/N with I from 0 to N - 1, not {text!r}")
    return int(match[1]), int(match[2])


_DURATION: dict[str, Any] = {"type": duration, "metavar": "HH:MM:SS"}
_JSON: dict[str, Any] = {"action": "store_true", "help": "print one JSON object instead of text"}


def _parser() -> _Parser:
    parser = _Parser(
        prog="parallel-neq",
        description="Simulate how electrons in a disordered material absorb light and relax.",
        epilog="Exit status: 0 finished, 2 bad input, 75 stopped at a checkpoint, 1 other failure.",
    )
    parser.add_argument("--version", action="version", version=f"parallel-neq {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, *groups: str) -> Any:
        """Add a command with some groups of shared options. Returns its `add_argument`."""
        sub = commands.add_parser(name, help=summary, description=summary)
        add = sub.add_argument
        if "input" in groups:
            add("input", type=Path, metavar="IN.toml")
            meaning = "replace a key of the input, such as pulse.fwhm_fs=20; may be repeated"
            add("--set", action="append", default=[], metavar="KEY=VALUE", help=meaning)
        if "layout" in groups:
            meaning = "what multiplies vectors by H; default: fused, our own and the faster"
            add("--engine", choices=("fused", "petsc"), default="fused", help=meaning)
            meaning = "groups of ranks that share the random vectors; default: the fastest number"
            add("--groups", type=_count, metavar="G", help=meaning)
        if "output" in groups:
            default = "the result; default: IN.h5, or IN.COMMAND.h5 for a command other than run"
            add("-o", "--output", type=Path, metavar="OUT.h5", help=default)
            add("--overwrite", action="store_true", help="discard the result and its checkpoints")
        if "checkpoints" in groups:
            add(
                "--checkpoint-every",
                **_DURATION,
                help="the time between checkpoints; default: 00:15:00",
            )
        if "kind" in groups:
            default = (
                "what to compute; default: the command whose table the input has, else run if it "
                "has a pulse or a motion, else dos"
            )
            add("--command", dest="kind", choices=list(COMPUTING), help=default)
        if "result" in groups:
            add("result", type=Path, metavar="OUT.h5")
        return add

    everything = "input", "layout", "output", "checkpoints"
    for name, summary in COMPUTING.items():
        add = command(name, summary, *everything)
        add("--walltime", **_DURATION, help="stop at a checkpoint before this much time has passed")
        add("--task", type=_task, metavar="I/N", help="do points I, I + N, ... of the sweep")
        add("--link-log", type=Path, help=argparse.SUPPRESS)  # given by the `link` command
        if name == "run":
            add("--verify", action="store_true", help="check the numerics on a small sample")

    add = command("bands", "Print the bands of the clean cell.", "input")
    add("--kpoints", type=Path, metavar="FILE", help="the k-points, as a Wannier90 _band.kpt file")
    add("-o", "--output", type=Path, metavar="FILE", help="also draw them")

    add = command(
        "plan", "Check an input, and predict its memory and time.", "input", "layout", "kind"
    )
    add("--ranks", type=_count, metavar="N", help="MPI ranks; default: 1, or those of the launcher")
    add("--ranks-per-node", type=_count, metavar="N", help="default: up to this machine's cores")
    add(
        "--node-memory-gib",
        type=_count,
        metavar="GIB",
        help="the memory of a node; default: this machine's",
    )
    add("--json", **_JSON)
    add("-o", "--output", type=Path, metavar="FILE", help="also draw the sample and the light")

    add = command("show", "Print the summary of a result.", "result")
    add("--json", **_JSON)
    add("--csv", nargs="?", const="", metavar="TABLE", help="print the main or the named table")

    add = command("plot", "Draw the figure that suits a result.")
    add("results", type=Path, nargs="+", metavar="OUT.h5")
    add("-o", "--output", type=Path, metavar="FILE", help="the picture; default: OUT.png")
    add("--kind", help="draw this, such as energy or maps. A wrong word lists them all")
    add(
        "--component",
        metavar="AXES",
        help="a direction such as y; xy of a conductivity; or cw or ccw of harmonics",
    )
    add("--bands", action="store_true", help="draw the clean bands over a map of photoemission")
    meaning = "for photoemission-curves: a corner's name, or a number on the map's axis"
    add("--momentum", metavar="K", help=meaning)
    add("--column", action="store_true", help="fit one column of a paper, 3.4 inches wide")
    add(
        "--background",
        type=float,
        default=0.0,
        metavar="PERCENT",
        help="add so many per cent to the absorption",
    )
    add(
        "--energy-range",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="the limits of the energy axis, in eV",
    )
    add(
        "--labels",
        nargs="+",
        default=[],
        metavar="WORDS",
        help="for the legend: one for each result",
    )

    add = command("submit", "Write a SLURM chain and submit it.", *everything, "kind")
    add("--nodes", type=_count, default=1, metavar="N", help="the nodes of each job; default: 1")
    add("--ranks-per-node", type=_count, metavar="N", help="default: all cores of whole nodes")
    add(
        "--node-memory-gib",
        type=_count,
        metavar="GIB",
        help="the memory of a node; default: what a job can have on one",
    )
    add("--time", **_DURATION, help="the time limit of each job; default: SBATCH_TIMELIMIT or 1 h")
    add("--partition", metavar="NAME", help="default: SBATCH_PARTITION, or the site's")
    add("--account", metavar="NAME", help="default: SBATCH_ACCOUNT, or the site's")
    add(
        "--links",
        type=_count,
        default=20,
        metavar="N",
        help="the most jobs in the chain; default: 20",
    )
    add("--array", type=_count, metavar="N", help="share the sweep among N tasks of a job array")
    add(
        "--launcher",
        default="mpirun",
        help="what starts the ranks, such as 'srun --mpi=pmix'; default: mpirun",
    )
    meaning = "a script that loads the site's modules; default: ~/.config/parallel-neq/site.sh"
    add("--site", type=Path, metavar="FILE", help=meaning)
    meaning = "one more #SBATCH line, such as --qos=long; it replaces ours of that name"
    add("--sbatch", action="append", default=[], metavar="OPTION", help=meaning)
    add("--dry-run", action="store_true", help="print the script, and submit nothing")

    add = command("status", "Show a run's progress, last checkpoint and chain of jobs.", "result")
    add("--json", **_JSON)

    command("stop", "Stop a run at a checkpoint, and end its chain.", "result")

    add = command("link", "Run one job of a chain. Only the job scripts call this.")
    add("--script", type=Path, required=True, help="the job script, to submit the next link")
    add("--number", type=_count, default=1, help="this job's place in the chain")
    add("--chain", default="", metavar="JOB", help="the chain's first job")
    add("--links", type=_count, default=20, metavar="N", help="the most jobs in the chain")
    for name in "launcher", "program":
        meaning = f"the {name}'s command, given once for each word"
        add(f"--{name}", action="append", default=[], metavar="WORD", help=meaning)
    add("words", nargs="+", metavar="WORD", help="after --, the program's arguments")

    add = command("init", "Write a commented example input.")
    add("name", nargs="?", default="input", metavar="NAME", help="writes NAME.toml; default: input")
    model = "the ready model that the example uses; default: graphene"
    add("--lattice", type=str.lower, choices=_EXAMPLES, default="graphene", help=model)

    command("doctor", "Check that MPI, PETSc and the launcher belong together.")
    return parser


def parse(arguments: Sequence[str], is_root: bool) -> argparse.Namespace:
    """Parse a command line. PETSc's options, such as -log_view, are set aside in `petsc_options`.

    The result also holds `started`, the time.monotonic from which --walltime counts.
    """
    own: list[str] = []
    petsc_options: list[str] = []
    after_petsc_key = False
    for word in arguments:
        if own[-1:] == ["--sbatch"]:  # argparse would take its value for an option of ours
            own[-1] += f"={word}"
            continue
        is_key = own[:1] != ["link"] and bool(re.fullmatch(r"-[a-z]+_\w+|-info", word))
        is_value = after_petsc_key and not word.startswith("-") and not word.endswith(".toml")
        (petsc_options if is_key or is_value else own).append(word)
        after_petsc_key = is_key
    if not is_root and {"-h", "--help", "--version"} & set(own):
        sys.exit(0)
    parser = _parser()
    options = parser.parse_args(own)
    if petsc_options and options.command not in COMPUTING:
        parser.error(f"unrecognized arguments: {' '.join(petsc_options)}")
    options.petsc_options, options.started = petsc_options, time.monotonic()
    return options


def output_path(options: argparse.Namespace, kind: str) -> Path:
    """The result file: -o, or else IN.h5 for `run` and IN.KIND.h5 for the other commands."""
    ending = ".h5" if kind == "run" else f".{kind}.h5"
    output = options.output or Path(options.input.stem + ending)
    with suppress(OSError):  # if either file is missing or unreadable, a later step says so
        if output.samefile(options.input):
            raise InputError(f"The output {output} is the input. Choose another with -o.")
    return output
