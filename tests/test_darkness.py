"""Long stretches of constant H, which are solved in closed form."""

import numpy as np
import pytest

import parallel_neq as neq
from parallel_neq.protocols import darkness
from parallel_neq.runtime.plans import Workload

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
    light_of,
)
from .support import (
    ANDERSON,
    E2_OVER_HBAR,
    HBAR,
    assert_same,
    cli,
    graphene,
    long,
    problem_of,
    slow,
    stop_every,
    under_mpirun,
    with_slow,
    write_input,
)
from .test_noise import warm

FAST = [AUGER | {"time_fs": 2}, RECOMBINATION]
PULSES = {
    "after": [{"after_fs": 40}],
    "before": [{"delay_fs": 15}],
    "between, while coherent": [{}, {"delay_fs": 13}],
    "between and after": [{}, {"delay_fs": 30, "after_fs": 25}],
}
KINETIC = neq.Observable(bonds=lambda vectors, hoppings, time: hoppings)


def darkness_of(result):
    return result.points[-1].details["numerics"]["dark"]


@pytest.mark.parametrize(
    ("pulses", "channels"),
    [pytest.param("after", FAST, marks=long), ("between and after", [])]
    + [pytest.param(name, FAST, marks=slow) for name in list(PULSES)[1:]],
)
def test_every_step_agrees_with_the_full_density_matrix(pulses, channels):
    config = flake(channels, PULSES[pulses])
    result, (light, duration) = neq.run(config, observables={"kinetic": KINETIC}), light_of(config)
    times = result["series/time_fs"]
    assert darkness_of(result)
    np.testing.assert_allclose(np.diff(times), duration / (len(times) - 1))
    rhos = dense.solve(LATTICE, (light, duration), times=times, **dense_channels(channels))

    def expectation(operator):
        return 2 * np.einsum("t...ij,tji->t...", [operator(light(t)) for t in times], rhos).real

    def assert_close(found, expected, tolerance):
        np.testing.assert_allclose(found, expected, 0, tolerance * np.ptp(expected))

    energy, current = expectation(LATTICE.hamiltonian), expectation(LATTICE.currents)
    assert_close(result["series/energy_gain_eV"], energy - energy[0], 3e-3)
    assert_close(
        result["series/current_A_per_m"][:, :2], current / LATTICE.area * 1.602176634e6, 3e-3
    )
    kinetic = expectation(lambda a: LATTICE.matrix(LATTICE.phased(a)))
    assert_close(result["observables/kinetic"], kinetic, 3e-3)


def sheet(pulses=({"after_fs": 30},), **sections):
    """A hot, disordered, periodic sheet with random vectors, which measures all that it can."""
    shape = {"envelope": "gaussian", "fwhm_fs": 0.5, "photon_energy_eV": 4.0, "gamma": 0.1}
    usual = {
        "disorder": [ANDERSON],
        "electrons": {"temperature_K": 5000},
        "pulse": [shape | pulse for pulse in pulses],
        "relaxation": [AUGER | {"time_fs": 3}, RECOMBINATION | {"temperature_K": 4000}],
        "numerics": {"trace": "random", "realizations": 3},
        "output": {"snapshots": 5, "moments": 24, "map_pixels": [2, 2]},
    }
    return graphene((6, 4), **usual | sections)


@pytest.mark.parametrize("trace", with_slow(["random", "exact"], "exact"))
@long
def test_the_same_vectors_give_what_stepping_gives(trace, monkeypatch):
    config = sheet()
    config["numerics"] |= {"trace": trace, "time_step_fs": 0.05, "relaxation_stride": 1}
    closed = neq.run(config, observables={"kinetic": KINETIC})
    monkeypatch.setattr(darkness, "can_be_dark", lambda problem: False)
    stepped = neq.run(config, observables={"kinetic": KINETIC})
    assert darkness_of(closed) and not darkness_of(stepped)
    names = ["absorption", "temperature_K", "temperature_error_K", "series/energy_gain_eV"]
    names += ["series/work_eV", "occupation/occupation", "carriers/electrons_error_per_cm2"]
    names += [f"maps/{n}_per_cm2" for n in ("electrons", "holes")] * (trace == "exact")
    for name in names:
        np.testing.assert_allclose(
            closed[name], stepped[name], 0, 3e-3 * np.max(stepped[name]), err_msg=name
        )
    # The noise of what has relaxed is left out of the current, and is frozen in the rest.
    noise = stepped["observables/kinetic_change_error"].max() or 0.01
    np.testing.assert_allclose(
        closed["observables/kinetic"], stepped["observables/kinetic"], 0, 2 * noise
    )
    assert trace == "exact" or (
        np.abs(closed["series/current_A_per_m"][-1]).max()
        < 1e-3 * closed["series/current_A_per_m"].max()
    )


@pytest.mark.parametrize(
    ("delay", "time"),
    [
        pytest.param(None, 16.0, marks=long),
        pytest.param(30, 32.0, marks=slow),
        pytest.param(None, 60.0, marks=slow),
        pytest.param(30, 27.0, marks=slow),
    ],
)
def test_a_late_conductivity_agrees_with_the_full_density_matrix(delay, time):
    wanted = {"broadening_eV": 0.8, "spacing_eV": 0.5, "times_fs": [time]}
    channels = [AUGER | {"time_fs": 3}, RECOMBINATION]
    config = flake(channels, [{}, *[{"delay_fs": delay}] * bool(delay)], conductivity=wanted)
    result, options = neq.conductivity(config), dense_channels(channels)
    energies = result["conductivity/photon_energy_eV"]
    assert darkness_of(result)
    exact = dense.conductivity(LATTICE, light_of(config)[0], time, energies, 0.8, **options)
    change = exact - dense.kubo(LATTICE, 3000, 0.0, energies, 0.8 + HBAR * (1 / 3 + 1 / 30))
    found = result["conductivity/sigma_change_S"][0] / E2_OVER_HBAR
    np.testing.assert_allclose(found, change, 0, 0.01 * np.abs(change).max())
    assert not result["conductivity/sigma_change_error_S"].any()


def products(command="run", after_fs=0, **sections):
    """The planned products of a 15 fs pulse with 25 fs relaxation, on 65,536 sites."""
    config = {
        "sample": {"lattice": "graphene", "cells": [128, 128]},
        "disorder": [ANDERSON],
        "pulse": [
            {"photon_energy_eV": 1.55, "intensity_MW_cm2": 3e4, "fwhm_fs": 15, "after_fs": after_fs}
        ],
        "relaxation": [{"kind": "electron-electron", "time_fs": 25}],
        "numerics": {"realizations": 8},
    }
    return Workload.of(problem_of(config | sections), command).schedule.products


@pytest.mark.parametrize("snapshots", [0, 20])
def test_the_plan_knows_that_darkness_is_cheap(snapshots):
    lit, late, later = (
        products(after_fs=fs, output={"snapshots": snapshots}) for fs in (0, 3e3, 3e4)
    )
    assert later <= late < 2 * lit


@long
def test_a_plain_current_is_right_within_its_noise(monkeypatch):
    """A large sample takes loose series for it, and ends it once the noise hides it."""
    config = sheet(sample={"cells": [40, 28]}, output={"snapshots": 0})
    config["numerics"] |= {"time_step_fs": 0.08}
    closed = neq.run(config)
    monkeypatch.setattr(darkness, "can_be_dark", lambda problem: False)
    stepped = neq.run(config)
    assert closed.points[0].details["numerics"]["last_cutoff"]
    assert closed["absorption"] == pytest.approx(stepped["absorption"], rel=1e-3)
    difference = closed["series/current_A_per_m"] - stepped["series/current_A_per_m"]
    assert np.linalg.norm(difference) < 1.5 * np.linalg.norm(
        stepped["series/current_error_A_per_m"]
    )


def test_the_plan_knows_that_a_late_probe_costs_what_one_at_rest_does():
    one, two = (
        products("conductivity", conductivity={"times_fs": t}) for t in ([900], [900, 2000])
    )
    assert two - one < 1.5 * products("conductivity", pulse=[])


def test_an_observable_that_changes_in_time_is_stepped():
    wave = neq.Observable(lambda positions, time: np.cos(positions[:, 0] - time))
    assert not darkness_of(neq.run(flake([], PULSES["after"]), observables={"wave": wave}))


LATE = [{}, {"delay_fs": 30, "after_fs": 25}]
STOPPED = {
    "run": sheet(LATE),
    "within bands": sheet(
        LATE,
        relaxation=[WITHIN, COOLING_WITHIN, ELASTIC],
        numerics={
            "trace": "random",
            "realizations": 2,
            "tolerance": 0.05,
            "energy_resolution_eV": 0.3,
        },
    ),
    "probe": sheet(
        [{}, {"delay_fs": 15, "gamma": 1e-3, "probe": True}], output={"snapshots": 3, "moments": 16}
    ),
    "conductivity": sheet(
        LATE, conductivity={"broadening_eV": 2.0, "spacing_eV": 1.0, "times_fs": [9, 31, 70]}
    ),
}


@pytest.mark.parametrize("name", with_slow(STOPPED, "run", "probe", "conductivity"))
@long
def test_a_run_continues_from_within_a_darkness(name, monkeypatch):
    compute = neq.conductivity if name == "conductivity" else neq.run
    expected = compute(STOPPED[name])
    assert darkness_of(expected)
    stop_every(457 if name == "conductivity" else 97, monkeypatch)
    while (result := compute(STOPPED[name], "in.h5", walltime_s=0)).status == "stopped":
        assert (
            "series/time_fs" not in result.points[0] or np.isfinite(result["series/work_eV"]).all()
        )
    assert_same(result, expected, 1e-7)


@slow
def test_delays_that_share_a_darkness_give_what_each_gives_alone():
    config, delays = STOPPED["probe"], [3, 12, 17, 40]
    together = neq.run(config | {"sweep": {"pulse.1.delay_fs": delays}})
    for point, delay in zip(together.points, delays, strict=True):
        alone = neq.run(config, settings={"pulse.1.delay_fs": delay})
        for name in "probe_absorption_change", "series/energy_gain_eV", "series/current_A_per_m":
            np.testing.assert_allclose(
                point[name], alone[name], 0, 1e-7 * np.abs(alone[name]).max()
            )


@slow
@under_mpirun
def test_a_darkness_does_not_depend_on_the_layout():
    config = sheet(numerics={"trace": "random", "realizations": 3, "tolerance": 0.02})
    expected = neq.run(write_input(config))
    for options in ("--groups", 3, "--engine", "petsc"), ("--groups", 1):
        cli("run", "in.toml", "--overwrite", *options, ranks=3)
        assert_same(neq.load("in.h5"), expected, 1e-7)


@long
def test_a_late_change_of_sigma_from_random_vectors_equals_the_exact_one_or_has_a_note():
    wanted = {"broadening_eV": 1.0, "spacing_eV": 0.5, "times_fs": [60]}
    config = warm((4, 3), conductivity=wanted, relaxation=[AUGER | {"time_fs": 3}])
    config["numerics"]["tolerance"], name = 0.01, "conductivity/sigma_change"
    random = {"numerics.trace": "random", "numerics.realizations": 64}
    assert any("persistent current" in note for note in neq.plan(config, settings=random)["notes"])
    config["sample"]["boundary"] = "open"
    exact, found = neq.conductivity(config), neq.conductivity(config, settings=random)
    errors = found[f"{name}_error_S"]
    assert np.all(np.abs((found[f"{name}_S"] - exact[f"{name}_S"]).real) < 4 * errors)
    assert errors.max() < 0.2 * np.abs(exact[f"{name}_S"]).max()
