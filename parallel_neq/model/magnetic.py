"""A uniform magnetic field: its Peierls phases, and its Zeeman term.

The field in the phases points along the normal of the first two cell vectors. With u, v the
coordinates along those, in cells, the Landau gauge is A . dr = flux_per_cell u dv.
"""

from dataclasses import dataclass, replace
from math import floor

import numpy as np

from ..errors import InputError
from ..units import BOHR_MAGNETON, HBAR, PLANCK, TESLA
from .cell import Bonds, Cell
from .grid import Grid


@dataclass(frozen=True)
class MagneticField:
    """The Peierls phases of a perpendicular field on the bonds of a grid."""

    grid: Grid
    tesla: float

    def variants(self, sites: np.ndarray, bonds: np.ndarray) -> np.ndarray:
        """A number for each bond that holds all that its phase depends on, (sites, bonds a site).

        That is the cell index along u, and also that along v if the bond crosses the boundary in u.
        """
        cells, _ = self.grid.split(sites)
        column, row = cells[0][:, None], cells[1][:, None]
        crossings = (column + self.grid.cell.bonds.shift[bonds, 0]) // self.grid.cells[0]
        return column * self.grid.cells[1] + np.where(crossings, row, 0)

    def phases(self, variants: np.ndarray, bonds: np.ndarray) -> np.ndarray:
        """exp(i e / hbar integral of A . dr) for bonds with the given `variants`."""
        cell, (columns, rows, _) = self.grid.cell, self.grid.cells
        plane = cell.vectors[:2]
        normal = np.cross(*plane)
        flux = np.copysign(np.linalg.norm(normal), normal[2]) * self.tesla * TESLA
        to_cells = np.linalg.pinv(plane)
        column, row = np.divmod(variants, rows)
        u, v = (cell.positions[cell.bonds.source[bonds]] @ to_cells).T + np.array([column, row])
        du, dv = (cell.vectors_of(bonds) @ to_cells).T
        crossings = (column + cell.bonds.shift[bonds, 0]) // columns
        # The second term is the gauge transformation that joins the two edges in u.
        return np.exp(1j * flux / HBAR * ((u + du / 2) * dv - crossings * columns * (v + dv)))


def allowed_field(grid: Grid, tesla: float) -> MagneticField:
    """The field, rounded by up to 0.1 % to whole flux quanta if the sample is a torus.

    A periodic sample allows no other field, so any other value is refused.
    """
    vectors = grid.cell.vectors
    stacked = grid.cells[2] > 1 or grid.cell.summary.crossed_axes[2]
    if stacked and np.abs(vectors[:2] @ vectors[2]).max() > 1e-6:
        raise InputError(
            "sample.magnetic_field_T: a bulk sample needs its third cell vector perpendicular "
            "to the first two. Choose such a cell."
        )
    if not all(grid.periodic[:2]):
        return MagneticField(grid, tesla)
    quantum = PLANCK / (grid.cell.area * grid.cells[0] * grid.cells[1] * TESLA)
    nearest = round(tesla / quantum) * quantum
    if abs(nearest - tesla) > 1e-3 * abs(tesla):
        below = floor(tesla / quantum)
        raise InputError(
            f"sample.magnetic_field_T = {tesla:g} does not fit this periodic sample, which allows "
            f"multiples of {quantum:.6g} T. The nearest are {below * quantum:.6g} and "
            f"{(below + 1) * quantum:.6g}. Take one, or change sample.cells or sample.boundary."
        )
    return MagneticField(grid, nearest)


def with_zeeman_term(cell: Cell, tesla_times_g: np.ndarray) -> Cell:
    """The cell with g mu_B B . sigma / 2 on the spins of each orbital. g B is (3,), in tesla."""
    partners, spins = cell.orbitals.partners, cell.orbitals.spins
    assert partners is not None and spins is not None
    x, y, z = BOHR_MAGNETON * tesla_times_g / 2
    down = np.flatnonzero((spins < 0) & bool(x or y))
    flips = Bonds(down, partners[down, 0], partners[down, 1:], np.full(len(down), x + 1j * y))
    return replace(
        cell, onsite=cell.onsite + z * spins, bonds=cell.bonds + flips + flips.reversed()
    )
