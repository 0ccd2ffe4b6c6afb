"""Choose the figure that suits some results, lay out its panels, and save it."""

from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..drawing import PLOTS, Labelled, Panel, Style
from ..drawing.labels import labelled_points
from ..drawing.sweeps import abscissa
from ..errors import InputError
from ..observables.conductivity_plots import has_hall_effect
from ..observables.transport_plots import conducts
from ..results import StudyResult

MOST_PANELS = 16
_LOOK: Any = {"font.size": 10, "legend.fontsize": 8, "legend.frameon": False}
_COLUMN_LOOK: Any = _LOOK | {"font.size": 8, "legend.fontsize": 7}
_PANEL_INCHES, _COLUMN_PANEL_INCHES = (5.4, 3.9), (3.4, 2.4)

Size = str | tuple[float, float] | None
"""A figure's size: "column" for one column of a paper, a width and a height in inches, or None."""


class _ShownFigure(Figure):
    """A figure that a notebook can show even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := BytesIO(), format="png")
        return picture.getvalue()


def _suitable_kinds(points: list[Labelled], component: str | None) -> list[str]:
    """The kinds of plot to draw when none is asked for.

    Where they mix a tensor with a quantity along one axis, a `component` chooses the one it fits.
    """

    def present(*kinds: str) -> list[str]:
        return [kind for kind in kinds if any(PLOTS[kind][-1].needs in p.point for p in points)]

    if present("dos"):
        return present("dos", *["ldos"] * (len(points) == 1))
    if present("transport"):
        if component:
            return ["diffusion" if len(component) == 1 else "transport"]
        return ["transport", *["mobility"] * conducts(points), "diffusion", "mean-free-path"]
    if present("photoemission"):
        return ["photoemission"]
    if present("conductivity"):
        changes = present("transmission") * (len(points) == 1)
        if changes and component:
            return changes if len(component) == 1 else ["conductivity"]
        return ["conductivity", *changes, *["hall"] * any(map(has_hall_effect, points))]
    if len(points) == 1:
        harmonics = ["harmonics"] * bool(points[0].point.input["output"]["harmonics"])
        overview = "occupation", "energy", "current", "temperature", "carriers", "observables"
        return present("maps") or present(*overview, *harmonics, "carriers-by", "polarization")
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
        missing = PLOTS[kind][-1]
        raise InputError(
            f"--kind {kind}: the result has no {missing.needs}, or none yet. Choose another kind, "
            f"{missing.remedy}, or wait for the run to reach it."
        )
    return [panel for plot, chosen in having if chosen for panel in plot.panels(chosen, style)]


def figure_of(
    results: Mapping[Path, StudyResult],
    kind: str | None,
    style: Style,
    size: Size = None,
    axes: Any = None,
) -> Figure:
    """The figure of one kind for some results, or else of the kinds that suit them.

    It is a new one of this `size`, or that of the `axes` to draw into.
    """
    if kind and kind not in PLOTS:
        raise InputError(f"kind must be one of {', '.join(PLOTS)}, not {kind!r}.")
    points = labelled_points(results, style.labels)
    kinds = [kind] if kind else _suitable_kinds(points, style.component)
    plots = [plot for name in kinds for plot in PLOTS[name]]
    drawable = (plot for plot in plots if any(plot.needs in item.point for item in points))
    if style.component and not any(plot.has_components for plot in drawable):
        raise InputError("This plot has no components to choose from. Leave component out.")
    if (style.bands or style.momentum is not None) and not any("path" in p.point for p in points):
        raise InputError("bands and momentum are for a result of photoemission. Leave them out.")
    chosen = [panel for name in kinds for panel in _panels(name, points, style)]
    if not chosen:
        raise InputError("The run has recorded nothing to draw yet. Try after a later checkpoint.")
    if axes is not None and size is not None:
        raise InputError("size is for a new figure, and ax has one already. Give only one of them.")
    if axes is not None:
        return _drawn_into(axes, chosen)
    if len(chosen) > MOST_PANELS:
        raise InputError(
            f"This figure would have over {MOST_PANELS} panels. Plot fewer points, or export the "
            "numbers with `parallel-neq show --csv`."
        )
    return drawn(chosen, size)


def figure_of_bands(energies: np.ndarray, ticks: Mapping[int, str]) -> Figure:
    """The bands in eV, (k-points, bands), with labels under some of the k-points."""

    def draw(axes: Any) -> None:
        axes.plot(energies, color="C0", linewidth=1)
        axes.set(xlabel="k-point", ylabel="Energy (eV)", xlim=(0, max(len(energies) - 1, 1)))
        if ticks:
            axes.set_xticks(list(ticks), list(ticks.values()))

    return drawn([Panel(draw)])


def drawn(chosen: list[Panel], size: Size = None) -> Figure:
    """A new figure with these panels in rows. For one column of a paper, each row has one."""
    is_column = isinstance(size, str)
    if size is not None and (size != "column" if is_column else not _are_inches(size)):
        raise InputError(f'size must be "column", or a width and a height in inches, not {size!r}.')
    columns = 1 if is_column else len(chosen) if len(chosen) <= 2 else 2 if len(chosen) == 4 else 3
    rows = [chosen[first : first + columns] for first in range(0, len(chosen), columns)]
    width, height = _COLUMN_PANEL_INCHES if is_column else _PANEL_INCHES
    inches: Any = (width * columns, height * len(rows)) if is_column or size is None else size
    with rc_context(_COLUMN_LOOK if is_column else _LOOK):
        figure = _ShownFigure(figsize=inches, dpi=300 if is_column else 110, layout="constrained")
        # In a subfigure of its own, a panel keeps its colour bar close, and a short row is filled.
        for strip, row in zip(figure.subfigures(len(rows), squeeze=False).flat, rows, strict=True):
            places = strip.subfigures(1, len(row), squeeze=False).flat
            for place, panel in zip(places, row, strict=True):
                _draw(panel, place.add_subplot(polar=panel.polar))
    return figure


def _are_inches(size: Any) -> bool:
    return np.shape(size) == (2,) and all(isinstance(n, int | float) and 0 < n < 100 for n in size)


def _drawn_into(axes: Any, chosen: list[Panel]) -> Figure:
    """Draw the first panels into a user's axes, one each, and leave out those given None."""
    places = list(np.ravel(np.array(axes, object)))
    pairs = [(place, panel) for place, panel in zip(places, chosen, strict=False) if place]
    if len(places) > len(chosen) or not pairs or not all(isinstance(a, Axes) for a, _ in pairs):
        raise InputError(f"ax must be Matplotlib axes, or a list of up to {len(chosen)} of them.")
    if any(panel.polar != (place.name == "polar") for place, panel in pairs):
        raise InputError('ax must have projection="polar" for a polar plot, and for no other.')
    for place, panel in pairs:
        _draw(panel, place)
    return pairs[0][0].figure.figure


def _draw(panel: Panel, axes: Any) -> None:
    panel.draw(axes, *panel.arguments)
    if panel.title:
        axes.set_title(panel.title, fontsize="medium")


def save(figure: Figure, output: Path) -> None:
    """Write a figure, in the format that the ending of `output` names."""
    if output.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise InputError(f"-o {output}: end the name in .png, .pdf or .svg.")
    try:
        figure.savefig(output)
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}. Choose another.") from None
