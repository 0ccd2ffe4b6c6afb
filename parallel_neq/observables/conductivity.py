"""The conductivity tensor at chosen times, and the absorption and transmission that follow."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ..drawing import Labelled, Panel, Style, band, errors_of, finish, plot, spread
from ..drawing.sweeps import absorption_title
from ..keys import Keys, NonNegative
from ..results import Findings, Quantity, axis
from ..solver import Progress, Shapes
from ..units import CONDUCTANCE_QUANTUM, EPSILON0_C, SIEMENS, UNIVERSAL_CONDUCTANCE
from .error_bars import error_bar, mean_and_error, with_error
from .fourier import transform
from .measurement import Measurement, Setup

_TIME, _ENERGY = "conductivity/time_fs", "conductivity/photon_energy_eV"
_ABSORPTION, _CHANGE = "conductivity/absorption", "conductivity/differential_transmission"
_MOST_PHOTON_ENERGIES = 100_000
_PHOTON, _SIGMA = "Photon energy (eV)", r"$\sigma$ (e²/4ħ)"
_MOST_CURVES = 5  # times of one point in one panel


DATA_SETS = {
    "conductivity/time_fs": "The time of each impulse.",
    "conductivity/photon_energy_eV": "hbar omega.",
    "conductivity/sigma_S": (
        "The complex sheet conductivity sigma_ab: the current along a for a field along b."
    ),
    "conductivity/error_S": "The standard error of its real part.",
    "conductivity/imaginary_error_S": "The standard error of its imaginary part.",
    "conductivity/hall_S": "The Hall conductivity, Re (sigma_xy - sigma_yx) / 2.",
    "conductivity/absorption": (
        "Re sigma_aa / (eps_0 c): the share of weak light, polarized along a, that is absorbed."
    ),
    "conductivity/differential_transmission": (
        "If the sample is driven, the change of transmission: the absorption at rest less that at "
        "the given time."
    ),
}


class ConductivityKeys(Keys):
    """`[conductivity]`: the spectrum that the command `conductivity` computes. Others ignore it."""

    highest_eV: Annotated[float, Field(gt=0, le=1e4)] = 6.0
    """The photon energies run from 0 to this."""
    spacing_eV: Annotated[float, Field(gt=0, le=1e4)] = 0.02
    """The step between photon energies, of which there may be 100,000. It does not change the cost.
    """
    broadening_eV: Annotated[float, Field(ge=0, le=100)] = 0.05
    """The half width of a line, which adds to hbar / tau from relaxation. The cost grows as the
    inverse of their sum. With relaxation it may be 0, unless the light never ends."""
    times_fs: list[NonNegative] = Field(default=[0.0], min_length=1, max_length=1000)
    """Up to 1,000 times at which a weak impulse probes the sample, on the clock of the run."""

    @field_validator("times_fs", mode="before")
    @classmethod
    def _one_time_for_a_list(cls, value: Any) -> Any:
        return value if isinstance(value, list) else [value]

    @model_validator(mode="after")
    def _energies_and_times_make_sense(self) -> Self:
        if not 1 <= self.highest_eV / self.spacing_eV <= _MOST_PHOTON_ENERGIES:
            raise ValueError(
                f"spacing_eV must fit from 1 to {_MOST_PHOTON_ENERGIES:,} times into highest_eV"
            )
        if len(set(self.times_fs)) < len(self.times_fs):
            raise ValueError("times_fs lists a time twice")
        return self


class ConductivityTensor(Measurement):
    """The conductivity, from the current r_ab(s) a time s after a unit impulse of E_b at t0:

        sigma_ab(omega, t0) = spin / area * integral of exp(i omega s - broadening s / hbar) r_ab ds

    r is Tr(J_a rho) in e angstrom / fs, over the impulse in V fs / angstrom.

    `stages` names the responses: first that of the sample at rest, then one for each time if the
    sample is driven. The record's "response" holds the latest, as (samples, estimates, a, b). The
    spectra are each (stages, mean and error, energies, ...).
    """

    name = "conductivity"
    sized_by = "conductivity.times_fs or numerics.realizations, or raise conductivity.spacing_eV"

    def __init__(
        self, setup: Setup, wanted: ConductivityKeys, stages: list[str], samples: int, axes: int
    ) -> None:
        super().__init__(setup)
        self._wanted, self._stages, self._samples, self._axes = wanted, stages, samples, axes
        count = int(wanted.highest_eV / wanted.spacing_eV + 1e-9) + 1
        self._energies = wanted.spacing_eV * np.arange(count)

    def shapes(self) -> Shapes:
        axes, estimates = self._axes, self.system.trace.estimates
        spectra = len(self._stages), 2, len(self._energies)
        return {
            "response": (self._samples, estimates, axes, axes),
            "at_rest": (estimates, len(self._energies), axes),
            **dict.fromkeys(("real", "imaginary"), (*spectra, axes, axes)),
            "hall": spectra,
            "change": (*spectra, axes),
        }

    def scratch_bytes(self) -> float:
        return 64 * self.system.trace.estimates * len(self._energies) * self._axes**2

    def add_spectrum(self, stage: str, response: np.ndarray, step: float) -> None:
        """Transform the response of a stage, whose samples are about `step` fs apart."""
        index, record = self._stages.index(stage), self.record
        sigma = transform(response, step, self._energies, self._wanted.broadening_eV).swapaxes(0, 1)
        diagonal = np.diagonal(sigma.real, axis1=2, axis2=3)
        if not index:
            record["at_rest"][:] = diagonal
        for name, each in {
            "real": sigma.real,
            "imaginary": sigma.imag,
            "hall": (sigma.real[..., 0, 1] - sigma.real[..., 1, 0]) / 2,
            "change": diagonal - record["at_rest"],
        }.items():
            record[name][index] = mean_and_error(self.system.trace, each)

    def findings(self, progress: Progress) -> Findings:
        system, times, is_driven = self.system, self._wanted.times_fs, len(self._stages) > 1
        done = sum(progress.completed(stage, "TRANSFORM") for stage in self._stages)
        if not (chosen := list(range(1, done)) if is_driven else [0] * len(times) * done):
            return {}
        real, imaginary, hall, change = (
            system.spin / system.area * self.record[name][chosen].swapaxes(0, 1)
            for name in ("real", "imaginary", "hall", "change")
        )

        def data_sets(name: str, error_name: str, pair: Any, units: str) -> Findings:
            mean, error = pair
            values = Quantity(mean, units, (_TIME, _ENERGY, "field")[: mean.ndim])
            return with_error(f"conductivity/{name}", values, f"conductivity/{error_name}", error)

        tensor = _TIME, _ENERGY, "current", "field"
        sigma = Quantity((real[0] + 1j * imaginary[0]) / SIEMENS, "S", tensor)
        found = {
            **axis(_TIME, np.array(times[: len(chosen)]), "fs"),
            **axis(_ENERGY, self._energies, "eV"),
            **with_error("conductivity/sigma_S", sigma, "conductivity/error_S", real[1] / SIEMENS),
            **error_bar("conductivity/imaginary_error_S", sigma, imaginary[1] / SIEMENS),
            **data_sets("hall_S", "hall_error_S", hall / SIEMENS, "S"),
        }
        if not system.has_area:
            return found
        # A thin sheet absorbs Re sigma / (eps0 c), and transmits that much less.
        absorption = np.diagonal(real, axis1=3, axis2=4) / EPSILON0_C
        found["area_angstrom2"] = Quantity(system.area, "angstrom^2")
        found |= data_sets("absorption", "absorption_error", absorption, "1")
        if is_driven:
            name, (mean, error) = "differential_transmission", change / EPSILON0_C
            found |= data_sets(name, f"{name}_error", (-mean, error), "1")
        return found


Pair = tuple[np.ndarray, np.ndarray]  # values and errors, each as (times, energies)


def _pair(item: Labelled, name: str, error_name: str, factor: float, *index: int) -> Pair:
    values = item.point[name]
    error = errors_of(item.point, error_name, values)
    return factor * values[..., *index], factor * error[..., *index]


def _instants(item: Labelled) -> Iterator[tuple[int, str]]:
    """The numbers and labels of the times to draw. At rest, one stands for all."""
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


def _sigma(is_imaginary: bool, a: int, b: int, item: Labelled) -> Pair:
    error_name = "conductivity/imaginary_error_S" if is_imaginary else "conductivity/error_S"
    values, errors = _pair(
        item, "conductivity/sigma_S", error_name, 1 / UNIVERSAL_CONDUCTANCE, a, b
    )
    return values.imag if is_imaginary else values.real, errors


@plot("conductivity", needs="conductivity", has_components=True)
def _conductivity_panels(points: list[Labelled], style: Style) -> list[Panel]:
    return [
        _components(points, style, ("xx", "yy"), partial(_sigma, part == "Im"), f"{part} {_SIGMA}")
        for part in ("Re", "Im")
    ]


@plot("absorption", needs=_ABSORPTION, has_components=True)
def _absorption_panels(points: list[Labelled], style: Style) -> list[Panel]:
    """The absorption spectrum that a conductivity gives, by the light's polarization."""

    def absorption(axis: int, item: Labelled) -> Pair:
        values, errors = _pair(item, _ABSORPTION, f"{_ABSORPTION}_error", 100, axis)
        return values + style.background, errors

    return [_components(points, style, ("x", "y"), absorption, absorption_title(style.background))]


def _hall(item: Labelled) -> Pair:
    return _pair(item, "conductivity/hall_S", "conductivity/hall_error_S", 1 / CONDUCTANCE_QUANTUM)


def has_hall_effect(item: Labelled) -> bool:
    """Whether the Hall conductivity stands out from the noise, and from rounding."""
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


@plot("hall", needs="conductivity")
def _hall_panels(points: list[Labelled], style: Style) -> list[Panel]:
    panels = [Panel(_against_energy, (points, style, {"": _hall}, "Hall conductivity (e²/h)"))]
    timed = [item for item in points if _CHANGE in item.point and len(item.point[_TIME]) > 1]
    return panels + [Panel(_hall_in_time, (timed,))] * bool(timed)


def _change(axis: int, item: Labelled) -> Pair:
    return _pair(item, _CHANGE, f"{_CHANGE}_error", 100, axis)


def _change_map(axes: Any, item: Labelled, style: Style) -> None:
    times, energies = item.point[_TIME], item.point[_ENERGY]
    order, shown = np.argsort(times), style.shows(energies)
    chosen = style.directions(("x", "y"), item.point[_CHANGE].shape[2])
    values = np.mean([_change(axis, item)[0] for (axis,) in chosen.values()], axis=0)
    values, along = values[order][:, shown], style.component or "mean of x and y"
    # The Drude peak can be many times the rest, which it would leave blank.
    limit = np.quantile(np.abs(values), 0.97) or 1
    look = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "shading": "nearest"}
    mesh = axes.pcolormesh(times[order], energies[shown], values.T, **look)
    axes.figure.colorbar(mesh, ax=axes, extend="both", label=f"ΔT/T (%), {along}")
    axes.set(xlabel="Time of the probe (fs)", ylabel=_PHOTON)
    axes.set_xlim(times.min(), times.max())


@plot("transmission", needs=_CHANGE, has_components=True)
def _transmission_panels(points: list[Labelled], style: Style) -> list[Panel]:
    maps = [Panel(_change_map, (p, style), p.label) for p in points if len(p.point[_TIME]) > 2]
    return [*maps, _components(points, style, ("x", "y"), _change, "ΔT/T (%)")]
