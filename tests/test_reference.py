"""Cases with exact answers from full density matrices in k-space."""

import json

import numpy as np
import pytest

import parallel_neq as neq

from .support import E2_OVER_HBAR, REFERENCE, SHARED, long, needs_public_files, with_slow

EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
MATERIALS = json.loads((REFERENCE / "materials" / "expected.json").read_text())
EXPECTED |= {f"materials/{name}": answer for name, answer in MATERIALS.items()}
CARRIERS = json.loads((REFERENCE / "carriers" / "expected.json").read_text())
RESPONSES = json.loads((REFERENCE / "response" / "expected.json").read_text())
LIMITS = {
    "sites": {"abs": 0},
    "absorption": {"rel": 3e-3},
    "energy_gain_eV": {"rel": 3e-3},
    "temperature_K": {"rel": 1e-2},
    "chemical_potential_eV": {"abs": 2e-3},
}


@long
@pytest.mark.parametrize(
    "name",
    with_slow(EXPECTED, "saturable_weak.toml", "saturable_strong.toml", "strong_field.toml"),
)
def test_default_numerics_give_the_reference_answers(name):
    summary = neq.run(REFERENCE / name, settings={"output.snapshots": 0}).summary
    for key, value in EXPECTED[name].items():
        assert summary[key] == pytest.approx(value, **LIMITS[key]), key


@long
@pytest.mark.parametrize("name", with_slow(CARRIERS, "elastic.toml"))
def test_carriers_equal_their_references(name):
    result = neq.run(REFERENCE / "carriers" / name, settings={"output.snapshots": 2})
    limits = LIMITS | {"carriers/electrons_per_cm2": {"rel": 1e-2}}
    for key, value in CARRIERS[name].items():
        # With elastic scattering, n(E) of a finite sample depends on how it is smoothed.
        limit = {"rel": 2e-2} if "elastic" in name else limits.get(key, {"abs": 5e-3})
        assert np.ravel(result[key])[-1] == pytest.approx(value, **limit), key


@long
@needs_public_files
def test_a_wannier_model_of_boron_nitride_gives_its_reference():
    config = {
        "sample": {"wannier": str(SHARED / "data/wannier/hbn_xatu/hBN_tb.dat"), "cells": [9, 9]},
        "electrons": {"chemical_potential_eV": -1.5},
        "pulse": [
            {"photon_energy_eV": 6.0, "intensity_MW_cm2": 1e5, "fwhm_fs": 2, "polarization_deg": 0}
        ],
        "numerics": {"trace": "exact"},
        "output": {"snapshots": 0},
    }
    result = neq.run(config)
    assert (result["absorption"], result["energy_gain_eV"]) == pytest.approx(
        (0.0439861, 2.75781), rel=3e-3
    )


@pytest.mark.parametrize(
    "name", with_slow([name for name in RESPONSES if "real" in RESPONSES[name]], "pumped.toml")
)
@long
def test_conductivities_equal_their_references(name):
    result, expected = neq.conductivity(REFERENCE / "response" / name), RESPONSES[name]
    energies = result["conductivity/photon_energy_eV"]
    chosen = np.searchsorted(energies, np.array(expected["photon_energy_eV"]) - 1e-9)
    sigma = np.array(expected["real"]) + 1j * np.array(expected["imaginary"])
    found = result["conductivity/sigma_S"][:, chosen] / E2_OVER_HBAR
    np.testing.assert_allclose(found, sigma, 0, 3e-3 * np.abs(sigma).max())
    assert not result["conductivity/error_S"].any()


def test_maps_equal_their_reference():
    result = neq.run(REFERENCE / "response" / "maps.toml")
    for name, expected in RESPONSES["maps.toml"].items():
        np.testing.assert_allclose(result[name][-1], expected, 1e-2)


@long
def test_a_probe_equals_its_reference():
    result = neq.run(REFERENCE / "response" / "probe.toml", settings={"output.snapshots": 0})
    expected = RESPONSES["probe.toml"]
    assert result["probe_absorption"] == pytest.approx(expected["probe_absorption"], rel=3e-3)
    change = "probe_absorption_change"
    assert result[change] == pytest.approx(expected[change], rel=1e-2)


@pytest.mark.parametrize(
    "cells, kelvin, mu, relaxation, absorption",
    [
        ([10, 7], 300, 0.0, [], 0.00500329),
        ([10, 6], 1000, 0.1, [{"kind": "electron-electron", "time_fs": 10}], 0.0116411),
    ],
)
def test_a_tight_tolerance_gives_four_digits(cells, kelvin, mu, relaxation, absorption):
    config = {
        "sample": {"lattice": "graphene", "cells": cells},
        "electrons": {"temperature_K": kelvin, "chemical_potential_eV": mu},
        "pulse": [{"photon_energy_eV": 1.55, "gamma": 0.05}],
        "relaxation": relaxation,
        "numerics": {"trace": "exact", "tolerance": 1e-5},
    }
    assert neq.run(config)["absorption"] == pytest.approx(absorption, rel=1e-4)
