"""Draw samples with elements, spinors, dipoles or moving atoms, under light from any side."""

from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

import ase
import ase.io
import numpy as np
from scipy.spatial.transform import Rotation

import parallel_neq as neq

from .. import dense
from .cases import log_uniform, vector_potential
from .length_gauge import DenseSample, chemical_potential_for

BOHR_MAGNETON = 5.7883818e-5
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
CELL, NEIGHBOURS = np.array([[3.0, 0, 0], [1, 2.8, 0], [0, 0, 12]]), [(0, 0), (1, 0), (0, 1)]


@dataclass
class Material:
    """One sample twice: for the independent solver, and as the input and arguments of `neq.run`."""

    reference: DenseSample
    config: dict
    arguments: dict = field(default_factory=dict)


def exponential(strengths):
    """The exponential hopping law, with the defaults of [hopping]."""
    return lambda vectors, t: (
        -strengths * np.exp(-3.37 * (np.linalg.norm(vectors, axis=1) / 1.42 - 1))
    )


def dense_sample_of(lattice, hoppings, onsite):
    """A `dense.Lattice` with another hopping law and other on-site energies."""
    wraps = lattice.vectors - lattice.positions[lattice.j] + lattice.positions[lattice.i]
    return DenseSample(
        lattice.positions, lattice.i, lattice.j, wraps.round(10), hoppings, np.diag(onsite)
    )


def honeycomb(random):
    """Sixteen slightly displaced atoms of graphene, their box, and whether it is periodic."""
    positions, box = dense.graphene_atoms((2, 2))
    positions += random.normal(0, [0.02, 0.02, 0.1], positions.shape)
    return positions, box, bool(random.random() < 0.5)


def elements(random, _):
    """Boron, carbon and nitrogen, with a vacancy and an atom of silicon."""
    positions, box, wraps = honeycomb(random)
    symbols, names = random.permutation(list("BCN" * 6))[:16].astype("U2"), ["B", "C", "N", "Si"]
    model = neq.Model.from_atoms(ase.Atoms(symbols, positions, cell=box, pbc=[wraps, wraps, False]))
    energies = dict(zip(names, random.uniform(-2, 3, 4), strict=True))
    pairs = {f"{a}-{b}": random.uniform(1.5, 3) for a, b in product(names, names) if a < b}
    gone, substituted = random.choice(16, 2, replace=False)
    disorder = [
        {"kind": "vacancies", "at_angstrom": [positions[gone] + 0.2]},
        {"kind": "substitution", "element": "Si", "at_angstrom": [positions[substituted, :2]]},
    ]
    symbols[substituted], kept = "Si", np.arange(16) != gone
    lattice, symbols = dense.from_positions(positions[kept], box, [wraps] * 2), symbols[kept]
    ends = zip(symbols[lattice.i], symbols[lattice.j], strict=True)
    strengths = np.array([pairs.get("-".join(sorted(pair)), 2.71) for pair in ends])
    config = {
        "sample": {"elements": names[:3]},
        "hopping": {"law": "exponential", "onsite_eV": energies, "pair_strength_eV": pairs},
        "disorder": disorder,
    }
    reference = dense_sample_of(
        lattice, exponential(strengths), [energies[name] for name in symbols]
    )
    return Material(reference, config, {"model": model})


def hermitian_blocks(random, size, scale):
    """Random matrices H(R) by R, for the home cell and its neighbours, with H(-R) = H(R)^dagger."""
    blocks = {}
    for shift in NEIGHBOURS:
        block = scale * random.normal(size=(size, size, 2)) @ [1, 1j]
        blocks[shift] = block if any(shift) else (block + block.conj().T) / 2
        blocks[-shift[0], -shift[1]] = blocks[shift].conj().T
    return blocks


def flake(blocks, cells):
    """The matrix of an open sample."""
    steps = [
        [np.eye(count, k=n) for count, n in zip(cells, shift, strict=True)] for shift in blocks
    ]
    return sum(np.kron(np.kron(*step), b) for step, b in zip(steps, blocks.values(), strict=True))


def open_sample(matrix, centres, cells, kept=slice(None)):
    """An open sample with a fixed `matrix`, of which only the `kept` orbitals remain."""
    origins = np.array(list(np.ndindex(cells))) @ CELL[:2]
    positions, none = (origins[:, None] + centres).reshape(-1, 3)[kept], np.zeros(0, int)
    return DenseSample(
        positions, none, none, np.zeros((0, 3)), lambda *_: 0j, matrix[kept][:, kept]
    )


def spinors(random, _):
    """Two atoms a cell with both spins, a Zeeman field, and one atom missing."""
    blocks, centres = hermitian_blocks(random, 4, 0.4), np.repeat([[0, 0, 0], [1.3, 1, 0.6]], 2, 0)
    order = random.choice(["interleaved", "blocked"])
    tesla, shuffle = (
        random.normal(0, 2000, 3),
        [0, 1, 2, 3] if order == "interleaved" else [0, 2, 1, 3],
    )
    shuffled = {shift: block[np.ix_(shuffle, shuffle)] for shift, block in blocks.items()}
    model = neq.Model.from_matrices(CELL[:2], centres[shuffle], shuffled)
    matrix = flake(blocks, (2, 2)) + np.kron(
        np.eye(8), BOHR_MAGNETON * np.tensordot(tesla, PAULI, 1)
    )
    gone = random.integers(8)
    config = {
        "sample": {"cells": [2, 2], "boundary": "open", "spinors": order, "zeeman_field_T": tesla},
        "disorder": [
            {
                "kind": "vacancies",
                "at_angstrom": [open_sample(matrix, centres, (2, 2)).positions[2 * gone]],
            }
        ],
    }
    reference = open_sample(matrix, centres, (2, 2), np.arange(16) // 2 != gone)
    return Material(replace(reference, spin=1), config, {"model": model})


def write_tb(path, hamiltonian, positions):
    """Write a _tb.dat from H(R) and three r(R). Every R has a degeneracy of two, to test those."""
    size = len(hamiltonian[0, 0])
    lines = [
        "written for a test",
        *(" ".join(map(str, row)) for row in CELL),
        size,
        len(hamiltonian),
    ]
    lines.append(" ".join(["2"] * len(hamiltonian)))
    for operators in [hamiltonian], positions:
        for shift in hamiltonian:
            lines += ["", f"{shift[0]} {shift[1]} 0"]
            for n, m in np.ndindex(size, size):
                values = np.array([blocks[shift][m, n] for blocks in operators], complex)
                twice = 1 if m == n and operators is positions and not any(shift) else 2
                lines.append(" ".join(map(str, [m + 1, n + 1, *(twice * values).view(float)])))
    Path(path).write_text("\n".join(map(str, lines)) + "\n")


def dipoles(random, folder):
    """Three Wannier functions with a full position matrix."""
    blocks, centres = hermitian_blocks(random, 3, 0.5), random.uniform(0, 0.6, (3, 3))
    between = [hermitian_blocks(random, 3, 0.15) for _ in range(3)]
    for along in between:
        np.fill_diagonal(along[0, 0], 0)
    whole = [
        along | {(0, 0): along[0, 0] + np.diag(x)}
        for along, x in zip(between, centres.T, strict=True)
    ]
    write_tb(path := Path(folder, "drawn_tb.dat"), blocks, whole)
    reference = open_sample(flake(blocks, (2, 2)), centres, (2, 2))
    reference.dipoles = np.array([flake(along, (2, 2)) for along in between])
    sample = {"wannier": path, "cells": [2, 2], "boundary": "open", "position_matrix": True}
    return Material(reference, {"sample": sample})


def vibration(random):
    """Graphene whose atoms oscillate: its dense sample, its atoms at rest, and the period in fs."""
    positions, box, wraps = honeycomb(random)
    period, phases = log_uniform(random, 4, 40), random.uniform(0, 7, positions.shape)
    sizes = log_uniform(random, 3e-3, 0.06) * random.uniform(-1, 1, positions.shape)
    lattice = dense.from_positions(positions, box, [wraps] * 2)
    reference = dense_sample_of(lattice, exponential(2.71), np.zeros(16))
    reference.moved = lambda t: sizes * np.sin(2 * np.pi * t / period + phases)
    return reference, ase.Atoms("C16", positions, cell=box, pbc=[wraps, wraps, False]), period


def trajectory(random, folder):
    """Frames that the box wraps, for longer than the light lasts."""
    (reference, atoms, period), frames = vibration(random), []
    for time in period / 24 * np.arange(int(24 * 13 / period) + 5):
        frames.append(frame := atoms.copy())
        frame.positions += reference.moved(time)
        frame.wrap()
    ase.io.write(path := Path(folder, "frames.xyz"), frames, parallel=False)
    config = {
        "sample": {"structure": path},
        "hopping": {"law": "exponential"},
        "motion": {"frame_interval_fs": period / 24},
    }
    return Material(reference, config)


def own_motion(random, _):
    """A displacement, and on top of it hoppings that turn complex."""
    reference, atoms, period = vibration(random)
    moved, by_law, strength = reference.moved, reference.hoppings, random.uniform(0, 0.05)

    def complex_hoppings(vectors, hoppings, time):
        return hoppings * (1 + 1j * strength * np.sin(2 * np.pi * time / period) * vectors[:, 0])

    reference.hoppings = lambda vectors, time: complex_hoppings(
        vectors, by_law(vectors, time), time
    )
    motion = neq.Motion(
        1.0,
        lambda at, time: moved(time)[at.orbital],
        complex_hoppings,
        repeats=bool(random.random() < 0.5),
    )
    config = {"sample": {}, "hopping": {"law": "exponential"}}
    return Material(reference, config, {"model": neq.Model.from_atoms(atoms), "motion": motion})


KINDS = [elements, spinors, dipoles, trajectory, own_motion]


def draw_material(random, folder, kind):
    """A random material of one kind, its A(t), and its temperature and chemical potential."""
    material, frame = kind(random, folder), Rotation.random(random_state=random).as_matrix()
    photon = log_uniform(random, 1, 8)
    pulse = {
        "envelope": str(random.choice(["sech", "gaussian", "sin-squared", "continuous"])),
        "photon_energy_eV": photon,
        "intensity_MW_cm2": log_uniform(random, 1e2, 1e6),
        "fwhm_fs": min(4.136 / photon * random.uniform(1, 3), 3.0),
        "ellipticity": random.uniform(-1, 1) * (random.random() < 0.5),
        "phase_deg": random.uniform(0, 360),
    }
    flat, _ = vector_potential(pulse | {"polarization_deg": 0})

    def light(t):
        return frame @ flat(t)

    kelvin, filling = log_uniform(random, 200, 5000), random.uniform(0.2, 0.8)
    level = chemical_potential_for(material.reference, light, kelvin, filling)
    doping = {"filling": filling} if random.random() < 0.5 else {"chemical_potential_eV": level}
    channels = [
        {"kind": "electron-electron", "time_fs": log_uniform(random, 5, 300)},
        {
            "kind": "electron-phonon",
            "time_fs": log_uniform(random, 5, 300),
            "temperature_K": kelvin,
        },
    ]
    material.config["sample"]["area_angstrom2"] = 40.0
    material.config |= {
        "electrons": {"temperature_K": kelvin} | doping,
        "pulse": [pulse | {"polarization": frame[:, 0], "direction": 3 * frame[:, 2]}],
        "relaxation": [channel for channel in channels if random.random() < 0.35],
        "numerics": {"trace": "exact"},
        "output": {"snapshots": 0},
    }
    return material, light, (kelvin, level)
