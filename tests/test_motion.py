"""Atoms that move: trajectories and functions of one's own, in the dark and under light."""

import gzip
import sys
from pathlib import Path

import ase.io
import numpy as np
import pytest
from scipy import integrate

import parallel_neq as neq
from parallel_neq.model import trajectory as paths

from . import dense
from .audit.checks import AMPERE_PER_METRE
from .audit.length_gauge import evolve, field_of
from .audit.materials import dense_sample_of, exponential
from .support import (
    E2_OVER_HBAR,
    SCATTERING,
    assert_same,
    execute,
    graphene,
    long,
    problem_of,
    slow,
    under_mpirun,
    write_input,
)

INTERVAL, PERIOD = 0.25, 7.0
LAW = {"law": "exponential"}


def vibrating(cells=(2, 2), periodic=False, drift=0.0):
    """Write frames.xyz. Return the same motion for the dense solver, and the frames."""
    positions, box = dense.graphene_atoms(cells)
    sizes, phases = np.random.default_rng(3).uniform(-1, 1, (2, *positions.shape))
    reference = dense_sample_of(
        dense.from_positions(positions, box, [periodic] * 2), exponential(2.71), 0 * sizes[:, 0]
    )
    reference.moved = lambda t: (
        0.04 * sizes * np.sin(2 * np.pi * t / PERIOD + 3 * phases) + drift * t
    )
    atoms = ase.Atoms(f"C{len(positions)}", positions, cell=box, pbc=[periodic, periodic, False])
    frames = [atoms.copy() for _ in range(29)]
    for number, frame in enumerate(frames):
        frame.positions += reference.moved(INTERVAL * number)
        frame.wrap()
    ase.io.write("frames.xyz", frames, parallel=False)
    return reference, frames


def trajectory_input(cells=(1, 1), structure="frames.xyz", **sections):
    """An input whose atoms follow the frames of `structure`."""
    sample = {"lattice": None, "structure": structure}
    return graphene(
        cells, sample=sample, hopping=LAW, motion={"frame_interval_fs": INTERVAL}, **sections
    )


@slow
@pytest.mark.parametrize("periodic", [False, True])
def test_the_work_of_light_and_of_motion_and_the_current_are_right(periodic):
    reference, _ = vibrating(periodic=periodic, drift=0.1)
    result = neq.run(trajectory_input(relaxation=[SCATTERING], numerics={"tolerance": 1e-4}))
    times, (light, _) = result["series/time_fs"], dense.sech_pulse()
    exact, _ = evolve(reference, light, times, 2000, 0.1, [SCATTERING])
    for name in "work_eV", "motion_work_eV", "energy_gain_eV":
        assert result[name] == pytest.approx(exact[name], rel=1e-3), name
    assert result["absorption"] == pytest.approx(result["work_eV"] / result["incident_energy_eV"])
    assert result["series/motion_work_eV"][-1] == pytest.approx(result["motion_work_eV"])
    current = result["series/current_A_per_m"] * result["area_angstrom2"] * AMPERE_PER_METRE
    np.testing.assert_allclose(current, exact["current"], 0, 3e-3 * np.abs(current).max())


@pytest.mark.parametrize("fixed", [{}, {"numerics.time_step_fs": 0.05}])
def test_frames_too_far_apart_get_a_note(fixed):
    _, frames = vibrating()
    ase.io.write("few.xyz", frames[::7], parallel=False)
    close = neq.run(trajectory_input(pulse=[]))
    apart = neq.run(
        trajectory_input(structure="few.xyz", pulse=[]),
        settings={"motion.frame_interval_fs": 7 * INTERVAL} | fixed,
    )
    assert abs(apart["motion_work_eV"] / close["motion_work_eV"] - 1) > 3e-3
    assert "frames lie too far apart" in " ".join(apart.summary["notes"])
    assert "frames" not in " ".join(close.summary["notes"])


@slow
def test_a_vector_potential_equals_the_potential_of_its_field():
    vibrating()

    def light(time):
        return 0.1 * np.sin(np.pi * time / 7) ** 4 * np.sin(4 * time) * np.array([0.6, 0.8, 0])

    config = trajectory_input(pulse=[], numerics={"time_step_fs": 0.02})
    field = neq.Potential(lambda at, time: at @ field_of(light, time), 4.0)
    dipole = {"dipole": neq.Observable(lambda at, time: at[:, 1])}
    phases = neq.run(config, drive=neq.Drive(light, 7.0), observables=dipole)
    lengths = neq.run(config, potential=field, observables=dipole)
    found, expected = (one["observables/dipole"] for one in (phases, lengths))
    np.testing.assert_allclose(found, expected, 0, 1e-4 * np.ptp(expected))


def test_a_displacement_of_ones_own_equals_its_frames():
    reference, frames = vibrating(periodic=True)
    frames[0].positions = reference.positions
    motion = neq.Motion(7.0, lambda at, time: reference.moved(time)[at.orbital], repeats=True)
    config = trajectory_input((2, 3), pulse=[])
    own = config | {"sample": {"cells": [2, 3]}, "motion": None}
    result = neq.run(own, model=neq.Model.from_atoms(frames[0]), motion=motion)
    assert result["motion_work_eV"] == pytest.approx(neq.run(config)["motion_work_eV"], rel=1e-3)
    assert result["work_eV"] == 0 and "absorption" not in result.points[0].quantities


@slow
def test_random_vectors_are_unbiased_and_their_error_bars_honest():
    vibrating(periodic=True)
    config = trajectory_input((5, 4), output={"current": True})
    exact, numerics = neq.run(config), {"trace": "random", "realizations": 8, "time_step_fs": 0.1}
    runs = neq.run(config | {"numerics": numerics, "sweep": {"numerics.seed": [*range(24)]}}).points
    for name, error in (
        ("absorption", "absorption_error"),
        ("motion_work_eV", "motion_work_error_eV"),
    ):
        values, errors = (np.array([run[key] for run in runs]) for key in (name, error))
        assert values.mean() == pytest.approx(exact[name], abs=3.5 * values.std() / 24**0.5)
        assert 0.6 < values.std() / np.sqrt(np.mean(errors**2)) < 1.5


@long
def test_a_probe_absorbs_the_work_of_light_and_not_that_of_motion():
    reference, _ = vibrating()
    result = neq.run(trajectory_input(pulse={"probe": True}))
    light, times = dense.sech_pulse()[0], result["series/time_fs"][[0, -1]]
    works = [
        evolve(reference, lambda t, s=s: s * light(t), times, 2000, 0.1)[0]["work_eV"]
        for s in (1, -1)
    ]
    found = result["probe_absorption"] * result["probe_incident_energy_eV"]
    assert found == pytest.approx(np.mean(works), rel=3e-3)


@long
def test_the_conductivity_of_moving_atoms_is_their_response_to_an_impulse():
    reference, _ = vibrating()
    wanted = {"broadening_eV": 1.2, "spacing_eV": 1.0, "times_fs": [2.0]}
    result = neq.conductivity(trajectory_input(pulse=[], conductivity=wanted))
    delays, kick = np.linspace(0, 5, 501), 1e-4

    def dark(t):
        return np.zeros(3)

    before_impulse = evolve(reference, dark, np.array([0, 2.0]), 2000, 0.1)[1][-1]

    def current(size):
        phases = np.exp(
            -1j / dense.HBAR * size * (reference.positions + reference.moved(2.0))[:, 0]
        )
        start = phases[:, None] * before_impulse * phases.conj()
        return evolve(reference, dark, 2 + delays, 2000, 0.1, start=start)[0]["current"][:, 0]

    waves = np.exp(
        np.outer(1j * result["conductivity/photon_energy_eV"] - 1.2, delays) / dense.HBAR
    )
    exact = integrate.simpson(waves * (current(kick) - current(-kick)) / (2 * kick), x=delays)
    found = result["conductivity/sigma_S"][0, :, 0, 0] * result["area_angstrom2"] / E2_OVER_HBAR
    np.testing.assert_allclose(found, dense.HBAR * exact, 0, 3e-3 * np.abs(found).max())


def test_every_format_of_frames_gives_the_same():
    _, frames = vibrating(periodic=True)
    for frame in frames:
        frame.positions[:, 2] += 10
    ase.io.write("XDATCAR", frames, "vasp-xdatcar", parallel=False)
    with gzip.open("frames.dump.gz", "wt") as file:
        for step, frame in enumerate(frames):
            sides = "".join(f"0 {side}\n" for side in frame.cell.lengths())
            file.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n16\n")
            file.write(f"ITEM: BOX BOUNDS pp pp ff\n{sides}ITEM: ATOMS id type x y z\n")
            rows = np.column_stack([np.arange(1, 17), np.ones(16), frame.positions])
            np.savetxt(file, np.roll(rows, step, axis=0), "%d %d %.8f %.8f %.8f")
    works = [
        neq.run(trajectory_input(structure=name, pulse=[]))["motion_work_eV"]
        for name in ("frames.xyz", "XDATCAR", "frames.dump.gz")
    ]
    np.testing.assert_allclose(works, works[0], 1e-4)


def test_paths_are_exact_for_cubics_and_hold_few_frames(monkeypatch):
    monkeypatch.setattr(paths, "_BLOCK_BYTES", 1)
    terms, reads = np.random.default_rng(1).normal(size=(4, 1, 3)), []

    def cubic(time):
        return np.tensordot(time ** np.arange(4), terms, 1)

    def broadcast(read):
        reads.append(block := read())
        return block

    found = paths.AtomPaths(
        paths.Trajectory(map(cubic, 0.5 * np.arange(40)), 0.5), np.array([0]), broadcast
    )
    for time in np.linspace(0, 19.5, 97):
        np.testing.assert_allclose(found.at(time), cubic(time), 1e-9, 1e-9)
    assert [len(block) for block in reads] == [1] * 40
    assert found._block.cache_info().currsize < 10


def shorter(frame):
    del frame[3]


def doped(frame):
    frame.symbols[3] = "N"


def stretched(frame):
    frame.cell *= 1.01


def swapped(frame):
    frame.positions[:2] = frame.positions[1::-1].copy()


@pytest.mark.parametrize(
    "spoil, words",
    [
        (shorter, "frame 9 has 15 atoms, and frame 0 has 16"),
        (doped, "frame 9 has N atom 4 where frame 0 has C"),
        (stretched, "frame 9 has another cell"),
        (swapped, "jumps by .* into frame 9"),
    ],
)
def test_frames_that_do_not_match_are_refused(spoil, words):
    _, frames = vibrating(periodic=True)
    spoil(frames[9])
    ase.io.write("frames.xyz", frames, parallel=False)
    config = trajectory_input()
    config["sample"]["elements"] = ["C", "N"]
    with pytest.raises(neq.InputError, match=words):
        problem_of(config)


@pytest.mark.parametrize(
    "motion, words",
    [
        ({"hoppings": lambda vectors, hoppings, t: hoppings + 0.1j * t}, "not Hermitian"),
        ({"displacement": lambda at, t: 0.01 * t * at}, "does not repeat"),
        ({"displacement": lambda at, t: at[:, 0]}, "three finite numbers"),
        ({}, "give a displacement"),
    ],
)
def test_bad_motion_functions_are_refused(motion, words):
    with pytest.raises(neq.InputError, match=words):
        neq.run(graphene(hopping=LAW), motion=neq.Motion(1.0, **motion))


@slow
def test_a_motion_goes_on_as_long_as_the_light():
    def work(duration_fs):
        stiffening = neq.Motion(duration_fs, hoppings=lambda _, given, time: given * (1 + time / 4))
        return neq.run(graphene(), motion=stiffening)["work_eV"]

    assert work(0.1) == pytest.approx(work(neq.run(graphene())["series/time_fs"][-1]), rel=1e-6)


def test_constant_hoppings_and_too_few_frames_get_notes():
    vibrating()
    config = trajectory_input(pulse={"after_fs": 1.0}, numerics={"time_step_fs": 0.5}) | {
        "hopping": {}
    }
    notes = " ".join(neq.run(config).summary["notes"])
    assert "changes no hopping" in notes and "The frames end at 7 fs" in notes


def test_a_stopped_run_continues_unless_a_frame_has_changed():
    _, frames = vibrating(periodic=True)
    config = trajectory_input(
        (2, 2), numerics={"trace": "random", "realizations": 3, "time_step_fs": 0.5}
    )
    for _ in range(6):
        assert neq.run(config, "out.h5", walltime_s=0).status == "stopped"
    original = Path("frames.xyz").read_bytes()
    frames[20].positions += 0.01
    ase.io.write("frames.xyz", frames, parallel=False)
    with pytest.raises(neq.InputError, match=r"sample\.structure"):
        neq.run(config, "out.h5")
    Path("frames.xyz").write_bytes(original)
    assert_same(neq.run(config, "out.h5"), neq.run(config))


ON_RANKS = """
import sys, numpy as np, parallel_neq as neq
from parallel_neq.model import cell
cell.MOST_COPIED_ORBITALS = 0
wave = neq.Motion(1.0, lambda at, t: 0.02 * t * np.sin(2 * np.pi * at[:, [1, 1, 1]] / 4.260845))
for engine, groups in ("fused", 1), ("petsc", 2):
    neq.run("in.toml", f"{engine}{sys.argv[1]}.h5", engine=engine, groups=groups, motion=wave)
"""


@slow
@under_mpirun
@pytest.mark.parametrize("cells, repeats", [((6, 4), (1, 1)), ((1, 1), (5, 3))])
def test_motion_with_defects_is_the_same_on_three_ranks(cells, repeats):
    vibrating(cells, periodic=True)
    doped = {"kind": "substitution", "element": "N", "concentration": 0.1, "shift_eV": -1.0}
    config = trajectory_input(
        repeats,
        disorder=[doped, {"kind": "vacancies", "at_angstrom": [[5, 5]]}],
        electrons={"chemical_potential_eV": None, "filling": 0.45, "temperature_K": 5000},
        numerics={"trace": "random", "realizations": 3, "time_step_fs": 0.7},
    )
    config["hopping"] = LAW | {"pair_strength_eV": {"C-N": 2.0}}
    write_input(config)
    for ranks in 1, 3:
        execute([sys.executable, "-c", ON_RANKS, ranks], ranks)
    for engine in "fused", "petsc":
        assert_same(neq.load(f"{engine}3.h5"), neq.load("fused1.h5"), 1e-7)
