"""The plots of transport: sigma, the mobility, the Seebeck coefficient and the diffusion."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..drawing import Labelled, Style, band, errors_of, finish, one_panel, plot, spread
from ..errors import InputError
from ..results import Point
from ..units import CONDUCTANCE_QUANTUM
from .diffusion import TIME
from .transport import ENERGY, TEMPERATURE

_DENSITY, _MU = "transport/carrier_density_per_cm2", "Chemical potential (eV)"
_CONDUCTS = "transport/conducts"
_MOST_CURVES = 5


def _curves(points: list[Labelled], style: Style) -> Iterator[tuple[Point, Any, str]]:
    """For a few temperatures of each point: the point, a curve's index, and its label."""
    for item in points:
        kelvins, shown = item.point[TEMPERATURE], style.shows(item.point[ENERGY])
        for index in np.argsort(kelvins)[spread(len(kelvins), _MOST_CURVES)]:
            yield (
                item.point,
                (index, shown),
                item.named(f"{kelvins[index]:g} K" * (len(kelvins) > 1)),
            )


def conducts(points: list[Labelled]) -> bool:
    """Whether sigma is more than noise, or the floor in a gap, at any energy of any point."""
    return any(item.point[_CONDUCTS].any() for item in points if _CONDUCTS in item.point)


def _where_conducting(points: list[Labelled], point: Point, name: str) -> np.ndarray:
    """A data set of one of the `points`, masked where that does not conduct."""
    if not conducts(points):
        raise InputError(
            "The sample conducts at none of the result's energies, so there is nothing to draw. "
            "Move transport.energy_range_eV into a band, or raise numerics.realizations."
        )
    return np.ma.masked_where(point[_CONDUCTS] == 0, point[name])


def _draw_sigma(by_density: bool, axes: Any, points: list[Labelled], style: Style) -> None:
    for point, curve, label in _curves(points, style):
        x = point[_DENSITY][curve] if by_density else point[ENERGY][curve[1]]
        sigma, colour = point["transport/sigma_S"], None
        errors = errors_of(point, "transport/error_S", sigma)
        components = style.directions(("xx", "xy"), sigma.shape[-1]).items()
        for (name, indices), dashes in zip(components, ("-", "--"), strict=False):
            y, error = (part[curve][:, *indices] / CONDUCTANCE_QUANTUM for part in (sigma, errors))
            text = ", ".join(filter(None, [rf"$\sigma_{{{name}}}$", label]))
            colour = band(axes, x, y, error, label=text, linestyle=dashes, color=colour)
            colour = colour if label else None
    axes.axhline(0, color="0.7", linewidth=0.5)
    axes.margins(x=0)
    finish(axes, r"$\sigma$ (e²/h)", "Carrier density (1/cm²)" if by_density else _MU)


for _kind, _by_density in ("transport", False), ("transport-density", True):
    plot(_kind, "transport", has_components=True)(one_panel(partial(_draw_sigma, _by_density)))


@plot("mobility", needs="transport")
@one_panel
def _draw_mobility(axes: Any, points: list[Labelled], style: Style) -> None:
    for point, curve, label in _curves(points, style):
        values = _where_conducting(points, point, "transport/mobility_cm2_per_Vs")
        errors = errors_of(point, "transport/mobility_error_cm2_per_Vs", values)
        known = np.ma.masked_less_equal(values[curve], 0)
        band(axes, point[_DENSITY][curve], known, errors[curve], label=label)
    axes.set_yscale("log")
    finish(axes, "Mobility (cm²/V s)", "Carrier density (1/cm²)")


@plot("seebeck", needs="transport")
@one_panel
def _draw_seebeck(axes: Any, points: list[Labelled], style: Style) -> None:
    for point, curve, label in _curves(points, style):
        values = _where_conducting(points, point, "transport/seebeck_uV_per_K")
        errors = errors_of(point, "transport/seebeck_error_uV_per_K", values)
        band(axes, point[ENERGY][curve[1]], values[curve], errors[curve], label=label)
    axes.axhline(0, color="0.7", linewidth=0.5)
    finish(axes, "Seebeck coefficient (µV/K)", _MU)


@plot("diffusion", needs="transport", has_components=True)
@one_panel
def _draw_diffusion(axes: Any, points: list[Labelled], style: Style) -> None:
    for item in points:
        point, energies = item.point, item.point[ENERGY]
        values, is_shown = point["transport/diffusion_cm2_per_s"], style.shows(energies)
        has_states = is_shown & values.any(axis=(0, 2))
        shown = np.flatnonzero(has_states if has_states.any() else is_shown)
        errors = errors_of(point, "transport/diffusion_error_cm2_per_s", values)
        ((name, (along,)),) = style.directions(("x",), values.shape[-1]).items()
        for index in shown[spread(len(shown), _MOST_CURVES if len(points) == 1 else 1)]:
            curve, error = values[:, index, along], errors[:, index, along]
            label = item.named(f"{round(energies[index], 6) + 0:g} eV")
            band(axes, point[TIME], curve, error, label=label, marker=".")
    finish(axes, f"Diffusion along {name} (cm²/s)")


@plot("mean-free-path", needs="transport")
@one_panel
def _draw_paths(axes: Any, points: list[Labelled], style: Style) -> None:
    for item in points:
        point, shown = item.point, style.shows(item.point[ENERGY])
        energies, values = point[ENERGY][shown], point["transport/mean_free_path_nm"]
        errors = errors_of(point, "transport/mean_free_path_error_nm", values)[shown]
        is_bound = (point["transport/has_plateau"][shown] == 0) & (values[shown] > 0)
        known = np.ma.masked_where(is_bound, values[shown])
        colour = band(axes, energies, known, errors, label=item.label)
        axes.plot(energies, values[shown], ":", color=colour, linewidth=1)
    axes.set_ylim(bottom=0)
    finish(axes, "Mean free path (nm); dotted: at least", "Energy (eV)")
