"""Small runs that together pass through every kind of stage and task.

`fixtures/release-2/NAME.tar.xz` holds a run's finished result, and one checkpoint for each of its
tasks, as the second release (22bb71f) wrote them. `fixtures/release-2/write.py` made them.
"""

import numpy as np

import parallel_neq as neq

SAMPLE = {"lattice": "graphene", "cells": [3, 2]}
PULSE = {"envelope": "gaussian", "fwhm_fs": 0.2, "photon_energy_eV": 5.0, "gamma": 0.1}
PROBE = PULSE | {"delay_fs": 1.2, "gamma": 0.01, "probe": True}
RELAXING = {
    "sample": SAMPLE,
    "electrons": {"temperature_K": 8000, "chemical_potential_eV": 0.1},
    "pulse": [PULSE],
    "disorder": [{"kind": "anderson", "strength_eV": 2.0, "seed": 3}],
    "relaxation": [
        {"kind": "electron-electron", "time_fs": 10},
        {"kind": "electron-phonon", "time_fs": 15, "temperature_K": 6000},
    ],
    "numerics": {"realizations": 2, "tolerance": 1e-2},
    "output": {"snapshots": 3, "moments": 40},
}
MAPS = {"snapshots": 3, "moments": 40, "map_pixels": [2, 1], "map_energies_eV": [0.0, 2.0]}
EXACT = {"sample": SAMPLE, "electrons": {"temperature_K": 2000}, "numerics": {"trace": "exact"}}
SUBLATTICE = {"a": neq.Observable(lambda positions, time: 1.0 * (positions.orbital == 0))}


def _shaking(positions, time):
    return 0.02 * np.sin(3 * time) * np.cos(positions @ np.ones((3, 3)))


RUNS = {
    "absorption": (neq.run, RELAXING | {"electrons": {"temperature_K": 8000, "filling": 0.4}}, {}),
    "currents": (
        neq.run,
        RELAXING | {"sample": SAMPLE | {"boundary": "open"}, "output": MAPS},
        {"observables": SUBLATTICE},
    ),
    "probe": (neq.run, RELAXING | {"pulse": [PULSE, PROBE], "output": {"snapshots": 0}}, {}),
    "delays": (
        neq.run,
        RELAXING
        | {"pulse": [PULSE, PROBE], "output": {"snapshots": 0, "current": True}}
        | {"sweep": {"pulse.1.delay_fs": [1.0, 1.4]}},
        {},
    ),
    "motion": (
        neq.run,
        RELAXING | {"sample": SAMPLE | {"boundary": "open"}, "hopping": {"law": "exponential"}},
        {"motion": neq.Motion(1.0, _shaking)},
    ),
    "refined": (
        neq.run,
        EXACT | {"pulse": [PULSE | {"photon_energy_eV": 25, "fwhm_fs": 0.4}], "output": MAPS},
        {},
    ),
    "exact_observable": (
        neq.run,
        EXACT | {"pulse": [PULSE], "output": {"snapshots": 0}},
        {"observables": SUBLATTICE},
    ),
    "conductivity": (
        neq.conductivity,
        RELAXING
        | {"conductivity": {"broadening_eV": 3.0, "spacing_eV": 2.0, "times_fs": [0.3, 1.5]}},
        {},
    ),
    "dos": (neq.dos, RELAXING | {"output": MAPS}, {}),
}
"""For each name: the function, its input, and its other arguments."""
