"""The occupation n(e, t), and the electrons and holes that it holds."""

from typing import Any

import numpy as np

from ..chebyshev import Bounds, spectral_density, step_coefficients
from ..drawing import Labelled, Panel, Style, errors_of, finish, one_panel, plot
from ..errors import InputError
from ..results import Findings, Point, Quantity, axis
from ..solver import OVERLAP_COST, Instant, Progress, Shapes, product_cost
from ..solver.dark_relaxation import DarkRelaxation
from ..units import CM2
from .error_bars import standard_error, with_error
from .measurement import RunSetup, SnapshotMeasurement
from .temperature import Temperature

_MOST_MOMENTS = 2**25  # of all snapshots together
_NO_STATES = 1e-3  # a density of states below this share of its mean counts as none
_AT_THE_BOUNDS = 0.1  # where sqrt(1 - x^2) is below this, for the scaled energy x, that share rises
_TIME, _ENERGY, CARRIERS_TIME = "occupation/time_fs", "occupation/energy_eV", "carriers/time_fs"


DATA_SETS = {
    "occupation/time_fs": "The time of each snapshot.",
    "occupation/energy_eV": "The energies, on the model's own scale.",
    "occupation/occupation": (
        "The occupation n(E, t), from 0 to 1. It is 0 where there are no states."
    ),
    "occupation/density_per_eV": "The density of states of H(t), for one spin.",
    "carriers/time_fs": "The time of each snapshot.",
    "carriers/electrons_per_cm2": (
        "The electrons above the neutrality energy, whose edge is as sharp as `output.moments` "
        "allows; or with `within_bands` or elastic scattering, as `numerics.energy_resolution_eV`."
    ),
    "carriers/holes_per_cm2": "The holes below the neutrality energy.",
}


def occupation(
    states: np.ndarray, filled: np.ndarray, bounds: Bounds
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Energies, n(e) = Tr[delta(H - e) rho] / Tr delta(H - e) (paper, Eq. 1), and the denominator.

    `states` and `filled` are the moments Tr T_m(H) and Tr[T_m(H) rho], as (..., moments). The
    results are (..., 2 moments): energies in eV, n from 0 to 1, and states per eV. Where there are
    no states, the last two are set to zero.
    """
    energies, density = spectral_density(states, bounds)
    _, filled_density = spectral_density(filled, bounds)
    # Next to the bounds, the series' weight blows up what is only the tail of a distant level.
    sines = np.sqrt(1 - ((energies - bounds.centre) / bounds.half_width) ** 2)
    mean = states[..., :1] / (2 * bounds.half_width)
    exists = density * np.minimum(sines / _AT_THE_BOUNDS, 1) > _NO_STATES * mean
    ratio = np.divide(filled_density, density, out=np.zeros_like(density), where=exists)
    return energies, ratio, np.where(exists, density, 0)


class Occupation(SnapshotMeasurement):
    """The occupation, the density of states and the carrier densities at each snapshot."""

    name, command, task_name = "occupation", "run", "SNAPSHOT"
    is_always_taken = repeats_with_cell = True
    needs_vectors = False
    sized_by = "output.snapshots or output.moments"

    def __init__(self, setup: RunSetup) -> None:
        super().__init__(setup)
        self._moments, self._bounds = setup.output.moments, setup.accuracy.bounds
        self._single = setup.accuracy.shortcuts.single_series
        if setup.output.snapshots * self._moments > _MOST_MOMENTS:
            raise InputError(
                f"output.snapshots times output.moments is over {_MOST_MOMENTS:,}. Lower one."
            )
        self._relaxation = setup.evolution.relaxation
        # Channels that conserve the carriers count them with a step of their own.
        self._has_own_step = bool(needed := self._relaxation.kinetics.moments_needed)
        self.measured_moments = max(self._moments, needed)
        if self.count and isinstance(self._relaxation, DarkRelaxation):
            self._relaxation.keep_moments(self.measured_moments)
        self._each: Shapes = {}

    def keep_each(self) -> None:
        """Record each estimate's electrons and holes at the latest snapshot.

        They are kept twice: as they are, and as they would be had that estimate relaxed toward
        targets of its own. `Temperature` explains why error bars need the second.
        """
        self._each = {"each": (2, self.system.trace.estimates, 2)}

    def shapes(self) -> Shapes:
        return {
            "moments": (self.count, 2, self._moments),
            "occupation_errors": (self.count, 2, 2 * self._moments),
            "carrier_errors": (self.count, 2),
            **({"carriers": (self.count, 2)} if self._has_own_step else {}),
            **self._each,
        }

    def scratch_bytes(self) -> float:
        return 128 * self.system.trace.estimates * self.measured_moments

    def products(self, now: Instant) -> float:
        products = self._relaxation.products_for_moments(now.step, self.measured_moments)
        return OVERLAP_COST * product_cost(self._single) * products

    def take(self, now: Instant, index: int) -> None:
        system, bounds, record = self.system, self._bounds, self.record
        states, filled = self._relaxation.moments_of_state(now, self.measured_moments, self._single)
        means = np.array([states.mean(axis=0), filled.mean(axis=0)])
        if self._has_own_step:
            record["carriers"][index] = self._carriers(*means)
        plain = self._carriers(states, filled)
        if system.channels.rate and now.time:
            filled = filled + self.setup.find(Temperature).own_target_moments(means[0], filled)
        with_own_targets = self._carriers(states, filled)
        record["carrier_errors"][index] = standard_error(system.trace, with_own_targets)
        if self._each:
            record["each"][:] = plain, with_own_targets
        states, filled, means = (part[:, : self._moments] for part in (states, filled, means))
        record["moments"][index] = means
        # The error of a ratio, to first order in those of its two parts.
        _, filling, density = occupation(means[0], means[1], bounds)
        each, each_filled = (spectral_density(part, bounds)[1] for part in (states, filled))
        deviations = (each_filled - filling * each) / np.where(density, density, np.inf)
        record["occupation_errors"][index] = [
            standard_error(system.trace, part) for part in (deviations, each * (density > 0))
        ]

    def _carriers(self, states: np.ndarray, filled: np.ndarray) -> np.ndarray:
        """The number of electrons Tr[theta(H) rho], and of holes Tr[(1 - theta(H)) (1 - rho)].

        theta is a step at the neutrality energy. The two numbers lie along the last axis.
        """
        if self._has_own_step:
            step = self._relaxation.kinetics.theta
        else:
            step = step_coefficients(self._bounds, self.system.neutrality, self._moments)
        empty = states - filled
        holes = empty[..., 0] - empty[..., : len(step)] @ step
        return np.stack([filled[..., : len(step)] @ step, holes], axis=-1)

    def findings(self, progress: Progress) -> Findings:
        if not len(times := self.times_taken(progress)):
            return {}
        record = {key: values[: len(times)].swapaxes(0, 1) for key, values in self.record.items()}
        states, filled = record["moments"]
        energies, filling, density = occupation(states, filled, self._bounds)
        errors, axes = record["occupation_errors"], (_TIME, _ENERGY)
        found = axis(_TIME, times, "fs") | axis(_ENERGY, energies, "eV")
        name, values = "occupation/occupation", Quantity(filling, "1", axes)
        found |= with_error(name, values, f"{name}_error", errors[0])
        name = "occupation/density"
        values = Quantity(density / progress.sites, "1/eV per site", axes)
        error = errors[1] / progress.sites
        found |= with_error(f"{name}_per_eV", values, f"{name}_error_per_eV", error)

        found |= axis(CARRIERS_TIME, times, "fs")
        per_cm2 = self.system.spin * CM2 / self.system.area
        counts = record["carriers"] if self._has_own_step else self._carriers(states, filled).T
        for column, name in enumerate(["carriers/electrons", "carriers/holes"]):
            mean = Quantity(per_cm2 * counts[column], "1/cm^2", (CARRIERS_TIME,))
            error = per_cm2 * record["carrier_errors"][column]
            found |= with_error(f"{name}_per_cm2", mean, f"{name}_error_per_cm2", error)
        return found


@plot("occupation", needs="occupation")
def _occupation_panels(points: list[Labelled], style: Style) -> list[Panel]:
    return [Panel(_draw_occupation, (item.point, style), item.label) for item in points]


def _draw_occupation(axes: Any, point: Point, style: Style) -> None:
    """Draw one curve for each snapshot. Dashed lines mark half the photon energies."""
    from matplotlib import cm, colors

    energies, times = point[_ENERGY], point[_TIME]
    shades = cm.ScalarMappable(colors.Normalize(0, max(times[-1], 1e-9)), "viridis")
    has_no_states = point["occupation/density_per_eV"] == 0
    curves = np.ma.masked_where(has_no_states, point["occupation/occupation"])
    for time, curve in zip(times, curves, strict=True):
        axes.plot(energies, curve, color=shades.to_rgba(time), linewidth=1)
    axes.figure.colorbar(shades, ax=axes, label="Time (fs)")
    photons = list(filter(None, (pulse["photon_energy_eV"] for pulse in point.input["pulse"])))
    stated, sample = point.input["electrons"]["chemical_potential_eV"], point.input["sample"]
    mu = point.summary.get("initial_chemical_potential_eV", stated)
    symmetric = not sample["wannier"] and not sample.get("hamiltonian")
    symmetric &= sample["lattice"] in (None, "graphene", "npg")  # others need not centre on 0 eV
    for energy in photons * symmetric:
        for side in -1, 1:
            axes.axvline(side * energy / 2, color="0.6", linestyle="--", linewidth=0.8)
    reach, centre = 1.25 * max(photons, default=2), 0 if symmetric else mu
    limits = style.energy_range or (min(centre - reach, mu - 0.3), max(centre + reach, mu + 0.3))
    axes.set(xlabel="Energy (eV)", ylabel="Occupation", xlim=limits, ylim=(-0.03, 1.03))


@plot("carriers", needs="carriers")
@one_panel
def _draw_carriers(axes: Any, points: list[Labelled], _: Style) -> None:
    for item in points:
        for name, marker in ("electrons", "o-"), ("holes", "s--"):
            times, values = item.point[CARRIERS_TIME], item.point[f"carriers/{name}_per_cm2"]
            error = errors_of(item.point, f"carriers/{name}_error_per_cm2", values)
            label = item.named(name.capitalize())
            axes.errorbar(times, values, error, fmt=marker, ms=3, label=label)
    finish(axes, "Carrier density (1/cm²)")
