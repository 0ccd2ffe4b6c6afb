"""Cases with exact answers from full density matrices in k-space."""

import json

import pytest

import parallel_neq as neq

from .support import SHARED, needs_public_files

FOLDER = SHARED / "reference"
EXPECTED = json.loads((FOLDER / "expected.json").read_text()) if FOLDER.is_dir() else {}
LIMITS = {
    "sites": {"abs": 0},
    "absorption": {"rel": 3e-3},
    "energy_gain_eV": {"rel": 3e-3},
    "temperature_K": {"rel": 1e-2},
    "chemical_potential_eV": {"abs": 2e-3},
}


@needs_public_files
@pytest.mark.parametrize("name", EXPECTED)
def test_default_numerics(name):
    summary = neq.run(FOLDER / name, settings={"output.snapshots": 0}).summary
    for key, value in EXPECTED[name].items():
        assert summary[key] == pytest.approx(value, **LIMITS[key]), key


@pytest.mark.parametrize(
    "cells, kelvin, level, relaxation, absorption",
    [
        ([10, 7], 300, 0.0, [], 0.00500329),
        ([10, 6], 1000, 0.1, [{"kind": "electron-electron", "time_fs": 10}], 0.0116411),
    ],
)
def test_tight_tolerance(cells, kelvin, level, relaxation, absorption):
    config = {
        "sample": {"lattice": "graphene", "cells": cells},
        "electrons": {"temperature_K": kelvin, "chemical_potential_eV": level},
        "pulse": [{"photon_energy_eV": 1.55, "gamma": 0.05}],
        "relaxation": relaxation,
        "numerics": {"trace": "exact", "tolerance": 1e-5},
    }
    assert neq.run(config)["absorption"] == pytest.approx(absorption, rel=1e-4)
