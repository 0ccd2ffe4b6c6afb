"""Random cases for the audit: a sample, its electrons, light and relaxation.

Each kind of crystal is a function that returns the arguments of `Model.from_hoppings`.
"""

from dataclasses import dataclass

import numpy as np

from ..dense import EPSILON0_C
from ..support import HBAR
from .solver import BlockHamiltonian

X, Y, Z, HERE = (1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 0, 0)
TRIANGULAR = np.array([[2.5, 0, 0], [1.25, 1.25 * np.sqrt(3), 0], [0, 0, 10]])
MEASURED = ["absorption"] * 12 + ["current"] * 2 + ["at rest"] * 2 + ["pumped", "probe", "maps"]


def metal(random):
    hoppings = [
        (0, 0, X, -1),
        (0, 0, Y, -random.uniform(0.5, 1)),
        (0, 0, (1, 1, 0), random.uniform(-0.3, 0.3)),
    ]
    return np.diag([3.0, 3, 10]), np.zeros((1, 3)), hoppings, [0]


def honeycomb(random, gap=0.0):
    hoppings = [(0, 1, shift, -1) for shift in (HERE, (-1, 0, 0), (0, -1, 0))]
    if random.random() < 0.25:  # Haldane's term breaks time reversal
        turns = X, (-1, 1, 0), (0, -1, 0)
        hoppings += [(n, n, shift, 0.1j * (-1) ** n) for n in (0, 1) for shift in turns]
    return TRIANGULAR, np.array([[0, 0, 0], [1 / 3, 1 / 3, 0]]) @ TRIANGULAR, hoppings, [gap, -gap]


def insulator(random):
    return honeycomb(random, random.uniform(0.3, 1.2))


def flat_band(_):
    """The kagome lattice."""
    pairs = [(0, 1, (-1, 0, 0)), (0, 2, (0, -1, 0)), (1, 2, (1, -1, 0))]
    hoppings = [(i, j, shift, -0.7) for i, j, far in pairs for shift in (HERE, far)]
    return (
        TRIANGULAR,
        np.array([[0, 0, 0], [0.5, 0, 0], [0, 0.5, 0]]) @ TRIANGULAR,
        hoppings,
        [0] * 3,
    )


def chain(random):
    hoppings = [(0, 1, HERE, -1), (1, 0, X, -random.uniform(0.4, 1))]
    return (
        np.diag([3.0, 3, 10]),
        np.array([[0, 0, 0], [1.4, 0.5, 0]]),
        hoppings,
        [0, random.random()],
    )


def bulk(random):
    hoppings = [(0, 1, (-a, -b, -c), -0.35) for a in (0, 1) for b in (0, 1) for c in (0, 1)]
    gap = random.uniform(0, 1)
    return 3 * np.eye(3), np.array([[0, 0, 0], [1.5, 1.5, 1.5]]), hoppings, [gap, -gap]


def scaled(crystal, scale):
    """The crystal with all of its energies multiplied by `scale`."""
    vectors, positions, hoppings, onsite = crystal
    hoppings = [(i, j, shift, scale * value) for i, j, shift, value in hoppings]
    return vectors, positions, hoppings, scale * np.array(onsite, float)


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def vector_potential(pulse):
    """A(t) of a [[pulse]] table, written out from the manual; and its amplitude over hbar."""
    omega, fwhm, delay = (
        pulse["photon_energy_eV"] / HBAR,
        pulse["fwhm_fs"],
        pulse.get("delay_fs", 0),
    )
    intensity = pulse["intensity_MW_cm2"] * 1e-25 / 1.602176634e-19
    size = np.sqrt(2 * intensity / EPSILON0_C) / omega / np.hypot(1, pulse["ellipticity"])
    envelope = {
        "sech": lambda s: 1 / np.cosh(min((s - 2 * fwhm) / (0.5673 * fwhm), 700)),
        "gaussian": lambda s: 2 ** (-2 * (s / fwhm - 2) ** 2),
        "sin-squared": lambda s: (
            np.cos(np.clip(1.1437177 * (s / fwhm - 2), -np.pi / 2, np.pi / 2)) ** 2
        ),
        "continuous": lambda s: np.sin(np.pi / 2 * np.clip(s * omega / (4 * np.pi), 0, 1)) ** 2,
    }[pulse["envelope"]]
    polarization = np.radians(pulse["polarization_deg"])
    cosine, sine = np.cos(polarization), np.sin(polarization)
    major, minor = np.array([[cosine, sine, 0], [-sine, cosine, 0]])

    def at(t):
        angle = omega * (t - delay) + np.radians(pulse["phase_deg"])
        return (
            size
            * envelope(t - delay)
            * (major * np.sin(angle) - pulse["ellipticity"] * minor * np.cos(angle))
        )

    return at, size / HBAR


@dataclass
class Case:
    """One random input, with the same sample for the independent solver."""

    name: str
    measured: str
    crystal: tuple
    blocks: BlockHamiltonian
    config: dict
    disorder: np.ndarray | None


def draw(seed):
    """The case of a seed."""
    random = np.random.default_rng(seed)
    kind, measured = (
        random.choice([metal, honeycomb, insulator, flat_band, chain, bulk]),
        random.choice(MEASURED),
    )
    crystal = scaled(kind(random), random.uniform(0.8, 2.7))
    positions = crystal[1]

    axes = {chain: 1, bulk: 3}.get(kind, 2)
    large = measured in ("absorption", "current", "at rest") and random.random() < 0.2
    sites = random.uniform(5000, 5500) if large else random.uniform(6, 18)
    side = (sites / len(positions)) ** (1 / axes)
    cells = [
        int(np.ceil(side)) if large else max(round(side + random.uniform(-0.5, 0.5)), 2)
        for _ in range(axes)
    ]
    cells += [1] * (3 - axes)
    wraps = large or (measured != "pumped" and random.random() < 0.6)
    disorder = None
    if not large and (measured == "maps" or random.random() < 0.6):
        disorder = random.uniform(0.2, 2) * random.uniform(
            -0.5, 0.5, np.prod(cells) * len(positions)
        )
    blocks = BlockHamiltonian(crystal, cells, [wraps] * 3, disorder)

    levels = np.linalg.eigvalsh(blocks.hamiltonian(np.zeros(3)))
    low, high = levels.min(), levels.max()
    level = random.uniform(low, high) if random.random() < 0.6 else random.uniform(-0.1, 0.1)
    kelvin = 0.0 if random.random() < 0.1 else log_uniform(random, 20, 5000)
    photon = (high - low) * log_uniform(random, 0.08, 1.3)
    pulse = {
        "envelope": str(random.choice(["sech", "gaussian", "sin-squared", "continuous"])),
        "photon_energy_eV": photon,
        "intensity_MW_cm2": log_uniform(random, 1e-5, 1e5),
        "fwhm_fs": min(2 * np.pi * HBAR / photon * random.uniform(1, 3), 3.0),
        "polarization_deg": random.uniform(0, 180),
        "ellipticity": random.uniform(-1, 1) * (random.random() < 0.3),
        "phase_deg": random.uniform(0, 360) * (random.random() < 0.3),
    }
    scattering = {"kind": "electron-electron", "time_fs": log_uniform(random, 5, 300)}
    cooling = {"kind": "electron-phonon", "time_fs": log_uniform(random, 5, 300)}
    cooling["temperature_K"] = (
        kelvin if kelvin and random.random() < 0.6 else log_uniform(random, 50, 2000)
    )
    relaxation = [[], [scattering], [cooling], [scattering, cooling]][
        random.choice(4, p=[0.4, 0.25, 0.2, 0.15])
    ]
    config = {
        "sample": {"cells": cells[: max(axes, 2)], "boundary": "periodic" if wraps else "open"},
        "electrons": {"temperature_K": kelvin, "chemical_potential_eV": level},
        "pulse": [pulse],
        "relaxation": relaxation,
        "numerics": {"trace": "exact"},
        "output": {"snapshots": 0},
    }
    name = f"{kind.__name__}, {levels.size} sites, {kelvin:.0f} K, {len(relaxation)} channels"
    return Case(name, str(measured), crystal, blocks, config, disorder)
