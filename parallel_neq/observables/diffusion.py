"""How electrons of each energy spread in time, and their mean free path.

With X(t) the displacement along an axis since t = 0, the diffusion coefficient is

    D(t, E) = 1/2 d/dt Tr[delta(E - H) X(t)^2] / Tr delta(E - H)

It grows as v_a^2 t while the motion is ballistic, and then levels off at v_a^2 tau. The mean free
path is v tau. It follows from a fit of D_0 (1 - exp(-t / tau)) to the sum over the axes.
"""

import numpy as np
from scipy import interpolate

from ..chebyshev import spectral_density
from ..notes import note
from ..results import Findings, Quantity, axis
from ..solver import Progress, Shapes
from ..units import CM2, HBAR
from .conductivity import BROADENING_MATTERS
from .error_bars import jackknife, mean_and_error, with_error
from .measurement import Measurement, Setup
from .transport import ENERGY, NO_STATES, DcConductivity, TransportKeys, energies_in_words

TIME = "transport/time_fs"
_CM2_PER_S = 0.1  # one square angstrom per fs
_PLATEAU = 2.5  # after so many tau, D has reached 92 % of its plateau
_TRIAL_TIMES = np.geomspace(1e-3, 1e2, 121)  # the fit's trials of tau, over the longest time


DATA_SETS = {
    "transport/time_fs": "The time for which the electrons have spread.",
    "transport/diffusion_cm2_per_s": (
        "Half the rate at which the mean squared displacement grows. Only the disorder scatters "
        "here: no broadening and no relaxation. It is 0 where there are no states."
    ),
    "transport/mean_free_path_nm": (
        "The transport mean free path v tau, from the plateau of the diffusion. Where none is "
        "reached, it is a lower bound."
    ),
    "transport/has_plateau": "1 where there are states and their diffusion levels off; else 0.",
    "transport/states_per_eV_cm2": (
        "The density of states with spin. Einstein's relation is sigma = e^2 D times this."
    ),
}


class Diffusion(Measurement):
    """The diffusion coefficient D(t, E), the mean free path, and the density of states.

    The record has the moments of D Tr delta(E - H), as (estimates, times, axes, moments), in
    square angstrom / fs. `states` is the measurement that records Tr T_m(H).
    """

    name, scratch_vectors = "diffusion", 2
    sized_by = "numerics.realizations or the number of energies; or raise transport.broadening_eV"

    def __init__(
        self,
        setup: Setup,
        wanted: TransportKeys,
        states: DcConductivity,
        times: np.ndarray,
        axes: int,
        moments: int,
    ) -> None:
        super().__init__(setup)
        self.times, self.moments = times, moments
        self._wanted, self._states, self._axes = wanted, states, axes

    def shapes(self) -> Shapes:
        return {"moments": (self.system.trace.estimates, len(self.times), self._axes, self.moments)}

    def scratch_bytes(self) -> float:
        of_fit = len(_TRIAL_TIMES) * self._wanted.count
        return 12 * self.record_bytes() + 64 * self.system.trace.estimates * of_fit

    def findings(self, progress: Progress) -> Findings:
        if not progress.finished:
            return {}
        system, trace, times = self.system, self.system.trace, self.times
        states = self._at_the_energies(self._states.record["states"][:, : self.moments])
        mean_density = progress.sites / (2 * self.setup.accuracy.bounds.half_width)
        has_states = states.mean(axis=0) > NO_STATES * mean_density
        spreading = self._at_the_energies(self.record["moments"]).swapaxes(2, 3)

        def diffusion(spreading: np.ndarray, states: np.ndarray) -> np.ndarray:
            return spreading / np.where(has_states, states, np.inf)[..., None, :, None]

        both = jackknife(trace, diffusion, spreading, states)
        total = both[0].sum(axis=2)
        # Localization and the sample's edges lower D later on, so the fit ends at its maximum.
        is_fitted = np.arange(len(times))[:, None] <= np.maximum(total.argmax(axis=0) + 1, 3)

        def path(spreading: np.ndarray, states: np.ndarray) -> np.ndarray:
            speed, tau = _fit(times, diffusion(spreading, states).sum(axis=-1), is_fitted)
            return speed * np.minimum(tau, times[-1] / _PLATEAU)

        has_plateau = has_states & (_PLATEAU * _fit(times, total, is_fitted)[1] < times[-1])
        self._note_the_limits(total, has_states & ~has_plateau)
        found = axis(TIME, times, "fs")
        found["transport/has_plateau"] = Quantity(has_plateau.astype(float), "1", (ENERGY,))
        per_cm2 = system.spin * CM2 / system.area
        for name, unit, units, (mean, error) in (
            ("diffusion", "cm2_per_s", "cm^2/s", _CM2_PER_S * both),
            ("mean_free_path", "nm", "nm", jackknife(trace, path, spreading, states) / 10),
            ("states", "per_eV_cm2", "1/(eV cm^2)", mean_and_error(trace, per_cm2 * states)),
        ):
            values = Quantity(
                mean, units, (TIME, ENERGY, "direction") if mean.ndim > 1 else (ENERGY,)
            )
            found |= with_error(
                f"transport/{name}_{unit}", values, f"transport/{name}_error_{unit}", error
            )
        return found

    def _at_the_energies(self, moments: np.ndarray) -> np.ndarray:
        """The density per eV of some moments at the wanted energies, along the last axis."""
        nodes, density = spectral_density(moments, self.setup.accuracy.bounds)
        spline = interpolate.CubicSpline(nodes, density, axis=-1, extrapolate=False)
        return np.nan_to_num(spline(self._wanted.energies))

    def _note_the_limits(self, total: np.ndarray, is_ballistic: np.ndarray) -> None:
        """Say where no plateau is reached, and where the broadening sets the conductivity."""
        broadening, energies = self._wanted.broadening_eV, self._wanted.energies
        if is_ballistic.any():
            note(
                f"The diffusion reaches no plateau within {self.times[-1]:.3g} fs "
                f"{energies_in_words(energies, is_ballistic)}. There the mean free path is only a "
                "lower bound. A lower transport.broadening_eV follows the electrons for longer."
            )
        # By Einstein's relation, sigma goes as the integral of rate exp(-rate t) D(t) dt.
        rate = broadening / HBAR + self.system.channels.rate
        times = np.linspace(0, self.times[-1], 512)
        curves = interpolate.interp1d(self.times, total, axis=0)(times)
        sigma, slope = (np.exp(-rate * times) * factor @ curves for factor in (1, rate * times - 1))
        shares = broadening / HBAR / rate * slope / np.where(sigma > 0, sigma, np.inf)
        if (matters := shares > BROADENING_MATTERS).any():
            note(
                "The broadening, and not the disorder alone, sets the DC conductivity and the "
                f"mobility {energies_in_words(energies, matters)}. It acts as a scattering time of "
                f"{HBAR / broadening:.3g} fs, and causes up to {100 * min(shares.max(), 1):.0f} % "
                "of the resistance. Lower transport.broadening_eV, unless that is meant."
            )


def _fit(times: np.ndarray, values: np.ndarray, is_fitted: np.ndarray) -> tuple[np.ndarray, ...]:
    """The v and tau for which v^2 tau (1 - exp(-t / tau)) is nearest to `values`.

    `values` is (..., times, energies), of which `is_fitted` picks some. Both results are
    (..., energies), in angstrom / fs and in fs.
    """
    logarithms, values = np.log(_TRIAL_TIMES * times[-1]), values * is_fitted
    trials = -np.expm1(-times / np.exp(logarithms)[:, None])
    explained = np.maximum(trials @ values, 0) ** 2 / (trials**2 @ is_fitted)
    best = np.clip(explained.argmax(axis=-2, keepdims=True), 1, len(trials) - 2)
    before, at, after = (np.take_along_axis(explained, best + n, -2) for n in (-1, 0, 1))
    curvature = before - 2 * at + after
    offset = (before - after) / (2 * np.where(curvature < 0, curvature, -np.inf))
    tau = np.exp(logarithms[best] + offset.clip(-1, 1) * (logarithms[1] - logarithms[0]))
    shape = -tau * np.expm1(-times[:, None] / tau) * is_fitted
    squared_speed = np.sum(shape * values, axis=-2) / np.sum(shape**2, axis=-2)
    return np.sqrt(np.maximum(squared_speed, 0)), tau[..., 0, :]
