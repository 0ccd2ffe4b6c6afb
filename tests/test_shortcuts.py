"""Single precision and shorter series keep a run within its tolerance, on any layout."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import chebyshev

import parallel_neq as neq
from parallel_neq.chebyshev.bounds import Bounds
from parallel_neq.chebyshev.density import spectral_density
from parallel_neq.chebyshev.unitary import nearly_unitary
from parallel_neq.model.golden_rule import GoldenRule
from parallel_neq.observables.occupation import occupation
from parallel_neq.protocols import absorption
from parallel_neq.protocols.convergence import Convergence, sum_rule_area
from parallel_neq.protocols.tolerance import discretize
from parallel_neq.results import Quantity
from parallel_neq.runtime.plans import Workload
from parallel_neq.solver.mixed_precision import head_and_tail
from parallel_neq.solver.shortcuts import Shortcuts

from .support import (
    ANDERSON,
    COOLING,
    cli,
    graphene,
    long,
    problem_of,
    slow,
    under_mpirun,
    write_input,
)

TOLERANCE = 1e-3
SCATTERING = {"kind": "electron-electron", "time_fs": 25}


def sheet(intensity=3e4, **sections):
    """A sheet of graphene that is just large enough for shortcuts."""
    usual = {
        "electrons": {"temperature_K": 300, "chemical_potential_eV": 0},
        "pulse": [{"photon_energy_eV": 1.55, "intensity_MW_cm2": intensity}],
        "disorder": [ANDERSON | {"strength_eV": 1.0}],
        "relaxation": [SCATTERING],
        "numerics": {"trace": "random", "realizations": 3},
        "output": {"snapshots": 2, "moments": 128},
    }
    return graphene((44, 25), **usual | sections)


def shortcuts_of(config):
    return Workload.of(problem_of(config), "run").experiment.accuracy.shortcuts


def stepping_of(config):
    return Workload.of(problem_of(config), "run").experiment.stepping


def assert_close(result, expected, share):
    names = {"absorption", "temperature_K", "energy_gain_eV", "carriers/electrons_per_cm2"}
    for name in names & expected.points[0].quantities.keys():
        scale = np.abs(expected[name]).max()
        np.testing.assert_allclose(result[name], expected[name], 0, share * scale, err_msg=name)


CASES = {
    "strong": {},
    "weak": {"intensity": 30},
    "very strong": {"intensity": 1e6},
    "doped": {"electrons": {"temperature_K": 300, "chemical_potential_eV": 0.4}},
    "cooled": {"relaxation": [SCATTERING, COOLING | {"temperature_K": 300}]},
    "clean": {"disorder": []},
    "vacancies": {"disorder": [{"kind": "vacancies", "concentration": 0.02}]},
    "free": {"relaxation": []},
    "current": {"output": {"current": True}},
}


@slow
@pytest.mark.parametrize("case", CASES)
def test_shortcuts_cost_less_than_half_of_the_tolerance(case, monkeypatch):
    config = sheet(**CASES[case])
    assert shortcuts_of(config) != Shortcuts()
    quick = neq.run(config)
    monkeypatch.setattr(absorption, "discretize_with_shortcuts", discretize)
    assert_close(quick, neq.run(config), TOLERANCE / 2)


@slow
@pytest.mark.parametrize("intensity", [3, 30, 3e4])
def test_shortcuts_leave_the_quiet_current_and_its_noise(intensity, monkeypatch):
    config = sheet(intensity, output={"current": True, "snapshots": 0})
    config["numerics"] |= {"time_step_fs": 0.15, "relaxation_stride": 4}
    assert shortcuts_of(config).phase_cutoff
    quick = neq.run(config)
    monkeypatch.setattr(absorption, "discretize_with_shortcuts", discretize)
    plain = neq.run(config)
    for name in "series/current_A_per_m", "series/current_error_A_per_m":
        scale = plain["series/current_error_A_per_m"].max()
        np.testing.assert_allclose(quick[name], plain[name], 0, 0.1 * scale, err_msg=name)


def test_the_projector_cancels_the_noise_of_the_work_as_the_control_variate_does(monkeypatch):
    config = sheet(output={"current": True, "snapshots": 0}, numerics={"trace": "random"})
    quick = neq.run(config)
    monkeypatch.setattr(absorption, "_needs_long_projector", lambda _: True)
    plain = neq.run(config)
    assert [r.points[0].details["numerics"]["projects_work"] for r in (quick, plain)] == [1, 0]
    for name, unit in ("series/work", "eV"), ("thermal/temperature", "K"):
        errors = plain[f"{name}_error_{unit}"]
        difference = quick[f"{name}_{unit}"] - plain[f"{name}_{unit}"]
        assert np.abs(difference).max() < 0.5 * errors.max()
        assert np.all(quick[f"{name}_error_{unit}"] <= 1.5 * errors + 0.1 * errors.max())


def test_single_precision_is_taken_only_where_the_signal_bears_it():
    strong, weak, faint = (shortcuts_of(sheet(intensity)) for intensity in (1e6, 30, 1e-6))
    assert strong.single_steps and strong.single_series and strong.single_relaxing
    assert not weak.single_steps and faint == Shortcuts()
    for sections in {"numerics": {"trace": "exact"}}, {"output": {"harmonics": 3}}:
        assert shortcuts_of(sheet(**sections)) == Shortcuts()
    double = sheet(1e6, numerics={"trace": "random", "precision": "Double"})
    assert shortcuts_of(double) == shortcuts_of(double).in_double() != Shortcuts()


def insulator(photon_energy):
    """A gap of 4.6 eV, as in boron nitride."""
    np.savetxt("gap.txt", [2.3, -2.3, -2.3, 2.3])
    pulse = {"envelope": "gaussian", "fwhm_fs": 3, "intensity_MW_cm2": 1e5}
    disorder = [{"kind": "file", "path": "gap.txt"}]
    return sheet(pulse=[pulse | {"photon_energy_eV": photon_energy}], disorder=disorder)


def test_the_golden_rule_finds_the_universal_absorption_of_graphene():
    problem = problem_of(sheet(30, disorder=[]))
    work = GoldenRule(problem.sample, problem.light, problem.bounds()).work(problem.initial)
    assert 2 * work * 4400 / problem.incident_energy == pytest.approx(np.pi / 137, rel=0.3)


def test_an_insulator_takes_single_precision_only_above_its_gap():
    below, above = shortcuts_of(insulator(1.55)), shortcuts_of(insulator(5.0))
    assert above.single_series and above.single_steps and below == below.in_double()


def test_a_sample_that_absorbs_a_hundred_times_less_needs_that_much_more_light():
    """The light falls on a hundred times the area that the atoms cover."""

    def precision(intensity, **sample):
        chosen = shortcuts_of(sheet(intensity, sample=sample))
        return chosen.single_relaxing, chosen.single_series, chosen.single_steps

    sparse = {"area_angstrom2": 100 * 4400 * 2.62}
    assert precision(1e3, **sparse) == precision(1e3) != precision(1e5)


@pytest.mark.parametrize("photon_energy", [3.8, 5.0])
def test_an_insulator_agrees_with_double_precision(photon_energy):
    """At 3.8 eV, below the gap, it absorbs over a hundred times less than graphene."""
    config = insulator(photon_energy) | {"relaxation": []}
    double = neq.run(config, settings={"numerics.precision": "double"})
    assert shortcuts_of(config).single_series
    assert (double["absorption"] < 2.3e-4) == (photon_energy < 4.6)
    assert_close(neq.run(config), double, TOLERANCE / 2)


@slow
@under_mpirun
@pytest.mark.parametrize("precision, share", [("auto", TOLERANCE / 100), ("double", 1e-8)])
def test_layouts_agree(precision, share):
    config = sheet(3e5, electrons={"temperature_K": 2000})
    config["numerics"]["precision"] = precision
    assert shortcuts_of(config).single_steps == (precision == "auto")
    expected = neq.run(write_input(config))
    for groups, engine in (1, "fused"), (2, "fused"), (3, "petsc"):
        cli("run", "in.toml", "--overwrite", "--groups", groups, "--engine", engine, ranks=3)
        assert_close(neq.load("in.h5"), expected, share)


@long
def test_stopping_after_every_task_changes_nothing():
    config = sheet(3e5, pulse=[{"photon_energy_eV": 1.55, "gamma": 0.2, "fwhm_fs": 0.3}])
    assert shortcuts_of(config).single_series
    progress = [0.0]
    while (result := neq.run(config, "out.h5", walltime_s=0)).status != "finished":
        progress.append(result["progress"])
    assert len(progress) > 10 and np.all(np.diff(progress) > 0)
    assert_close(result, neq.run(config), 1e-12)


@settings(max_examples=20)
@given(st.floats(0.2, 8), st.integers(7, 11), st.integers(4, 6))
def test_a_nearly_unitary_polynomial_keeps_both_of_its_bounds(angle, digits, phase_digits):
    modulus, phase, x = 10.0**-digits, 10.0**-phase_digits, np.linspace(-1, 1, 2001)
    ratio = chebyshev.chebval(x, nearly_unitary(angle, modulus, phase).series())
    ratio *= np.exp(1j * angle * x)
    assert np.abs(np.abs(ratio) - 1).max() < 1.02 * modulus
    assert np.abs(np.angle(ratio)).max() < 1.02 * phase


@settings(max_examples=5)
@given(st.floats(0.2, 8), st.integers(0, 10**6))
def test_the_rounding_of_many_steps_does_not_add_up(angle, first):
    exact, x = nearly_unitary(angle, 1e-9, 1e-5), np.linspace(-1, 1, 41)
    rounded = [exact.rounded(use) for use in range(first, first + 300)]
    assert all(np.array_equal(p.coefficients, p.coefficients.astype(np.float32)) for p in rounded)
    assert np.abs(np.prod([p.at(x) / exact.at(x) for p in rounded], axis=0) - 1).max() < 1e-6


@given(st.integers(2, 400))
def test_head_and_tail_add_up(terms):
    series = np.cos(np.arange(terms))
    head, tail = head_and_tail(series)
    np.testing.assert_allclose(np.pad(head, (0, terms - len(head))) + tail, series, atol=1e-15)
    assert tail[0] == 0


def test_the_occupation_is_empty_next_to_the_bounds():
    moments = chebyshev.chebvander(np.linspace(-0.8, 0.8, 50), 63).sum(axis=0)
    _, _, density = occupation(moments, moments / 2, Bounds(-1, 1))
    assert spectral_density(moments, Bounds(-1, 1))[1][0] > 1e-3 * density.max()
    assert density[0] == density[-1] == 0 and density[len(density) // 2] > 0


@pytest.mark.parametrize(
    ("time_fs", "share", "is_doubted"), [(2, 0.05, True), (2, 0.5, False), (None, 0.05, False)]
)
def test_steps_as_long_as_a_span_are_doubted_if_little_is_absorbed(time_fs, share, is_doubted):
    relaxation = [SCATTERING | {"time_fs": time_fs}] if time_fs else []
    problem = problem_of(sheet(30, relaxation=relaxation))
    accuracy, stepping = discretize(problem, problem.bounds())
    assert stepping.stride == 1
    work = share * sum_rule_area(problem, accuracy.bounds) * problem.light.fluence
    found = {"work_eV": Quantity(work, "eV"), "work_error_eV": Quantity(0.0, "eV")}
    assert bool(Convergence(problem, accuracy, stepping, found).doubt(())) == is_doubted
