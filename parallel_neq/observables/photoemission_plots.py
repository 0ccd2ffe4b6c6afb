"""The plots of photoemission: maps over momentum and energy, and curves at one momentum."""

from functools import partial
from typing import Any

import numpy as np

from ..drawing import Labelled, Panel, Style, band, errors_of, finish, one_panel, plot, spread
from ..drawing.labels import plain_text
from ..errors import InputError
from ..results import Point
from .photoemission import CORNERS, DISTANCE, ENERGY, TIME

_CHANGE = "photoemission/intensity_change_per_eV"
_MOST_TIMES = 6
_FAINTEST_BAND = 0.02  # of the weight that the crystal's own bands have
_SYMBOLS = {"gamma": "Γ", "g": "Γ", "kp": "K′"}  # noqa: RUF001


def _maps(name: str, label: str, points: list[Labelled], style: Style) -> list[Panel]:
    """A map for each of a few times, on one scale; of several points, for the last time only."""
    from matplotlib import colors

    shown = [
        (item, index, item.point[name][index][:, style.shows(item.point[ENERGY])])
        for item in points
        for index in spread(len(item.point[TIME]), _MOST_TIMES if len(points) == 1 else 1)
    ]
    if not all(values.size for _, _, values in shown):
        raise InputError("The energy range holds none of the result's energies. Widen it.")
    largest = max(np.abs(values).max() for _, _, values in shown) or 1.0
    # The square root keeps faint sidebands and excited carriers visible beside a filled band.
    look = {"cmap": "magma", "norm": colors.PowerNorm(0.5, 0, largest)}
    if name == _CHANGE:
        look = {"cmap": "RdBu_r", "norm": colors.Normalize(-largest, largest)}
    return [
        Panel(_draw_map, (item.point, values, label, look, style), item.named(f"{time:g} fs"))
        for item, index, values in shown
        for time in [item.point[TIME][index]]
    ]


for _kind, _name, _label in (
    ("photoemission", "photoemission/intensity_per_eV", "Intensity (1/eV)"),
    ("spectral-function", "photoemission/spectral_function_per_eV", "Spectral function (1/eV)"),
):
    plot(_kind, needs=_name)(partial(_maps, _name, _label))


@plot("photoemission-change", _CHANGE, remedy="give the input a [[pulse]] before the probe ends")
def _maps_of_the_change(points: list[Labelled], style: Style) -> list[Panel]:
    return _maps(_CHANGE, "Intensity less that at rest (1/eV)", points, style)


def _draw_map(
    axes: Any, point: Point, values: np.ndarray, label: str, look: dict[str, Any], style: Style
) -> None:
    values = np.maximum(values, look["norm"].vmin)  # noise may fall below zero
    energies, (places, xlabel) = point[ENERGY][style.shows(point[ENERGY])], _abscissa(point)
    mesh = axes.pcolormesh(places, energies, values.T, shading="nearest", rasterized=True, **look)
    bar = axes.figure.colorbar(mesh, ax=axes, label=label)
    bar.set_ticks([tick for tick in bar.get_ticks() if mesh.norm.vmin <= tick <= mesh.norm.vmax])
    axes.set(xlabel=xlabel, ylabel="Energy (eV)", ylim=axes.get_ylim())
    if style.bands:
        if "bands" not in point:
            raise InputError("This sample's cell has no bands, or too many. Leave bands out.")
        is_folded = point["bands/weight"] < _FAINTEST_BAND
        bands = np.ma.masked_where(is_folded, point["bands/energy_eV"])
        colour = "0.3" if look["cmap"] == "RdBu_r" else "cyan"
        axes.plot(places, bands, "--", color=colour, linewidth=0.7)
    if names := point.quantities[CORNERS].labels:
        ticks = np.interp(point[CORNERS], point[DISTANCE], places)
        axes.secondary_xaxis("top").set_xticks(ticks, [_symbol(name) for name in names])


def _symbol(name: str) -> str:
    return _SYMBOLS.get(name.lower(), plain_text(name))


def _abscissa(point: Point) -> tuple[np.ndarray, str]:
    """One component of k if the path runs straight along it, and else the distance covered."""
    for name, along in zip("xyz", point["photoemission/momentum_per_angstrom"].T, strict=False):
        if np.allclose(np.abs(along - along[0]), point[DISTANCE]):
            return along, f"$k_{name}$ (1/Å)"
    return point[DISTANCE], "Distance along the path (1/Å)"


@plot("photoemission-curves", needs="photoemission")
@one_panel
def _draw_curves(axes: Any, points: list[Labelled], style: Style) -> None:
    for item in points:
        point, at = item.point, _chosen_point(item.point, style.momentum)
        energies, shown = point[ENERGY], style.shows(point[ENERGY])
        values = point["photoemission/intensity_per_eV"]
        errors = errors_of(point, "photoemission/intensity_error_per_eV", values)
        for index in spread(len(values), _MOST_TIMES):
            curve, error = values[index, at, shown], errors[index, at, shown]
            label = item.named(f"{point[TIME][index]:g} fs")
            colour = band(axes, energies[shown], curve, error, label=label)
            states = point["photoemission/spectral_function_per_eV"][index, at, shown]
            axes.plot(energies[shown], states, ":", color=colour, linewidth=1)
    nearest = point["photoemission/momentum_per_angstrom"][at].round(9) + 0  # not -0
    momentum = ", ".join(f"{k:.4g}" for k in nearest)
    axes.set_title(f"k = ({momentum}) / Å; dotted: the spectral function", fontsize="medium")
    axes.margins(x=0)
    finish(axes, "Intensity (1/eV)", "Energy (eV)")


def _chosen_point(point: Point, momentum: str | float | None) -> int:
    """The point nearest to a named corner, or to a number on a map's axis; or the middle one."""
    places, names = _abscissa(point)[0], point.quantities[CORNERS].labels
    if momentum is None:
        return len(places) // 2
    symbol, symbols = _symbol(str(momentum)).lower(), [_symbol(name).lower() for name in names]
    if symbol in symbols:
        return int(np.abs(point[DISTANCE] - point[CORNERS][symbols.index(symbol)]).argmin())
    try:
        misses = np.abs(places - float(momentum))
    except ValueError:
        misses = np.array([np.inf])
    if not misses.min() <= point[DISTANCE][1]:
        raise InputError(
            f"momentum must be a number from {places.min():.4g} to {places.max():.4g}, or the name "
            f"of one of the path's corners ({', '.join(filter(None, names)) or 'none is named'}), "
            f"not {momentum!r}."
        )
    return int(misses.argmin())
