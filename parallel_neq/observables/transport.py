"""The DC conductivity, and what follows from it, at every chemical potential and temperature.

The Kubo formula is linear in the Fermi function f = sum_m c_m T_m(H). So

    sigma_ab = spin / area * sum_m c_m(mu, T) K_m,ab

The Kubo moments K_m,ab are the conductivity that the "distribution" T_m(H) would have. They depend
on neither mu nor T, and `protocols/transport.py` computes them.
"""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator
from scipy import ndimage, special

from ..chebyshev import step_coefficients
from ..keys import EnergyAxisKeys, Temperature
from ..notes import note
from ..results import Findings, Quantity, axis
from ..solver import Progress, Shapes
from ..units import BOLTZMANN, CM2, ELECTRONVOLT, SIEMENS
from .error_bars import jackknife, mean_and_error, with_error
from .measurement import Measurement, Setup

TEMPERATURE, ENERGY = "transport/temperature_K", "transport/chemical_potential_eV"
_VALUES_AT_ONCE = 2**21
_FEWEST_CARRIERS = 10  # times the series' cutoff, for each site: fewer cannot be told from none
_NO_CONDUCTION = 1e-6  # a direction with less than this share of the largest sigma insulates
_ABOVE_THE_FLOOR = 3  # sigma must be this many times that in the middle of the nearest gap
_GAP_SEARCH = 256  # this many energies across the band are searched for gaps

NO_STATES = 1e-3
"""A density of states below this share of its mean over the band counts as a gap."""


DATA_SETS = {
    "transport/chemical_potential_eV": (
        "The chemical potentials, on the model's own scale. They are also the energies at which "
        "the diffusion is given."
    ),
    "transport/temperature_K": "The temperatures.",
    "transport/sigma_S": (
        "The DC sheet conductivity sigma_ab: the current along a for a field along b. It is what "
        "`conductivity` gives at zero frequency."
    ),
    "transport/error_S": "The standard error of `sigma_S`.",
    "transport/carrier_density_per_cm2": "The electrons less the holes.",
    "transport/mobility_cm2_per_Vs": (
        "sigma_xx / (e |n|), with n the carrier density. It is 0 where n cannot be told from 0."
    ),
    "transport/seebeck_uV_per_K": (
        "The Seebeck coefficient S_xx: the field that stops the current, over the gradient of the "
        "temperature. It is negative for electrons."
    ),
    "transport/conducts": (
        "1 where carriers set sigma_xx. It is 0 in and near a gap, and where sigma_xx is within "
        "its noise. The mobility and the Seebeck coefficient mean nothing there."
    ),
}


class TransportKeys(EnergyAxisKeys):
    """`[transport]`: what the command `transport` computes. Others ignore it.

    The energies are those of the chemical potential. Their number does not change the cost.
    """

    broadening_eV: Annotated[float, Field(ge=0, le=100)] = 0.05
    """hbar over a scattering time that acts beside the disorder, and beside any relaxation. The
    cost grows as its inverse. For a mobility that the disorder sets, lower it until the note has
    gone."""
    temperatures_K: Annotated[list[Temperature], Field(min_length=1, max_length=100)] | None = None
    """Up to 100 temperatures; by default, that of the electrons. Below some 100 K, the cost grows
    as the inverse of the lowest."""

    @field_validator("temperatures_K", mode="before")
    @classmethod
    def _each_temperature_once(cls, value: Any) -> Any:
        values = value if isinstance(value, list | None) else [value]
        if values and any(values.count(one) > 1 for one in values):
            raise ValueError("a temperature is listed twice")
        return values


class DcConductivity(Measurement):
    """The DC conductivity, the carrier density, the mobility and the Seebeck coefficient.

    The record has the Kubo moments as "kubo", (estimates, a, b, terms), and Tr T_m(H) as "states".
    """

    name = "transport"
    sized_by = (
        "numerics.realizations or the number of energies and temperatures; or raise the lowest "
        "temperature"
    )

    def __init__(
        self, setup: Setup, wanted: TransportKeys, kelvins: list[float], axes: int, moments: int
    ) -> None:
        """The DC conductivity at the `wanted` chemical potentials and the temperatures `kelvins`.

        The coldest sets the number of Kubo moments. At least `moments` traces Tr T_m(H) are kept,
        since the diffusion needs them too.
        """
        super().__init__(setup)
        self._energies, self._kelvins, self._axes = wanted.energies, kelvins, axes
        self._expansions = [setup.accuracy.expansion_for(BOLTZMANN * kelvin) for kelvin in kelvins]
        # The width of each Fermi edge in eV: k T, or more where the series cannot resolve that.
        sharpest = [expansion.sharpest_edge for expansion in self._expansions]
        self._widths = np.maximum(BOLTZMANN * np.array(kelvins), sharpest)
        self.terms = max(expansion.terms for expansion in self._expansions)
        self.moments = max(self.terms, moments)

    def shapes(self) -> Shapes:
        estimates, axes = self.system.trace.estimates, self._axes
        return {"kubo": (estimates, axes, axes, self.terms), "states": (estimates, self.moments)}

    def scratch_bytes(self) -> float:
        values = max(len(self._kelvins) * len(self._energies), 2 * self.terms) * self._axes**2
        return 80 * (self.system.trace.estimates * values + _VALUES_AT_ONCE)

    def findings(self, progress: Progress) -> Findings:
        if not progress.finished:
            return {}
        system = self.system
        trace = self.system.trace
        per_area = self.system.spin / self.system.area
        sigma, thermoelectric = (
            per_area / SIEMENS * self._thermal_sums(self.record["kubo"], function, self._energies)
            for function in (_occupation, _entropy)
        )
        states = self.record["states"]
        above = step_coefficients(self.setup.accuracy.bounds, system.neutrality, self.moments)
        neutral = states[:, 0] - states @ above
        carriers = self._thermal_sums(states, _occupation, self._energies) - neutral[:, None, None]
        density = CM2 * per_area * carriers

        mean, error = mean_and_error(trace, carriers)
        fewest = _FEWEST_CARRIERS * self.setup.accuracy.fermi_cutoff * progress.sites / self.terms
        has_carriers = np.abs(mean) > np.fmax(2 * error, fewest)

        def mobility(sigma: np.ndarray, density: np.ndarray) -> np.ndarray:
            return sigma[..., 0, 0] / (
                ELECTRONVOLT * np.where(has_carriers, np.abs(density), np.inf)
            )

        def data_sets(name: str, unit: str, units: str, pair: np.ndarray) -> Findings:
            values = Quantity(
                pair[0], units, (TEMPERATURE, ENERGY, "current", "field")[: pair[0].ndim]
            )
            error_name = f"{name}_error_{unit}".removeprefix("sigma_")
            return with_error(
                f"transport/{name}_{unit}", values, f"transport/{error_name}", pair[1]
            )

        if system.sample.magnetic_field:
            note("In a magnetic field, sigma_xx / (e n) is not the mobility. Take that from B = 0.")
        if not (conducts := self._conducts(*mean_and_error(trace, sigma[..., 0, 0]))).all():
            note(
                "sigma_xx is no more than noise, or the floor that the broadening leaves in a gap, "
                f"{energies_in_words(self._energies, ~conducts.all(axis=0))}. The mobility and the "
                "Seebeck coefficient mean nothing there, and transport/conducts is 0. Check "
                "transport.energy_range_eV, raise numerics.realizations or lower the broadening."
            )
        mobilities = jackknife(trace, mobility, sigma, density)
        seebecks = jackknife(trace, _seebeck, sigma, thermoelectric)
        return {
            **axis(TEMPERATURE, np.array(self._kelvins), "K"),
            **axis(ENERGY, self._energies, "eV"),
            **data_sets("sigma", "S", "S", mean_and_error(trace, sigma)),
            **data_sets("carrier_density", "per_cm2", "1/cm^2", mean_and_error(trace, density)),
            **data_sets("mobility", "cm2_per_Vs", "cm^2/(V s)", mobilities),
            **data_sets("seebeck", "uV_per_K", "uV/K", seebecks),
            "transport/conducts": Quantity(conducts.astype(float), "1", (TEMPERATURE, ENERGY)),
        }

    def _conducts(self, sigma: np.ndarray, error: np.ndarray) -> np.ndarray:
        """Where sigma_xx in S, (T, mu), stands above its noise and above the floor in a gap.

        Broadening gives every transition across a gap a tail that reaches zero frequency. So sigma
        does not vanish there. That floor is taken from the middle of the nearest gap.
        """
        bounds, system, record = self.setup.accuracy.bounds, self.system, self.record
        across = np.linspace(bounds.lowest, bounds.highest, _GAP_SEARCH)
        energies = np.union1d(self._energies, across)
        wanted = np.searchsorted(energies, self._energies)
        states, kubo_sums = (
            self._thermal_sums(moments.mean(axis=0, keepdims=True), function, energies)[0]
            for moments, function in [
                (record["states"], _within_kt),
                (record["kubo"][:, 0, 0], _occupation),
            ]
        )
        # The sum of f (1 - f) is the density of states times the width of the Fermi edge.
        mean_density = record["states"][:, 0].mean() / (2 * bounds.half_width)
        is_gap = states < NO_STATES * mean_density * self._widths[:, None]
        floors = np.array(
            [_in_the_nearest_gap(*each) for each in zip(kubo_sums, is_gap, strict=True)]
        )
        floors = system.spin / system.area / SIEMENS * np.abs(floors[:, wanted])
        return ~is_gap[:, wanted] & (sigma > np.fmax(2 * error, _ABOVE_THE_FLOOR * floors))

    def _thermal_sums(
        self,
        moments: np.ndarray,
        function: Callable[[np.ndarray, float], np.ndarray],
        energies: np.ndarray,
    ) -> np.ndarray:
        """sum_m c_m moments_m for the series of a function of (E - mu) / k T, at each T and mu.

        `moments` is (estimates, ..., terms), and the result (estimates, T, mu, ...).
        """
        sums = []
        edges = zip(self._kelvins, self._widths, self._expansions, strict=True)
        for kelvin, width, expansion in edges:
            nodes, weights = expansion.energies[:, None], expansion.weights(moments)
            batches = np.array_split(energies, 1 + len(nodes) * len(energies) // _VALUES_AT_ONCE)
            parts = [
                weights @ function((nodes - mu) / width, BOLTZMANN * kelvin / width)
                for mu in batches
            ]
            sums.append(np.concatenate(parts, axis=-1))
        return np.moveaxis(np.array(sums), [0, -1], [1, 2])


def _occupation(reduced: np.ndarray, _: float) -> np.ndarray:
    """The Fermi function of (E - mu) / k T."""
    return special.expit(-reduced)


def _within_kt(reduced: np.ndarray, _: float) -> np.ndarray:
    """f (1 - f), which picks out the states within some k T of mu."""
    return special.expit(-reduced) * special.expit(reduced)


def _in_the_nearest_gap(values: np.ndarray, is_gap: np.ndarray) -> np.ndarray:
    """For each energy, the median of the `values` in the nearest gap. With no gap, 0."""
    gaps, count = ndimage.label(is_gap)
    medians = np.append(0, ndimage.median(values, gaps, range(1, count + 1)) if count else [])
    nearest = ndimage.distance_transform_edt(~is_gap, return_distances=False, return_indices=True)
    return medians[gaps[nearest[0]]]


def energies_in_words(energies: np.ndarray, chosen: np.ndarray) -> str:
    """The `chosen` energies in words, such as "at 0.5 eV" or "from -1 to -0.8 eV"."""
    if chosen.all():
        return "at all energies"
    # Adding 0 turns -0 into 0.
    runs = [energies[run].round(6) + 0 for run in ndimage.find_objects(ndimage.label(chosen)[0])]
    if len(runs) > 3:
        return f"at {chosen.sum()} scattered energies from {runs[0][0]:g} to {runs[-1][-1]:g} eV"
    words = (
        f"from {run[0]:g} to {run[-1]:g}" if len(run) > 1 else f"at {run[0]:g}" for run in runs
    )
    return " and ".join(words) + " eV"


def _entropy(reduced: np.ndarray, sharpening: float) -> np.ndarray:
    """The entropy of a state over k. In place of f in the Kubo formula, it gives the heat flow.

    A series that cannot resolve k T uses a wider edge. `sharpening` is k T over that width, which
    gives the entropy its true integral over the energy.
    """
    size = np.abs(reduced)
    return sharpening * (size * special.expit(-size) + np.log1p(np.exp(-size)))


def _seebeck(sigma: np.ndarray, thermoelectric: np.ndarray) -> np.ndarray:
    """S_xx in microvolt / K, from S = -(k / e) sigma^-1 L, with L the Kubo sum of the entropy."""
    resistivity = np.linalg.pinv(sigma, _NO_CONDUCTION)
    return -1e6 * BOLTZMANN * (resistivity @ thermoelectric)[..., 0, 0]
