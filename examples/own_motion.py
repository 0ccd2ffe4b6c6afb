"""Atoms that move: an optical phonon, in which the two sublattices swing against each other."""

import numpy as np

import parallel_neq as neq

PERIOD_FS = 21


def phonon(positions_angstrom, time_fs):
    sublattice = np.array([1, -1, -1, 1])[positions_angstrom.orbital]
    return np.outer(sublattice, [0, 0.02, 0]) * np.sin(2 * np.pi * time_fs / PERIOD_FS)


setup = {
    "sample": {"lattice": "graphene", "cells": [8, 5]},
    "hopping": {"law": "exponential"},
    "electrons": {"temperature_K": 1000},
    "numerics": {"trace": "exact"},
    "output": {"snapshots": 0},
}
result = neq.run(setup, motion=neq.Motion(PERIOD_FS, phonon, period_fs=PERIOD_FS, repeats=True))
print(f"one period of the phonon did {result['motion_work_eV']:.2g} eV of work")
