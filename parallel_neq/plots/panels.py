"""Panels of quantities against energy or time."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import cm, colors

from ..drawing.labels import Labelled
from ..drawing.panels import Style, band, errors_of, finish
from ..runtime.storage.result import Point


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
    stated, sample = point.input["electrons"]["chemical_potential_eV"], point.input["sample"]
    level = point.summary.get("initial_chemical_potential_eV", stated)
    symmetric = not sample["wannier"] and not sample.get("hamiltonian")
    for energy in photons * symmetric:
        for side in -1, 1:
            axes.axvline(side * energy / 2, color="0.6", linestyle="--", linewidth=0.8)
    reach, centre = 1.25 * max(photons, default=2), 0 if symmetric else level
    axes.set_xlim(
        energy_range or (min(centre - reach, level - 0.3), max(centre + reach, level + 0.3))
    )
    axes.set(xlabel="Energy (eV)", ylabel="Occupation", ylim=(-0.03, 1.03))


def dos(axes: Any, points: list[Labelled], style: Style) -> None:
    for item in points:
        energies, density = item.point["dos/energy_eV"], item.point["dos/density_per_eV"]
        error, shown = errors_of(item.point, "dos/error_per_eV", density), style.shows(energies)
        band(axes, energies[shown], density[shown], error[shown], label=item.label)
    axes.set_ylim(bottom=0)
    axes.margins(x=0)
    finish(axes, "Density of states (1/eV per site and spin)", "Energy (eV)")


def energy(axes: Any, points: list[Labelled]) -> None:
    for item in points:
        times, work, gain = (
            item.point[f"series/{name}"] for name in ("time_fs", "work_eV", "energy_gain_eV")
        )
        error = errors_of(item.point, "series/work_error_eV", work)
        band(axes, times, work, error, label=item.named("Work of the field"))
        if "series/motion_work_eV" in item.point:
            moved = item.point["series/motion_work_eV"]
            error = errors_of(item.point, "series/motion_work_error_eV", moved)
            band(axes, times, moved, error, label=item.named("Work of the atoms"))
        if not np.allclose(work, gain, 1e-12, 0):
            axes.plot(times, gain, "--", linewidth=1, label=item.named("Energy gain"))
    finish(axes, "Energy (eV)")


def current(axes: Any, points: list[Labelled]) -> None:
    for item in points:
        times, currents = item.point["series/time_fs"], item.point["series/current_A_per_m"]
        errors = errors_of(item.point, "series/current_error_A_per_m", currents)
        for axis, values, error in zip("xyz", currents.T, errors.T, strict=False):
            if values.any():
                band(axes, times, values, error, label=item.named(f"Along {axis}"))
    finish(axes, "Sheet current (A/m)")


def harmonics(axes: Any, points: list[Labelled]) -> None:
    for item in points:
        point = item.point
        energies, power = point["harmonics/photon_energy_eV"], point["harmonics/power"]
        photon = max((p["photon_energy_eV"] or 0 for p in point.input["pulse"]), default=0)
        shown = energies <= ((point.input["output"]["harmonics"] or 9) + 0.5) * (photon or np.inf)
        (line,) = axes.semilogy(energies[shown], power[shown], linewidth=1, label=item.label)
        if (floor := errors_of(point, "harmonics/noise_floor", power)[shown]).any():
            look = {"color": line.get_color(), "label": item.named("Noise floor")}
            axes.plot(energies[shown], floor, ":", linewidth=1, **look)
    finish(axes, "|j(ω)|² ((A fs/m)²)", "Emitted photon energy (eV)")


def carriers(axes: Any, points: list[Labelled]) -> None:
    for item in points:
        for name, marker in ("electrons", "o-"), ("holes", "s--"):
            times, values = item.point["carriers/time_fs"], item.point[f"carriers/{name}_per_cm2"]
            error = errors_of(item.point, f"carriers/{name}_error_per_cm2", values)
            axes.errorbar(
                times, values, error, fmt=marker, ms=3, label=item.named(name.capitalize())
            )
    finish(axes, "Carrier density (1/cm²)")


def temperature(axes: Any, points: list[Labelled]) -> None:
    right = axes.twinx()
    for item in points:
        times, kelvin = item.point["thermal/time_fs"], item.point["thermal/temperature_K"]
        error = errors_of(item.point, "thermal/temperature_error_K", kelvin)
        colour = band(axes, times, kelvin, np.minimum(error, np.abs(kelvin)), label=item.label)
        right.plot(times, item.point["thermal/chemical_potential_eV"], ":", color=colour)
    right.set_ylabel("Chemical potential (eV), dotted")
    finish(axes, "Temperature (K)")


def observables(axes: Any, points: list[Labelled]) -> None:
    """Where it is known, the change since the start, which is free of the equilibrium's noise."""
    for item in points:
        point = item.point
        for name in re.findall(r"observables\['(\w+)'\]", " ".join(point.identity)):
            quiet = f"observables/{name}_change_error" in point
            key, words = (f"{name}_change", f"Change of {name}") if quiet else (name, name)
            values, units = point.quantities[f"observables/{key}"]
            error = errors_of(point, f"observables/{key}_error", values)
            band(
                axes, point["series/time_fs"], values, error, label=item.named(f"{words} ({units})")
            )
    finish(axes, "Expectation value")


OVERLAID: dict[str, Callable[[Any, list[Labelled]], None]] = {
    panel.__name__: panel
    for panel in (energy, current, harmonics, carriers, temperature, observables)
}
