"""Choose the figure that suits some results, lay out its panels, and save it."""

from collections.abc import Callable, Mapping
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from ..drawing.labels import Labelled, labelled_points
from ..drawing.panels import Panel, Style
from ..errors import InputError
from ..runtime.storage.result import Result
from . import curves, panels, pictures, spectra
from .kinds import NEEDS

MOST_PANELS = 16
_LOOK: Any = {"font.size": 10, "legend.fontsize": 8, "legend.frameon": False}
_SEVERAL_PANELS: dict[str, Callable[[list[Labelled], Style], list[Panel]]] = {
    make.__name__: make
    for make in (
        spectra.conductivity,
        spectra.hall,
        spectra.transmission,
        pictures.maps,
        pictures.ldos,
    )
}


def _suitable_kinds(points: list[Labelled]) -> list[str]:
    def present(*kinds: str) -> list[str]:
        return [kind for kind in kinds if any(NEEDS[kind] in item.point for item in points)]

    if present("dos"):
        return present("dos", *["ldos"] * (len(points) == 1))
    if present("conductivity"):
        changes = present("transmission") * (len(points) == 1)
        return ["conductivity", *changes, *["hall"] * any(map(spectra.has_hall_effect, points))]
    if len(points) == 1:
        harmonics = ["harmonics"] * bool(points[0].point.input["output"]["harmonics"])
        overview = "occupation", "energy", "current", "temperature", "carriers", "observables"
        return present("maps") or present(*overview, *harmonics)
    abscissa = curves.abscissa(points)
    if not present("absorption") or abscissa is None:
        return present("energy")
    if present("probe"):
        return ["probe"]
    if abscissa.endswith(".polarization_deg"):
        return ["polar"]
    if len(points) == 2 and abscissa.startswith("electrons.") and present("occupation"):
        return ["occupation"]
    return ["absorption"]


def _panels(kind: str, points: list[Labelled], style: Style) -> list[Panel]:
    if kind == "absorption" and (found := [p for p in points if spectra.ABSORPTION in p.point]):
        of_runs = [item for item in points if NEEDS[kind] in item.point]
        return spectra.absorption(found, style) + (_panels(kind, of_runs, style) if of_runs else [])
    points = [item for item in points if NEEDS[kind] in item.point]
    if not points:
        raise InputError(f"--kind {kind}: the result has no {NEEDS[kind]}, or none yet.")
    match kind:
        case "absorption":
            return [Panel(curves.absorption, (points, style.background))]
        case "probe":
            return [Panel(curves.probe, (points,))]
        case "polar":
            groups = curves.polar_groups(points).items()
            return [
                Panel(curves.polar, (part, style.background), name, True) for name, part in groups
            ]
        case "dos":
            return [Panel(panels.dos, (points, style))]
        case "occupation":
            return [
                Panel(panels.occupation, (p.point, style.energy_range), p.label) for p in points
            ]
    if kind in _SEVERAL_PANELS:
        return _SEVERAL_PANELS[kind](points, style)
    return [Panel(panels.OVERLAID[kind], (points,))]


def figure_of(results: Mapping[Path, Result], kind: str | None, style: Style) -> Figure:
    if kind and kind not in NEEDS:
        raise InputError(f"kind must be one of {', '.join(NEEDS)}, not {kind!r}.")
    points = labelled_points(results, style.labels)
    kinds = [kind] if kind else _suitable_kinds(points)
    chosen = [panel for name in kinds for panel in _panels(name, points, style)]
    if not chosen:
        raise InputError("The run has recorded nothing to draw yet. Try after a later checkpoint.")
    if len(chosen) > MOST_PANELS:
        raise InputError(f"--kind {kind} would draw over {MOST_PANELS} panels. Use show --csv.")
    return drawn(chosen)


def figure_of_bands(energies: np.ndarray, ticks: Mapping[int, str]) -> Figure:
    def draw(axes: Any) -> None:
        axes.plot(energies, color="C0", linewidth=1)
        axes.set(xlabel="k-point", ylabel="Energy (eV)", xlim=(0, max(len(energies) - 1, 1)))
        if ticks:
            axes.set_xticks(list(ticks), list(ticks.values()))

    return drawn([Panel(draw)])


def drawn(chosen: list[Panel]) -> Figure:
    columns = len(chosen) if len(chosen) <= 2 else 2 if len(chosen) == 4 else 3
    rows = ceil(len(chosen) / columns)
    with rc_context(_LOOK):
        figure = Figure(figsize=(5.4 * columns, 3.9 * rows), dpi=110, layout="constrained")
        for index, panel in enumerate(chosen, 1):
            axes = figure.add_subplot(rows, columns, index, polar=panel.polar)
            panel.draw(axes, *panel.arguments)
            if panel.title:
                axes.set_title(panel.title, fontsize=10)
    return figure


def save(figure: Figure, output: Path) -> None:
    if output.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise InputError(f"-o {output}: end the name in .png, .pdf or .svg.")
    try:
        figure.savefig(output)
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}. Choose another.") from None
