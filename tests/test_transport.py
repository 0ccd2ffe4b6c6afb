"""DC transport against the Kubo formula with full matrices, and against closed forms."""

import csv
import json

import numpy as np
import pytest
from scipy import integrate

import parallel_neq as neq

from . import dense
from .support import (
    ANDERSON,
    BOLTZMANN,
    E2_OVER_HBAR,
    HBAR,
    REFERENCE,
    SCATTERING,
    cli,
    graphene,
    long,
    slow,
)
from .test_noise import assert_honest

EXPECTED = json.loads((REFERENCE / "transport" / "expected.json").read_text())
SIGMA, MU = "transport/sigma_S", "transport/chemical_potential_eV"
DIFFUSION, PATH = "transport/diffusion_cm2_per_s", "transport/mean_free_path_nm"
SPEED = np.sqrt(3) / 2 * 2.46 * 2.71 / HBAR  # in angstrom / fs
CHARGE = 1.602176634e-19
ONSITE = np.random.default_rng(4).uniform(-1, 1, 24)


def sheet(cells, low, high, spacing, broadening, strength=0.0, vectors=None, **sections):
    """Graphene at 300 K. With no `vectors`, it takes an exact trace."""
    return {
        "sample": {"lattice": "graphene", "cells": list(cells)} | sections.pop("sample", {}),
        "disorder": [ANDERSON | {"strength_eV": strength}] * bool(strength),
        "numerics": {"realizations": vectors} if vectors else {"trace": "exact"},
        "transport": {
            "energy_range_eV": [low, high],
            "spacing_eV": spacing,
            "broadening_eV": broadening,
        },
    } | sections


def small(boundary="open", **sections):
    """24 disordered sites, as an input and as a dense lattice."""
    np.savetxt("onsite.txt", ONSITE)
    config = sheet((3, 2), -3, 3, 0.75, 0.4, sample={"boundary": boundary}, **sections)
    config["disorder"] = [{"kind": "file", "path": "onsite.txt"}]
    return config, dense.graphene((3, 2), [boundary == "periodic"] * 2, onsite=ONSITE)


def has_note(result, words):
    return any(words in note for note in result.summary["notes"])


@pytest.mark.parametrize("name", EXPECTED)
def test_the_references_match_and_so_does_the_conductivity(name):
    path, expected = REFERENCE / "transport" / name, np.array(EXPECTED[name]["sigma"])
    result, limit = neq.transport(path), 3e-3 * np.abs(expected).max()
    np.testing.assert_allclose(result[SIGMA][0, ::10] / E2_OVER_HBAR, expected, 0, limit)
    settings = {"electrons.chemical_potential_eV": result[MU][60], "conductivity.highest_eV": 1}
    settings["conductivity.broadening_eV"] = result.points[0].input["transport"]["broadening_eV"]
    spectrum = neq.conductivity(path, settings=settings)["conductivity/sigma_S"]
    np.testing.assert_allclose(spectrum[0, 0], result[SIGMA][0, 60], 0, limit * E2_OVER_HBAR)


@slow
@pytest.mark.parametrize("boundary, engine", [("open", "petsc"), ("periodic", "fused")])
def test_every_temperature_is_the_kubo_formula_with_the_width_of_relaxation(boundary, engine):
    config, lattice = small(boundary, relaxation=[SCATTERING])
    config["transport"]["temperatures_K"] = kelvins = [3000, 900] + [0] * (engine == "fused")
    result = neq.transport(config, engine=engine)
    width, levels = 0.4 + HBAR / 10, np.linalg.eigvalsh(lattice.hamiltonian())
    exact = [[dense.kubo(lattice, t or 1, mu, [0], width)[0] for mu in result[MU]] for t in kelvins]
    np.testing.assert_allclose(result[SIGMA] / E2_OVER_HBAR, exact, 0, 2e-3 * np.abs(exact).max())
    filled = dense.fermi(levels, 3000, result[MU][:, None]).sum(axis=1) - np.sum(levels < 0)
    density = result["transport/carrier_density_per_cm2"][0]
    np.testing.assert_allclose(density, 2e16 * filled / lattice.area, 0, 1e-3 * density.max())
    mobility = result["transport/mobility_cm2_per_Vs"][0]
    np.testing.assert_allclose(mobility * CHARGE * np.abs(density), result[SIGMA][0, :, 0, 0])


def test_dipoles_between_orbitals_and_a_third_axis_act_as_in_the_conductivity():
    path = REFERENCE.parent / "faults" / "current_along_z" / "model_tb.dat"
    sample = {"wannier": str(path), "cells": [3, 3, 2], "position_matrix": True}
    config = sheet((), -1, 1, 1, 0.5, electrons={"temperature_K": 3000}) | {"sample": sample}
    config["conductivity"] = {"broadening_eV": 0.5, "highest_eV": 1}
    sigma, spectrum = neq.transport(config)[SIGMA], neq.conductivity(config)["conductivity/sigma_S"]
    assert sigma.shape == (1, 3, 3, 3)
    np.testing.assert_allclose(sigma[0, 1], spectrum[0, 0], 0, 2e-3 * np.abs(spectrum[0, 0]).max())


def test_the_diffusion_is_half_the_rate_of_spreading_in_a_flake():
    config, lattice = small()
    config["numerics"]["bounds_eV"], config["transport"]["broadening_eV"] = [-50, 50], 0.5
    result = neq.transport(config)
    levels, basis = np.linalg.eigh(lattice.hamiltonian())
    squares = np.abs(basis.conj().T @ (lattice.positions.T[:2, :, None] * basis)) ** 2
    gaps, times = (levels[:, None] - levels) / HBAR, result["transport/time_fs"]
    rates = np.einsum("anm,tnm->tna", squares, gaps * np.sin(np.multiply.outer(times, gaps)))
    # Far from the bounds, the Jackson kernel is nearly a Gaussian as wide as the broadening.
    weights = np.exp(-((result[MU][:, None] - levels) ** 2) / (2 * 0.5**2))
    expected = 0.1 * weights @ rates / weights.sum(axis=1)[:, None]
    np.testing.assert_allclose(result[DIFFUSION], expected, 0, 0.08 * np.abs(expected).max())


def test_a_clean_sheet_spreads_ballistically_and_says_that_the_broadening_limits_it():
    result = neq.transport(config := sheet((75, 45), 0.6, 0.8, 0.1, 0.15))
    speeds = np.sqrt(result[DIFFUSION][-1].sum(axis=1) / 0.1 / result["transport/time_fs"][-1])
    np.testing.assert_allclose(speeds, SPEED, 0.03)
    assert not result["transport/has_plateau"].any() and has_note(result, "only a lower bound")
    assert has_note(result, "The broadening, and not the disorder alone")
    config |= {"electrons": {"chemical_potential_eV": 0.7}, "conductivity": {"broadening_eV": 0.5}}
    assert has_note(neq.conductivity(config), "The broadening, and not the disorder alone")


def test_the_seebeck_coefficient_follows_motts_formula():
    config = sheet((150, 90), -1.6, 1.6, 0.05, 0.5, electrons={"temperature_K": 900})
    result = neq.transport(config)
    slope = np.gradient(np.log(result[SIGMA][0, :, 0, 0]), result[MU])
    mott, away = (
        -1e6 * np.pi**2 / 3 * BOLTZMANN**2 * 900 * slope,
        np.abs(np.abs(result[MU]) - 1.2) < 0.3,
    )
    np.testing.assert_allclose(result["transport/seebeck_uV_per_K"][0, away], mott[away], 0.02)


@long
def test_disordered_graphene_has_hall_plateaus_at_2_6_and_10():
    """The Landau levels lie at sqrt(2 e hbar v^2 B n), and each adds 4 e^2 / h."""
    tesla = 24 * 4.135667697e5 / (60 * 2.46 * 36 * 2.46 * np.sqrt(3))
    config = sheet((60, 36), -1.2, 1.2, 0.01, 0.03, 0.5, 8, sample={"magnetic_field_T": tesla})
    result = neq.transport(config)
    levels = SPEED * np.sqrt(2 * HBAR * tesla * 1e-5 * np.arange(4))
    middles = np.searchsorted(result[MU], np.outer([-1, 1], levels[1:] + levels[:-1]) / 2)
    sigma = 2 * np.pi * result[SIGMA][0, middles] / E2_OVER_HBAR
    hall = (sigma[..., 0, 1] - sigma[..., 1, 0]) / 2
    # The filled band gives all plateaus nearly the same noise, which their mean removes.
    noise = 2 * np.pi * result["transport/error_S"][0, middles, 0, 1].max() / E2_OVER_HBAR
    assert abs(hall.mean()) < 2 * noise
    np.testing.assert_allclose(hall - hall.mean(), np.outer([1, -1], [2, 6, 10]), 0, 0.3)


@pytest.fixture(scope="module")
def weakly_disordered():
    return neq.transport(sheet((160, 92), 0.9, 1.3, 0.1, 0.04, 2.0, 4))


@slow
def test_the_mean_free_path_is_that_of_the_born_approximation(weakly_disordered):
    """hbar / tau = 2 pi <V^2> times the density of states. On-site disorder scatters evenly."""
    angles = np.linspace(0, 2 * np.pi, 900, endpoint=False)
    bands = 2.71 * np.abs(1 + np.exp(1j * angles)[:, None] + np.exp(1j * angles))
    slopes = [np.roll(bands, -1, n) - np.roll(bands, 1, n) for n in (0, 1)]
    squared = (2.46 / (2 * angles[1] * HBAR)) ** 2 * (sum(np.square(slopes)) + np.prod(slopes, 0))
    expected = []
    for shell in (np.abs(bands - energy) < 0.05 for energy in weakly_disordered[MU]):
        tau = HBAR / (2 * np.pi * 2.0**2 / 12 * shell.mean() / 0.2)
        expected.append(np.sqrt(squared[shell].mean()) * tau / 10)
    assert weakly_disordered["transport/has_plateau"].all()
    assert np.mean(weakly_disordered[PATH] / expected) == pytest.approx(1, abs=0.12)


@slow
def test_the_conductivity_and_the_diffusion_obey_einsteins_relation(weakly_disordered):
    """The broadening ends the diffusion after a time that is exponentially distributed."""
    result, rate = weakly_disordered, 0.04 / HBAR
    times = result["transport/time_fs"]
    weighted = result[DIFFUSION].T * rate * np.exp(-rate * times)
    einstein = CHARGE * result["transport/states_per_eV_cm2"] * integrate.simpson(weighted, x=times)
    sigma = np.diagonal(result[SIGMA][0], axis1=1, axis2=2)
    assert np.mean(einstein / sigma.T) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("vectors", [None, 1, 4])
def test_the_floor_in_a_gap_is_told_from_conduction(vectors):
    nitride = {"hopping": {"strength_eV": 2.3, "onsite_eV": {"B": 2.3, "N": -2.3}}}
    config = sheet((18, 12), -4, 4, 0.25, 0.2, 1.0 * bool(vectors), vectors, **nitride)
    result = neq.transport(config, settings={"sample.lattice": "hbn"})
    (conducts,), size = result["transport/conducts"], np.abs(result[MU])
    assert not conducts[size < 2].any() and conducts[size > 3].all()
    assert has_note(result, "the floor that the broadening leaves")


def test_strong_disorder_sets_the_conductivity_and_gets_no_note():
    config = sheet((24, 14), 1.5, 2.0, 0.25, 0.08, 6.0, 8, conductivity={"broadening_eV": 0.08})
    config["electrons"] = {"chemical_potential_eV": 2.0, "temperature_K": 2000}
    for compute in neq.transport, neq.conductivity:
        assert not has_note(compute(config), "broadening")


@long
def test_transport_is_honest():
    config = sheet((8, 5), 1.5, 2.5, 0.5, 0.7, 5.0, electrons={"temperature_K": 4000})
    names = {SIGMA: "transport/error_S"}
    for name, unit in (
        ("carrier_density", "per_cm2"),
        ("mobility", "cm2_per_Vs"),
        ("seebeck", "uV_per_K"),
        ("diffusion", "cm2_per_s"),
        ("mean_free_path", "nm"),
    ):
        names[f"transport/{name}_{unit}"] = f"transport/{name}_error_{unit}"
    assert_honest(neq.transport, config, names)


def test_the_cost_depends_on_neither_energies_nor_temperatures_and_memory_not_on_the_moments():
    config = sheet((512, 512), -2, 2, 0.5, 0.05, 2.0, 8)
    few, spectrum = neq.plan(config), neq.plan(config, command="conductivity")
    settings = {"transport.spacing_eV": 0.002, "transport.temperatures_K": [300, 400, 900]}
    many = neq.plan(config, settings=settings)
    assert few["command"] == "transport"
    assert many["time_estimate_s"] == pytest.approx(few["time_estimate_s"], rel=1e-6)
    assert few["time_estimate_s"] < 2 * spectrum["time_estimate_s"]
    finer = neq.plan(config, settings={"transport.broadening_eV": 0.01})
    assert finer["memory_per_rank_bytes"] < 1.1 * few["memory_per_rank_bytes"]


def test_the_table_pairs_each_value_with_its_time_and_energy():
    result = neq.transport(small()[0], "in.h5")
    row = list(csv.DictReader(cli("show", "in.h5", "--csv").stdout.splitlines()))[30]
    at = np.flatnonzero(result[MU] == float(row["chemical_potential_eV"]))
    when = np.flatnonzero(result["transport/time_fs"] == float(row["time_fs"]))
    assert float(row["diffusion_cm2_per_s_y"]) == result[DIFFUSION][when, at, 1] != 0
    assert float(row["sigma_S_xy"]) == result[SIGMA][0, at, 0, 1]


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"transport.broadening_eV": 0}, "needs a ..relaxation"),
        ({"transport.broadening_eV": 1e-7}, "Raise transport.broadening_eV"),
        ({"transport.temperatures_K": [4, 4]}, "twice"),
        ({"transport.spacing_eV": 1e-5}, "10,000 times"),
    ],
)
def test_bad_keys_are_refused(settings, words):
    with pytest.raises(neq.InputError, match=words):
        neq.transport(graphene(), settings=settings)


def test_the_usual_plot_of_an_insulator_leaves_out_the_mobility():
    result = neq.transport(sheet((6, 4), -1, 1, 0.5, 0.2, sample={"lattice": "hbn"}))
    assert not result["transport/conducts"].any()
    assert not any("Mobility" in axes.get_ylabel() for axes in result.plot().axes)
    with pytest.raises(neq.InputError, match="conducts at none"):
        result.plot("mobility")


def test_a_component_chooses_among_the_usual_plots():
    result = neq.transport(sheet((3, 2), -1, 1, 0.5, 1.0))
    (tensor,), (vector,) = (result.plot(component=name).axes for name in ("yy", "y"))
    assert "sigma" in tensor.get_ylabel() and "Diffusion along y" in vector.get_ylabel()
