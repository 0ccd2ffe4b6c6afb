"""Time-resolved photoemission: the intensity and the spectral function along a path in k.

With s the probe's envelope and G the sum of the relaxation rates, the intensity at a momentum q is

    I(q, E) = integral dt dt' s(t) s(t') exp(i E (t - t') / hbar - G |t - t'| / 2) C(t, t')
              / (2 pi hbar integral dt s^2)

For t > t', C is <q| U(t, t') rho(t') |q>, which is the mean of <q|psi(t)> <psi_F(t')|q> over the
trace vectors. The spectral function has 1 in place of rho, and so psi in place of psi_F.
"""

from collections.abc import Container
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from ..backend.engines import Engine, SiteBasis
from ..backend.plane_waves import PlaneWaves
from ..keys import Coordinate, EnergyAxisKeys, Position, Time
from ..model.bands import unfolded_bands
from ..model.momenta import points_along
from ..notes import note
from ..results import Findings, Quantity, axis
from ..solver import Instant, Observer, Progress, Shapes, Task, TimeGrid
from ..solver.propagation import energy_offset
from ..units import HBAR
from .error_bars import mean_and_error, with_error
from .measurement import Measurement, ProbeTimesKeys, Setup
from .probe_spectra import ProbeWindows

TIME, ENERGY = "photoemission/time_fs", "photoemission/energy_eV"
DISTANCE, CORNERS = "photoemission/distance_per_angstrom", "path/corners_per_angstrom"
_SAMPLES_AT_ONCE = 2**18
_NO_STATES = 0.01  # a spectral function below this share of its mean over the band is empty
_TRANSFORM_COST = 100  # of one sample of one row, in products of H with one site


DATA_SETS = {
    "photoemission/time_fs": "The centre of each probe.",
    "photoemission/distance_per_angstrom": "How far along the path each point lies.",
    "photoemission/momentum_per_angstrom": "The momentum k of each point.",
    "photoemission/energy_eV": "The energies, on the model's own scale.",
    "photoemission/intensity_per_eV": "The intensity: the occupied states at k and E.",
    "photoemission/spectral_function_per_eV": (
        "All states at k and E, occupied or not. Its integral over E is the number of orbitals of "
        "an atom. A spin degeneracy is not counted."
    ),
    "photoemission/intensity_change_per_eV": (
        "If the sample is driven, the intensity less that at rest. Most of the noise cancels."
    ),
    "path/corners_per_angstrom": "How far along the path each corner lies.",
    "bands/energy_eV": "The bands of the clean cell along the path, unless the cell is large.",
    "bands/weight": "About 1 for a band of the crystal, and 0 for one that a larger cell folds in.",
}


class PhotoemissionKeys(ProbeTimesKeys, EnergyAxisKeys):
    """`[photoemission]`: what the command `photoemission` computes. Others ignore it."""

    path_per_angstrom: list[Any] = Field(min_length=2, max_length=1000)
    """Two or more corners of the path in k. Each is `[kx, ky]`, `[kx, ky, kz]` or a name. A
    hexagonal lattice has `"Gamma"`, `"K"`, `"Kp"` and `"M"`, and a rectangular one `"Gamma"`,
    `"X"`, `"Y"` and `"S"`. The names in `output.valleys_per_angstrom` may be used too."""
    points: Annotated[int, Field(ge=2, le=2000)] = 81
    """How many points lie evenly along the path, with both of its ends."""
    resolution_per_angstrom: Annotated[float, Field(ge=1e-5, le=10)] = 0.01
    """The standard deviation of the Gaussian in k over which a point is averaged. The noise falls
    as its inverse."""
    probe_fwhm_fs: Time = 25.0
    """The full width at half maximum of the probe's intensity. It gives a sharp level the width
    1.8 eV fs / fwhm."""
    times_fs: list[Coordinate] = Field(default=[0.0], min_length=1, max_length=1000)
    """The probe's centres, on the clock of the run. Before t = 0 the sample is at rest."""

    @field_validator("path_per_angstrom")
    @classmethod
    def _corners_are_momenta_or_names(cls, corners: list[Any]) -> list[str | Position]:
        for corner in corners:
            is_list = isinstance(corner, list) and len(corner) in (2, 3)
            is_momentum = is_list and all(type(k) in (int, float) and abs(k) <= 100 for k in corner)
            if not is_momentum and not isinstance(corner, str):
                raise ValueError(
                    f'{corner!r} is no corner. Write a name such as "K", or two or three numbers '
                    "of up to 100 such as [1.7, 0.0]"
                )
        return [c if isinstance(c, str) else list(map(float, c)) for c in corners]


class PhotoemissionSpectra(Measurement):
    """The spectra of each probe, along the path through `corners`, (corners, 3) in 1 / angstrom.

    The record has:

    spectra (mean and error, probes, 2, points, energies): the spectral function and the intensity.
    at_rest (probes, estimates, points, energies): the intensity that the same vectors give at rest.
    change (mean and error, probes, points, energies): the intensity less that.

    Its split record holds <q|psi> and <q|psi_F> for the latest window of time.
    """

    name = "photoemission"
    sized_by = (
        "photoemission.resolution_per_angstrom, probe_fwhm_fs or points, the length of the path, "
        "the number of times or energies, or numerics.realizations"
    )
    needs_positions = True

    def __init__(
        self,
        setup: Setup,
        wanted: PhotoemissionKeys,
        corners: np.ndarray,
        waves: PlaneWaves,
        windows: ProbeWindows,
    ) -> None:
        super().__init__(setup)
        self.waves, self.windows, self._wanted, self._corners = waves, windows, wanted, corners
        self.is_driven = bool(windows.last_samples[-1] > 0)

    def shapes(self) -> Shapes:
        probes, spectrum = len(self.windows.centres), (self._wanted.points, self._wanted.count)
        shapes: Shapes = {"spectra": (2, probes, 2, *spectrum), "is_taken": (probes,)}
        if self.is_driven:
            shapes["at_rest"] = probes, self.system.trace.estimates, *spectrum
            shapes["change"] = 2, probes, *spectrum
        return shapes

    def split_shapes(self) -> Shapes:
        return {"overlaps": (len(self.waves), 2, self.windows.length)}

    def scratch_bytes(self) -> float:
        trace, wanted = self.system.trace, self._wanted
        of_points = wanted.points * (
            64 * trace.estimates * wanted.count + 400 * self.windows.length
        )
        return self.waves.scratch_bytes(trace.count) + of_points + 200 * _SAMPLES_AT_ONCE

    def take(self, engine: Engine, index: int, is_reference: bool) -> None:
        """Turn the window that has just ended into the spectra of probe number `index`."""
        each, record, trace = self._spectra(engine, index), self.record, self.system.trace
        if is_reference:
            record["at_rest"][index] = each[:, 1]
            return
        record["spectra"][:, index], record["is_taken"][index] = mean_and_error(trace, each), 1
        if self.is_driven:
            record["change"][:, index] = mean_and_error(
                trace, each[:, 1] - record["at_rest"][index]
            )

    def _spectra(self, engine: Engine, index: int) -> np.ndarray:
        """The spectral function and the intensity, as (estimates, 2, points, energies)."""
        wanted, rows, count = self._wanted, self.split_record["overlaps"].rows, len(self.waves)
        edges = [number * count for number in range(engine.numbers.start, engine.numbers.stop + 1)]
        if isinstance(self.system.trace, SiteBasis):  # whose vectors only count together
            edges = [edges[0], edges[-1]]
        each = np.zeros((len(edges) - 1, 2, wanted.points, wanted.count))
        for spectra, (start, stop) in zip(each, pairwise(edges), strict=True):
            if own := range(max(start, rows.start), min(stop, rows.stop)):
                cross = self._mean_cross_spectra(index, own)
                rate = self.system.channels.rate
                spectra[:] = self.windows.spectra(index, cross, wanted.energies, rate)
        cell = self.system.sample.grid.cell
        atoms = engine.sites * (cell.orbitals.atom_count or len(cell)) / len(cell)
        return engine.reduce([each], each.shape[1:]) / atoms

    def _mean_cross_spectra(self, index: int, rows: range) -> np.ndarray:
        """The sum over some rows of the split record, with each momentum's weight in each point."""
        overlaps, waves = self.split_record["overlaps"], self.waves
        length, total = max(_SAMPLES_AT_ONCE // self.windows.length, 1), np.zeros(1, complex)
        for start in rows[::length]:
            chunk = np.arange(start, min(start + length, rows.stop))
            cross = self.windows.cross_spectra(index, overlaps.values[chunk - overlaps.rows.start])
            weights = waves.momenta.weights[:, chunk % len(waves) // waves.orbitals]
            total = total + weights @ cross.reshape(len(chunk), -1)
        return total.reshape(self._wanted.points, 2, -1).swapaxes(0, 1)

    def findings(self, progress: Progress) -> Findings:
        wanted, record, index_of_time = self._wanted, self.record, self.windows.index_of_time
        if not (is_taken := record["is_taken"][index_of_time] > 0).any():
            return {}
        points, distances, corners = points_along(self._corners, wanted.points)
        names = tuple(c if isinstance(c, str) else "" for c in wanted.path_per_angstrom)
        momenta = points if self._corners[:, 2].any() else points[:, :2]
        found = {
            **axis(TIME, np.array(wanted.times_fs)[is_taken], "fs"),
            **axis(DISTANCE, distances, "1/angstrom"),
            **axis(ENERGY, wanted.energies, "eV"),
            "photoemission/momentum_per_angstrom": Quantity(
                momenta, "1/angstrom", (DISTANCE, "direction")
            ),
            CORNERS: Quantity(corners, "1/angstrom", ("corner",), names if any(names) else ()),
        }
        spectra = {"spectral_function": record["spectra"][:, :, 0]}
        spectra |= {"intensity": record["spectra"][:, :, 1]}
        spectra |= {"intensity_change": record["change"]} if self.is_driven else {}
        for name, both in spectra.items():
            mean, error = both[:, index_of_time[is_taken]]
            values, name = Quantity(mean, "1/eV", (TIME, DISTANCE, ENERGY)), f"photoemission/{name}"
            found |= with_error(f"{name}_per_eV", values, f"{name}_error_per_eV", error)
        self._note_an_empty_range(found["photoemission/spectral_function_per_eV"].values)
        return found | self._bands

    def _note_an_empty_range(self, spectral_function: np.ndarray) -> None:
        bounds = self.setup.accuracy.bounds
        if spectral_function.max() < _NO_STATES / (2 * bounds.half_width):
            note(
                "The path has no states within photoemission.energy_range_eV, so the spectra show "
                f"only faint tails and rounding. All states lie from {bounds.lowest:.3g} to "
                f"{bounds.highest:.3g} eV, and `bands` shows where."
            )

    @cached_property
    def _bands(self) -> Findings:
        sample = self.system.sample
        assert sample.crystal
        bands = unfolded_bands(sample.grid.cell, self.waves.momenta.path, sample.crystal.vectors)
        units = {"bands/energy_eV": "eV", "bands/weight": "1"}
        return {
            name: Quantity(values, units[name], (DISTANCE, "band"))
            for name, values in zip(units, bands or (), strict=False)
        }


class OverlapRecorder(Observer):
    """Records <q|psi> and <q|psi_F> during one evolution, whenever a probe is on."""

    def __init__(
        self,
        spectra: PhotoemissionSpectra,
        grid: TimeGrid,
        relaxing: Container[int],
        is_reference: bool = False,
    ) -> None:
        """The evolution relaxes at the steps in `relaxing`."""
        self._spectra, self._windows, self._grid = spectra, spectra.windows, grid
        self._relaxing, self._is_reference = relaxing, is_reference
        sites = spectra.system.sample.grid.size
        self._products = spectra.waves.products(sites)
        samples = len(spectra.waves) * self._windows.length
        self._transforming = Task("SPECTRUM", 1 + _TRANSFORM_COST * samples / sites)

    def before_relaxation(self, now: Instant) -> None:
        if self._is_sampled(now) and now.starts(Task("OVERLAPS", 2 * self._products)):
            for column, states in enumerate([now.rho.psi, now.rho.psi_f]):
                self._latest(now)[:, column] = self._overlaps(now, states)

    def after_relaxation(self, now: Instant) -> None:
        if not self._is_sampled(now):
            return
        if now.step in self._relaxing and now.starts(Task("RELAXED_OVERLAPS", self._products)):
            # The step's time lies within the span just relaxed, so it gets a part of the change.
            (before, after), filled = self._grid.spans(now.step), self._latest(now)[:, 1]
            filled += before / (before + after) * (self._overlaps(now, now.rho.psi_f) - filled)
        ending = np.flatnonzero(self._windows.last_samples == self._sample(now))
        if len(ending) and now.starts(self._transforming):
            for index in ending:
                self._spectra.take(now.rho.engine, index, self._is_reference)

    def _sample(self, now: Instant) -> int:
        return round(now.time / self._windows.step)

    def _is_sampled(self, now: Instant) -> bool:
        """Whether a probe is on. The time t = 0 belongs to the evolution that ends there."""
        is_repeated = not now.step and not now.time
        return not is_repeated and self._windows.is_open(self._sample(now))

    def _latest(self, now: Instant) -> np.ndarray:
        """The place of this time in the split record, (rows, 2)."""
        overlaps = self._spectra.split_record["overlaps"].values
        return overlaps[..., self._sample(now) % self._windows.length]

    def _overlaps(self, now: Instant, states: Any) -> np.ndarray:
        """<q|states> with the atoms where they are now, and with any phase that steps leave out."""
        positions = np.asarray(now.hamiltonian.positions(now.time))
        offset = energy_offset(now.rho.accuracy, self._grid, max(now.step, 1))
        overlaps = self._spectra.waves.overlaps(now.rho.engine, states, positions)
        return overlaps * np.exp(-1j * offset * now.time / HBAR)
