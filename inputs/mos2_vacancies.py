"""Sulfur vacancies let a layer of MoS2 absorb below its gap: 101,568 atoms with 11 bands.

The Slater-Koster parameters are from J. A. Silva-Guillen, P. San-Jose and R. Roldan,
Appl. Sci. 6, 284 (2016). Spin-orbit coupling is left out.
"""

from itertools import product

import numpy as np

import parallel_neq as neq

SIDE, HEIGHT = 3.16, 1.586
VECTORS = SIDE * np.array([[1, 0, 0], [0.5, 3**0.5 / 2, 0]])
ATOMS = [np.zeros(3), *(VECTORS.sum(axis=0) / 3 + [0, 0, z] for z in (HEIGHT, -HEIGHT))]
D_LEVELS = [-1.094, -1.511, -1.511, -0.050, -0.050]
P_LEVELS = [-3.559, -3.559, -6.886]
LEVELS = [D_LEVELS, P_LEVELS, P_LEVELS]
PP, PD, DD = (1.225, -0.467), (3.689, -1.241), (-0.895, 0.252, 0.228)  # sigma, pi, delta

# A d orbital is a traceless quadratic form: z^2, x^2 - y^2, xy, xz and yz.
X, Y, Z = np.eye(3)
FORMS = [np.diag([-1, -1, 2]), np.diag([1, -1, 0])]
FORMS += [np.outer(a, b) + np.outer(b, a) for a, b in ((X, Y), (X, Z), (Y, Z))]
FORMS = np.array([form / np.linalg.norm(form) for form in FORMS])

INPUT = {
    "sample": {"cells": [184, 184], "atoms": ["Mo", "S", "S"]},
    "disorder": [{"kind": "vacancies", "on": "atoms", "elements": ["S"], "concentration": 0}],
    "electrons": {"chemical_potential_eV": -0.6},
    "conductivity": {"highest_eV": 3.0, "broadening_eV": 0.06},
    "numerics": {"realizations": 4, "tolerance": 1e-2},
    "sweep": {"disorder.concentration": [0, 0.05]},
}


def parts(count, axis):
    """The sigma part of each p or d orbital along `axis`, and its pi part as a vector."""
    is_p = count == 3
    vectors = np.eye(3) if is_p else FORMS @ axis
    along = vectors @ axis
    across = vectors - np.outer(along, axis)
    return (along, across) if is_p else (1.5**0.5 * along, 2**0.5 * across)


def hoppings(i, j, bond):
    sizes = len(LEVELS[i]), len(LEVELS[j])
    (along, across), (to_along, to_across) = (parts(n, bond / np.linalg.norm(bond)) for n in sizes)
    sigma, pi = np.outer(along, to_along), across @ to_across.T
    if sizes == (5, 5):
        return DD[0] * sigma + DD[1] * pi + DD[2] * (np.eye(5) - sigma - pi)
    if sizes == (3, 3):
        return PP[0] * sigma + PP[1] * pi
    return (PD[0] * sigma + PD[1] * pi) * (1 if sizes == (3, 5) else -1)


def block(i, j, shift):
    bond = ATOMS[j] + shift @ VECTORS - ATOMS[i]
    if not bond.any():
        return np.diag(LEVELS[i])
    return hoppings(i, j, bond) * (np.linalg.norm(bond) < 1.1 * SIDE)


def model():
    blocks = {
        shift: np.block([[block(i, j, np.array(shift)) for j in range(3)] for i in range(3)])
        for shift in product((-1, 0, 1), repeat=2)
    }
    return neq.Model.from_matrices(VECTORS, np.repeat(ATOMS, [5, 3, 3], axis=0), blocks)


if __name__ == "__main__":
    neq.conductivity(INPUT, "mos2_vacancies.h5", model=model())
