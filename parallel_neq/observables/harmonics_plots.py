"""Plots of the harmonics: their power by order, and when each is emitted."""

from typing import Any

import numpy as np

from ..drawing import Labelled, Panel, Style, errors_of, finish, one_panel, plot
from ..errors import InputError
from ..results import Point
from ..units import HBAR, PLANCK
from .harmonics import ENERGY, ORDER
from .measurement import TIME

_COMPONENTS = {
    **dict(zip("xyz", np.eye(3), strict=True)),
    # As seen from above. Light of ellipticity +1 turns counterclockwise.
    "ccw": np.array([1, -1j, 0]) / np.sqrt(2),
    "cw": np.array([1, 1j, 0]) / np.sqrt(2),
}
_USUAL_ORDERS = 9
_GATE = 0.15  # the standard deviation of the window in time, in periods of the light
_TIMES, _ENERGIES, _DECADES = 300, 200, 7  # of the picture


def _projections(style: Style, axes: int) -> np.ndarray:
    """The unit vectors, (components, axes), whose powers are to be added."""
    if not style.component:
        return np.eye(axes)
    if (name := style.component.lower()) not in _COMPONENTS:
        raise InputError(
            f"component must be one of {', '.join(_COMPONENTS)}, not {style.component!r}."
        )
    return _COMPONENTS[name][None, :axes]


def _fundamental(point: Point) -> float | None:
    """The photon energy of the first pulse, in eV. The first releases stored no order."""
    if ORDER in point and point[ORDER][-1]:
        return float(point[ENERGY][-1] / point[ORDER][-1])
    return next((pulse["photon_energy_eV"] for pulse in point.input["pulse"]), None)


def _highest(point: Point, style: Style) -> float:
    """The highest photon energy to draw, in eV."""
    orders, fundamental = point.input["output"]["harmonics"] or _USUAL_ORDERS, _fundamental(point)
    wanted = (
        style.energy_range[1] if style.energy_range else (orders + 0.5) * (fundamental or np.inf)
    )
    return min(wanted, point[ENERGY][-1])


def _power_and_floor(point: Point, style: Style) -> tuple[np.ndarray, np.ndarray]:
    if not style.component:
        power = point["harmonics/power"]
        return power, errors_of(point, "harmonics/noise_floor", power)
    if "harmonics/amplitude" not in point:
        raise InputError("This result is too old to have harmonics/amplitude. Leave component out.")
    amplitude = point["harmonics/amplitude"]
    (along,) = _projections(style, amplitude.shape[1])
    errors = errors_of(point, "harmonics/amplitude_error", amplitude)
    return np.abs(amplitude @ along) ** 2, errors**2 @ np.abs(along) ** 2


@plot("harmonics", needs="harmonics", has_components=True)
@one_panel
def _draw_spectrum(axes: Any, points: list[Labelled], style: Style) -> None:
    by_order = all(_fundamental(item.point) for item in points)
    for item in points:
        point, energies = item.point, item.point[ENERGY]
        shown = style.shows(energies) & (energies <= _highest(point, style))
        x = energies[shown] / ((by_order and _fundamental(point)) or 1)
        power, floor = (part[shown] for part in _power_and_floor(point, style))
        (line,) = axes.semilogy(x, power, linewidth=1, label=item.label)
        if floor.any():
            look = {"color": line.get_color(), "label": item.named("Noise floor")}
            axes.plot(x, floor, ":", linewidth=1, **look)
    if by_order:
        axes.xaxis.get_major_locator().set_params(integer=True, nbins=12, steps=[1, 2, 5, 10])
        axes.grid(axis="x", linewidth=0.3)
    name = f"|j(ω)|²{', ' * bool(style.component)}{style.component or ''} ((A fs/m)²)"
    finish(axes, name, "Harmonic order" if by_order else "Emitted photon energy (eV)")


@plot("time-frequency", needs="harmonics", has_components=True)
def _gabor_panels(points: list[Labelled], style: Style) -> list[Panel]:
    return [Panel(_draw_gabor, (item.point, style), item.label) for item in points]


def _draw_gabor(axes: Any, point: Point, style: Style) -> None:
    """Draw the power of the current under a Gaussian window that slides along in time."""
    from matplotlib import colors

    times, current = point[TIME], point["series/current_A_per_m"]
    fundamental, lowest = _fundamental(point), max((style.energy_range or [0])[0], 0)
    energies = np.linspace(lowest, _highest(point, style), _ENERGIES)
    width = max(_GATE * (PLANCK / fundamental if fundamental else times[-1] / 4), times[1])
    size = np.abs(current).max(axis=1)
    flows = times[size >= 1e-3 * size.max()]
    centres = np.linspace(flows[0], flows[-1], _TIMES)
    projected, power = current @ _projections(style, current.shape[1]).T, []
    for centre in centres:
        near = slice(*np.searchsorted(times, [centre - 6 * width, centre + 6 * width]))
        since = times[near] - centre
        waves = np.exp(1j * np.outer(energies, since) / HBAR - since**2 / (2 * width**2))
        power.append(np.sum(np.abs(waves @ projected[near] * times[1]) ** 2, axis=1))
    top = np.max(power) or 1.0
    scale = colors.LogNorm(top / 10**_DECADES, top, clip=True)
    heights = energies / (fundamental or 1)
    mesh = axes.pcolormesh(
        centres,
        heights,
        np.maximum(power, top / 10**_DECADES).T,
        norm=scale,
        cmap="magma",
        rasterized=True,
    )
    axes.figure.colorbar(mesh, ax=axes, label="Power ((A fs/m)²)")
    axes.set(xlabel="Time (fs)", ylabel="Harmonic order" if fundamental else "Photon energy (eV)")
