"""Steps with one exponential and two kicks are of fourth order, wherever the state is read."""

from dataclasses import replace

import numpy as np
import pytest

import parallel_neq as neq
from parallel_neq.protocols import absorption
from parallel_neq.protocols.tolerance import discretize

from . import dense
from .support import SCATTERING, graphene
from .test_shortcuts import insulator, sheet, stepping_of


@pytest.fixture
def with_kicks(monkeypatch):
    """Give any sample such steps, which the rules keep for large ones."""

    def choose(problem, bounds):
        accuracy, stepping = discretize(problem, bounds)
        kick_stride = stepping.stride if problem.channels.rate else stepping.steps
        return accuracy, replace(stepping, kick_stride=kick_stride)

    monkeypatch.setattr(absorption, "discretize_with_shortcuts", choose)


@pytest.mark.usefixtures("with_kicks")
def test_the_error_falls_as_the_fourth_power_of_the_step():
    exact = dense.solve(dense.graphene((3, 2)), dense.sech_pulse())["absorption"]
    found = [neq.run(graphene(numerics={"time_step_fs": dt}))["absorption"] for dt in (0.1, 0.05)]
    coarse, fine = np.abs(np.divide(found, exact) - 1)
    assert fine < 1e-4 and coarse / fine == pytest.approx(16, rel=0.25)


@pytest.mark.usefixtures("with_kicks")
def test_relaxations_meet_the_true_state():
    config = graphene(relaxation=[SCATTERING], numerics={"time_step_fs": 0.02})
    config["numerics"]["relaxation_stride"] = 2
    exact = dense.solve(dense.graphene((3, 2)), dense.sech_pulse(), scattering=10)
    dense.assert_matches(neq.run(config), exact)


def test_snapshots_meet_the_true_state(request):
    config = graphene(numerics={"time_step_fs": 0.05}, output={"snapshots": 6, "moments": 64})
    name = "carriers/electrons_per_cm2"
    magnus = neq.run(config)[name]
    request.getfixturevalue("with_kicks")
    np.testing.assert_allclose(neq.run(config)[name], magnus, 0, 3e-4 * np.ptp(magnus))


def test_only_a_sample_that_absorbs_well_takes_such_steps():
    weak = stepping_of(sheet(30))
    assert weak.kick_stride == weak.stride > 1 and weak.lengthening == 2
    below_the_gap = stepping_of(insulator(1.55))
    assert not below_the_gap.kick_stride and below_the_gap.lengthening == 1
    assert not stepping_of(sheet(numerics={"trace": "random", "time_step_fs": 0.1})).kick_stride
