"""Random long pulses on large crystals, with all the shortcuts that random vectors would get.

Exact traces show the shortcuts' errors with no noise. These runs are too long for the independent
solver, so each is held to a run with a tenth of the tolerance and no shortcuts.
"""

from unittest.mock import patch

import numpy as np

import parallel_neq as neq
from parallel_neq.solver import System

from .cases import bulk, flat_band, honeycomb, insulator, log_uniform, scaled


def draw_long_pulse(random):
    """The name of a crystal, its model, and an input."""
    kind, scale = random.choice([honeycomb, insulator, flat_band, bulk]), random.uniform(0.8, 2.7)
    crystal = scaled(kind(random), scale)
    model, positions = neq.Model.from_hoppings(*crystal), crystal[1]
    axes = 3 if kind is bulk else 2
    side = int(np.ceil((random.uniform(5000, 6000) / len(positions)) ** (1 / axes)))
    photon, kelvin = scale * log_uniform(random, 0.5, 3), log_uniform(random, 200, 1000)
    pulse = {
        "envelope": str(random.choice(["sech", "gaussian", "sin-squared"])),
        "photon_energy_eV": photon,
        "intensity_MW_cm2": log_uniform(random, 10, 1e5),
        "fwhm_fs": 4.136 / photon * random.uniform(3, 10),
        "polarization_deg": random.uniform(0, 180),
        "ellipticity": random.uniform(-1, 1) * (random.random() < 0.3),
    }
    scattering = {"kind": "electron-electron", "time_fs": log_uniform(random, 10, 100)}
    cooling = {"kind": "electron-phonon", "time_fs": log_uniform(random, 100, 1000)}
    relaxation = [[], [scattering], [scattering, cooling]][random.choice(3, p=[0.15, 0.55, 0.3])]
    level = scale * random.uniform(-0.4, 0.4) * (random.random() < 0.5)
    config = {
        "sample": {"cells": [side] * axes},
        "electrons": {"temperature_K": kelvin, "chemical_potential_eV": level},
        "pulse": [pulse],
        "relaxation": relaxation,
        "numerics": {"trace": "exact", "precision": "double"},
        "output": {"snapshots": 0},
    }
    return f"{kind.__name__}, {kelvin:.0f} K, {len(relaxation)} channels", model, config


def with_and_without_shortcuts(model, config):
    with patch.object(System, "is_large", True):
        quick = neq.run(config, model=model)
    return quick, neq.run(config, model=model, settings={"numerics.tolerance": 1e-4})
