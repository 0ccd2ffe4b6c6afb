"""Harmonics, the DC photocurrent, and the current's noise in strong light."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import parallel_neq as neq
from parallel_neq.protocols import absorption

from . import dense
from .semiconductor import LATTICE, RECOMBINATION, dense_channels, flake
from .support import ANDERSON, HBAR, graphene, long
from .test_noise import assert_honest


def boron_nitride(cells=(12, 12), **pulse):
    usual = {
        "envelope": "sin-squared",
        "fwhm_fs": 5,
        "photon_energy_eV": 1.0,
        "intensity_MW_cm2": 2e6,
    }
    return {
        "sample": {"lattice": "hbn", "cells": list(cells)},
        "hopping": {"onsite_eV": {"B": 2.3, "N": -2.3}},
        "pulse": [usual | pulse],
        "numerics": {"trace": "exact", "tolerance": 0.01},
        "output": {"snapshots": 0, "harmonics": 5},
    }


def test_amplitudes_are_the_transform_of_the_current():
    result = neq.run(graphene(output={"harmonics": 3}))
    times, energies = result["series/time_fs"], result["harmonics/photon_energy_eV"]
    waves = np.exp(1j * np.outer(energies, times) / HBAR) * np.sin(np.pi * times / times[-1]) ** 4
    amplitude, expected = (
        result["harmonics/amplitude"],
        waves @ result["series/current_A_per_m"] * times[1],
    )
    np.testing.assert_allclose(amplitude, expected, 0, 1e-8 * np.abs(expected).max())
    np.testing.assert_allclose(np.sum(np.abs(amplitude) ** 2, axis=1), result["harmonics/power"])
    np.testing.assert_allclose(result["harmonics/order"], energies / 2.5)


def test_circular_light_gives_the_selection_rule_of_a_threefold_axis():
    """Orders 3n + 1 turn with the light, and orders 3n + 2 against it."""
    result = neq.run(boron_nitride(ellipticity=1, fwhm_fs=8))

    def power(component, order):
        result.plot("harmonics", component=component, ax=(axes := Figure().add_subplot()))
        return np.interp(order, *axes.lines[0].get_data())

    assert power("ccw", 1) > 100 * power("cw", 1)
    assert power("cw", 2) > 100 * power("ccw", 2)


def test_the_time_frequency_plot_peaks_with_the_pulse():
    figure = neq.run(boron_nitride()).plot("time-frequency", energy_range=(0.5, 3))
    (mesh,) = figure.axes[0].collections
    times, power = mesh.get_coordinates()[0, :-1, 0], mesh.get_array().sum(axis=0)
    assert np.average(times, weights=power) == pytest.approx(10, abs=0.3)


def test_the_photocurrent_is_the_mean_over_whole_periods():
    period, channels = 2 * np.pi * HBAR / 4, [RECOMBINATION | {"time_fs": 10}]
    wave = {
        "envelope": "continuous",
        "fwhm_fs": None,
        "ramp_fs": 1.0,
        "duration_fs": 1 + 4.3 * period,
    }
    result, direction = neq.run(flake(channels, [wave])), np.array([0.5, np.sqrt(0.75), 0])

    def light(t):
        envelope = np.sin(np.pi / 2 * min(t, 1)) ** 2
        return 0.15 * np.pi * HBAR / 2.46 * envelope * np.sin(2 * np.pi * t / period) * direction

    end = wave["duration_fs"]
    times = end - 2 * period * (np.arange(400)[::-1] + 0.5) / 400
    rhos = dense.solve(LATTICE, (light, end), times=times, **dense_channels(channels))
    currents = np.einsum("taij,tji->a", [LATTICE.currents(light(t)) for t in times], rhos).real
    expected = 2 * 1.602176634e6 * currents / 400 / LATTICE.area
    np.testing.assert_allclose(
        result["photocurrent_A_per_m"], [*expected, 0], 0, 0.01 * np.abs(expected).max()
    )
    assert "photocurrent_A_per_m" not in neq.run(flake([])).points[0]


def disordered(**pulse):
    config = boron_nitride(**{"fwhm_fs": 2} | pulse)
    return config | {
        "disorder": [ANDERSON | {"strength_eV": 0.5}],
        "numerics": {"realizations": 4, "tolerance": 0.01},
    }


BREATHING = neq.Motion(
    8.0, hoppings=lambda _, hoppings, time: hoppings * (1 + 0.1 * np.sin(time / 2))
)


@pytest.mark.parametrize("motion", [None, BREATHING], ids=["at rest", "moving"])
def test_the_projector_cancels_noise_that_the_reference_leaves(motion, monkeypatch):
    def noise():
        return np.linalg.norm(neq.run(disordered(), motion=motion)["series/current_error_A_per_m"])

    quiet = noise()
    monkeypatch.setattr(absorption, "_projector_terms", lambda *_: 0)
    assert noise() > 5 * quiet


@long
def test_harmonics_and_the_photocurrent_are_honest():
    wave = {
        "envelope": "continuous",
        "fwhm_fs": None,
        "ramp_fs": 1.5,
        "duration_fs": 4.0,
        "photon_energy_eV": 3.5,
        "intensity_MW_cm2": 2e7,
    }
    config = disordered(cells=(8, 8), **wave)
    del config["pulse"][0]["fwhm_fs"]
    config["output"]["harmonics"], config["numerics"] = 2, {"trace": "exact", "time_step_fs": 0.07}
    names = {
        "series/current_A_per_m": "series/current_error_A_per_m",
        "harmonics/power": "harmonics/power_error",
        "photocurrent_A_per_m": "photocurrent_error_A_per_m",
    }
    assert_honest(neq.run, config, names)


def test_a_note_names_the_harmonics_within_the_noise():
    config = disordered(fwhm_fs=5, intensity_MW_cm2=1e3)
    config |= {
        "electrons": {"chemical_potential_eV": 3.0},
        "output": {"snapshots": 0, "harmonics": 7},
    }
    (note,) = (n for n in neq.run(config).summary["notes"] if "above the noise" in n)
    assert "to 7." in note and ": 1" not in note
