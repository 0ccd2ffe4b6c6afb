"""Relaxing at two rates gives the results of relaxing toward the true targets every time."""

from dataclasses import replace

import numpy as np
import pytest

import parallel_neq as neq
from parallel_neq.protocols import absorption
from parallel_neq.protocols.tolerance import discretize

from . import dense
from .support import (
    COOLING,
    assert_same,
    cli,
    disordered,
    graphene,
    slow,
    stop_every,
    under_mpirun,
    with_slow,
    write_input,
)
from .test_shortcuts import SCATTERING, assert_close, sheet, stepping_of

FIXED = {"time_step_fs": 0.02, "relaxation_stride": 1}


def cold_sheet(intensity=30, **sections):
    """A sample and a pulse for which the rules choose two rates."""
    pulse = {"photon_energy_eV": 1.55, "intensity_MW_cm2": intensity, "fwhm_fs": 15}
    return sheet(**{"pulse": [pulse], "output": {"snapshots": 4, "moments": 128}} | sections)


def force_two_rates(monkeypatch, share=1.0, fit_stride=3):
    """Let any sample relax at two rates, for this share of the light."""

    def choose(problem, bounds):
        accuracy, stepping = discretize(problem, bounds)
        lit = stepping.dark[0].start if stepping.dark else stepping.steps
        cold = int(share * lit) // stepping.stride * stepping.stride
        return accuracy, replace(stepping, cold_steps=cold, fit_stride=fit_stride, smooth=0.6)

    monkeypatch.setattr(absorption, "discretize_with_shortcuts", choose)


@pytest.mark.parametrize("share", with_slow([0.5, 1.0], 1.0))
def test_it_agrees_with_the_dense_solver(share, monkeypatch):
    force_two_rates(monkeypatch, share)
    result = neq.run(graphene(relaxation=[SCATTERING, COOLING], numerics=FIXED))
    exact = dense.solve(
        dense.graphene((3, 2)), dense.sech_pulse(), scattering=25, cooling=(15, 900)
    )
    dense.assert_matches(result, exact, 1e-3)
    assert len(result["thermal/time_fs"]) < (1.01 - 2 * share / 3) * len(result["series/time_fs"])


def test_snapshots_show_the_true_state_though_the_vectors_do_not(monkeypatch):
    """Without light the electrons stay thermal, while the share of D swings by a tenth."""
    config = graphene(relaxation=[SCATTERING], numerics=FIXED, pulse={"gamma": 1e-9, "fwhm_fs": 5})
    config["numerics"]["time_step_fs"] = 0.2
    force_two_rates(monkeypatch, fit_stride=24)
    result = neq.run(config, settings={"output.snapshots": 4, "output.moments": 64})
    occupation = result["occupation/occupation"]
    assert np.abs(occupation - occupation[0]).max() < 1e-5
    np.testing.assert_allclose(result["thermal/temperature_K"], 2000, 1e-4)


@slow
def test_a_darkness_takes_over_from_it(monkeypatch):
    config = graphene(relaxation=[SCATTERING, COOLING], numerics=FIXED, pulse={"after_fs": 30})
    plain = neq.run(config)
    force_two_rates(monkeypatch)
    result = neq.run(config)
    assert result.points[0].details["numerics"]["dark"]
    assert_close(result, plain, 1e-3)


def test_a_stop_changes_nothing(monkeypatch):
    config = disordered((4, 3), 2, pulse={"fwhm_fs": 0.2}, numerics=FIXED | {"trace": "random"})
    force_two_rates(monkeypatch, 0.8)
    expected = neq.run(config)
    stop_every(11, monkeypatch)
    while (result := neq.run(config, "out.h5")).status != "finished":
        pass
    assert_same(result, expected, 1e-12)


def test_the_rules_choose_it_while_the_electrons_are_cold():
    weak, strong = stepping_of(cold_sheet()), stepping_of(cold_sheet(3e4))
    assert weak.cold_steps == weak.steps and 0 < strong.cold_steps < 0.6 * strong.steps
    for sections in (
        {"numerics": {"trace": "random", "two_rates": False}},
        {"electrons": {"temperature_K": 3000}},
        {"output": {"current": True}},
        {"output": {"snapshots": 2, "carriers_by": ["valley"]}},
        {"relaxation": [SCATTERING | {"within_bands": True}]},
    ):
        assert not stepping_of(cold_sheet(**sections)).cold_steps


@slow
@pytest.mark.parametrize("intensity", [30, 3e4])
def test_it_moves_a_result_by_a_small_part_of_its_error_bar(intensity):
    config = cold_sheet(intensity, numerics={"trace": "random", "realizations": 8})
    two, one = (neq.run(config, settings={"numerics.two_rates": on}) for on in (True, False))
    for name, error in ("absorption", "absorption_error"), ("temperature_K", "temperature_error_K"):
        assert abs(two[name] - one[name]) < 0.2 * one[error]
        assert two[error] < 1.1 * one[error]


@slow
@under_mpirun
def test_layouts_agree():
    config = cold_sheet(3e4)
    expected = neq.run(write_input(config))
    for groups in 1, 3:
        cli("run", "in.toml", "--overwrite", "--groups", groups, ranks=3)
        assert_close(neq.load("in.h5"), expected, 1e-5)
