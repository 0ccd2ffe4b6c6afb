"""A target distribution of one's own: a contact that fills the sample up to 0.3 eV."""

from scipy.special import expit

import parallel_neq as neq


def contact(energies_eV, time_fs):
    return expit((0.3 - energies_eV) / 0.1)


setup = {
    "sample": {"lattice": "graphene", "cells": [20, 12]},
    "electrons": {"temperature_K": 1000},
    "pulse": [{"photon_energy_eV": 1.55, "gamma": 0.02}],
    "numerics": {"trace": "exact"},
    "output": {"snapshots": 2},
}
result = neq.run(setup, targets=[neq.Target(contact, time_fs=5)])
before, after = result["carriers/electrons_per_cm2"]
print(f"electrons went from {before:.3g} to {after:.3g} per cm2")
