"""A time-dependent on-site potential: a gate that is switched on during the pulse."""

import numpy as np

import parallel_neq as neq


def gate(positions_angstrom, time_fs):
    return 0.2 * np.tanh(time_fs / 3) * (positions_angstrom[:, 0] < 10)


setup = {
    "sample": {"lattice": "graphene", "cells": [8, 5]},
    "pulse": [{"photon_energy_eV": 1.55, "gamma": 0.02}],
    "numerics": {"trace": "exact"},
    "output": {"snapshots": 0},
}
result = neq.run(setup, potential=neq.Potential(gate, bound_eV=0.2))
print(f"the light and the gate did {result['work_eV']:.3f} eV of work")
