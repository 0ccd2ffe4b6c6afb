"""Choose the figure that suits some results, lay out its panels, and save it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from ..errors import InputError
from ..storage.result import Result
from . import curves, panels
from .labels import Labelled, labelled_points

MOST_PANELS = 16
_LOOK: Any = {"font.size": 10, "legend.fontsize": 8, "legend.frameon": False, "savefig.dpi": 110}


@dataclass(frozen=True)
class Style:
    background: float = 0.0  # per cent, added to absorptions
    energy_range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Panel:
    draw: Callable[..., None]  # takes the axes, then `arguments`
    arguments: tuple[Any, ...] = ()
    title: str = ""
    polar: bool = False


def _suitable_kinds(points: list[Labelled]) -> list[str]:
    def any_has(kind: str) -> bool:
        return any(panels.NEEDS[kind] in item.point for item in points)

    if any_has("dos"):
        return ["dos"]
    if len(points) == 1:
        kinds = ("occupation", "energy", "current", "temperature", "carriers", "observables")
        wants_harmonics = points[0].point.input["output"]["harmonics"]
        return [kind for kind in kinds + ("harmonics",) * bool(wants_harmonics) if any_has(kind)]
    abscissa = curves.abscissa(points)
    if not any_has("absorption") or abscissa is None:
        return ["energy"]
    if abscissa.endswith(".polarization_deg"):
        return ["polar"]
    if len(points) == 2 and abscissa.startswith("electrons.") and any_has("occupation"):
        return ["occupation"]
    return ["absorption"]


def _panels(kind: str, points: list[Labelled], style: Style) -> list[Panel]:
    points = [item for item in points if panels.NEEDS[kind] in item.point]
    if not points:
        raise InputError(f"--kind {kind}: the result has no {panels.NEEDS[kind]}, or none yet.")
    if kind == "absorption":
        return [Panel(curves.absorption, (points, style.background))]
    if kind == "polar":
        groups = curves.polar_groups(points).items()
        return [
            Panel(curves.polar, (part, style.background), title, True) for title, part in groups
        ]
    if kind == "dos":
        return [Panel(panels.dos, (points, style.energy_range))]
    if kind == "occupation":
        return [Panel(panels.occupation, (p.point, style.energy_range), p.label) for p in points]
    return [Panel(panels.OVERLAID[kind], (points,))]


def plot_results(
    results: Mapping[Path, Result], output: Path, kind: str | None, style: Style
) -> None:
    points = labelled_points(results)
    kinds = [kind] if kind else _suitable_kinds(points)
    chosen = [panel for name in kinds for panel in _panels(name, points, style)]
    if not chosen:
        raise InputError("The run has recorded nothing to draw yet. Try after a later checkpoint.")
    if len(chosen) > MOST_PANELS:
        raise InputError(f"--kind {kind} would draw over {MOST_PANELS} panels. Use show --csv.")
    _draw(chosen, output)


def plot_bands(energies: np.ndarray, ticks: Mapping[int, str], output: Path) -> None:
    def draw(axes: Any) -> None:
        axes.plot(energies, color="C0", linewidth=1)
        axes.set(xlabel="k-point", ylabel="Energy (eV)", xlim=(0, max(len(energies) - 1, 1)))
        if ticks:
            axes.set_xticks(list(ticks), list(ticks.values()))

    _draw([Panel(draw)], output)


def _draw(chosen: list[Panel], output: Path) -> None:
    columns = len(chosen) if len(chosen) <= 2 else 2 if len(chosen) == 4 else 3
    rows = ceil(len(chosen) / columns)
    with rc_context(_LOOK):
        figure = Figure(figsize=(5.4 * columns, 3.9 * rows), layout="constrained")
        for index, panel in enumerate(chosen, 1):
            axes = figure.add_subplot(rows, columns, index, polar=panel.polar)
            panel.draw(axes, *panel.arguments)
            if panel.title:
                axes.set_title(panel.title, fontsize=10)
        formats = figure.canvas.get_supported_filetypes()
        if output.suffix[1:].lower() not in formats:
            raise InputError(f"-o {output}: end the name in .png, .pdf or .svg.")
        try:
            figure.savefig(output)
        except OSError as error:
            raise InputError(f"Cannot write {output}: {error.strerror}. Choose another.") from None
