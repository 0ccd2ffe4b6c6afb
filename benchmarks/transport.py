"""The noise and cost of transport, alone and beside the Kubo-Bastin formula of other programs."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import parallel_neq as neq
from parallel_neq.units import CONDUCTANCE_QUANTUM

from .common import heading, row, seconds, sheet
from .kernels import MILLION, rival_results


def transport():
    wanted = {"energy_range_eV": [-2, 2], "broadening_eV": 0.05, "temperatures_K": [300, 400, 600]}
    config = sheet(MILLION, strength=2.0, transport=wanted)
    result, one = neq.transport(config), seconds(neq.conductivity, config)
    errors = (result["transport/error_S"] / result["transport/sigma_S"])[0, :, 0, 0]
    ours = result.points[0].details["core_seconds"]
    heading(
        "Transport at 201 energies and 3 temperatures: 1,048,576 sites, W = 2 eV, 8 vectors, one "
        "core",
        *("Median error of sigma_xx, %", "Largest, %", "Seconds", "Over one `conductivity`"),
    )
    row(100 * np.median(errors), 100 * errors.max(), ours, ours / one)


def kubo_bastin():
    """An open sheet of Haldane's model, whose Hall conductivity needs no magnetic field."""
    hoppings = [(0, 1, shift, -2.71) for shift in ([0, 0], [-1, 0], [0, -1])]
    for site, hopping in (0, 0.1j), (1, -0.1j):
        hoppings += [(site, site, shift, hopping) for shift in ([1, 0], [-1, 1], [0, -1])]
    vectors = 2.46 * np.array([[1, 0], [0.5, np.sqrt(0.75)]])
    model = neq.Model.from_hoppings(vectors, [[0, 0], vectors.sum(axis=0) / 3], hoppings)
    with tempfile.TemporaryDirectory() as folder:
        onsite = Path(folder, "onsite.txt")
        np.savetxt(
            onsite, np.random.default_rng(1).uniform(-1, 1, 2 * 128**2), header="energy (eV)"
        )
        config = {
            "sample": {"cells": [128, 128], "boundary": "open"},
            "disorder": [{"kind": "file", "path": str(onsite)}],
            "electrons": {"neutrality_eV": 0.0},
            "transport": {"energy_range_eV": [-2, 2], "spacing_eV": 0.1, "broadening_eV": 0.1},
        }
        compute = partial(neq.transport, model=model)
        many = compute(config | {"numerics": {"realizations": 32}})
        one, eight = (
            min(seconds(compute, config | {"numerics": {"realizations": count}}) for _ in range(2))
            for count in (1, 8)
        )
        rivals = rival_results("transport", [onsite])
    sigma, error = (
        many[f"transport/{n}"][0, :, 0].T / CONDUCTANCE_QUANTUM for n in ("sigma_S", "error_S")
    )
    heading(
        "sigma_xx and sigma_xy at 41 energies: 32,768 sites, 0.1 eV, one vector, one core",
        *("Program", "Its seconds", "Over ours", "Over ours for each of 8 vectors"),
        *("Difference over one vector's noise, xx", "xy", "Mean sigma_xx over ours"),
    )
    for name, theirs in rivals.items():
        misses = np.sqrt(np.mean(((theirs["sigma"] - sigma) / error) ** 2, axis=1) / 32)
        ratio = np.mean(theirs["sigma"][0]) / sigma[0].mean()
        row(
            name,
            theirs["seconds"],
            theirs["seconds"] / one,
            8 * theirs["seconds"] / eight,
            *misses,
            ratio,
        )
