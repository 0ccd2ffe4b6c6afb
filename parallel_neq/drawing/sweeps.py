"""Absorption against a swept key: as curves, or by angle."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ..errors import InputError
from ..results import is_seed, seed_means
from ..units import EPSILON0_C, SIEMENS, UNIVERSAL_CONDUCTANCE
from .labels import Labelled, axis_label, setting, varying

_UNIVERSAL_PERCENT = 100 * UNIVERSAL_CONDUCTANCE * SIEMENS / EPSILON0_C
_PREFERRED = ("polarization_deg", "photon_energy_eV", "intensity_MW_cm2", "gamma")


def abscissa(points: list[Labelled]) -> str | None:
    """The varying key to plot against: a property of the light, if there is one."""
    keys = [key for item in points for key in item.keys if not is_seed(key)]
    keys = [key for key in keys if all(item.values.get(key) is not None for item in points)]
    preferred = [key for name in _PREFERRED for key in keys if key.endswith(f".{name}")]
    return next(iter(preferred or keys), None)


def _curves(
    points: list[Labelled], key: str, name: str = "absorption"
) -> dict[str, tuple[list[Any], np.ndarray, np.ndarray]]:
    """For each label: the key's values, and absorptions with errors in per cent."""
    groups: dict[str, list[Any]] = {}
    for item in points:
        label = item.label_without(key, *filter(is_seed, item.keys))
        groups.setdefault(label, []).append(replace(item.point, parameters={"x": item.values[key]}))
    curves = {}
    for label, group in groups.items():
        means = sorted(seed_means(group), key=lambda mean: mean["parameters"]["x"])
        curves[label] = (
            [mean["parameters"]["x"] for mean in means],
            100 * np.array([mean[name] for mean in means]),
            100 * np.array([mean[f"{name}_error"] or 0 for mean in means]),
        )
    return curves


def absorption_title(background: float) -> str:
    return f"Absorption + {background:g} % background (%)" if background else "Absorption (%)"


def draw_curves(axes: Any, points: list[Labelled], key: str, name: str, background: float) -> None:
    """Draw the absorption called `name` against the swept `key`, as means over any seeds."""
    for label, (xs, values, errors) in _curves(points, key, name).items():
        xs = [x if isinstance(x, int | float) else setting(key, x) for x in xs]
        marker = "o-" if len(xs) > 1 else "kx"
        axes.errorbar(xs, values + background, errors, fmt=marker, ms=4, capsize=2, label=label)


def absorption(axes: Any, points: list[Labelled], background: float) -> None:
    """Draw the absorption against the swept key, with `background` per cent added."""
    key = abscissa(points) or "pulse.0.photon_energy_eV"
    if any(item.values.get(key) is None for item in points):
        raise InputError("--kind absorption needs a sweep, or several results.")
    draw_curves(axes, points, key, "absorption", background)
    numbers = [item.values[key] for item in points]
    if all(isinstance(x, float) and x > 0 for x in numbers) and max(numbers) >= 20 * min(numbers):
        axes.set_xscale("log")
    universal = {"linestyle": "--", "linewidth": 1, "label": "Graphene's universal 2.3 %"}
    axes.axhline(_UNIVERSAL_PERCENT, color="0.5", **universal)
    axes.set(xlabel=axis_label(key), ylabel=absorption_title(background))
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
    axes.legend()


def _angle_key(points: list[Labelled]) -> str:
    key = abscissa(points)
    if key is None or not key.endswith(".polarization_deg"):
        raise InputError("--kind polar needs a sweep over pulse.polarization_deg.")
    return key


def polar_groups(points: list[Labelled]) -> dict[str, list[Labelled]]:
    """The points of each polar panel. With two more keys swept, the last tells panels apart."""
    angle = _angle_key(points)
    others = [key for key in points[0].keys if key != angle and not is_seed(key)]
    if len(others) < 2:
        return {"": points}
    groups: dict[str, list[Labelled]] = {}
    for item in points:
        groups.setdefault(setting(others[-1], item.values.get(others[-1])), []).append(item)
    return {
        title: [replace(item, keys=varying(p.values for p in group)) for item in group]
        for title, group in groups.items()
    }


def polar(axes: Any, points: list[Labelled], background: float) -> None:
    """Draw the absorption against the angle of polarization.

    The line through the points has a period of 180°. If all angles lie from 0 to 90°, it also
    assumes a mirror symmetry about 0°.
    """
    from matplotlib.ticker import MaxNLocator

    for label, (degrees, values, errors) in _curves(points, _angle_key(points)).items():
        angles, values = np.array(degrees, float), values + background
        drawn = axes.errorbar(np.radians(angles), values, errors, fmt="o", ms=4, label=label)
        if angles.min() >= 0 and angles.max() <= 90:
            angles, values = np.append(angles, -angles), np.tile(values, 2)
        known, first = np.unique(angles % 180, return_index=True)
        if len(known) > 1:
            closed = np.append(known, known[0] + 180), np.append(values[first], values[first[0]])
            fine = np.linspace(0, 360, 361)
            line = CubicSpline(*closed, bc_type="periodic")(fine)
            axes.plot(np.radians(fine), line, color=drawn[0].get_color(), linewidth=1)
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.set_rlabel_position(270)
    axes.tick_params(axis="y", labelsize=8)
    axes.set_xlabel(f"{absorption_title(background)} by polarization angle")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(0.98, 1.08), handletextpad=0)
