"""An observable in one file of its own gets sweeps, checkpoints, `plan`, plots and both engines."""

import importlib
import sys

import numpy as np
import pytest

import parallel_neq as neq
from parallel_neq.config.inputs import read_study
from parallel_neq.drawing import PLOTS
from parallel_neq.observables.measurement import MEASUREMENTS
from parallel_neq.runtime.forecast import forecast
from parallel_neq.runtime.plans import Resources

from . import dense
from .support import assert_same, disordered, graphene, problem_of, stop_every

WANTED = {"snapshots": 3, "moments": 16, "bond_energy": True}


@pytest.fixture(autouse=True)
def with_bond_energy():
    module = importlib.import_module("tests.bond_energy")
    yield
    MEASUREMENTS.remove(module.BondEnergy)
    del PLOTS["bonds"], sys.modules[module.__name__]


@pytest.mark.parametrize("engine", ["fused", "petsc"])
def test_it_has_the_value_of_the_dense_state(engine):
    result = neq.run(graphene(output=WANTED), engine=engine)
    lattice, (vector_potential, end) = dense.graphene((3, 2)), dense.sech_pulse()
    rho = dense.solve(lattice, (vector_potential, end))["rho"]
    expected = 2 * np.trace(lattice.hamiltonian(vector_potential(end)) @ rho).real
    assert result["bonds/energy_eV"][-1] == pytest.approx(expected, rel=1e-4)


def test_a_sweep_of_it_is_checkpointed_and_plotted(monkeypatch):
    config = disordered((4, 3), 3, output=WANTED, sweep={"pulse.gamma": [0.05, 0.2]})
    expected, stops = neq.run(config), 0
    stop_every(9, monkeypatch)
    while (result := neq.run(config, "out.h5")).status == "stopped":
        stops += 1
    assert stops > 5
    assert_same(neq.load("out.h5"), expected)
    drawn = [line.get_ydata() for line in result.plot("bonds").axes[0].lines]
    np.testing.assert_allclose(drawn, [point["bonds/energy_eV"] for point in expected.points])


def test_its_key_is_checked_and_its_cost_is_planned():
    def plan(wanted):
        config = disordered(output=WANTED | {"bond_energy": wanted})
        return forecast(read_study(config, {}), Resources(1, 1, 1e10))

    with_it, without = plan(True), plan(False)
    assert with_it["checkpoint_bytes"] - without["checkpoint_bytes"] == 8 * 2 * 3
    assert with_it["time_estimate_s"] > without["time_estimate_s"]
    with pytest.raises(neq.InputError, match="Did you mean bond_energy"):
        neq.run(graphene(output={"bond_energi": True}))


def test_a_checkpoint_without_its_record_is_refused(monkeypatch):
    config = disordered((4, 3), 3, output=WANTED)
    neq.run(config, "out.h5", walltime_s=0)
    monkeypatch.setattr(MEASUREMENTS[-1], "shapes", lambda _: {"renamed": (1,)})
    with pytest.raises(neq.RunError, match="no record called bond energy/renamed"):
        neq.run(config, "out.h5")


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"task_name": "SNAPSHOT"}, "task FIRST_SNAPSHOT"),
        (
            {"name": "occupation", "shapes": lambda _: {"moments": (1,)}},
            "record occupation/moments",
        ),
    ],
)
def test_a_name_that_is_in_use_is_refused(changes, words, monkeypatch):
    for member, value in changes.items():
        monkeypatch.setattr(MEASUREMENTS[-1], member, value)
    with pytest.raises(neq.RunError, match=words):
        neq.run(graphene(output=WANTED))


def test_an_exact_trace_takes_every_site_unless_it_is_said_to_repeat(monkeypatch):
    assert problem_of(graphene(output=WANTED)).trace.count == 4
    monkeypatch.delattr(MEASUREMENTS[-1], "repeats_with_cell")
    assert problem_of(graphene(output=WANTED)).trace.count == 24
    assert problem_of(graphene()).trace.count == 4
