"""Choose the figure that suits some results, lay out its panels, and save it."""

from collections.abc import Mapping
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from ..drawing import PLOTS, Labelled, Panel, Style
from ..drawing.labels import labelled_points
from ..drawing.sweeps import abscissa
from ..errors import InputError
from ..observables.conductivity import has_hall_effect
from ..results import StudyResult

MOST_PANELS = 16
_LOOK: Any = {"font.size": 10, "legend.fontsize": 8, "legend.frameon": False}


def _suitable_kinds(points: list[Labelled]) -> list[str]:
    """The kinds of plot to draw when none is asked for."""

    def present(*kinds: str) -> list[str]:
        return [kind for kind in kinds if any(PLOTS[kind][-1].needs in p.point for p in points)]

    if present("dos"):
        return present("dos", *["ldos"] * (len(points) == 1))
    if present("conductivity"):
        changes = present("transmission") * (len(points) == 1)
        return ["conductivity", *changes, *["hall"] * any(map(has_hall_effect, points))]
    if len(points) == 1:
        harmonics = ["harmonics"] * bool(points[0].point.input["output"]["harmonics"])
        overview = "occupation", "energy", "current", "temperature", "carriers", "observables"
        return present("maps") or present(*overview, *harmonics)
    swept = abscissa(points)
    if not present("absorption") or swept is None:
        return present("energy")
    if present("probe"):
        return ["probe"]
    if swept.endswith(".polarization_deg"):
        return ["polar"]
    if len(points) == 2 and swept.startswith("electrons.") and present("occupation"):
        return ["occupation"]
    return ["absorption"]


def _panels(kind: str, points: list[Labelled], style: Style) -> list[Panel]:
    having = [(plot, [item for item in points if plot.needs in item.point]) for plot in PLOTS[kind]]
    if not any(chosen for _, chosen in having):
        raise InputError(f"--kind {kind}: the result has no {PLOTS[kind][-1].needs}, or none yet.")
    return [panel for plot, chosen in having if chosen for panel in plot.panels(chosen, style)]


def figure_of(results: Mapping[Path, StudyResult], kind: str | None, style: Style) -> Figure:
    """The figure of one kind for some results, or else of the kinds that suit them."""
    if kind and kind not in PLOTS:
        raise InputError(f"kind must be one of {', '.join(PLOTS)}, not {kind!r}.")
    points = labelled_points(results, style.labels)
    kinds = [kind] if kind else _suitable_kinds(points)
    chosen = [panel for name in kinds for panel in _panels(name, points, style)]
    if not chosen:
        raise InputError("The run has recorded nothing to draw yet. Try after a later checkpoint.")
    if len(chosen) > MOST_PANELS:
        raise InputError(f"--kind {kind} would draw over {MOST_PANELS} panels. Use show --csv.")
    return drawn(chosen)


def figure_of_bands(energies: np.ndarray, ticks: Mapping[int, str]) -> Figure:
    """The bands in eV, (k-points, bands), with labels under some of the k-points."""

    def draw(axes: Any) -> None:
        axes.plot(energies, color="C0", linewidth=1)
        axes.set(xlabel="k-point", ylabel="Energy (eV)", xlim=(0, max(len(energies) - 1, 1)))
        if ticks:
            axes.set_xticks(list(ticks), list(ticks.values()))

    return drawn([Panel(draw)])


def drawn(chosen: list[Panel]) -> Figure:
    """A figure with these panels in a grid."""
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
