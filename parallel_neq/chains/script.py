"""Job scripts, filled in from the templates. What a user wrote stays text in them."""

import re
import shlex
from collections.abc import Mapping, Sequence
from importlib.resources import files

from ..errors import InputError

Directives = dict[str, object]  # True for a flag; None leaves one out

_SETTINGS = re.compile(r"^# --- settings ---\n.*?^# --- end of settings ---\n", re.M | re.S)
_OPTION = re.compile(r"(?:-([A-Za-z])\s*|(?:--)?([a-z][a-z-]+)(?:[=\s]\s*|$))(.*)")
_LONG_NAMES = {"A": "account", "a": "array", "J": "job-name", "N": "nodes", "n": "ntasks"}
_LONG_NAMES |= {"o": "output", "p": "partition", "t": "time"}
# The plan rests on these, so they have options of their own.
_OWN_OPTIONS = {name: name for name in ("array", "nodes", "partition", "time")}
_OWN_OPTIONS |= dict.fromkeys(("ntasks", "ntasks-per-node"), "ranks-per-node")
# sbatch refuses these together.
_DISPLACES = {name: ["mem"] for name in ("mem-per-cpu", "mem-per-gpu")}
_DISPLACES["hint"] = ["ntasks-per-core", "threads-per-core"]


def with_further(directives: Directives, texts: Sequence[str]) -> Directives:
    """`texts` are the user's options for sbatch, which take the place of ours."""
    merged = dict(directives)
    for text in texts:
        if not (match := _OPTION.fullmatch(text.strip())):
            raise InputError(f"--sbatch {text!r}: give one option, as in --sbatch=--qos=long.")
        name = match[2] or _LONG_NAMES.get(match[1], match[1])
        if name in _OWN_OPTIONS:
            raise InputError(f"--sbatch {text!r}: give --{_OWN_OPTIONS[name]} to `submit` itself.")
        merged |= dict.fromkeys(_DISPLACES.get(name, ())) | {name: match[3] or True}
    return merged


def _directive(name: str, value: object) -> str:
    option, joint = (f"-{name}", " ") if len(name) == 1 else (f"--{name}", "=")
    if value is True:
        return f"#SBATCH {option}"
    text = str(value)
    if not re.fullmatch(r"[\w.,:@+%/=-]+", text, re.ASCII):
        # sbatch expands nothing, and knows only quotes and the backslash.
        text = '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'
    return f"#SBATCH {option}{joint}{text}"


def job_script(template: str, directives: Directives, variables: Mapping[str, object]) -> str:
    """Lists become arrays, and None is left out."""
    lines = [_directive(name, value) for name, value in directives.items() if value is not None]
    for name, value in variables.items():
        if isinstance(value, list):
            lines.append(f"{name}=({shlex.join(value)})")
        elif value is not None:
            lines.append(f"{name}={shlex.quote(str(value))}")
    if any(char in line for line in lines for char in "\n\r"):
        raise InputError("A path or an option has a line break, which sbatch would misread.")
    text = (files(__package__) / "jobscripts" / template).read_text()
    return _SETTINGS.sub(lambda _: "\n".join([*lines, ""]), text)
