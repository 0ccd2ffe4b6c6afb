"""Each kind of light, against the dense solver with A(t) written out by hand."""

import numpy as np
import pytest

import parallel_neq as neq

from . import dense
from .support import HBAR, graphene

OMEGA, A0 = 2.5 / HBAR, 0.05 * np.pi * HBAR / 2.46
PERIOD = 2 * np.pi / OMEGA
X, Y = np.eye(3)[:2]
LENGTH = 1.2 / (1 - 2 / np.pi * np.arcsin(2**-0.25))  # of a squared sine with a fwhm of 1.2 fs


def sech(t):
    return A0 / np.cosh((t - 2 * PERIOD) / (0.5673 * PERIOD))


def sin_squared(t):
    since = np.clip(t - 2.4 + LENGTH / 2, 0, LENGTH)
    return A0 * np.sin(np.pi * since / LENGTH) ** 2 * np.sin(OMEGA * t) * X


# For each case: its [[pulse]] tables, its A(t), and the length of its run in fs.
CASES = {
    "gaussian": (
        [{"envelope": "gaussian", "fwhm_fs": 1.2}],
        lambda t: A0 * 2 ** (-2 * ((t - 2.4) / 1.2) ** 2) * np.sin(OMEGA * t) * X,
        4.8,
    ),
    "sin-squared": ([{"envelope": "sin-squared", "fwhm_fs": 1.2}], sin_squared, 4.8),
    "continuous": (
        [{"envelope": "continuous", "ramp_fs": 2, "duration_fs": 5}],
        lambda t: A0 * np.sin(np.pi / 4 * min(t, 2)) ** 2 * np.sin(OMEGA * t) * X,
        5,
    ),
    "elliptical, with a phase": (
        [{"ellipticity": 0.5, "phase_deg": 90}],
        lambda t: sech(t) * (np.cos(OMEGA * t) * X + 0.5 * np.sin(OMEGA * t) * Y) / np.sqrt(1.25),
        4 * PERIOD,
    ),
    "pump, probe and time after": (
        [{}, {"delay_fs": 2, "polarization_deg": 90, "after_fs": 1}],
        lambda t: sech(t) * np.sin(OMEGA * t) * X + sech(t - 2) * np.sin(OMEGA * (t - 2)) * Y,
        4 * PERIOD + 3,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_kind_of_pulse_matches_the_dense_solver(name):
    pulses, vector_potential, duration = CASES[name]
    usual = {"photon_energy_eV": 2.5, "gamma": 0.05, "polarization_deg": 0}
    result = neq.run(graphene(pulse=[usual | pulse for pulse in pulses]))
    times = result["series/time_fs"]
    assert times[-1] == pytest.approx(duration)
    stored = result["series/vector_potential_V_fs_per_angstrom"]
    np.testing.assert_allclose(stored, [vector_potential(t) for t in times], atol=1e-9)
    dense.assert_matches(
        result, dense.solve(dense.graphene((3, 2)), (vector_potential, duration)), 1e-3
    )


def test_a_table_and_a_function_equal_the_pulse():
    vector_potential, duration = dense.sech_pulse()
    rows = [(t, *vector_potential(t)[:2]) for t in np.linspace(0, duration, 300)]
    np.savetxt("a.csv", rows, delimiter=",", header="t,Ax,Ay", comments="")
    expected = neq.run(graphene())["absorption"]
    table = neq.run(graphene(pulse=[{"envelope": "table", "path": "a.csv"}]))
    function = neq.run(graphene(pulse=[]), drive=neq.Drive(vector_potential, duration))
    assert [table["absorption"], function["absorption"]] == pytest.approx([expected] * 2, rel=1e-4)


def test_intensity_is_the_peak_of_the_cycle_average():
    pulse = {"gamma": None, "intensity_MW_cm2": 500, "envelope": "gaussian", "fwhm_fs": 20}
    result = neq.run(graphene((1, 1), pulse=pulse, numerics={"time_step_fs": 0.2}))
    # A Gaussian intensity integrates to its peak times fwhm sqrt(pi / ln 16).
    joules_per_cm2 = 500e6 * 20e-15 * np.sqrt(np.pi / np.log(16))
    expected = joules_per_cm2 * result["area_angstrom2"] * 1e-16 / 1.602176634e-19
    assert result["incident_energy_eV"] == pytest.approx(expected, rel=1e-3)
