"""The references of the Python API and of the command line."""

import argparse
import inspect
import textwrap
from collections.abc import Iterator
from typing import Any

import parallel_neq as neq
from parallel_neq.cli.arguments import _parser
from parallel_neq.drawing import PLOTS

from .markdown import escaped, page, prose, table

API_INTRODUCTION = """
    ```python
    import parallel_neq as neq
    ```

    These names are the whole API, and they keep working in later releases. The subpackages are
    private. [Using Python](../guides/python.md) has examples, and the rules for `mpirun`.
"""

COMMANDS_INTRODUCTION = """
    Each command follows `parallel-neq`, and has `--help`. Those that compute also run under
    `mpirun`, and continue from a checkpoint when they are given again.

    | Exit status | Meaning |
    |---|---|
    | 0 | Finished |
    | 2 | Bad input |
    | 75 | Stopped at a checkpoint |
    | 1 | Any other failure |
"""


def api_reference() -> str:
    public = [getattr(neq, name) for name in neq.__all__ if not name.startswith("_")]
    public.sort(key=lambda item: (inspect.isclass(item), item is not neq.run))
    return page("Python API", API_INTRODUCTION, (p for item in public for p in _described(item)))


def _described(item: Any, owner: str = "") -> Iterator[str]:
    name = owner + (item.fget if isinstance(item, property) else item).__name__
    yield f"{'###' if owner else '##'} `{name}`"
    # A model or a result is made by a function, and an error by the program.
    is_made_by_hand = inspect.isclass(item) and not issubclass(
        item, neq.Model | neq.Result | Exception
    )
    if inspect.isroutine(item) or is_made_by_hand:
        yield f"```python\n{_signature(name, item)}\n```"
    yield prose(inspect.getdoc(item) or "")
    for member in vars(item) if inspect.isclass(item) else ():
        value = getattr(item, member)
        if not member.startswith("_") and (inspect.isroutine(value) or isinstance(value, property)):
            yield from _described(value, f"{name}.")


def _signature(name: str, item: Any) -> str:
    """The call with its defaults. The docstring gives the types in words."""
    parameters = [p for p in inspect.signature(item).parameters.values() if p.name != "self"]
    plain = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
    return textwrap.fill(f"{name}{plain}", 80, subsequent_indent="    ")


def command_reference() -> str:
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    parts, seen = [], {}
    for name, parser in commands.choices.items():
        actions = [a for a in parser._actions if a.dest != "help" and a.help != argparse.SUPPRESS]
        files = " ".join(_usage(a) for a in actions if not a.option_strings)
        parts += [f"## `{name}`", f"`parallel-neq {name} {files}".strip() + "`", parser.description]
        options = {_usage(action): _help(action) for action in actions if action.option_strings}
        shared = [usage for usage in options if (usage, options[usage]) in seen]
        if own := [(f"`{usage}`", text) for usage, text in options.items() if usage not in shared]:
            parts.append(table(("Option", "Meaning"), own))
        if shared:
            flags = ", ".join(f"`{usage.split()[0].rstrip(',')}`" for usage in shared)
            parts.append(f"It {'also ' * bool(own)}takes {flags}, as above.")
        if name == "plot":
            parts.append(f"The kinds are {', '.join(f'`{kind}`' for kind in sorted(PLOTS))}.")
        seen |= dict.fromkeys(options.items())
    return page("Commands", COMMANDS_INTRODUCTION, parts)


def _usage(action: argparse.Action) -> str:
    value = action.metavar or "|".join(action.choices or [action.dest.upper()])
    value = " ".join(value) if isinstance(value, tuple) else value
    value = {0: "", "?": f"[{value}]", "+": f"{value}..."}.get(action.nargs, value)
    return f"{', '.join(action.option_strings)} {value}".strip()


def _help(action: argparse.Action) -> str:
    if not action.help:
        raise ValueError(f"Give {action.option_strings[0]} a help text.")
    return escaped(action.help[0].upper() + action.help[1:]).replace("%%", "%")
