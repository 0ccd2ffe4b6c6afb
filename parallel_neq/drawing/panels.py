"""Panels, the register of the kinds of plot, and curves with error bands."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..results import Point
from .labels import Labelled


@dataclass(frozen=True)
class Style:
    """The options of `plot`."""

    background: float = 0.0  # per cent, added to absorptions
    energy_range: tuple[float, float] | None = None
    labels: tuple[str, ...] = ()  # one for each result
    component: str | None = None  # a direction such as "y", or "xy" of a tensor
    bands: bool = False  # whether the clean bands are drawn over a map of photoemission
    momentum: str | float | None = None  # at which curves of photoemission are drawn

    def directions(self, usual: tuple[str, ...], axes: int) -> dict[str, tuple[int, ...]]:
        """The components to draw, each with its indices: the one asked for, or else the `usual`."""
        known = ["".join(c) for c in product("xyz"[:axes], repeat=len(usual[0]))]
        if self.component and self.component.lower() not in known:
            raise InputError(
                f"component must be one of {', '.join(known)}, not {self.component!r}."
            )
        names = [self.component.lower()] if self.component else [n for n in usual if n in known]
        return {name: tuple(map("xyz".index, name)) for name in names}

    def shows(self, energies: np.ndarray) -> np.ndarray:
        """Which of these energies lie in the range to draw."""
        low, high = self.energy_range or (-np.inf, np.inf)
        return (energies >= low) & (energies <= high)


@dataclass(frozen=True)
class Panel:
    """One pair of axes in a figure."""

    draw: Callable[..., None]  # takes the axes, then `arguments`
    arguments: tuple[Any, ...] = ()
    title: str = ""
    polar: bool = False


Panels = Callable[[list[Labelled], Style], list[Panel]]
Curves = Callable[[Any, list[Labelled], Style], None]


class Plot(NamedTuple):
    """A plot of the points that hold the data set or group `needs`."""

    needs: str
    panels: Panels
    has_components: bool  # whether it takes --component
    remedy: str  # what an error tells the user to do if the result lacks that data set


PLOTS: dict[str, list[Plot]] = {}
"""The plots that `plot --kind` draws, by kind."""


def plot(
    kind: str,
    needs: str,
    has_components: bool = False,
    remedy: str = "change the input to record that data set",
) -> Callable[[Panels], Panels]:
    """Register a function that gives the panels of `plot --kind KIND`. See `Plot` for the rest."""

    def register(panels: Panels) -> Panels:
        PLOTS.setdefault(kind, []).append(Plot(needs, panels, has_components, remedy))
        return panels

    return register


def one_panel(draw: Curves) -> Panels:
    """Turn a function that draws all points into given axes into one that gives panels."""
    return lambda points, style: [Panel(draw, (points, style))]


def errors_of(point: Point, name: str, like: np.ndarray) -> np.ndarray:
    """The error bars called `name`, or zeros if they are not known."""
    return point[name] if name in point else np.zeros(np.shape(like))


def band(axes: Any, x: np.ndarray, y: np.ndarray, error: np.ndarray, **look: Any) -> Any:
    """Draw a line, shaded by its standard error. Returns its colour."""
    (line,) = axes.plot(x, y, **{"linewidth": 1} | look)
    if error.any():
        axes.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.25, linewidth=0)
    return line.get_color()


def finish(axes: Any, ylabel: str, xlabel: str = "Time (fs)") -> None:
    """Label the axes, and add a legend if any curve has a label."""
    axes.set(xlabel=xlabel, ylabel=ylabel)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()


def spread(count: int, most: int) -> np.ndarray:
    """Up to `most` of `count` indices, evenly spaced and with the last."""
    return np.unique(np.rint(np.linspace(count - 1, 0, min(count, most))).astype(int))
