"""A model from ASE atoms: an armchair ribbon, whose hydrogens are dropped."""

from ase import Atoms
from ase.build import graphene_nanoribbon

import parallel_neq as neq

ribbon = graphene_nanoribbon(3.5, 1, type="armchair", saturated=True, vacuum=5)
# ASE's ribbon runs along z. Lay it flat, since the first two cell vectors give the area.
ribbon = Atoms(
    ribbon.symbols,
    ribbon.positions[:, [2, 0, 1]],
    cell=ribbon.cell.lengths()[[2, 0, 1]],
    pbc=[True, False, False],
)
setup = {"sample": {"cells": [200, 1]}, "numerics": {"trace": "exact"}}
result = neq.dos(setup, model=neq.Model.from_atoms(ribbon))

energies, density = result["dos/energy_eV"], result["dos/density_per_eV"]
print(f"the gap is about {2 * abs(energies[density > 0.01]).min():.1f} eV")
