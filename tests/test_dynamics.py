"""The method, held to the dense solver and to what the physics demands."""

from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, linalg, optimize

import parallel_neq as neq

from . import dense
from .support import COOLING, HBAR, SCATTERING, graphene, long, slow, with_slow

TIGHT = {"tolerance": 1e-5}
ONSITE = np.random.default_rng(1).uniform(-1, 1, 24)
CHANNELS = {
    "free": ([], {}),
    "scattering": ([SCATTERING], {"scattering": 10}),
    "cooling": ([COOLING], {"cooling": (15, 900)}),
    "both": ([SCATTERING, COOLING], {"scattering": 10, "cooling": (15, 900)}),
}


def with_onsite(**sections):
    np.savetxt("onsite.txt", ONSITE)
    return graphene(disorder=[{"kind": "file", "path": "onsite.txt"}], **sections)


@cache
def dense_answer(name):
    lattice = dense.graphene((3, 2), onsite=ONSITE)
    return dense.solve(lattice, dense.sech_pulse(), **CHANNELS[name][1])


@pytest.mark.parametrize("name", with_slow(CHANNELS, "cooling", "scattering"))
@long
def test_both_engines_follow_the_dense_solver(name):
    config = with_onsite(relaxation=CHANNELS[name][0])
    dense.assert_matches(neq.run(config, engine="petsc"), dense_answer(name), 1e-3)
    dense.assert_matches(neq.run(config), dense_answer(name), 1e-3)
    dense.assert_matches(neq.run(config, settings={"numerics.tolerance": 1e-5}), dense_answer(name))


@slow
@pytest.mark.parametrize(
    "cells, boundary",
    [((1, 1), "periodic"), ((1, 4), "periodic"), ((3, 2), "open"), ((4, 2), ["periodic", "open"])],
)
def test_narrow_and_open_samples(cells, boundary):
    periodic = np.broadcast_to(boundary, 2) == "periodic"
    answer = dense.solve(dense.graphene(cells, periodic), dense.sech_pulse())
    result = neq.run(graphene(cells, sample={"boundary": boundary}, numerics=TIGHT))
    dense.assert_matches(result, answer, 3e-4)


def test_zero_temperature():
    lattice = dense.graphene((3, 2), onsite=ONSITE)
    answer = dense.solve(lattice, dense.sech_pulse(), temperature=1e-3)
    dense.assert_matches(neq.run(with_onsite(electrons={"temperature_K": 0})), answer, 1e-3)


@slow
@pytest.mark.parametrize("scheme, order, steps", [("magnus", 4, 64), ("euler", 1, 1024)])
def test_order_of_each_scheme(scheme, order, steps):
    duration = dense.sech_pulse()[1]
    values = [
        neq.run(with_onsite(numerics={"scheme": scheme, "time_step_fs": duration / count}))
        for count in (steps, 2 * steps, 4 * steps)
    ]
    coarse, fine = (
        np.abs(a["series/current_A_per_m"] - b["series/current_A_per_m"][::2]).max()
        for a, b in pairwise(values)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


def test_euler_is_the_published_step():
    lattice, (vector_potential, duration) = (
        dense.graphene((3, 2), onsite=ONSITE),
        dense.sech_pulse(),
    )
    step, h = duration / 128, lattice.hamiltonian()
    energies, basis = np.linalg.eigh(h)
    rho = (basis * dense.fermi(energies, 2000, 0.1)) @ basis.conj().T
    before = np.vdot(h, rho).real
    for index in range(128):
        u = linalg.expm(-1j * lattice.hamiltonian(vector_potential(index * step)) * step / HBAR)
        rho = u @ rho @ u.conj().T
    gain = 2 * (np.vdot(lattice.hamiltonian(vector_potential(duration)), rho).real - before)
    result = neq.run(with_onsite(numerics={"scheme": "euler", "fermi_moments": 32768}))
    assert result["energy_gain_eV"] == pytest.approx(gain, rel=2e-5)


@slow
def test_euler_with_relaxation_tends_to_the_dense_solver():
    numerics = {"scheme": "euler", "time_step_fs": 0.02, "fermi_moments": 2048}
    result = neq.run(with_onsite(relaxation=[SCATTERING, COOLING], numerics=numerics))
    dense.assert_matches(result, dense_answer("both"), 5e-3)


def cold_sheet(level, photon_energy, **output):
    return neq.run(
        graphene(
            (64, 40),
            electrons={"temperature_K": 0, "chemical_potential_eV": level},
            pulse={"photon_energy_eV": photon_energy, "gamma": 0.01},
            output=output,
        )
    )


def test_occupation_peaks_at_half_the_photon_energy():
    result = cold_sheet(0.0, 1.6, snapshots=2, moments=256)
    energies, (first, last) = result["occupation/energy_eV"], result["occupation/occupation"]
    away = np.abs(energies) > 0.4
    assert energies[away][np.argmax((last - first)[away])] == pytest.approx(0.8, abs=0.06)
    assert energies[away][np.argmin((last - first)[away])] == pytest.approx(-0.8, abs=0.06)
    assert last.min() > -1e-6 and last.max() < 1 + 1e-6


@slow
def test_pauli_blocking():
    assert cold_sheet(0.0, 1.2)["absorption"] == pytest.approx(0.023, rel=0.05)
    for level in 1.2, -1.2:
        assert abs(cold_sheet(level, 1.2)["absorption"]) < 5e-4


@slow
@pytest.mark.parametrize("relaxation", [[], [SCATTERING, COOLING]])
def test_the_current_does_the_work(relaxation):
    result = neq.run(with_onsite(relaxation=relaxation, numerics={"time_step_fs": 0.007}))
    current = result["series/current_A_per_m"] * 1e-25 / 1.602176634e-19
    power = np.sum(current * result["series/electric_field_V_per_angstrom"], axis=1)
    work = result["area_angstrom2"] * integrate.simpson(power, x=result["series/time_fs"])
    assert work == pytest.approx(result["work_eV"], rel=1e-4)
    assert result["series/energy_gain_eV"][-1] == pytest.approx(result["energy_gain_eV"])


@slow
@pytest.mark.parametrize(
    "cells, relaxation", [((50, 29), []), ((14, 8), [SCATTERING | {"time_fs": 3}])]
)
def test_clean_graphene_has_only_odd_harmonics(cells, relaxation):
    pulse = {"photon_energy_eV": 1.0, "gamma": 0.06, "fwhm_fs": 14, "envelope": "gaussian"}
    result = neq.run(graphene(cells, pulse=pulse, relaxation=relaxation, output={"harmonics": 5}))
    spectrum = result["harmonics/photon_energy_eV"], result["harmonics/power"]
    _, second, third, fourth, fifth = np.interp(np.arange(1, 6), *spectrum)
    assert third > 1000 * second and fifth > 100 * fourth


def test_cooling_in_the_dark_is_exponential():
    result = neq.run(with_onsite(pulse={"gamma": 0}, relaxation=[SCATTERING, COOLING]))
    energies = np.linalg.eigvalsh(dense.graphene((3, 2), onsite=ONSITE).hamiltonian())
    hot = dense.fermi(energies, 2000, 0.1)
    level = optimize.brentq(lambda mu: np.sum(dense.fermi(energies, 900, mu) - hot), -1, 1)
    excess = 2 * energies @ (hot - dense.fermi(energies, 900, level))
    lost = excess * (1 - np.exp(-result["series/time_fs"][-1] / 15))
    assert result["energy_gain_eV"] == pytest.approx(-lost, rel=1e-4)
    assert result.summary["absorption"] is None


def test_carriers_and_temperature_follow_the_dense_state():
    config = with_onsite(relaxation=[SCATTERING], output={"snapshots": 3, "moments": 4096})
    result, answer = neq.run(config), dense_answer("scattering")
    energies, basis = np.linalg.eigh(dense.graphene((3, 2), onsite=ONSITE).hamiltonian())
    filling = np.diag(basis.conj().T @ answer["rho"] @ basis).real
    per_cm2 = 2e16 / result["area_angstrom2"]
    electrons, holes = filling[energies > 0].sum(), (1 - filling[energies < 0]).sum()
    assert result["carriers/electrons_per_cm2"][-1] == pytest.approx(per_cm2 * electrons, rel=1e-3)
    assert result["carriers/holes_per_cm2"][-1] == pytest.approx(per_cm2 * holes, rel=1e-3)
    assert result["thermal/temperature_K"][[0, -1]] == pytest.approx(
        [2000, answer["temperature_K"]], rel=1e-3
    )


@long
@pytest.mark.parametrize(
    "kelvin, trace", [pytest.param(0, "random", marks=slow), (0, "exact"), (300, "random")]
)
def test_a_cold_gapped_sample_keeps_its_carriers(kelvin, trace):
    result = neq.run(
        graphene(
            (2, 2),
            electrons={"temperature_K": kelvin},
            pulse={"photon_energy_eV": 3.0, "gamma": 1e-4},
            relaxation=[SCATTERING],
            numerics={"trace": trace, "realizations": 2, "tolerance": 0.02},
        )
    )
    assert np.ptp(result["series/electrons"]) < 1e-8
    assert np.isfinite(result["absorption"]) and result["temperature_K"] >= 0


def test_relaxing_at_intervals_costs_little_accuracy():
    config = graphene(
        (44, 26),
        pulse={"photon_energy_eV": 1.55, "fwhm_fs": 5},
        relaxation=[SCATTERING | {"time_fs": 25}],
    )
    strided, every = neq.run(config), neq.run(config, settings={"numerics.relaxation_stride": 1})
    assert strided.points[0].details["numerics"]["stride"] > 3
    assert strided["absorption"] == pytest.approx(every["absorption"], rel=1e-3)


def test_relaxing_at_intervals_does_not_spoil_a_requested_current():
    pulse = {"photon_energy_eV": 1.55, "fwhm_fs": 2, "envelope": "gaussian"}
    config = graphene(
        (44, 26), pulse=pulse, relaxation=[SCATTERING], numerics={"time_step_fs": 0.125}
    )
    requested = neq.run(config, settings={"output.current": True})["series/current_A_per_m"]
    every = neq.run(config, settings={"numerics.relaxation_stride": 1})["series/current_A_per_m"]
    np.testing.assert_allclose(requested, every, 0, 1e-3 * every.max())


def test_too_tight_bounds_stop_the_run():
    for bounds in [-4, 4], [-8, 8]:
        with pytest.raises(neq.RunError, match="diverged"):
            neq.run(
                graphene(numerics={"bounds_eV": bounds}, electrons={"temperature_K": 300}), "o.h5"
            )
        assert not Path("o.h5").exists()
