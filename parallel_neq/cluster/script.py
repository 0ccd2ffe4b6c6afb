"""Job scripts, filled in from the templates in jobscripts/.

Paths and options are quoted, so that neither the shell nor sbatch interprets them.
"""

import re
import shlex
from collections.abc import Mapping, Sequence
from importlib.resources import files

from ..errors import InputError
from ..host.sbatch_options import incompatible_with, long_name

Directives = dict[str, object]
"""A script's #SBATCH options, by name. True is a flag, and None leaves the option out."""

_SETTINGS = re.compile(r"^# --- settings ---\n.*?^# --- end of settings ---\n", re.M | re.S)
_OPTION = re.compile(r"(?:-([A-Za-z])\s*|(?:--)?([a-z][a-z-]+)(?:[=\s]\s*|$))(.*)")
# The estimates of memory and time depend on these, so `submit` has options of its own for them.
_OWN_OPTIONS = {name: name for name in ("array", "nodes", "partition", "time")}
_OWN_OPTIONS |= dict.fromkeys(("ntasks", "ntasks-per-node"), "ranks-per-node")


def extra_directives(texts: Sequence[str]) -> Directives:
    """Parse the values of --sbatch. Each option keeps its name as typed, short or long."""
    extra: Directives = {}
    for text in texts:
        if not (match := _OPTION.fullmatch(text.strip())):
            raise InputError(f"--sbatch {text!r}: give one option, as in --sbatch=--qos=long.")
        name = match[1] or match[2]
        if own := _OWN_OPTIONS.get(long_name(name)):
            raise InputError(f"--sbatch {text!r}: give --{own} to `submit` itself.")
        extra[name] = match[3] or True
    return extra


def with_extra(directives: Directives, extra: Directives) -> Directives:
    """Merge in the user's options. They replace ours of the same name, and incompatible ones."""
    displaced = {other for name in extra for other in incompatible_with(long_name(name))}
    merged = {name: value for name, value in directives.items() if name not in displaced}
    for name, value in extra.items():
        option = long_name(name)
        merged[option if option in directives else name] = value
    return merged


def _directive(name: str, value: object) -> str:
    """One #SBATCH line."""
    option, joint = (f"-{name}", " ") if len(name) == 1 else (f"--{name}", "=")
    if value is True:
        return f"#SBATCH {option}"
    text = str(value)
    if not re.fullmatch(r"[\w.,:@+%/=-]+", text, re.ASCII):
        # sbatch expands nothing, and knows only quotes and the backslash.
        text = '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'
    return f"#SBATCH {option}{joint}{text}"


def job_script(template: str, directives: Directives, variables: Mapping[str, object]) -> str:
    """A template, with its block of settings replaced by #SBATCH lines and shell variables.

    A variable that is a list becomes a bash array, and one that is None is left out.
    """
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
