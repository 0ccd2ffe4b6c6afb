"""The conductivity, held to dense solutions, closed forms and the absorption of a pulse."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special

import parallel_neq as neq
from parallel_neq.cli.report import describe
from parallel_neq.observables import fourier

from . import dense
from .support import BOLTZMANN, COOLING, E2_OVER_HBAR, HBAR, SCATTERING, disordered, graphene, slow

ONSITE = np.random.default_rng(1).uniform(-1, 1, 16)
PLANCK = 2 * np.pi * HBAR


def spectrum(cells, pulse=(), wanted=None, **sections):
    return graphene(cells, pulse=pulse or [], conductivity=wanted or {}, **sections)


def flake(boundary="open", **sections):
    np.savetxt("onsite.txt", ONSITE)
    disorder = [{"kind": "file", "path": "onsite.txt"}]
    return spectrum((2, 2), sample={"boundary": boundary}, disorder=disorder, **sections)


def sigma_of(result):
    return result["conductivity/photon_energy_eV"], result["conductivity/sigma_S"] / E2_OVER_HBAR


def assert_close(found, expected, tolerance):
    np.testing.assert_allclose(found, expected, 0, tolerance * np.abs(expected).max())


@settings(max_examples=30)
@given(st.floats(-1, 1), st.floats(0.02, 1), st.floats(0.5, 20))
def test_the_transform_of_any_transition_is_its_lorentzian(place, broadening, highest):
    step, energies = fourier.longest_step(16, highest + 4 * broadening), np.linspace(0, highest, 9)
    times = step * fourier.sample_numbers(int(14 * HBAR / broadening / step))
    found = fourier.transform(np.exp(-16j * place * times / HBAR), step, energies, broadening)
    exact = HBAR / (broadening - 1j * (energies - 16 * place))
    np.testing.assert_allclose(found, exact, 0, 1e-4 * HBAR / broadening)


@pytest.mark.parametrize("engine, kelvin", [("fused", 300), ("petsc", 2000), ("fused", 0)])
@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_at_rest_it_is_the_kubo_formula(boundary, engine, kelvin):
    wanted = {"broadening_eV": 0.3, "highest_eV": 12, "spacing_eV": 0.25, "times_fs": [0, 7]}
    config = flake(boundary, wanted=wanted, electrons={"temperature_K": kelvin})
    energies, sigma = sigma_of(result := neq.conductivity(config, engine=engine))
    lattice = dense.graphene((2, 2), [boundary == "periodic"] * 2, onsite=ONSITE)
    exact = dense.kubo(lattice, kelvin or 1, 0.1, energies, 0.3)
    assert_close(sigma, [exact, exact], 1e-3)
    assert "conductivity/differential_transmission" not in result.points[0]


def gate(positions, time):
    return 0.3 * np.sin(time) * np.cos(positions[:, 0])


@pytest.mark.parametrize(
    "time, relaxation, options, potential",
    [
        (2.9, [], {}, None),
        (2.9, [SCATTERING | {"time_fs": 4}], {"scattering": 4}, None),
        (16.0, [SCATTERING, COOLING], {"scattering": 10, "cooling": (15, 900)}, None),
        (1.0, [COOLING], {"cooling": (15, 900)}, gate),
    ],
    ids=["free", "scattering", "long after", "with a potential"],
)
@slow
def test_under_a_pump_it_is_the_response_to_an_impulse(time, relaxation, options, potential):
    wanted = {"broadening_eV": 0.8, "spacing_eV": 0.5, "times_fs": [time]}
    config = flake(pulse={"gamma": 0.2}, wanted=wanted, relaxation=relaxation)
    own = potential and neq.Potential(potential, 0.3, 2 * np.pi)
    energies, (sigma,) = sigma_of(result := neq.conductivity(config, potential=own))
    lattice, pulse = (
        dense.graphene((2, 2), (False, False), onsite=ONSITE),
        dense.sech_pulse(gamma=0.2),
    )
    exact = dense.conductivity(lattice, pulse[0], time, energies, 0.8, potential, **options)
    assert_close(sigma, exact, 2e-3)
    width = 0.8 + HBAR * sum(1 / channel["time_fs"] for channel in relaxation)
    at_rest = dense.kubo(lattice, 2000, 0.1, energies, width)
    change = np.diagonal((at_rest - exact).real, 0, 1, 2) / HBAR / dense.EPSILON0_C
    assert_close(result["conductivity/differential_transmission"][0], change, 2e-2)


def test_electrons_that_cool_in_the_dark():
    wanted = {"broadening_eV": 0.8, "spacing_eV": 0.5, "times_fs": [9.0]}
    config = flake(wanted=wanted, relaxation=[COOLING], electrons={"temperature_K": 6000})
    energies, (sigma,) = sigma_of(neq.conductivity(config))
    lattice, options = dense.graphene((2, 2), (False, False), onsite=ONSITE), {"cooling": (15, 900)}
    exact = dense.conductivity(
        lattice, lambda t: np.zeros(3), 9.0, energies, 0.8, temperature=6000, **options
    )
    assert_close(sigma, exact, 1e-3)


def test_the_sum_rule():
    """The integral of Re sigma_xx is pi / 2 times the stiffness of the bonds along x."""
    wanted = {"broadening_eV": 0.2, "highest_eV": 60, "spacing_eV": 0.05}
    energies, (sigma,) = sigma_of(neq.conductivity(flake(wanted=wanted)))
    lattice = dense.graphene((2, 2), (False, False), onsite=ONSITE)
    levels, basis = np.linalg.eigh(lattice.hamiltonian())
    rho = (basis * dense.fermi(levels, 2000, 0.1)) @ basis.conj().T
    bonds = lattice.matrix(-(lattice.vectors[:, 0] ** 2) * lattice.hoppings)
    stiffness = 2 * np.vdot(bonds, rho).real / lattice.area
    within = 1 - 2 * 0.2 / (np.pi * 60)  # the Lorentzians' tails lie beyond
    area = integrate.trapezoid(sigma[:, 0, 0].real, energies)
    assert area == pytest.approx(np.pi / 2 * stiffness * within, rel=1e-3)


def test_an_impulse_before_any_cooling_finds_exactly_no_change():
    """With no light, the response depends only on the state that the impulse meets."""
    result = neq.conductivity(disordered(pulse=[], conductivity={"broadening_eV": 1.0}))
    assert result["conductivity/sigma_S"].any()
    assert not result["conductivity/sigma_change_S"].any()


@pytest.mark.parametrize("kelvin", [0, 0.5])
def test_a_cold_ring_has_no_drude_peak_if_no_level_lies_at_the_fermi_energy(kelvin):
    """The next level is 5 meV away, well within the blur that a large sample's edge would have."""
    sites, filled = 1200, 300
    model = neq.Model.from_hoppings(3 * np.eye(2), [[0, 0]], [(0, 0, (1, 0), -1.0)])
    mu = -2 * np.cos(2 * np.pi * (filled + 0.5) / sites)
    config = {
        "sample": {"cells": [sites, 1]},
        "electrons": {"temperature_K": kelvin, "chemical_potential_eV": mu},
        "conductivity": {"broadening_eV": 0.3, "highest_eV": 1},
        "numerics": {"trace": "exact"},
    }
    _, sigma = sigma_of(result := neq.conductivity(config, model=model))
    drude_of_a_long_chain = 4 / np.pi / 0.3
    assert np.abs(sigma).max() < 1e-5 * drude_of_a_long_chain
    assert "depends on single levels" in result.summary["notes"][0]
    _, blurred = sigma_of(
        neq.conductivity(config, model=model, settings={"numerics.fermi_moments": 256})
    )
    assert blurred[0, 0, 0, 0].real == pytest.approx(drude_of_a_long_chain, rel=0.01)


def test_the_drude_peak_has_the_width_of_the_relaxation():
    """In a square lattice with one band there is nothing else: sigma = D / (1 / tau - i omega)."""
    hoppings = [(0, 0, (1, 0), -1.0), (0, 0, (0, 1), -1.0)]
    model = neq.Model.from_hoppings(3 * np.eye(2), [[0, 0]], hoppings)
    config = {
        "sample": {"cells": [60, 60]},
        "electrons": {"temperature_K": 1500, "chemical_potential_eV": -1.0},
        "relaxation": [SCATTERING, COOLING | {"temperature_K": 1500}],
        "conductivity": {"broadening_eV": 0, "highest_eV": 1},
        "numerics": {"trace": "exact"},
    }
    energies, (sigma,) = sigma_of(neq.conductivity(config, model=model))
    cosines = np.cos(2 * np.pi * np.arange(400) / 400)
    filling = special.expit((2 * (cosines + cosines[:, None]) - 1) / (BOLTZMANN * 1500))
    drude = 2 * np.mean(2 * cosines * filling) / (HBAR / 10 + HBAR / 15 - 1j * energies)
    assert_close(sigma, drude[:, None, None] * np.eye(2), 2e-3)


@slow
def test_a_hall_plateau_of_graphene():
    """Two flux quanta, with the Fermi level at two places between Landau levels 0 and 1."""
    tesla = 2 * PLANCK / (8 * 5 * 2.46 * 3 * dense.BOND * 1e-5)
    config = spectrum(
        (8, 5),
        wanted={"broadening_eV": 0.05, "highest_eV": 0.1},
        sample={"magnetic_field_T": tesla},
        electrons={"temperature_K": 500},
        sweep={"electrons.chemical_potential_eV": [0.5, 0.8, -0.7]},
    )
    points = neq.conductivity(config).points
    hall = [point["conductivity/hall_S"][0, 0] / E2_OVER_HBAR * 2 * np.pi for point in points]
    assert hall == pytest.approx([-2, -2, 2], abs=0.01)


def test_a_weak_pulse_absorbs_what_the_spectrum_says():
    pulse = {"envelope": "gaussian", "gamma": 1e-3, "fwhm_fs": 2, "polarization_deg": 0}
    config = flake(pulse=pulse, relaxation=[SCATTERING | {"time_fs": 3}])
    run = neq.run(config)
    wanted = {"conductivity.broadening_eV": 0, "conductivity.highest_eV": 8, "pulse": []}
    result = neq.conductivity(config, settings=wanted)
    waves = np.exp(
        1j / HBAR * np.outer(result["conductivity/photon_energy_eV"], run["series/time_fs"])
    )
    power = np.abs(waves @ run["series/electric_field_V_per_angstrom"][:, 0]) ** 2
    mean = np.average(result["conductivity/absorption"][0, :, 0], weights=power)
    assert run["absorption"] == pytest.approx(mean, rel=2e-3)


def test_a_sample_with_depth_has_three_axes():
    hoppings = [(0, 1, (0, 0), -0.5)]
    dimer = neq.Model.from_hoppings(4 * np.eye(2), [[0, 0, 0], [0, 1, 2]], hoppings)
    config = {"sample": {}, "conductivity": {"broadening_eV": 0.2}, "numerics": {"trace": "exact"}}
    energies, (sigma,) = sigma_of(neq.conductivity(config, model=dimer))
    lines = sum(1 / (0.2 - 1j * (energies + gap)) for gap in (1, -1))
    assert_close(sigma, 2 * 0.25 / 16 * lines[:, None, None] * np.outer(*[[0, 1, 2]] * 2), 2e-3)


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"conductivity.broadening_eV": 0}, r"broadening_eV = 0 needs a \[\[relaxation"),
        ({"conductivity.broadening_eV": 1e-6}, "Raise conductivity.broadening_eV"),
        ({"conductivity.broadening": 1}, "Did you mean broadening_eV"),
        ({"conductivity.spacing_eV": 1e-9}, "spacing_eV must fit"),
        ({"conductivity.spacing_eV": 7}, "spacing_eV must fit"),
        ({"conductivity.times_fs": [-1]}, "conductivity.times_fs"),
        ({"conductivity.times_fs": []}, "conductivity.times_fs"),
        ({"conductivity.times_fs": [1, 1]}, "twice"),
        ({"numerics.scheme": "euler"}, "numerics.scheme"),
        (
            {"conductivity.spacing_eV": 1e-4, "numerics": {"realizations": 100_000}},
            "memory.*conductivity.spacing_eV",
        ),
        (
            {
                "conductivity.broadening_eV": 0,
                "relaxation": [SCATTERING],
                "pulse": [{"envelope": "continuous", "photon_energy_eV": 2, "gamma": 0.1}],
            },
            "does not end",
        ),
    ],
)
def test_bad_requests_name_their_key(changes, words):
    with pytest.raises(neq.InputError, match=words):
        neq.conductivity(spectrum((2, 2)), settings=changes)


def test_another_potential_is_another_input():
    config = flake(wanted={"broadening_eV": 2.0})
    neq.conductivity(config, "out.h5", potential=neq.Potential(gate, 0.3))
    with pytest.raises(neq.InputError, match="potential argument"):
        neq.conductivity(config, "out.h5", potential=neq.Potential(lambda r, t: 0.1, 0.3))


def test_the_absorption_of_a_conductivity_is_plotted():
    result = neq.conductivity(graphene(pulse=[], conductivity={"broadening_eV": 1.0}))
    curve = result.plot("absorption", background=0.4).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(curve, 100 * result["conductivity/absorption"][0, :, 0] + 0.4)


def briefly_pumped():
    pulse = {"envelope": "gaussian", "fwhm_fs": 0.3}
    wanted = {"broadening_eV": 2.0, "spacing_eV": 1.0, "times_fs": [0.3, 1.5]}
    return graphene(pulse=pulse, conductivity=wanted)


def test_a_pumped_chain_shows_its_times_though_it_has_no_transmission():
    chain = neq.Model.from_hoppings([[2, 0, 0]], [[0, 0, 0]], [(0, 0, (1,), -1.0)])
    result = neq.conductivity(briefly_pumped() | {"sample": {"cells": [20, 1]}}, model=chain)
    assert "conductivity/differential_transmission" not in result.points[0]
    axes = result.plot("photoconductivity", component="xx").axes[0]
    assert axes.get_legend_handles_labels()[1] == ["0.3 fs", "1.5 fs"]
    assert "at 0 eV and 1.5 fs" in describe(result)


def test_a_component_chooses_among_the_usual_plots_of_a_pumped_sample():
    result = neq.conductivity(briefly_pumped())
    assert "sigma" in result.plot(component="xy").axes[0].get_ylabel()
    assert "ΔT/T" in result.plot(component="y").axes[0].get_ylabel()
