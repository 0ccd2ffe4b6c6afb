"""Plots of the conductivity, and of the absorption and transmission that follow from it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..drawing import Labelled, Panel, Style, band, errors_of, finish, plot, spread
from ..drawing.sweeps import absorption_title
from ..results import has_driven_conductivity
from ..units import CONDUCTANCE_QUANTUM, UNIVERSAL_CONDUCTANCE
from .conductivity import ABSORPTION, CHANGE, ENERGY, TIME

_PHOTON, _SIGMA = "Photon energy (eV)", r"$\sigma$ (e²/4ħ)"
_SIGMA_CHANGE = "conductivity/sigma_change_S"
_MOST_CURVES = 5  # times of one point in one panel

Pair = tuple[np.ndarray, np.ndarray]  # values and errors, each as (times, energies)


def _pair(item: Labelled, name: str, error_name: str, factor: float, *index: int) -> Pair:
    values = item.point[name]
    error = errors_of(item.point, error_name, values)
    return factor * values[..., *index], factor * error[..., *index]


def _instants(item: Labelled) -> Iterator[tuple[int, str]]:
    """The indices and labels of the times to draw. At rest all are alike, so only one is drawn."""
    times = item.point[TIME]
    if not has_driven_conductivity(item.point):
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
        energies = item.point[ENERGY]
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


def _components(
    points: list[Labelled],
    style: Style,
    usual: tuple[str, str],
    values: Callable[..., Pair],
    ylabel: str,
) -> Panel:
    """A panel of the chosen component, or else the two `usual` ones. `values` takes its indices."""
    axes = min(item.point["conductivity/sigma_S"].shape[-1] for item in points)
    chosen = style.directions(usual, axes).items()
    parts = {name: partial(values, *indices) for name, indices in chosen}
    suffix = "" if style.component else f"; {usual[1]} dashed"
    return Panel(_against_energy, (points, style, parts, ylabel + suffix))


def _sigma(is_change: bool, is_imaginary: bool, a: int, b: int, item: Labelled) -> Pair:
    name = f"conductivity/sigma{'_change' * is_change}_S"
    error_name = f"conductivity/{'sigma_change_' * is_change}{'imaginary_' * is_imaginary}error_S"
    values, errors = _pair(item, name, error_name, 1 / UNIVERSAL_CONDUCTANCE, a, b)
    return values.imag if is_imaginary else values.real, errors


@plot("conductivity", needs="conductivity", has_components=True)
def _conductivity_panels(points: list[Labelled], style: Style) -> list[Panel]:
    return [
        _components(
            points, style, ("xx", "yy"), partial(_sigma, False, part == "Im"), f"{part} {_SIGMA}"
        )
        for part in ("Re", "Im")
    ]


def _change_in_time(axes: Any, points: list[Labelled], style: Style) -> None:
    """Draw both parts of the change at the lowest photon energy shown, against the delay."""
    for item in points:
        times, energies = item.point[TIME], item.point[ENERGY]
        order, lowest = np.argsort(times), int(np.argmax(style.shows(energies)))
        ((a, b),) = style.directions(("xx",), item.point[_SIGMA_CHANGE].shape[-1]).values()
        for part, marker in [("Re", "o-"), ("Im", "s--")][: 1 + bool(energies[lowest])]:
            values, errors = (x[order, lowest] for x in _sigma(True, part == "Im", a, b, item))
            label = item.named(f"{part}, at {energies[lowest]:g} eV")
            axes.errorbar(times[order], values, errors, fmt=marker, ms=4, capsize=2, label=label)
    axes.axhline(0, color="0.7", linewidth=0.5)
    finish(axes, f"Δ{_SIGMA}", "Time of the probe (fs)")


@plot("photoconductivity", needs=_SIGMA_CHANGE, has_components=True)
def _photoconductivity_panels(points: list[Labelled], style: Style) -> list[Panel]:
    spectra = [
        _components(
            points, style, ("xx", "yy"), partial(_sigma, True, part == "Im"), f"{part} Δ{_SIGMA}"
        )
        for part in ("Re", "Im")
    ]
    timed = [item for item in points if len(item.point[TIME]) > 1]
    return spectra + [Panel(_change_in_time, (timed, style))] * bool(timed)


@plot("absorption", needs=ABSORPTION, has_components=True)
def _absorption_panels(points: list[Labelled], style: Style) -> list[Panel]:
    """The absorption spectrum that a conductivity gives, by the light's polarization."""

    def absorption(axis: int, item: Labelled) -> Pair:
        values, errors = _pair(item, ABSORPTION, f"{ABSORPTION}_error", 100, axis)
        return values + style.background, errors

    return [_components(points, style, ("x", "y"), absorption, absorption_title(style.background))]


def _hall(item: Labelled) -> Pair:
    return _pair(item, "conductivity/hall_S", "conductivity/hall_error_S", 1 / CONDUCTANCE_QUANTUM)


def has_hall_effect(item: Labelled) -> bool:
    """Whether the Hall conductivity stands out from the noise, and from rounding."""
    if TIME not in item.point:
        return False
    values, errors = _hall(item)
    return bool(np.mean(values**2) > 9 * np.mean(errors**2) + 1e-6)


def _hall_in_time(axes: Any, points: list[Labelled]) -> None:
    for item in points:
        order = np.argsort(item.point[TIME])
        values, errors = (array[order, 0] for array in _hall(item))
        axes.errorbar(
            item.point[TIME][order], values, errors, fmt="o-", ms=4, capsize=2, label=item.label
        )
    axes.axhline(0, color="0.7", linewidth=0.5)
    finish(axes, "Hall conductivity at zero frequency (e²/h)", "Time of the impulse (fs)")


@plot("hall", needs="conductivity")
def _hall_panels(points: list[Labelled], style: Style) -> list[Panel]:
    panels = [Panel(_against_energy, (points, style, {"": _hall}, "Hall conductivity (e²/h)"))]
    timed = [p for p in points if has_driven_conductivity(p.point) and len(p.point[TIME]) > 1]
    return panels + [Panel(_hall_in_time, (timed,))] * bool(timed)


def _change(axis: int, item: Labelled) -> Pair:
    return _pair(item, CHANGE, f"{CHANGE}_error", 100, axis)


def _change_map(axes: Any, item: Labelled, style: Style) -> None:
    times, energies = item.point[TIME], item.point[ENERGY]
    order, shown = np.argsort(times), style.shows(energies)
    chosen = style.directions(("x", "y"), item.point[CHANGE].shape[2])
    values = np.mean([_change(axis, item)[0] for (axis,) in chosen.values()], axis=0)
    values, along = values[order][:, shown], style.component or "mean of x and y"
    # The Drude peak can be many times the rest, which it would leave blank.
    limit = np.quantile(np.abs(values), 0.97) or 1
    look = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "shading": "nearest"}
    mesh = axes.pcolormesh(times[order], energies[shown], values.T, **look)
    axes.figure.colorbar(mesh, ax=axes, extend="both", label=f"ΔT/T (%), {along}")
    axes.set(xlabel="Time of the probe (fs)", ylabel=_PHOTON)
    axes.set_xlim(times.min(), times.max())


@plot("transmission", needs=CHANGE, has_components=True)
def _transmission_panels(points: list[Labelled], style: Style) -> list[Panel]:
    maps = [Panel(_change_map, (p, style), p.label) for p in points if len(p.point[TIME]) > 2]
    return [*maps, _components(points, style, ("x", "y"), _change, "ΔT/T (%)")]
