"""Graphene aligned on boron nitride: 3 x 3 moire cells of 14 nm, with 110,898 atoms."""

from ase.build import graphene

import parallel_neq as neq

INPUT = {
    "sample": {"cells": [3, 3], "elements": ["C", "B", "N"]},
    "hopping": {
        "law": "slater-koster",
        "cutoff_angstrom": 4.0,
        "onsite_eV": {"B": 3.34, "N": -1.40},  # P. Moon and M. Koshino, PRB 90, 155406 (2014)
    },
    # Hoppings beyond the nearest neighbours shift the Dirac point, so count electrons instead.
    "electrons": {"filling": 0.5},
    "conductivity": {"highest_eV": 8.0, "broadening_eV": 0.08},
    "numerics": {"realizations": 8, "tolerance": 1e-2},
}


def model(period=55):
    """`period` cells of boron nitride lie under one more of graphene."""
    top = graphene(size=(period + 1, period + 1, 1), vacuum=10)
    bottom = graphene("BN", 2.46 * (period + 1) / period, size=(period, period, 1), vacuum=10)
    bottom.translate([0, 0, -3.35])
    return neq.Model.from_atoms(top + bottom)


if __name__ == "__main__":
    neq.conductivity(INPUT, "graphene_on_nitride.h5", model=model())
