"""sbatch's options, as job scripts and environment variables give them.

sbatch ranks its command line first, then the variables, and a script's #SBATCH lines last.
"""

import os
import re
import shlex
from collections.abc import Mapping
from math import inf

_LONG_NAMES = {"A": "account", "a": "array", "C": "constraint", "c": "cpus-per-task"}
_LONG_NAMES |= {"e": "error", "G": "gpus", "i": "input", "J": "job-name", "k": "no-kill"}
_LONG_NAMES |= {"M": "clusters", "m": "distribution", "N": "nodes", "n": "ntasks"}
_LONG_NAMES |= {"O": "overcommit", "o": "output", "p": "partition", "q": "qos", "S": "core-spec"}
_LONG_NAMES |= {"s": "oversubscribe", "t": "time", "W": "wait", "x": "exclude"}
_LONG_NAMES |= {"cluster": "clusters"}
# Any other variable is named after its option, as SBATCH_JOB_NAME is after --job-name.
_IRREGULAR_VARIABLES = {
    "SBATCH_ARRAY_INX": "array",
    "SBATCH_BURST_BUFFER": "bb",
    "SBATCH_CPU_FREQ_REQ": "cpu-freq",
    "SBATCH_MEM_PER_NODE": "mem",
    "SBATCH_REQ_SWITCH": "switches",
    "SBATCH_SEGMENT_SIZE": "segment",
    "SBATCH_TIMELIMIT": "time",
    "SBATCH_WAIT4SWITCH": "switches",
    "SLURM_CLUSTERS": "clusters",
    "SLURM_HINT": "hint",
}
# Given two options of one set, sbatch refuses both or drops one.
_INCOMPATIBLE = [
    {"mem", "mem-per-cpu", "mem-per-gpu"},
    {"hint", "ntasks-per-core"},
    {"hint", "threads-per-core"},
    {"requeue", "no-requeue"},
    {"exclusive", "oversubscribe"},
    {"core-spec", "thread-spec"},
    {"cpus-per-task", "cpus-per-gpu"},
]
_KNOWN = {"export", "reservation", "signal"}.union(
    _LONG_NAMES.values(), _IRREGULAR_VARIABLES.values(), *_INCOMPATIBLE
)
# --array would repeat the run. With --wait a job would wait for its successor, which waits for it.
_NEVER_FROM_VARIABLES = {"array", "wait"}


def long_name(name: str) -> str:
    """The full name of an option that is given by its letter or abbreviated, without dashes."""
    if name in _LONG_NAMES or len(name) == 1:
        return _LONG_NAMES.get(name, name)
    completions = [known for known in _KNOWN if known.startswith(name)]
    return completions[0] if len(completions) == 1 else name


def incompatible_with(option: str) -> set[str]:
    """The options that sbatch does not accept together with this one."""
    return {other for group in _INCOMPATIBLE if option in group for other in group} - {option}


def time_limit(text: str) -> float | None:
    """Seconds in a value of --time: infinite for no limit, and None if sbatch would refuse it."""
    if text.upper() in ("-1", "INFINITE", "UNLIMITED"):
        return inf
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)):
        return None
    parts = [int(part) for part in match[2].split(":")]
    units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
    seconds = sum(part * unit for part, unit in zip(parts, units, strict=False))
    return 86400 * int(match[1] or 0) + seconds or inf


def options_in(script: str) -> dict[str, str]:
    """The values in a script's #SBATCH lines, by full name. A flag's is empty."""
    options, name = {}, ""
    for line in script.split("\n"):
        if line.strip() and not line.lstrip().startswith("#"):
            break  # as sbatch does, at the first command
        for word in _words(line.removeprefix("#SBATCH")) if line.startswith("#SBATCH") else []:
            if match := re.fullmatch(r"--([^=]+)=?(.*)|-([A-Za-z])(.*)", word):
                name = long_name(match[1] or match[3])
                options[name] = match[2] or match[4] or ""
            elif name and not options[name]:
                options[name] = word
    return options


def _words(line: str) -> list[str]:
    """The words of a line, split as a shell would split them."""
    try:
        return shlex.split(line, comments=True)
    except ValueError:  # sbatch will name the open quote
        return line.split()


def _variables() -> dict[str, str]:
    """Map each of sbatch's variables that is set to its option. SLURM_* come last, and so win."""
    return {
        name: _IRREGULAR_VARIABLES.get(name, name.removeprefix("SBATCH_").lower().replace("_", "-"))
        for name in sorted(os.environ)
        if name.startswith("SBATCH_") or name in _IRREGULAR_VARIABLES
    }


def from_environment(option: str) -> str | None:
    """The value that an environment variable gives to an option of sbatch, if any does."""
    values = [os.environ[name] for name, given in _variables().items() if given == option]
    return next(filter(None, reversed(values)), None)


def conflicting_variables(script: str) -> dict[str, str]:
    """The variables that would overrule a job script or break its chain, with their values."""
    options = options_in(script)
    return {
        name: os.environ[name]
        for name, option in _variables().items()
        if _conflicts(option, os.environ[name], options)
    }


def _conflicts(option: str, value: str, options: Mapping[str, str]) -> bool:
    """Whether a variable that sets `option` to `value` contradicts a script's `options`."""
    if option not in options:
        return option in _NEVER_FROM_VARIABLES or bool(incompatible_with(option) & options.keys())
    if option == "time":
        return time_limit(value) != time_limit(options[option])
    return value != options[option]


def as_assignments(variables: Mapping[str, str]) -> str:
    """The variables as NAME=value, for a message."""
    return ", ".join(f"{name}={shlex.quote(value)}" for name, value in variables.items())
