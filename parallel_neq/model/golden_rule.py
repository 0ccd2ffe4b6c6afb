"""A rough estimate of the work that light does on a sample, by Fermi's golden rule."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage, sparse, special

from ..chebyshev import Bounds, FermiDirac
from ..units import HBAR, PLANCK
from .colouring import neighbours
from .light import Light
from .sample import Sample

_SITES = 256  # in the flake
_PHOTONS_A_WIDTH = 64  # about how many photon energies are kept within one broadening
_BROADENING = 1 / 32  # of the spectrum's half width; it bridges the gaps between so few levels


class GoldenRule:
    """W = sum over pairs of levels of (f_m - f_n) |J_nm . E(omega_nm)|^2 / (hbar omega_nm), in eV.

    It is for one site and one spin, to first order in the intensity. The levels are those of a
    small flake of the sample, so it is good to a factor of about two, or ten where a metal hardly
    absorbs. One of the two factors J_nm is summed over the flake's inner half only, which keeps
    its edge states out.
    """

    def __init__(self, sample: Sample, light: Light, bounds: Bounds) -> None:
        energies, states, slopes = _flake(sample)
        upper, lower = np.nonzero(energies[:, None] > energies + 1e-9)
        gaps, half = energies[upper] - energies[lower], (len(energies) + 1) // 2
        self._energies, self._work_by_level = energies, np.zeros(len(energies))
        for along, photons, power in _power_spectra(light, bounds):
            flow = sum(weight * slope for weight, slope in zip(along, slopes, strict=True)) @ states
            whole, inner = states.conj().T @ flow, states[:half].conj().T @ flow[:half] / half
            squares = (inner * whole.conj()).real / HBAR**2
            works = (squares + squares.T)[upper, lower] / 2 * np.interp(gaps, photons, power) / gaps
            self._work_by_level += np.bincount(lower, works, len(energies))
            self._work_by_level -= np.bincount(upper, works, len(energies))

    def work(self, state: FermiDirac) -> float:
        """The work on electrons that stay in this state."""
        return max(float(self._filling(state) @ self._work_by_level), 0.0)

    def heat(self, state: FermiDirac) -> float:
        """The energy of a state's electrons and holes, counted from its mu, in eV for one site."""
        excitations = self._energies - state.chemical_potential
        return float(np.mean(excitations * (self._filling(state) - (excitations < 0))))

    def _filling(self, state: FermiDirac) -> np.ndarray:
        width = max(state.thermal_energy, 1e-9)
        return special.expit((state.chemical_potential - self._energies) / width)


def _power_spectra(light: Light, bounds: Bounds) -> Iterator[tuple[np.ndarray, ...]]:
    """Each main axis of the field, with photon energies and the broadened |E(omega)|^2."""
    field = light.electric_field(light.times)
    length = fft.next_fast_len(4 * len(field))
    photons = PLANCK * fft.rfftfreq(length, light.times[1])
    photons = photons[: np.searchsorted(photons, 4 * bounds.half_width) + 1]
    # A long run has photon energies far closer than the broadening, so they are taken in groups.
    width = _BROADENING * bounds.half_width / photons[1]
    group = max(int(width / _PHOTONS_A_WIDTH), 1)
    photons = photons[: len(photons) // group * group]
    strengths, directions = np.linalg.eigh(field.T @ field)
    for along in directions.T[strengths > 1e-3 * strengths.max()]:
        power = np.abs(light.times[1] * fft.rfft(field @ along, length)[: len(photons)]) ** 2
        power = power.reshape(-1, group).mean(axis=1)
        yield along, photons[group // 2 :: group], ndimage.gaussian_filter1d(power, width / group)


def _flake(sample: Sample) -> tuple[np.ndarray, np.ndarray, list[sparse.csr_matrix]]:
    """The levels and states of the sites nearest to the sample's middle, and t_ij d_ij by axis."""
    grid = sample.grid
    starts = grid.join(np.array(grid.cells) // 2, len(grid.cell) // 2 + np.arange(64)) % grid.size
    centre = starts[np.argmax((sample.bonds(starts)[0] >= 0).sum(axis=1))]  # no vacancy
    sites = np.append(centre, neighbours(sample, centre, _SITES)[0])
    kinds, reached = sample.bonds(sites)
    sources, slots = np.nonzero((kinds >= 0) & np.isin(reached, sites))
    order, shape = np.argsort(sites), (len(sites), len(sites))
    places = sources, order[np.searchsorted(sites, reached[sources, slots], sorter=order)]
    hoppings, vectors = sample.hoppings_and_vectors(kinds[sources, slots])
    hoppings = hoppings if hoppings.imag.any() else hoppings.real
    onsite = sample.onsite(sites) + grid.cell.onsite[grid.orbitals(sites)]
    matrix = sparse.coo_matrix((hoppings, places), shape).toarray() + np.diag(onsite)
    slopes = [sparse.csr_matrix((hoppings * along, places), shape) for along in vectors.T]
    return *np.linalg.eigh(matrix), slopes
