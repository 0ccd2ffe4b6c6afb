"""A rough estimate of the work that light does on a sample, by Fermi's golden rule."""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage, sparse, special

from ..chebyshev.bounds import Bounds
from ..chebyshev.thermal import FermiDirac
from ..units import HBAR, PLANCK
from .colouring import neighbours
from .light import Light
from .sample import Sample

_SITES = 400
_BROADENING = 1 / 32  # of the half width, which bridges the gaps between so few levels


def work_a_site(sample: Sample, light: Light, state: FermiDirac, bounds: Bounds) -> float:
    """W = sum over pairs of levels of (f_m - f_n) |J_nm . E(omega_nm)|^2 / (hbar omega_nm), in eV.

    It is for one site and one spin, to first order in the intensity. The levels are those of a
    small flake of the sample, so it is good to a factor of about two.
    """
    energies, whole, inner = _flake(sample)
    filling = special.expit((state.chemical_potential - energies) / max(state.thermal_energy, 1e-9))
    upper, lower = np.nonzero(energies[:, None] > energies + 1e-9)
    gaps, field = energies[upper] - energies[lower], light.electric_field(light.times)
    length = fft.next_fast_len(4 * len(field))
    photons, work = PLANCK * fft.rfftfreq(length, light.times[1]), 0.0
    strengths, directions = np.linalg.eigh(field.T @ field)
    for along in directions.T[strengths > 1e-3 * strengths.max()]:
        power = np.abs(light.times[1] * fft.rfft(field @ along, length)) ** 2
        power = power[photons < 4 * bounds.half_width]
        width = _BROADENING * bounds.half_width / photons[1]
        power = np.interp(gaps, photons[: len(power)], ndimage.gaussian_filter1d(power, width))
        squares = (inner @ along * (whole @ along).conj()).real[upper, lower]
        work += np.sum((filling[lower] - filling[upper]) * squares * power / gaps)
    return max(float(work), 0.0)


@lru_cache(maxsize=1)  # the points of a sweep over the light share their sample
def _flake(sample: Sample) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The levels of a flake, and two currents between them, as (levels, levels, 3).

    The first is the whole flake's. The second is that of one site in its inner half, on average,
    which states at the flake's edge hardly reach.
    """
    grid = sample.grid
    starts = grid.join(np.array(grid.cells) // 2, len(grid.cell) // 2 + np.arange(8)) % grid.size
    patches = [np.append(start, neighbours(sample, start, 8)[0]) for start in starts]
    centre = max(patches, key=len)[0]  # which is no vacancy
    sites = np.append(centre, neighbours(sample, centre, _SITES)[0])
    kinds, reached = sample.bonds(sites)
    sources, slots = np.nonzero((kinds >= 0) & np.isin(reached, sites))
    order = np.argsort(sites)
    targets = order[np.searchsorted(sites, reached[sources, slots], sorter=order)]
    hoppings, vectors = sample.describe(kinds[sources, slots])
    matrix = np.diag(sample.onsite(sites) + grid.cell.onsite[grid.orbitals(sites)] + 0j)
    np.add.at(matrix, (sources, targets), hoppings)
    energies, states = np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)
    elements, places = -1j / HBAR * hoppings * vectors.T, (sources, targets)
    currents = [sparse.csr_matrix((along, places), matrix.shape) for along in elements]
    half, flowing = (len(sites) + 1) // 2, np.array([current @ states for current in currents])
    whole, inner = states.conj().T @ flowing, states[:half].conj().T @ flowing[:, :half] / half
    return (
        energies,
        np.moveaxis(whole, 0, 2),
        np.moveaxis((inner + inner.conj().swapaxes(1, 2)) / 2, 0, 2),
    )
