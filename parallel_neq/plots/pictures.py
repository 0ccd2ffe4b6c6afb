"""Maps of a sample: carriers, currents and the local density of states."""

from typing import Any

import numpy as np

from ..drawing.labels import Labelled
from ..drawing.panels import Panel, Style, errors_of, spread
from ..runtime.storage.result import Point

_MOST_TIMES, _MOST_ENERGIES, _MOST_ARROWS = 3, 6, 16


def _corners(centres: np.ndarray, across: float) -> np.ndarray:
    """Of the pixels, for one coordinate. An axis with one pixel has no spacing to go by."""
    counts = centres.shape
    first = centres[1, 0] - centres[0, 0] if counts[0] > 1 else across
    second = centres[0, 1] - centres[0, 0] if counts[1] > 1 else 1 - across
    n1, n2 = np.indices([count + 1 for count in counts]) - 0.5
    return centres[0, 0] + n1 * first + n2 * second


def _picture(
    axes: Any,
    point: Point,
    group: str,
    values: np.ndarray,
    errors: np.ndarray,
    label: str,
    look: dict[str, Any],
) -> None:
    x, y = (point[f"{group}/{name}_angstrom"] / 10 for name in "xy")
    mesh = axes.pcolormesh(_corners(x, 1), _corners(y, 0), values, **look)
    noise = f"; typical error {np.sqrt(np.mean(errors**2)):.1e}" if errors.any() else ""
    axes.figure.colorbar(mesh, ax=axes, label=label)
    axes.set(
        xlabel=f"x (nm){noise}", ylabel="y (nm)", aspect="equal" if min(x.shape) > 1 else "auto"
    )


def _flow(axes: Any, point: Point, index: int, largest: float) -> None:
    """Arrows are drawn where the current stands out from its noise."""
    current = point["maps/current_A_per_m"][index]
    errors = errors_of(point, "maps/current_error_A_per_m", point["maps/current_A_per_m"])[index]
    sizes, noise = (np.linalg.norm(part, axis=2) for part in (current, errors))
    _picture(
        axes,
        point,
        "maps",
        sizes,
        noise,
        "Current (A/m)",
        {"cmap": "Greens", "vmin": 0, "vmax": largest},
    )
    some = np.ix_(*(np.arange(count)[:: -(-count // _MOST_ARROWS)] for count in sizes.shape))
    clear = (np.linalg.norm(current[..., :2], axis=2) > np.maximum(2 * noise, 0.02 * largest))[some]
    if clear.any():
        places = (point[f"maps/{name}_angstrom"][some][clear] / 10 for name in "xy")
        axes.quiver(
            *places, *current[some][clear][:, :2].T, pivot="middle", scale=_MOST_ARROWS * largest
        )


def maps(points: list[Labelled], _: Style) -> list[Panel]:
    """A row for each of some times; of several points, for the last."""
    panels = []
    for item in points:
        point, times = item.point, item.point["maps/time_fs"]
        chosen = spread(len(times), _MOST_TIMES if len(points) == 1 else 1)
        largest = np.linalg.norm(point["maps/current_A_per_m"][chosen], axis=3).max() or 1.0
        for index in chosen:
            title = item.named(f"{times[index]:.3g} fs")
            for name, colours in ("electrons", "Blues"), ("holes", "Reds"):
                values = point[f"maps/{name}_per_cm2"]
                errors = errors_of(point, f"maps/{name}_error_per_cm2", values)[index]
                look = {"cmap": colours, "vmin": 0, "vmax": values[chosen].max()}
                arguments = (
                    point,
                    "maps",
                    values[index],
                    errors,
                    f"{name.capitalize()} (1/cm²)",
                    look,
                )
                panels.append(Panel(_picture, arguments, title))
            panels.append(Panel(_flow, (point, index, largest), title))
    return panels


def ldos(points: list[Labelled], style: Style) -> list[Panel]:
    panels = []
    for item in points:
        point, energies = item.point, item.point["ldos/energy_eV"]
        values, shown = point["ldos/density_per_eV"], np.flatnonzero(style.shows(energies))
        errors = errors_of(point, "ldos/error_per_eV", values)
        label, look = "Local density of states (1/eV per site)", {"cmap": "magma"}
        for index in shown[spread(len(shown), _MOST_ENERGIES)]:
            arguments = point, "ldos", values[index], errors[index], label, look
            panels.append(Panel(_picture, arguments, item.named(f"{energies[index]:g} eV")))
    return panels
