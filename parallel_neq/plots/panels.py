"""Panels of quantities against energy or time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import cm, colors

from ..storage.result import Point
from .labels import Labelled

NEEDS = {
    "occupation": "occupation",
    "absorption": "absorption",
    "polar": "absorption",
    "dos": "dos",
    "energy": "series",
    "current": "series",
    "harmonics": "harmonics",
    "carriers": "carriers",
    "temperature": "thermal",
    "observables": "observables",
}
"""For each kind of plot, the data set or group that it draws."""


def _finish(axes: Any, ylabel: str, xlabel: str = "Time (fs)") -> None:
    axes.set(xlabel=xlabel, ylabel=ylabel)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()


def _named(item: Labelled, name: str) -> str:
    return f"{name}, {item.label}" if item.label else name


def occupation(axes: Any, point: Point, energy_range: tuple[float, float] | None) -> None:
    energies, times = point["occupation/energy_eV"], point["occupation/time_fs"]
    shades = cm.ScalarMappable(colors.Normalize(0, max(times[-1], 1e-9)), "viridis")
    curves = np.ma.masked_where(
        point["occupation/density_per_eV"] == 0, point["occupation/occupation"]
    )
    for time, curve in zip(times, curves, strict=True):
        axes.plot(energies, curve, color=shades.to_rgba(time), linewidth=1)
    axes.figure.colorbar(shades, ax=axes, label="Time (fs)")
    photons = [pulse["photon_energy_eV"] for pulse in point.input["pulse"]]
    photons = [energy for energy in photons if energy]
    level = point.input["electrons"]["chemical_potential_eV"]
    symmetric = not point.input["sample"]["wannier"]
    for energy in photons * symmetric:
        for side in -1, 1:
            axes.axvline(side * energy / 2, color="0.6", linestyle="--", linewidth=0.8)
    reach, centre = 1.25 * max(photons, default=2), 0 if symmetric else level
    axes.set_xlim(
        energy_range or (min(centre - reach, level - 0.3), max(centre + reach, level + 0.3))
    )
    axes.set(xlabel="Energy (eV)", ylabel="Occupation", ylim=(-0.03, 1.03))


def dos(axes: Any, points: list[Labelled], energy_range: tuple[float, float] | None) -> None:
    low, high = energy_range or (-np.inf, np.inf)
    for item in points:
        energies, density = item.point["dos/energy_eV"], item.point["dos/density_per_eV"]
        shown = (energies >= low) & (energies <= high)
        axes.plot(energies[shown], density[shown], linewidth=1, label=item.label)
    axes.set_ylim(bottom=0)
    axes.margins(x=0)
    _finish(axes, "Density of states (1/eV per site and spin)", "Energy (eV)")


def energy(axes: Any, points: list[Labelled]) -> None:
    for item in points:
        times, work, gain = (
            item.point[f"series/{name}"] for name in ("time_fs", "work_eV", "energy_gain_eV")
        )
        axes.plot(times, work, linewidth=1, label=_named(item, "Work of the field"))
        if not np.array_equal(work, gain):
            axes.plot(times, gain, "--", linewidth=1, label=_named(item, "Energy gain"))
    _finish(axes, "Energy (eV)")


def current(axes: Any, points: list[Labelled]) -> None:
    for item in points:
        times = item.point["series/time_fs"]
        for axis, values in zip("xyz", item.point["series/current_A_per_m"].T, strict=True):
            if values.any():
                label = _named(item, f"Along {axis}")
                axes.plot(times, values, linewidth=1, label=label)
        if "series/current_error_A_per_m" in item.point:
            error = item.point["series/current_error_A_per_m"].max(axis=1)
            axes.fill_between(times, -error, error, color="0.85", label=_named(item, "Noise"))
    _finish(axes, "Sheet current (A/m)")


def harmonics(axes: Any, points: list[Labelled]) -> None:
    for item in points:
        energies, power = item.point["harmonics/photon_energy_eV"], item.point["harmonics/power"]
        photon = max((p["photon_energy_eV"] or 0 for p in item.point.input["pulse"]), default=0)
        shown = energies <= ((item.point.input["output"]["harmonics"] or 9) + 0.5) * (
            photon or np.inf
        )
        axes.semilogy(energies[shown], power[shown], linewidth=1, label=item.label)
    _finish(axes, "|j(ω)|² ((A fs/m)²)", "Emitted photon energy (eV)")


def carriers(axes: Any, points: list[Labelled]) -> None:
    for item in points:
        for name, marker in ("electrons", "o-"), ("holes", "s--"):
            values = item.point["carriers/time_fs"], item.point[f"carriers/{name}_per_cm2"]
            axes.plot(*values, marker, markersize=3, label=_named(item, name.capitalize()))
    _finish(axes, "Carrier density (1/cm²)")


def temperature(axes: Any, points: list[Labelled]) -> None:
    right = axes.twinx()
    for item in points:
        times = item.point["thermal/time_fs"]
        (line,) = axes.plot(times, item.point["thermal/temperature_K"], label=item.label)
        right.plot(times, item.point["thermal/chemical_potential_eV"], ":", color=line.get_color())
    right.set_ylabel("Chemical potential (eV), dotted")
    _finish(axes, "Temperature (K)")


def observables(axes: Any, points: list[Labelled]) -> None:
    for item in points:
        for name, (values, units) in item.point.quantities.items():
            if name.startswith("observables/"):
                label = _named(item, f"{name.partition('/')[2]} ({units})")
                axes.plot(item.point["series/time_fs"], values, linewidth=1, label=label)
    _finish(axes, "Expectation value")


OVERLAID: dict[str, Callable[[Any, list[Labelled]], None]] = {
    panel.__name__: panel
    for panel in (energy, current, harmonics, carriers, temperature, observables)
}
