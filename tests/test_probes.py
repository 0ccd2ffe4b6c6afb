"""Probe pulses, against the dense solver; and what a sweep over their delay shares."""

import numpy as np
import pytest

import parallel_neq as neq
from parallel_neq.solver.readings import Readings

from . import dense
from .support import (
    ANDERSON,
    COOLING,
    HBAR,
    SCATTERING,
    assert_same,
    probed,
    slow,
    stop_every,
)

ONSITE = np.random.default_rng(1).uniform(-1, 1, 16)


def gaussian(photon_energy, gamma, degrees, delay):
    direction = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0])

    def vector_potential(t):
        envelope = np.exp(-2 * np.log(2) * ((t - delay) / 0.8 - 2) ** 2)
        wave = np.sin(photon_energy * (t - delay) / HBAR)
        return gamma * np.pi * HBAR / 2.46 * envelope * wave * direction

    return vector_potential


def gate(positions, time):
    return 0.3 * np.sin(time) * np.cos(positions[:, 0])


@slow
@pytest.mark.parametrize(
    "delay, relaxation, options",
    [
        (0.0, [], {}),
        (2.0, [SCATTERING], {"scattering": 10}),
        (4.0, [COOLING], {"cooling": (15, 900)}),
        (4.0, [], {"potential": gate}),
    ],
)
def test_a_probe_follows_its_definition(delay, relaxation, options):
    np.savetxt("onsite.txt", ONSITE)
    config = probed(
        (2, 2), delay, disorder=[{"kind": "file", "path": "onsite.txt"}], relaxation=relaxation
    )
    potential = neq.Potential(gate, 0.3) if "potential" in options else None
    result = neq.run(config, potential=potential, settings={"pulse.1.gamma": 0.02})
    lattice = dense.graphene((2, 2), onsite=ONSITE)
    pump, probe = gaussian(2.5, 0.1, 60, 0), gaussian(3.0, 0.02, 90, delay)

    def solved(pumped, sign):
        pulse = (lambda t: pumped * pump(t) + sign * probe(t)), delay + 3.2
        return dense.solve(lattice, pulse, **options)

    runs = {(pumped, sign): solved(pumped, sign) for pumped in (0, 1) for sign in (1, -1, 0)}
    alone, pumped = (
        np.dot([0.5, 0.5, -1], [runs[n, sign]["work_eV"] for sign in (1, -1, 0)])
        / runs[0, 1]["incident"]
        for n in (0, 1)
    )
    assert result["probe_absorption"] == pytest.approx(pumped, rel=1e-3)
    assert result["probe_absorption_change"] == pytest.approx(pumped - alone, rel=5e-3)
    assert result["absorption"] == pytest.approx(runs[1, 1]["absorption"], rel=1e-3)


def test_a_lone_probe_has_no_change():
    config = probed()
    result = neq.run(config | {"pulse": config["pulse"][1:]})
    assert result["probe_absorption"] == pytest.approx(result["absorption"], rel=1e-3)
    assert result["probe_absorption_change"] == 0


@slow
@pytest.mark.parametrize("delay", [4.0, 4.02, 4.04, 4.06])
def test_the_last_step_stays_near_the_others_when_they_are_halved(delay, monkeypatch):
    monkeypatch.setattr(
        "parallel_neq.protocols.convergence.Convergence._from_the_work", lambda *_: (1.0, "a test")
    )
    monkeypatch.setattr(
        "parallel_neq.protocols.convergence.Convergence._from_the_change",
        lambda *_: (1.0, "a test"),
    )
    monkeypatch.setattr("parallel_neq.protocols.convergence.MOST_REFINEMENTS", 2)
    config = probed((1, 1), delay)
    result = neq.run(config | {"pulse": config["pulse"][1:]})
    assert result.points[0].details["numerics"]["refinements"] == 2
    steps = np.diff(result["series/time_fs"])
    assert steps[-1] == pytest.approx(steps[0], rel=0.5)


def delays(values):
    return probed(
        disorder=[ANDERSON],
        electrons={"temperature_K": 6000},
        relaxation=[SCATTERING],
        numerics={"trace": "random", "realizations": 3},
        output={"snapshots": 3, "moments": 16, "map_pixels": [2, 1]},
        sweep={"pulse.1.delay_fs": values},
    )


@slow
def test_a_sweep_computes_the_shared_beginning_once(monkeypatch):
    config, taken, step = delays([5.0, 0.0, 3.0, 3.001]), [], Readings.read_after_propagation

    def counting(self, now, work):
        taken.append((self.name, now.step))
        step(self, now, work)

    monkeypatch.setattr(Readings, "read_after_propagation", counting)
    result = neq.run(config)
    fork = result.points[2].details["numerics"]["fork"]
    # The point with no delay has no beginning to share.
    assert fork > 20 and taken.count(("main", 10)) == 2 and taken.count(("main", fork)) == 2
    for point in result.points:
        single = neq.run(config, settings=point.parameters)
        assert_same(single, neq.Result("run", [point], {}), 1e-11)


@slow
def test_a_sweep_over_the_delay_continues_from_anywhere(monkeypatch):
    """Links of 37 tasks end before, within and after what a point inherits."""
    config = delays([1.0, 1.5, 2.0])
    expected = neq.run(config)
    calls = stop_every(37, monkeypatch)
    while (result := neq.run(config, "out.h5")).status == "stopped":
        pass
    assert next(calls) > 20 * 37
    assert_same(result, expected)


def test_a_probe_needs_a_field():
    with pytest.raises(neq.InputError, match="a probe needs a field"):
        neq.run(probed(), settings={"pulse.1.gamma": 0})
