"""Job scripts, filled in from the templates. What a user wrote stays text in them."""

import re
import shlex
from collections.abc import Mapping, Sequence
from importlib.resources import files

from ..errors import InputError
from .sbatch_options import long_name, rivals_of

Directives = dict[str, object]  # True for a flag; None leaves one out

_SETTINGS = re.compile(r"^# --- settings ---\n.*?^# --- end of settings ---\n", re.M | re.S)
_OPTION = re.compile(r"(?:-([A-Za-z])\s*|(?:--)?([a-z][a-z-]+)(?:[=\s]\s*|$))(.*)")
# The plan rests on these, so they have options of their own.
_OWN_OPTIONS = {name: name for name in ("array", "nodes", "partition", "time")}
_OWN_OPTIONS |= dict.fromkeys(("ntasks", "ntasks-per-node"), "ranks-per-node")


def further_directives(texts: Sequence[str]) -> Directives:
    """The user's options for sbatch, by the names that they were given."""
    further: Directives = {}
    for text in texts:
        if not (match := _OPTION.fullmatch(text.strip())):
            raise InputError(f"--sbatch {text!r}: give one option, as in --sbatch=--qos=long.")
        name = match[1] or match[2]
        if own := _OWN_OPTIONS.get(long_name(name)):
            raise InputError(f"--sbatch {text!r}: give --{own} to `submit` itself.")
        further[name] = match[3] or True
    return further


def with_further(directives: Directives, further: Directives) -> Directives:
    """The user's options replace ours of the same name, and ours that cannot go with them."""
    displaced = {rival for name in further for rival in rivals_of(long_name(name))}
    merged = {name: value for name, value in directives.items() if name not in displaced}
    for name, value in further.items():
        option = long_name(name)
        merged[option if option in directives else name] = value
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
