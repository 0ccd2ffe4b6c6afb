"""An observable of one's own: the dipole moment of a flake."""

import numpy as np

import parallel_neq as neq

dipole = neq.Observable(onsite=lambda positions, time_fs: -positions[:, 1], units="e angstrom")
setup = {
    "sample": {"lattice": "graphene", "cells": [6, 4], "boundary": "open"},
    "pulse": [{"photon_energy_eV": 1.55, "gamma": 0.02}],
    "numerics": {"trace": "exact"},
    "output": {"snapshots": 0},
}
result = neq.run(setup, observables={"dipole": dipole})
print(f"the dipole swings by {np.ptp(result['observables/dipole']):.2f} e angstrom")
