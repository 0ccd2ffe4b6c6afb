"""Random traces: no bias, and error bars that tell the truth."""

import os

import numpy as np
import pytest

import parallel_neq as neq

from .support import ANDERSON, COOLING, SCATTERING, graphene, long, probed, slow, with_slow

SEEDS = 60
MANY = int(os.environ.get("PARALLEL_NEQ_TEST_SEEDS", 16))  # `make test-statistics` takes more


@pytest.mark.parametrize("relaxation", [[], [SCATTERING | {"time_fs": 25}]])
@long
def test_unbiased_with_honest_error_bars(relaxation):
    # This pulse ends at A != 0, where the trace of g differs from its start.
    pulse = {"gamma": 0.01, "fwhm_fs": 0.93}
    config = graphene((6, 4), disorder=[ANDERSON], pulse=pulse, relaxation=relaxation)
    exact = neq.run(config)["absorption"]
    config["numerics"] = {"realizations": 8}
    points = neq.run(config | {"sweep": {"numerics.seed": list(range(SEEDS))}}).points
    values, errors = (
        np.array([p[key] for p in points]) for key in ("absorption", "absorption_error")
    )
    scatter = values.std(ddof=1)
    assert abs(values.mean() - exact) < 3 * scatter / np.sqrt(SEEDS)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(scatter, rel=3 / np.sqrt(2 * SEEDS))


@long
def test_unbiased_on_a_small_torus_left_in_a_field():
    pulse = {"envelope": "continuous", "duration_fs": 3.7, "ramp_fs": 1.0, "phase_deg": 10}
    config = graphene((3, 2), disorder=[ANDERSON], pulse=pulse)
    random = neq.run(config | {"numerics": {"realizations": 4000}})
    assert (
        abs(random["absorption"] - neq.run(config)["absorption"]) < 3 * random["absorption_error"]
    )
    assert random["absorption_error"] < 0.03 * abs(random["absorption"])


def test_the_control_variate_cuts_the_noise_of_a_weak_field():
    config = graphene(
        (12, 8),
        disorder=[ANDERSON | {"strength_eV": 1.0}],
        pulse={"gamma": 1e-3},
        numerics={"trace": "random", "realizations": 32},
    )
    plain = neq.run(config, settings={"numerics.estimator": "plain"})
    assert plain["absorption_error"] > 10 * neq.run(config)["absorption_error"]


def test_error_is_zero_when_exact_and_unknown_for_one_realization():
    assert neq.run(graphene()).summary["absorption_error"] == 0
    one = graphene(numerics={"trace": "random", "realizations": 1})
    assert neq.run(one).summary["absorption_error"] is None


def assert_honest(compute, config, names, **options):
    """`names` maps data sets to those of their errors. All entries of one are judged together."""
    exact = compute(config, **options)
    numerics = config["numerics"] | {"trace": "random", "realizations": 16}
    random = {"numerics": numerics, "sweep": {"numerics.seed": list(range(MANY))}}
    points = compute(config | random, **options).points
    for name, error_name in names.items():
        values, errors = (np.array([p[key].real for p in points]) for key in (name, error_name))
        if name == "harmonics/power":
            values -= [point["harmonics/noise_floor"] for point in points]
        scatter, expected = values.std(axis=0, ddof=1), exact[name].real
        noisy = scatter > 1e-3 * scatter.max()
        deviations = (values.mean(axis=0) - expected)[noisy] / scatter[noisy] * np.sqrt(MANY)
        ratio = np.sqrt(np.mean(np.mean(errors**2, axis=0)[noisy]) / np.mean(scatter[noisy] ** 2))
        print(f"{name}: off by {np.sqrt(np.mean(deviations**2)):.2f}, error bar {ratio:.2f}")
        assert np.sqrt(np.mean(deviations**2)) < 3.5, name
        assert np.log(ratio) == pytest.approx(0, abs=3.5 / np.sqrt(2 * MANY)), name


def warm(cells=(6, 4), **sections):
    usual = {
        "disorder": [ANDERSON],
        "electrons": {"temperature_K": 8000},
        "pulse": {"envelope": "gaussian", "fwhm_fs": 0.8, "gamma": 0.1, "ellipticity": 0.5},
    }
    return graphene(cells, **usual | sections)


@pytest.mark.parametrize("with_reference", with_slow([False, True], True))
@long
def test_series_and_temperature_are_honest(with_reference):
    config = warm(
        relaxation=[SCATTERING | {"time_fs": 3}, COOLING | {"temperature_K": 6000}],
        output={"current": with_reference, "snapshots": 2, "moments": 16},
        numerics={"time_step_fs": 0.07},  # an exact trace would choose a shorter one
    )
    observables = {
        "wave": neq.Observable(lambda positions, time: np.cos(positions[:, 1] - time)),
        "flow": neq.Observable(bonds=lambda vectors, hoppings, time: 1j * vectors[:, 0] * hoppings),
    }
    names = {
        "absorption": "absorption_error",
        "temperature_K": "temperature_error_K",
        "chemical_potential_eV": "chemical_potential_error_eV",
        "series/current_A_per_m": "series/current_error_A_per_m",
        "series/work_eV": "series/work_error_eV",
        "occupation/occupation": "occupation/occupation_error",
        "carriers/holes_per_cm2": "carriers/holes_error_per_cm2",
        **{f"observables/{name}": f"observables/{name}_error" for name in observables},
    }
    if with_reference:
        names["harmonics/power"] = "harmonics/power_error"
    assert_honest(neq.run, config, names, observables=observables)


@slow
@pytest.mark.parametrize("tesla", [0, 2000])
def test_maps_are_honest(tesla):
    config = warm(
        sample={"boundary": "open", "magnetic_field_T": tesla},
        output={"snapshots": 3, "moments": 32, "map_pixels": [3, 2]},
    )
    names = {f"maps/{n}_per_cm2": f"maps/{n}_error_per_cm2" for n in ("electrons", "holes")}
    assert_honest(neq.run, config, names | {"maps/current_A_per_m": "maps/current_error_A_per_m"})
    assert_honest(neq.dos, config, {"ldos/density_per_eV": "ldos/error_per_eV"})


@pytest.mark.parametrize("pumped", [False, True])
@slow
def test_the_conductivity_is_honest(pumped):
    wanted = {"broadening_eV": 1.0, "spacing_eV": 0.5, "times_fs": [1.5]}
    config = warm((4, 3), conductivity=wanted, **{} if pumped else {"pulse": []})
    names = {"conductivity/sigma_S": "conductivity/error_S"}
    names["conductivity/hall_S"] = "conductivity/hall_error_S"
    if pumped:
        change = "conductivity/differential_transmission"
        names[change] = f"{change}_error"
    assert_honest(neq.conductivity, config, names)


@slow
def test_a_probe_is_honest():
    config = probed((6, 4), 1.5, disorder=[ANDERSON], electrons={"temperature_K": 8000})
    names = "probe_absorption", "probe_absorption_change"
    assert_honest(neq.run, config, {name: f"{name}_error" for name in names})


@slow
@pytest.mark.parametrize("intensity, gain", [(30, 100), (3e4, 8)])
def test_the_equilibrium_reference_cuts_the_noise_of_the_current(intensity, gain):
    config = {
        "sample": {"lattice": "graphene", "cells": [48, 28]},
        "disorder": [{"kind": "anderson", "strength_eV": 1.0}],
        "pulse": [{"photon_energy_eV": 1.55, "intensity_MW_cm2": intensity, "fwhm_fs": 5}],
        "relaxation": [SCATTERING | {"time_fs": 25}],
        "numerics": {"realizations": 8},
        "output": {"snapshots": 0},
    }
    plain, reduced = neq.run(config), neq.run(config, settings={"output.current": True})

    def ratio(name):
        return np.linalg.norm(plain[name]) / np.linalg.norm(reduced[name])

    assert ratio("series/current_error_A_per_m") > gain
    assert ratio("series/work_error_eV") > gain / 4
    assert reduced["series/work_eV"][-1] == pytest.approx(reduced["work_eV"])


def test_in_a_weak_field_the_reference_cuts_the_noise_of_temperature_and_dipole():
    config = warm(
        sample={"boundary": "open"},
        pulse={"gamma": 1e-3},
        relaxation=[SCATTERING],
        numerics={"trace": "random", "realizations": 16},
    )
    observables = {"dipole": neq.Observable(lambda positions, time: positions[:, 1])}
    plain, reduced = (
        neq.run(config, settings={"output.current": on}, observables=observables)
        for on in (False, True)
    )
    for plain_name, reduced_name in [
        ("thermal/temperature_error_K", "thermal/temperature_error_K"),
        ("observables/dipole_error", "observables/dipole_change_error"),
    ]:
        assert np.linalg.norm(plain[plain_name]) > 10 * np.linalg.norm(reduced[reduced_name])


def test_the_noise_floor_is_the_power_where_there_is_no_harmonic():
    config = warm(
        (12, 8),
        pulse={"envelope": "gaussian", "gamma": 1e-3, "fwhm_fs": 6, "photon_energy_eV": 1.0},
        numerics={"trace": "random", "realizations": 16},
        output={"harmonics": 9},
    )
    result = neq.run(config)
    energies, ratio = (
        result["harmonics/photon_energy_eV"],
        result["harmonics/power"] / result["harmonics/noise_floor"],
    )
    assert ratio[(energies > 3) & (energies < 9)].mean() == pytest.approx(1, abs=0.5)
