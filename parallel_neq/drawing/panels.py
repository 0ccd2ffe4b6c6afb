"""What all panels share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..runtime.storage.result import Point


@dataclass(frozen=True)
class Style:
    background: float = 0.0  # per cent, added to absorptions
    energy_range: tuple[float, float] | None = None
    labels: tuple[str, ...] = ()  # one for each result

    def shows(self, energies: np.ndarray) -> np.ndarray:
        low, high = self.energy_range or (-np.inf, np.inf)
        return (energies >= low) & (energies <= high)


@dataclass(frozen=True)
class Panel:
    draw: Callable[..., None]  # takes the axes, then `arguments`
    arguments: tuple[Any, ...] = ()
    title: str = ""
    polar: bool = False


def errors_of(point: Point, name: str, like: np.ndarray) -> np.ndarray:
    """Zeros where the error bar is not known."""
    return point[name] if name in point else np.zeros(np.shape(like))


def band(axes: Any, x: np.ndarray, y: np.ndarray, error: np.ndarray, **look: Any) -> Any:
    """A line, shaded by its standard error. Returns its colour."""
    (line,) = axes.plot(x, y, **{"linewidth": 1} | look)
    if error.any():
        axes.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.25, linewidth=0)
    return line.get_color()


def finish(axes: Any, ylabel: str, xlabel: str = "Time (fs)") -> None:
    axes.set(xlabel=xlabel, ylabel=ylabel)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()


def spread(count: int, most: int) -> np.ndarray:
    """Up to `most` of `count` indices, evenly spaced and with the last."""
    return np.unique(np.rint(np.linspace(count - 1, 0, min(count, most))).astype(int))
