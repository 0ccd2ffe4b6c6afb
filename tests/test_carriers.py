"""Relaxation within bands, and elastic scattering."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import chebyshev

import parallel_neq as neq
from parallel_neq.chebyshev.least_squares import closest_function
from parallel_neq.chebyshev.series import times_series

from . import dense
from .semiconductor import (
    AUGER,
    COOLING_WITHIN,
    ELASTIC,
    LATTICE,
    RECOMBINATION,
    WITHIN,
    dense_channels,
    flake,
    levels_and_occupations,
    light_of,
)
from .support import (
    ANDERSON,
    E2_OVER_HBAR,
    assert_same,
    cli,
    graphene,
    long,
    slow,
    under_mpirun,
    write_input,
)
from .test_noise import assert_honest

MIXTURES = {
    "scattering": [WITHIN],
    "cooling": [COOLING_WITHIN, RECOMBINATION],
    "cooling and Auger": [COOLING_WITHIN, AUGER],
    "elastic": [ELASTIC],
    "all": [WITHIN, COOLING_WITHIN, RECOMBINATION, AUGER, ELASTIC],
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=long if name in ("all", "elastic") else slow) for name in MIXTURES],
)
def test_channels_agree_with_the_full_density_matrix(name):
    config = flake(MIXTURES[name], [{"after_fs": 25}], output={"snapshots": 2, "moments": 32})
    result, pulse = neq.run(config), light_of(config)
    answer = dense.solve(LATTICE, pulse, **dense_channels(MIXTURES[name]))
    energies, occupied = levels_and_occupations(answer["rho"], pulse[0](pulse[1]))
    if WITHIN in MIXTURES[name] or name == "cooling":
        kelvin, *levels = dense.quasi_fermi(energies, occupied)
        assert result["thermal/temperature_K"][-1] == pytest.approx(kelvin, rel=3e-3)
        found = [result[f"thermal/{n}_chemical_potential_eV"][-1] for n in ("electron", "hole")]
        assert found == pytest.approx(levels, abs=3e-3)
        answer = {key: answer[key] for key in ("absorption", "energy_gain_eV")}
    dense.assert_matches(result, answer, 3e-3)
    electrons = 2e16 * occupied[energies > 0].sum() / LATTICE.area
    assert result["carriers/electrons_per_cm2"][-1] == pytest.approx(electrons, rel=3e-3)


def boron_nitride(cells=(6, 6), **sections):
    """A disordered sheet with a gap of 3 eV, and light that excites a millionth of its band."""
    return {
        "sample": {"lattice": "hbn", "cells": list(cells)},
        "hopping": {"strength_eV": 1.0, "onsite_eV": {"B": 1.5, "N": -1.5}},
        "disorder": [ANDERSON | {"strength_eV": 1.0}],
        "electrons": {"temperature_K": 600},
        "pulse": [
            {
                "envelope": "gaussian",
                "fwhm_fs": 1.2,
                "photon_energy_eV": 3.6,
                "gamma": 6e-4,
                "after_fs": 30,
            }
        ],
        "relaxation": [WITHIN | {"time_fs": 5}],
        "numerics": {"trace": "exact", "tolerance": 0.01, "energy_resolution_eV": 0.1},
        "output": {"snapshots": 4, "moments": 32},
    } | sections


@pytest.mark.parametrize("channels", [[WITHIN], [ELASTIC], [WITHIN, COOLING_WITHIN, ELASTIC]])
def test_few_carriers_are_conserved_after_the_light(channels):
    numerics = {"realizations": 2, "tolerance": 0.01, "energy_resolution_eV": 0.1}
    result = neq.run(boron_nitride(relaxation=channels, numerics=numerics))
    electrons, holes = (result[f"carriers/{name}_per_cm2"] for name in ("electrons", "holes"))
    assert 2e-7 < electrons[-1] * result["area_angstrom2"] / 1e16 / result["sites"] < 5e-6
    np.testing.assert_allclose([electrons[1:] / electrons[-1], holes[1:] / holes[-1]], 1, 1e-3)
    np.testing.assert_allclose(result["series/electrons"], result["series/electrons"][0], 1e-10)
    if COOLING_WITHIN not in channels:
        assert result["energy_gain_eV"] == pytest.approx(result["work_eV"], rel=1e-6)


@slow
@pytest.mark.parametrize(
    "channels",
    [
        [WITHIN | {"time_fs": 5}, COOLING_WITHIN, RECOMBINATION],
        [ELASTIC],
        [WITHIN, AUGER | {"time_fs": 40}, ELASTIC],
    ],
)
def test_a_millionth_of_the_band_is_unbiased_with_honest_error_bars(channels):
    cold = [
        channel | {"temperature_K": 600} if "temperature_K" in channel else channel
        for channel in channels
    ]
    names = {
        "absorption": "absorption_error",
        "carriers/electrons_per_cm2": "carriers/electrons_error_per_cm2",
        "carriers/holes_per_cm2": "carriers/holes_error_per_cm2",
    }
    if channels != [ELASTIC]:
        names["temperature_K"] = "temperature_error_K"
        names["electron_chemical_potential_eV"] = "electron_chemical_potential_error_eV"
    assert_honest(neq.run, boron_nitride(relaxation=cold), names)


def test_random_vectors_leave_no_carriers_over_after_recombination():
    channels = [WITHIN, RECOMBINATION | {"time_fs": 10, "temperature_K": 600}]
    numerics = {"realizations": 2, "tolerance": 0.01, "energy_resolution_eV": 0.1}
    result = neq.run(boron_nitride(relaxation=channels, numerics=numerics))
    for name in "electrons", "holes":
        times, counts = result["carriers/time_fs"][1:], result[f"carriers/{name}_per_cm2"][1:]
        np.testing.assert_allclose(counts / counts[0], np.exp((times[0] - times) / 10), 5e-3)
    np.testing.assert_allclose(result["series/electrons"], result["series/electrons"][0], 1e-10)


def test_partners_cut_the_noise_of_few_carriers():
    def relative_error(estimator):
        numerics = {"realizations": 8, "tolerance": 0.03, "energy_resolution_eV": 0.1}
        result = neq.run(boron_nitride(numerics=numerics | {"estimator": estimator}))
        return result["carriers/electrons_error_per_cm2"][-1], " ".join(result.summary["notes"])

    (plain, warning), (paired, silence) = map(relative_error, ("plain", "control-variate"))
    assert plain > 100 * paired
    assert "too few to be counted" in warning
    assert "too few to be counted" not in silence


@pytest.mark.parametrize(
    ("name", "time"), [("scattering", 2.2), ("all", 1.8), ("all", 7.0), ("all", 20.0)]
)
@slow
def test_the_conductivity_is_the_response_to_an_impulse(name, time):
    wanted = {"broadening_eV": 0.8, "spacing_eV": 0.5, "times_fs": [time]}
    config = flake(MIXTURES[name], conductivity=wanted)
    result, options = neq.conductivity(config), dense_channels(MIXTURES[name])
    energies = result["conductivity/photon_energy_eV"]
    exact = dense.conductivity(LATTICE, light_of(config)[0], time, energies, 0.8, **options)
    found = result["conductivity/sigma_S"][0] / E2_OVER_HBAR
    np.testing.assert_allclose(found, exact, 0, 3e-3 * np.abs(exact).max())


@slow
def test_a_probe_agrees_with_the_full_density_matrix():
    channels, probe = [WITHIN, COOLING_WITHIN], {"gamma": 0.01, "delay_fs": 18.0}
    result = neq.run(flake(channels, [{}, probe | {"probe": True}]))

    def work(sign):
        light = light_of(flake(channels, [{}, probe | {"gamma": 0.01 * sign}]))
        return dense.solve(LATTICE, light, **dense_channels(channels))["work_eV"]

    expected = ((work(1) + work(-1)) / 2 - work(0)) / result["probe_incident_energy_eV"]
    assert result["probe_absorption"] == pytest.approx(expected, rel=3e-3)


def test_carriers_that_have_all_recombined_get_a_note():
    config = boron_nitride(
        relaxation=[WITHIN, RECOMBINATION | {"time_fs": 5, "temperature_K": 600}]
    )
    notes = neq.run(config, settings={"pulse.after_fs": 100}).summary["notes"]
    assert any(note.startswith("By the end, the electrons or the holes") for note in notes)


def test_maps_count_as_few_carriers_as_the_channels_do():
    config = boron_nitride((3, 3))
    mapped = neq.run(config, settings={"output.map_pixels": [1, 1]})["maps/electrons_per_cm2"]
    assert mapped[-1, 0, 0] == pytest.approx(
        neq.run(config)["carriers/electrons_per_cm2"][-1], rel=1e-3
    )


def test_a_step_within_a_band_is_resolved_or_noted():
    def notes(resolution):
        config = graphene((8, 4), relaxation=[WITHIN], pulse={"fwhm_fs": 0.5})
        settings = {"numerics.energy_resolution_eV": resolution, "numerics.tolerance": 0.03}
        return " ".join(neq.run(config, settings=settings).summary["notes"])

    assert "is not resolved" in notes(0.5)
    assert "is not resolved" not in notes(0.02)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"numerics.scheme": "euler"}, "euler blurs"),
        ({"electrons.neutrality_eV": 30}, "needs states on both sides"),
        ({"numerics.energy_resolution_eV": 1e-5}, "must be at least"),
        ({"relaxation": [ELASTIC | {"within_bands": True}]}, "within_bands"),
    ],
)
def test_what_cannot_work_is_refused_by_the_plan(settings, words):
    with pytest.raises(neq.InputError, match=words):
        neq.plan(graphene(relaxation=[WITHIN]), settings=settings)


@slow
@under_mpirun
def test_pairs_do_not_depend_on_the_layout():
    numerics = {"realizations": 2, "tolerance": 0.1, "energy_resolution_eV": 0.3}
    config = boron_nitride((5, 4), relaxation=[WITHIN, COOLING_WITHIN, ELASTIC], numerics=numerics)
    config["electrons"], config["pulse"][0]["gamma"] = {"temperature_K": 3000, "filling": 0.52}, 0.1
    config["pulse"][0]["fwhm_fs"] = 0.4
    expected = neq.run(write_input(config))
    for options in ("--groups", 3, "--engine", "petsc"), ("--groups", 1):
        cli("run", "in.toml", "--overwrite", *options, ranks=3)
        assert_same(neq.load("in.h5"), expected, 1e-6)


@given(st.integers(0, 1000), st.integers(1, 12), st.integers(1, 9))
@settings(max_examples=25)
def test_moments_of_a_product_and_the_closest_function(seed, terms, count):
    random = np.random.default_rng(seed)
    levels, series = random.uniform(-1, 1, 40), random.normal(size=terms)
    polynomials, values = (
        chebyshev.chebvander(levels, 2 * terms + count).T,
        chebyshev.chebval(levels, series),
    )
    states, filled = polynomials.sum(axis=1), polynomials @ values
    np.testing.assert_allclose(times_series(states, series)[:count], filled[:count], atol=1e-10)
    found = closest_function(states, filled, np.zeros(terms))
    np.testing.assert_allclose(found, series, atol=1e-5)
