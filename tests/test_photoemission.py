"""Photoemission against its double integral with full matrices, and against closed forms."""

import json
from itertools import cycle
from pathlib import Path

import ase.build
import numpy as np
import pytest
from scipy import linalg, special

import parallel_neq as neq
from parallel_neq.protocols import photoemission as protocol

from . import dense, semiconductor
from .support import (
    ANDERSON,
    HBAR,
    REFERENCE,
    assert_same,
    cli,
    graphene,
    long,
    slow,
    stop_every,
    under_mpirun,
)
from .test_noise import assert_honest

K = 4 * np.pi / (3 * 2.46)
SPEED = np.sqrt(3) / 2 * 2.46 * 2.71  # hbar v in eV angstrom
INTENSITY, STATES = "photoemission/intensity_per_eV", "photoemission/spectral_function_per_eV"
CHANGE, ENERGY = "photoemission/intensity_change_per_eV", "photoemission/energy_eV"
EXPECTED = json.loads((REFERENCE / "momentum" / "expected.json").read_text())
CASES = "disordered.toml", "floquet.toml"
BRIEF = {
    "path_per_angstrom": [[0.3, -0.2], [1.7, 0.4]],
    "points": 3,
    "resolution_per_angstrom": 0.4,
    "energy_range_eV": [-8.0, 6.0],
    "spacing_eV": 0.5,
    "probe_fwhm_fs": 1.0,
}


def probing(config, **keys):
    return config | {"photoemission": BRIEF | keys}


def at_rest(lattice, cells, path, **keys):
    """A clean lattice at 300 K, with an exact trace."""
    table = {"path_per_angstrom": path, "points": len(path), "probe_fwhm_fs": 10} | keys
    sample = {"lattice": lattice, "cells": cells}
    return {"sample": sample, "numerics": {"trace": "exact"}, "photoemission": table}


def probed_line(energies, level, fwhm, half_width=0.0):
    """A level of unit weight as a probe sees it: a Gaussian, folded with any Lorentzian."""
    return special.voigt_profile(energies - level, HBAR * np.sqrt(2 * np.log(2)) / fwhm, half_width)


def assert_matches_its_reference(result, name):
    for key, expected in EXPECTED[name].items():
        np.testing.assert_allclose(result[key], expected, 0, 0.01 * np.max(expected), err_msg=key)


@pytest.mark.parametrize("name", CASES)
def test_the_references_match(name):
    assert_matches_its_reference(neq.photoemission(REFERENCE / "momentum" / name), name)


@slow
@under_mpirun
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("engine", ["fused", "petsc"])
def test_the_references_match_on_three_ranks_through_a_stop(name, engine, monkeypatch):
    path = REFERENCE / "momentum" / name
    with monkeypatch.context() as patch:
        stop_every(100, patch)
        assert neq.photoemission(path, "out.h5", engine=engine).status == "stopped"
    cli("photoemission", path, "-o", "out.h5", "--engine", engine, ranks=3)
    assert_matches_its_reference(neq.load("out.h5"), name)


def double_integral(config, centre, rho_at, hamiltonian_at, positions_at, rate=0.0):
    """The intensity of an open flake by its definition, (points, energies), from full matrices."""
    table, step = config["photoemission"], 0.04
    fwhm, resolution = table["probe_fwhm_fs"], table["resolution_per_angstrom"]
    times = centre + step * np.arange(-round(2.6 * fwhm / step), round(2.6 * fwhm / step) + 1)
    evolutions = [np.eye(len(positions_at(0)))]
    for middle in np.arange(times[0] + step / 8, times[-1], step / 4):
        exponential = linalg.expm(-0.25j * step / HBAR * hamiltonian_at(max(middle, 0)))
        evolutions.append(exponential @ evolutions[-1])
    forward = np.array(evolutions[::4])
    backward = forward.conj().swapaxes(1, 2) @ rho_at(times)
    places = np.array([positions_at(max(time, 0))[:, :2] for time in times])
    apart = places[:, None, :, None] - places[None, :, None, :]
    terms = forward[:, None] @ backward[None] * np.exp(-(resolution**2) * (apart**2).sum(4) / 2)
    envelope, lags = 2 ** (-2 * ((times - centre) / fwhm) ** 2), times[:, None] - times
    weights = np.outer(envelope, envelope) * np.exp(-rate * lags / 2) * (1 + np.sign(lags))
    weights *= step / (2 * np.pi * HBAR * np.sum(envelope**2) * places.shape[1])
    energies = np.arange(table["energy_range_eV"][0], table["energy_range_eV"][1] + 0.01, 0.5)
    waves = np.exp(1j * np.multiply.outer(energies, lags) / HBAR)
    return [
        np.sum(waves * weights * np.sum(terms * np.exp(-1j * apart @ k), (2, 3)), (1, 2)).real
        for k in np.linspace(*np.array(table["path_per_angstrom"]), table["points"])
    ]


@pytest.mark.parametrize(
    "relaxation, times",
    [
        ([], [-30.0, 0.5, 2.0]),
        pytest.param([semiconductor.AUGER, semiconductor.RECOMBINATION], [60.0, 2.0], marks=slow),
        pytest.param([semiconductor.WITHIN, semiconductor.ELASTIC], [3.0, 25.0], marks=slow),
    ],
)
def test_a_flake_before_under_and_long_after_light(relaxation, times):
    config = probing(semiconductor.flake(relaxation, [{"phase_deg": 40}]), times_fs=times)
    result, lattice = neq.photoemission(config), semiconductor.LATTICE
    light, channels = semiconductor.light_of(config)[0], semiconductor.dense_channels(relaxation)

    def rho_at(times):
        later, place = np.unique(np.maximum(times, 0), return_inverse=True)
        return dense.solve(lattice, (light, later[-1] + 0.1), times=later, **channels)[place]

    rate = sum(1 / channel["time_fs"] for channel in relaxation)
    arguments = rho_at, lambda t: lattice.hamiltonian(light(t)), lambda _: lattice.positions, rate
    before, *expected = (np.array(double_integral(config, t, *arguments)) for t in [-9, *times])
    np.testing.assert_allclose(result[INTENSITY], expected, 0, 4e-3 * before.max())
    np.testing.assert_allclose(result[CHANGE], expected - before, 0, 4e-3 * before.max())
    assert np.abs(result[CHANGE]).max() > 0.04 * before.max()


def test_plane_waves_follow_the_moving_atoms():
    def displacement(positions, time):
        return 0.3 * np.sin(time) * np.cos(np.asarray(positions)[:, [1, 0, 0]])

    config = probing(semiconductor.flake([], []), times_fs=[2.0])
    lattice = semiconductor.LATTICE
    result = neq.photoemission(config, motion=neq.Motion(5.0, displacement, period_fs=6.0))
    energies, basis = np.linalg.eigh(hamiltonian := lattice.hamiltonian())
    rho = basis * dense.fermi(energies, 3000, 0.0) @ basis.conj().T
    expected = double_integral(
        config,
        2.0,
        lambda _: rho,  # a constant hopping does not feel the motion
        lambda _: hamiltonian,
        lambda time: lattice.positions + displacement(lattice.positions, time),
    )
    np.testing.assert_allclose(result[INTENSITY][0], expected, 0, 4e-3 * np.max(expected))
    assert np.abs(result[CHANGE]).max() > 0.04 * np.max(expected)


@pytest.mark.parametrize(
    "lattice, cells, orbitals", [("graphene", [4, 3], 1), ("mos2", [3, 3], 6), ("hbn", [5, 4], 1)]
)
def test_the_spectral_function_sums_to_the_orbitals_of_an_atom(lattice, cells, orbitals):
    config = at_rest(lattice, cells, ["Gamma", "K", "M"], probe_fwhm_fs=2, spacing_eV=0.2)
    config["photoemission"] |= {"energy_range_eV": [-13, 13], "resolution_per_angstrom": 0.2}
    config["disorder"] = [ANDERSON, {"kind": "vacancies", "concentration": 0.1, "on": "atoms"}]
    config["electrons"] = {"temperature_K": 3000}
    np.testing.assert_allclose(0.2 * neq.photoemission(config)[STATES].sum(axis=2), orbitals, 3e-3)


def test_graphene_has_a_dark_corridor():
    """At K + kappa, the two bands have the weights (1 +- cos theta) / 2."""
    kappa = 2 * np.pi / (2.46 * 12)
    config = at_rest("graphene", [24, 14], [[K - kappa, 0], [K + kappa, 0]])
    result = neq.photoemission(config)
    levels = 2.71 * np.abs(1 + 2 * np.cos(1.23 * (K + np.array([-kappa, kappa]))))
    inside, outside = (probed_line(result[ENERGY], level, 10) for level in levels * [-1, 1])
    np.testing.assert_allclose(result[STATES][0], [inside, outside], 0, 5e-3 * inside.max())
    np.testing.assert_allclose(result[INTENSITY][0], [inside, 0 * outside], 0, 5e-3 * inside.max())
    assert CHANGE not in result.points[0]
    drawn = np.where(result["bands/weight"] > 0.02, result["bands/energy_eV"], np.nan)
    np.testing.assert_allclose(drawn[np.isfinite(drawn)], np.outer(levels, [-1, 1]).ravel(), 1e-6)


def test_circular_light_opens_a_gap_at_the_dirac_point():
    """The gap is sqrt((hbar omega)^2 + 4 (e v A)^2) - hbar omega, for a rotating A of that size."""
    config = at_rest("graphene", [3, 2], ["K", "M"], probe_fwhm_fs=20, times_fs=[60.0])
    config["photoemission"] |= {"energy_range_eV": [-0.5, 0.5], "spacing_eV": 0.002}
    wave = {"envelope": "continuous", "photon_energy_eV": 1.5, "gamma": 0.1, "ramp_fs": 15}
    result = neq.photoemission(config | {"pulse": [wave | {"ellipticity": 1}]})
    coupling = SPEED * 0.1 * np.pi / 2.46 / np.sqrt(2)
    energies, states = result[ENERGY], result[STATES][0, 0]
    lower, upper = (energies[np.argmax(states * side)] for side in (energies < 0, energies > 0))
    assert upper - lower == pytest.approx(np.hypot(1.5, 2 * coupling) - 1.5, rel=0.02)


@slow
def test_weak_disorder_gives_the_line_width_of_the_born_approximation():
    """The half width is pi <V^2> times the density of states, with <V^2> = W^2 / 12."""
    level, strength, angles = -1.5, 1.5, np.linspace(0, 2 * np.pi, 49)
    radii = 0.268 * (1 + 0.1 * np.cos(3 * angles))  # the warped contour at that energy
    ring = np.column_stack([K + radii * np.cos(angles), radii * np.sin(angles)]).tolist()
    config = at_rest("graphene", [200, 116], ring, energy_range_eV=[-2.6, -0.4])
    config["electrons"] = {"temperature_K": 20000}
    disorder = {"numerics": {"realizations": 8}, "disorder": [ANDERSON | {"strength_eV": strength}]}
    clean, dirty = neq.photoemission(config), neq.photoemission(config | disorder)
    # Folding with a Lorentzian lowers a line's Fourier transform by exp(-half width * t / hbar).
    time = 8.0
    before, after = (r[STATES][0] @ np.exp(1j * r[ENERGY] * time / HBAR) for r in (clean, dirty))
    fading = abs(np.vdot(before, after) / np.vdot(before, before))
    fading *= clean[STATES].sum() / dirty[STATES].sum()
    grid = np.exp(1j * np.linspace(0, 2 * np.pi, 600, endpoint=False))
    density = np.mean(np.abs(2.71 * np.abs(1 + grid[:, None] + grid) + level) < 0.05) / 0.2
    assert -HBAR * np.log(fading) / time == pytest.approx(np.pi * strength**2 / 12 * density, 0.15)


def test_a_snapshot_off_any_lattice_equals_its_own_diagonalization():
    atoms = ase.build.graphene(vacuum=8).repeat((4, 3, 1))
    atoms.rattle(0.08, seed=2)
    atoms.write("sheet.extxyz")
    corners = [[0.2, 0.1, 0.7], [-1.0, 1.5, 0.7]]
    config = {"sample": {"structure": "sheet.extxyz"}, "numerics": {"trace": "exact"}}
    config = probing(config, path_per_angstrom=corners) | {"electrons": {"temperature_K": 3000}}
    result = neq.photoemission(config, settings={"numerics.tolerance": 1e-6})
    levels, basis = np.linalg.eigh(
        dense.from_positions(atoms.positions, atoms.cell[:], (True, True)).hamiltonian()
    )
    allowed = np.mgrid[-9:10, -9:10].reshape(2, -1).T @ atoms.cell.reciprocal()[:2] * 2 * np.pi
    allowed[:, 2] = 0.7
    overlaps = np.abs(np.exp(-1j * allowed @ atoms.positions.T) @ basis) ** 2 / len(atoms)
    distances = np.linalg.norm(np.linspace(*corners, 3)[:, None] - allowed, axis=2)
    weights = special.softmax(-(distances**2) / (2 * 0.4**2), axis=1)
    expected = weights @ overlaps @ probed_line(result[ENERGY], levels[:, None], 1.0)
    np.testing.assert_allclose(result[STATES][0], expected, 0, 1e-5 * expected.max())


def test_a_bulk_crystal_disperses_along_z():
    hoppings = [(0, 0, shift, -1.0) for shift in np.eye(3, dtype=int).tolist()]
    model = neq.Model.from_hoppings(2 * np.eye(3), [[0, 0, 0]], hoppings)
    path = [[0, np.pi / 4, 0], [0, np.pi / 4, np.pi / 2]]
    config = {"sample": {"cells": [4, 4, 4]}, "numerics": {"trace": "exact"}}
    config = probing(config, path_per_angstrom=path, resolution_per_angstrom=0.01)
    result = neq.photoemission(config | {"electrons": {"temperature_K": 3000}}, model=model)
    expected = [probed_line(result[ENERGY], level, 1.0) for level in (-4, -2, 0)]
    np.testing.assert_allclose(result[STATES][0], expected, 0, 3e-3 * np.max(expected))


@slow
def test_a_large_sample_takes_shortcuts_and_fewer_momenta_without_harm(monkeypatch):
    """Its energies are off centre, since the shortened steps leave out the phase of the centre."""
    config = probing(graphene((90, 60)), times_fs=[1.0], resolution_per_angstrom=0.3)
    config |= {"electrons": {"temperature_K": 9000}, "hopping": {"onsite_eV": {"C": 1.5}}}
    config["pulse"][0] |= {"envelope": "gaussian", "fwhm_fs": 0.5, "gamma": 0.2}
    thinned = neq.photoemission(config)
    random = neq.photoemission(config | {"numerics": {"realizations": 8}})
    monkeypatch.setattr(protocol, "_ENOUGH_SAMPLES", 1e99)
    monkeypatch.setattr(protocol, "inf", 1e50)
    exact = neq.photoemission(config)
    assert exact.points[0].details["numerics"]["periods"] == (90, 60, 0)
    assert thinned.points[0].details["numerics"]["periods"][0] <= 45
    assert random.points[0].details["numerics"]["shortcuts"]["phase_cutoff"]
    np.testing.assert_allclose(thinned[INTENSITY], exact[INTENSITY], 0, 3e-3 * exact[STATES].max())
    for name in INTENSITY, CHANGE:
        noise = random[name.replace("_per_eV", "_error_per_eV")].max()
        np.testing.assert_allclose(random[name], exact[name], 0, 4 * noise)


@long
def test_photoemission_is_honest():
    config = graphene((4, 3), disorder=[ANDERSON], electrons={"temperature_K": 8000})
    config["pulse"][0] |= {"envelope": "gaussian", "fwhm_fs": 0.5, "gamma": 0.1}
    config["relaxation"] = [{"kind": "electron-electron", "time_fs": 10}]
    config = probing(config, times_fs=[1.5], probe_fwhm_fs=0.7)
    names = {name: name.replace("_per_eV", "_error_per_eV") for name in (INTENSITY, STATES, CHANGE)}
    assert_honest(neq.photoemission, config, names)


def test_a_stopped_run_shows_its_finished_probes_and_survives_a_damaged_file(monkeypatch):
    config = probing(semiconductor.flake([]), times_fs=[2.0, -1.0], probe_fwhm_fs=0.5)
    expected, seen = neq.photoemission(config), set()
    stop_every(25, monkeypatch)
    engines = cycle(["fused", "petsc"])
    while (result := neq.photoemission(config, "in.h5", engine=next(engines))).status == "stopped":
        if INTENSITY in result.points[0] and not seen:
            seen.add(tuple(result["photoemission/time_fs"]))
            newest = max(Path().glob("in.h5.checkpoints/*/0*/split-*.bin"))
            newest.write_bytes(newest.read_bytes()[:-8] + b"12345678")
    assert seen == {(-1.0,)}
    assert_same(result, expected)


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"photoemission.resolution_per_angstrom": 0.01}, "finer than the sample's momenta"),
        ({"photoemission.spacing_eV": 0.02}, "too short for photoemission.spacing_eV"),
        ({"photoemission.probe_fwhm_fs": 30}, "fall between the energies"),
        ({"sample.boundary": "open", "sample.magnetic_field_T": 10}, "depends on the gauge"),
        ({}, None),
    ],
)
def test_a_poor_resolution_gets_a_note(settings, words):
    notes = neq.plan(probing(graphene((9, 6))), settings=settings)["notes"]
    assert [words in note for note in notes] == [True] * bool(words)


@pytest.mark.parametrize("energies, is_empty", [([-1, 1], True), ([-5, 1], False)])
def test_a_range_of_energies_without_states_gets_a_note(energies, is_empty):
    config = at_rest("hbn", [6, 3], ["K", "M"], energy_range_eV=energies)
    notes = neq.photoemission(config).summary["notes"]
    assert any("has no states within" in note for note in notes) == is_empty


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"photoemission": None}, "Add .photoemission."),
        ({"photoemission.path_per_angstrom": ["K", "X"]}, "only Gamma, K, Kp, M"),
        ({"photoemission.path_per_angstrom": ["K", "k"]}, "no length"),
        ({"photoemission.path_per_angstrom": [1.5, 1.9]}, "is no corner"),
        ({"photoemission.energy_range_eV": [1, -1]}, "lowest energy"),
        ({"photoemission.times_fs": [1e9]}, "steps"),
        ({"numerics.scheme": "euler"}, "magnus"),
        (
            {
                "sample.cells": [900, 900],
                "numerics": {"realizations": 8},
                "photoemission.resolution_per_angstrom": 0.03,
                "photoemission.points": 100,
                "photoemission.probe_fwhm_fs": 2000,
            },
            "GiB of memory.*probe_fwhm_fs",
        ),
    ],
)
def test_a_request_that_cannot_be_met_is_refused_before_computing(settings, words):
    with pytest.raises(neq.InputError, match=words):
        neq.photoemission(probing(graphene()), settings=settings)


def test_memory_grows_neither_with_the_points_nor_with_a_huge_sample():
    def beside_a_dos(cells, points):
        config = at_rest("graphene", cells, [[1.5, 0], [1.9, 0]], points=points, probe_fwhm_fs=25)
        config["numerics"] = {"realizations": 8}
        plans = (neq.plan(config, command=command) for command in ("photoemission", "dos"))
        return np.subtract(*(plan["checkpoint_bytes"] for plan in plans))

    assert beside_a_dos([512, 512], 400) < 1.1 * beside_a_dos([512, 512], 50)
    assert beside_a_dos([16000, 16000], 50) < 1.5 * beside_a_dos([4000, 4000], 50)


def test_dos_and_bands_say_that_they_ignore_a_pulse():
    assert "use `photoemission`" in neq.dos(graphene()).summary["notes"][0]
    assert "use `photoemission`" in cli("bands", REFERENCE / "small_free.toml").stderr
