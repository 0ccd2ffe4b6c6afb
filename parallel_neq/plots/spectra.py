"""The conductivity, its Hall part, and the differential transmission."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..drawing.labels import Labelled
from ..drawing.panels import Panel, Style, band, errors_of, finish, spread
from ..units import CONDUCTANCE_QUANTUM, UNIVERSAL_CONDUCTANCE
from .curves import absorption_title

_ENERGY, _TIME = "conductivity/photon_energy_eV", "conductivity/time_fs"
_CHANGE = "conductivity/differential_transmission"
ABSORPTION = "conductivity/absorption"
_PHOTON = "Photon energy (eV)"
_MOST_CURVES = 5  # times of one point in one panel

Pair = tuple[np.ndarray, np.ndarray]  # values and errors, as [time][energy]


def _pair(item: Labelled, name: str, error_name: str, factor: float, *index: int) -> Pair:
    values = item.point[name]
    error = errors_of(item.point, error_name, values)
    return factor * values[..., *index], factor * error[..., *index]


def _instants(item: Labelled) -> Iterator[tuple[int, str]]:
    """Some of the times, and their labels. At rest they are all alike."""
    times = item.point[_TIME]
    if _CHANGE not in item.point:
        yield 0, ""
        return
    for index in np.argsort(times)[spread(len(times), _MOST_CURVES)]:
        yield index, f"{times[index]:g} fs"


def _against_energy(
    axes: Any,
    points: list[Labelled],
    style: Style,
    parts: dict[str, Callable[[Labelled], Pair]],
    ylabel: str,
) -> None:
    for item in points:
        energies = item.point[_ENERGY]
        shown = style.shows(energies)
        for index, when in _instants(item):
            colour = None
            for (name, part), dashes in zip(parts.items(), ("-", "--"), strict=False):
                values, errors = (array[index][shown] for array in part(item))
                # With several curves, the dashed ones need no entries of their own.
                plain = len(points) == 1 and not when
                label = name if plain else None if colour else item.named(when)
                look = {"linestyle": dashes, "label": label, "color": None if plain else colour}
                colour = band(axes, energies[shown], values, errors, **look)
    axes.axhline(0, color="0.7", linewidth=0.5)
    axes.margins(x=0)
    finish(axes, ylabel, _PHOTON)


def _along(axis: int, imaginary: bool) -> Callable[[Labelled], Pair]:
    def part(item: Labelled) -> Pair:
        error_name = "conductivity/imaginary_error_S" if imaginary else "conductivity/error_S"
        values, errors = _pair(
            item, "conductivity/sigma_S", error_name, 1 / UNIVERSAL_CONDUCTANCE, axis, axis
        )
        return values.imag if imaginary else values.real, errors

    return part


def conductivity(points: list[Labelled], style: Style) -> list[Panel]:
    return [
        Panel(
            _against_energy,
            (points, style, {"xx": _along(0, imaginary), "yy": _along(1, imaginary)}, ylabel),
        )
        for imaginary, ylabel in [
            (False, r"Re $\sigma$ (e²/4ħ); yy dashed"),
            (True, r"Im $\sigma$ (e²/4ħ); yy dashed"),
        ]
    ]


def absorption(points: list[Labelled], style: Style) -> list[Panel]:
    """The absorption spectrum that a conductivity gives, for light polarized along x and y."""

    def along(axis: int) -> Callable[[Labelled], Pair]:
        def part(item: Labelled) -> Pair:
            values, errors = _pair(item, ABSORPTION, f"{ABSORPTION}_error", 100, axis)
            return values + style.background, errors

        return part

    ylabel = f"{absorption_title(style.background)}; along y dashed"
    return [Panel(_against_energy, (points, style, {"x": along(0), "y": along(1)}, ylabel))]


def _hall(item: Labelled) -> Pair:
    return _pair(item, "conductivity/hall_S", "conductivity/hall_error_S", 1 / CONDUCTANCE_QUANTUM)


def has_hall_effect(item: Labelled) -> bool:
    """Whether it stands out from the noise, and from the rounding of an exact trace."""
    if _TIME not in item.point:
        return False
    values, errors = _hall(item)
    return bool(np.mean(values**2) > 9 * np.mean(errors**2) + 1e-6)


def _hall_in_time(axes: Any, points: list[Labelled]) -> None:
    for item in points:
        order = np.argsort(item.point[_TIME])
        values, errors = (array[order, 0] for array in _hall(item))
        axes.errorbar(
            item.point[_TIME][order], values, errors, fmt="o-", ms=4, capsize=2, label=item.label
        )
    axes.axhline(0, color="0.7", linewidth=0.5)
    finish(axes, "Hall conductivity at zero frequency (e²/h)", "Time of the impulse (fs)")


def hall(points: list[Labelled], style: Style) -> list[Panel]:
    panels = [Panel(_against_energy, (points, style, {"": _hall}, "Hall conductivity (e²/h)"))]
    timed = [item for item in points if _CHANGE in item.point and len(item.point[_TIME]) > 1]
    return panels + [Panel(_hall_in_time, (timed,))] * bool(timed)


def _change(axis: int) -> Callable[[Labelled], Pair]:
    return lambda item: _pair(item, _CHANGE, f"{_CHANGE}_error", 100, axis)


def _change_map(axes: Any, item: Labelled, style: Style) -> None:
    times, energies = item.point[_TIME], item.point[_ENERGY]
    order, shown = np.argsort(times), style.shows(energies)
    values = 100 * item.point[_CHANGE][order][:, shown, :2].mean(axis=2)
    # The Drude peak can be many times the rest, which it would leave blank.
    limit = np.quantile(np.abs(values), 0.97) or 1
    look = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "shading": "nearest"}
    mesh = axes.pcolormesh(times[order], energies[shown], values.T, **look)
    axes.figure.colorbar(mesh, ax=axes, extend="both", label="ΔT/T (%), mean of x and y")
    axes.set(xlabel="Time of the probe (fs)", ylabel=_PHOTON)
    axes.set_xlim(times.min(), times.max())


def transmission(points: list[Labelled], style: Style) -> list[Panel]:
    parts = {"x": _change(0), "y": _change(1)}
    maps = [Panel(_change_map, (p, style), p.label) for p in points if len(p.point[_TIME]) > 2]
    return [*maps, Panel(_against_energy, (points, style, parts, "ΔT/T (%); along y dashed"))]
