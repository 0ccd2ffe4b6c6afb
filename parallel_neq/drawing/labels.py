"""What tells the points of a figure apart, in words with units."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..keys import flatten
from ..results import Point, StudyResult

_UNITS = {"MW_cm2": "MW/cm²", "eV": "eV", "fs": "fs", "K": "K", "T": "T", "deg": "°"}
_UNITS |= {"angstrom": "Å"}
_NAMES = {
    "disorder.strength_eV": "Disorder strength",
    "relaxation.time_fs": "Relaxation time",
    "pulse.gamma": "Field strength Γ",
    "pulse.intensity_MW_cm2": "Peak intensity",
    "pulse.fwhm_fs": "Pulse width",
}


@dataclass(frozen=True)
class Labelled:
    """A point, with what tells it from the others in a figure."""

    point: Point
    values: dict[str, Any]  # its whole input, by dotted key
    keys: tuple[str, ...]  # the keys that vary within its file, or else between the files
    source: str  # its file's label or name, where the keys do not tell the files apart

    def label_without(self, *hidden: str) -> str:
        """The point's label in a legend, with the keys in `hidden` left out."""
        parts = [setting(key, self.values.get(key)) for key in self.keys if key not in hidden]
        phrase = ", ".join(filter(None, [self.source, *(p[:1].lower() + p[1:] for p in parts)]))
        return phrase if self.source else phrase[:1].upper() + phrase[1:]

    def named(self, name: str) -> str:
        """The label of one of the point's curves: its `name`, and then the point's label."""
        return ", ".join(filter(None, [name, self.label]))

    @property
    def label(self) -> str:
        return self.label_without()


def name_and_unit(key: str) -> tuple[str, str]:
    """A dotted input key in words, and its unit: "pulse.0.fwhm_fs" is ("Pulse width", "fs")."""
    parts = [part for part in key.split(".") if part != "0"]
    suffix = next((suffix for suffix in _UNITS if parts[-1].endswith(f"_{suffix}")), "")
    name = parts[-1].removesuffix(f"_{suffix}").replace("_", " ").capitalize()
    name = " ".join([*parts[:-1], name.lower()]).capitalize() if len(parts) > 2 else name
    return _NAMES.get(".".join(parts), name), _UNITS.get(suffix, "")


def axis_label(key: str) -> str:
    name, unit = name_and_unit(key)
    return f"{name} ({unit})" if unit else name


def plain_text(words: str) -> str:
    """Escape a label. Matplotlib would read dollars as mathematics, and hide a leading _."""
    return words.replace("$", r"\$").lstrip("_")


def setting(key: str, value: Any) -> str:
    """A key and its value in words, such as "Pulse width 20 fs"."""
    name, unit = name_and_unit(key)
    return plain_text(
        f"{name} {value:g} {unit}" if isinstance(value, float) else f"{name} {value}"
    ).strip()


def varying(inputs: Iterable[Mapping[str, Any]]) -> tuple[str, ...]:
    """The keys whose values are not the same in all of these flattened inputs."""
    first, *others = inputs
    keys = dict.fromkeys(key for values in (first, *others) for key in values)
    return tuple(key for key in keys if any(other.get(key) != first.get(key) for other in others))


def labelled_points(
    results: Mapping[Path, StudyResult], names: Sequence[str] = ()
) -> list[Labelled]:
    """All points of some results. `names` are the user's labels for the results."""
    if names and len(names) != len(results):
        raise InputError(f"--labels needs one label for each of the {len(results)} results.")
    points = []
    stems = [path.stem if len(results) > 1 else "" for path in results]
    for name, result in zip(names or stems, results.values(), strict=True):
        inputs = [flatten(point.input) for point in result.points]
        points += [
            Labelled(point, values, varying(inputs), plain_text(name))
            for point, values in zip(result.points, inputs, strict=True)
        ]
    between = varying(item.values for item in points)
    if not names and len(points) == len(results) and 1 <= len(between) <= 2:
        return [replace(item, keys=between, source="") for item in points]
    return points
