"""The plots of the carriers by kind: their parts, and their polarization."""

import re
from typing import Any

import numpy as np

from ..drawing import Labelled, Panel, Style, errors_of, finish, one_panel, plot
from ..drawing.labels import plain_text
from .occupation import CARRIERS_TIME
from .resolved_carriers import CARRIERS

_LINES = dict(zip(CARRIERS, ("o-", "s--"), strict=True))
_TOO_NOISY = 0.5  # a polarization with a larger error bar is not drawn


def _kinds(points: list[Labelled], pattern: str) -> list[str]:
    """The kinds for which some point has a data set whose name fits the pattern."""
    names = (name for item in points for name in item.point.quantities if "_error" not in name)
    return list(dict.fromkeys(m[1] for name in names if (m := re.fullmatch(pattern, name))))


@plot("carriers-by", needs="carriers/electrons_by_*", remedy="give the input output.carriers_by")
def _panels(points: list[Labelled], _: Style) -> list[Panel]:
    kinds = _kinds(points, r"carriers/electrons_by_(\w+)_per_cm2")
    return [Panel(_draw_parts, (points, kind), f"By {kind}") for kind in kinds]


def _draw_parts(axes: Any, points: list[Labelled], kind: str) -> None:
    having = [item for item in points if f"carriers/electrons_by_{kind}_per_cm2" in item.point]
    for number, item in enumerate(having):
        for carrier, line in _LINES.items():
            name, times = f"carriers/{carrier}_by_{kind}", item.point[CARRIERS_TIME]
            parts = item.point.quantities[f"{name}_per_cm2"]
            errors = errors_of(item.point, f"{name}_error_per_cm2", parts.values)
            for part, part_name in enumerate(parts.labels):
                label = item.named(f"{carrier.capitalize()}, {plain_text(part_name)}")
                look = {"fmt": line, "ms": 3, "color": f"C{number * len(parts.labels) + part}"}
                axes.errorbar(times, parts.values[:, part], errors[:, part], label=label, **look)
    finish(axes, "Carrier density (1/cm²)")


@plot(
    "polarization",
    needs="carriers/electrons_polarization_by_*",
    remedy="give the input output.carriers_by, with two parts",
)
@one_panel
def _draw_polarization(axes: Any, points: list[Labelled], _: Style) -> None:
    kinds = _kinds(points, r"carriers/electrons_polarization_by_(\w+)")
    for number, (item, kind) in enumerate((item, kind) for item in points for kind in kinds):
        for carrier, line in _LINES.items():
            if (name := f"carriers/{carrier}_polarization_by_{kind}") in item.point:
                values, times = item.point[name], item.point[CARRIERS_TIME]
                errors = errors_of(item.point, f"{name}_error", values)
                values = np.ma.masked_where(errors > _TOO_NOISY, values)  # as before any light
                parts = item.point.quantities[f"carriers/{carrier}_by_{kind}_per_cm2"].labels
                label = item.named(f"{carrier.capitalize()}, {plain_text(' less '.join(parts))}")
                axes.errorbar(
                    times, values, errors, fmt=line, ms=3, color=f"C{number}", label=label
                )
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.set_ylim(-1.05, 1.05)
    finish(axes, "Polarization, where it is above the noise")
