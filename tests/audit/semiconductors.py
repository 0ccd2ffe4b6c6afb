"""Random gapped flakes with every channel of relaxation, under light and long after it."""

import numpy as np

from ..support import HBAR
from .cases import Case, chain, insulator, log_uniform, scaled
from .solver import BlockHamiltonian

_CLOSEST_LEVELS = 0.12  # eV; elastic scattering keeps each level's occupation only if they differ


def _flake(random):
    """An open, disordered sample with a gap at half filling and no two levels alike."""
    while True:
        kind, scale = random.choice([insulator, chain]), random.uniform(1, 2.7)
        crystal = scaled(kind(random), scale)
        cells = [int(random.integers(3, 6)), 1, 1] if kind is chain else [2, 2, 1]
        disorder = random.uniform(0.3, 1.5) * random.uniform(-0.5, 0.5, 2 * np.prod(cells))
        blocks = BlockHamiltonian(crystal, cells, [False] * 3, disorder)
        levels = np.linalg.eigvalsh(blocks.hamiltonian(np.zeros(3)))[0]
        spacings = np.diff(levels)
        if spacings.min() > _CLOSEST_LEVELS and spacings[len(levels) // 2 - 1] > 1:
            return kind.__name__, crystal, cells, disorder, blocks, levels


def _channels(random, kelvin):
    """At least one that keeps the carriers, and any of the others."""
    lattice = {"temperature_K": kelvin if random.random() < 0.5 else log_uniform(random, 800, 4000)}
    offered = [
        {"kind": "electron-electron", "within_bands": True},
        {"kind": "electron-phonon", "within_bands": True} | lattice,
        {"kind": "elastic"},
        {"kind": "electron-electron"},
        {"kind": "electron-phonon"} | lattice,
    ]
    is_taken = random.random(5) < 0.35
    is_taken[random.integers(3)] = True
    times = [log_uniform(random, 3, 100) for _ in offered]
    return [
        c | {"time_fs": t} for c, t, taken in zip(offered, times, is_taken, strict=True) if taken
    ]


def draw_semiconductor(seed, measured):
    """The case of a seed."""
    random = np.random.default_rng(seed)
    name, crystal, cells, disorder, blocks, levels = _flake(random)
    top, bottom = levels[len(levels) // 2 - 1 :][:2]
    kelvin, photon = log_uniform(random, 800, 4000), (bottom - top) * log_uniform(random, 0.7, 2.5)
    pulse = {
        "envelope": str(random.choice(["sech", "gaussian", "sin-squared"])),
        "photon_energy_eV": photon,
        "intensity_MW_cm2": log_uniform(random, 1e3, 1e6),
        "fwhm_fs": min(2 * np.pi * HBAR / photon * random.uniform(1, 2), 2.5),
        "polarization_deg": random.uniform(-60, 60),
        "ellipticity": random.uniform(-1, 1) * (random.random() < 0.3),
        "phase_deg": random.uniform(0, 360),
        "after_fs": log_uniform(random, 5, 100) * (random.random() < 0.6),
    }
    level = top + (bottom - top) * random.uniform(0.3, 0.7)
    electrons = {"temperature_K": kelvin, "chemical_potential_eV": level}
    config = {
        "sample": {"cells": cells[:2], "boundary": "open"},
        "electrons": electrons | {"neutrality_eV": (top + bottom) / 2},
        "pulse": [pulse],
        "relaxation": _channels(random, kelvin),
        "numerics": {"trace": "exact", "energy_resolution_eV": np.diff(levels).min() / 5},
        "output": {"snapshots": 0},
    }
    name += f", {levels.size} sites, {kelvin:.0f} K, {len(config['relaxation'])} channels"
    return Case(name, measured, crystal, blocks, config, disorder)
