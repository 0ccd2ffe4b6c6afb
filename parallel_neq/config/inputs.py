"""From an input file and its overrides to the points of a sweep."""

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.readers.text import read_text
from ..keys import ALIASES, LISTS, flatten
from ..protocols import EXPERIMENTS
from .schema import Input
from .validation import validate

MOST_POINTS = 10_000
_MOST_INPUT_BYTES = 2**20


@dataclass(frozen=True)
class Study:
    """What an input asks for: one point, or every combination of its sweep."""

    points: list[Input]
    swept: dict[str, str]  # each key as the input wrote it, and in full: pulse.0.gamma
    folder: Path  # that paths are relative to

    @property
    def suggested_kind(self) -> str:
        """The command that the input seems written for."""
        for command in EXPERIMENTS:  # some have a table of their own
            if any(command in point.model_fields_set for point in self.points):
                return command
        return "run" if any(point.pulse or point.motion for point in self.points) else "dos"


def parse_settings(texts: Iterable[str]) -> dict[str, Any]:
    """Read KEY=VALUE with a TOML value. A bare word is a string, and no value removes the key."""
    settings: dict[str, Any] = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not equals or not key:
            raise InputError(f"--set {text}: write KEY=VALUE, such as sample.cells=[64,64].")
        try:
            settings[key] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            settings[key] = value or None
    return settings


def read_study(source: Path | Mapping[str, Any], settings: Mapping[str, Any]) -> Study:
    """The points that a TOML file or a dictionary asks for, after the `settings` of --set."""
    raw = _plain(source if isinstance(source, Mapping) else _read_toml(source))
    raw |= {name: [raw[name]] for name in LISTS if isinstance(raw.get(name), dict)}
    _resolve_aliases(raw)
    sweep = raw.pop("sweep", {})
    if not isinstance(sweep, dict):
        raise InputError('sweep must be a table. Write [sweep], then "pulse.gamma" = [0.01, 0.02].')
    sweep = flatten(sweep, lists=())
    for key, value in _plain(settings).items():
        if key == "sweep" and not value:
            sweep = {}
        elif key.startswith("sweep."):
            sweep[key.removeprefix("sweep.").strip("\"'")] = value
        else:
            fixed = _assign(raw, key, value)
            sweep = {k: v for k, v in sweep.items() if _assign(_plain(raw), k, 0) != fixed}
    sweep = {key: values for key, values in sweep.items() if values is not None}
    for key, values in sweep.items():
        if not isinstance(values, list) or not values:
            raise InputError(f'sweep."{key}" must be a list of one value or more.')
    if prod(map(len, sweep.values())) > MOST_POINTS:
        raise InputError(f"sweep has over {MOST_POINTS:,} combinations. Split it.")

    points, swept = [], {}
    for values in product(*sweep.values()):
        point = _plain(raw)
        swept = {k: _assign(point, k, _plain(v)) for k, v in zip(sweep, values, strict=True)}
        points.append(validate(point))
    if len(set(swept.values())) < len(swept):
        raise InputError(f"sweep names one key twice, among {', '.join(swept)}. Keep one.")
    return Study(points, swept, Path() if isinstance(source, Mapping) else source.parent)


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, _MOST_INPUT_BYTES)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Words need straight quotes, and numbers a "
            "decimal point."
        ) from None


def _resolve_aliases(raw: dict[str, Any]) -> None:
    for alias, key in ALIASES.items():
        (section, other_name), name = alias.split("."), key.split(".")[1]
        if isinstance(table := raw.get(section), dict) and other_name in table:
            if name in table:
                raise InputError(f"{alias} and {key} are the same key. Keep one.")
            table[name] = table.pop(other_name)


def _plain(value: Any) -> Any:
    """A deep copy in TOML's own types."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _assign(raw: dict[str, Any], key: str, value: Any) -> str:
    """Set a dotted key, or remove it for None. Returns the key in full."""
    parts = ALIASES.get(key, key).split(".")
    if parts[0] in LISTS and len(parts) > 1 and not parts[1].isdecimal():
        entries = raw.get(parts[0])
        if isinstance(entries, list) and len(entries) > 1:
            raise InputError(
                f"{key}: the input has {len(entries)} tables [[{parts[0]}]]. Say which by its "
                f"number from 0, as in {parts[0]}.0.{parts[1]}."
            )
        parts.insert(1, "0")
    node: Any = raw
    for depth, part in enumerate(parts):
        index: Any = part
        if isinstance(node, list) and part.isdecimal() and int(part) <= len(node):
            index = int(part)
            node += [{}] * (index == len(node))
        elif isinstance(node, dict):
            node.setdefault(part, [] if depth == 0 and part in LISTS else {})
        else:
            raise InputError(f"{key}: {'.'.join(parts[:depth])} has no entry {part}.")
        if depth < len(parts) - 1:
            node = node[index]
        elif value is None:
            del node[index]
        else:
            node[index] = value
    return ".".join(parts)


def look_up(table: Mapping[str, Any], key: str) -> Any:
    """The value of a dotted key in full, or None."""
    node: Any = table
    for part in key.split("."):
        try:
            node = node[int(part)] if isinstance(node, list) else node[part]
        except (LookupError, TypeError, ValueError):
            return None
    return node


def delay_series(configs: Sequence[Input]) -> list[list[int]]:
    """The points' numbers, in lists that differ only in the probe's delay and ascend in it."""
    groups: dict[object, list[tuple[float, int]]] = {}
    for number, config in enumerate(configs):
        delays = {n: {"delay_fs"} for n, pulse in enumerate(config.pulse) if pulse.probe}
        rest = config.model_dump_json(exclude={"pulse": delays}) if delays else number
        first = min((config.pulse[n].delay_fs for n in delays), default=0.0)
        groups.setdefault(rest, []).append((first, number))
    return [[number for _, number in sorted(group)] for group in groups.values()]
