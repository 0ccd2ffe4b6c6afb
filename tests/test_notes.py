"""What is assumed or in doubt is said, and stays in the result."""

import json
import shutil
from pathlib import Path

import ase.build
import numpy as np
import pytest

import parallel_neq as neq
from parallel_neq.config import cells
from parallel_neq.notes import note
from parallel_neq.protocols import convergence

from . import dense
from .support import (
    HBAR,
    ROOT,
    SCATTERING,
    SHARED,
    cli,
    graphene,
    long,
    needs_public_files,
    problem_of,
    slow,
    stop_every,
    write_input,
)
from .test_readers import DATA_FILE, POSCAR, WANNIER, XYZ, write

FAULTS = ROOT / "tests" / "faults"


def said(sample):
    problem = problem_of({"sample": sample})
    return problem, " ".join(note.text for note in problem.notes)


def test_notes_survive_checkpoints_and_sweeps():
    write({"m.xyz": "3\n\nC 0 0 0\nC 1.4 0 0\nH -1 0 0\n"})
    sample = {"lattice": None, "structure": "m.xyz"}
    config = graphene((1, 1), sample=sample, sweep={"pulse.gamma": [0.1, 0.2]})
    neq.run(config, "out.h5", walltime_s=0)
    for point in neq.run(config, "out.h5").points:
        assert point.notes[0] == "Dropped 1 hydrogen atoms of m.xyz."
    assert cli("show", "out.h5").stdout.count("note: Dropped 1 hydrogen") == 1


def test_a_tolerance_that_is_not_met_is_noted(monkeypatch):
    monkeypatch.setattr(convergence, "MOST_EXTRA_PRODUCTS", 0)
    result = neq.run(FAULTS / "below_gap" / "in.toml", settings={"sample.cells": [6, 6]})
    assert any("tolerance may not be met" in text for text in result.summary["notes"])


def test_a_refinement_is_not_fitted_far_colder_than_the_run_before():
    config = graphene(pulse={"photon_energy_eV": 25, "envelope": "gaussian", "fwhm_fs": 0.4})
    result = neq.run(config | {"relaxation": [{"kind": "electron-electron", "time_fs": 10}]})
    numerics, lowest = result.points[0].details["numerics"], result["thermal/temperature_K"].min()
    assert numerics["refinements"]
    assert numerics["coldest"] == pytest.approx(8.617e-5 * lowest / 2, rel=0.01)


@long
def test_a_refinement_continues_from_a_checkpoint(monkeypatch):
    config = graphene(pulse={"photon_energy_eV": 25, "envelope": "gaussian", "fwhm_fs": 0.4})
    expected = neq.run(config)
    assert expected.points[0].details["numerics"]["refinements"]
    stop_every(50, monkeypatch)
    while (result := neq.run(config, "out.h5")).status == "stopped":
        pass
    assert result["work_eV"] == pytest.approx(expected["work_eV"], rel=1e-8)


def test_a_temperature_that_the_series_blurs_is_noted():
    result = neq.run(graphene(electrons={"temperature_K": 30}, numerics={"fermi_moments": 64}))
    assert "temperature of 30 K" in result.summary["notes"][0]


@pytest.mark.parametrize("step, verdict", [(None, "is within"), (0.6, "is NOT within")])
def test_verify_tells_whether_the_tolerance_is_met(step, verdict):
    config = graphene((60, 60), numerics={"time_step_fs": step})
    result = neq.run(config, "out.h5", verify=True)
    assert "5,184 sites" in result.summary["notes"][0] and verdict in result.summary["notes"][0]
    assert (neq.load("out.h5")["verification_difference"] > 3e-3) == bool(step)


def test_a_chain_has_no_absorption():
    model = neq.Model.from_hoppings([[2.0]], [[0.0]], [(0, 0, (1,), -1.0)])
    config = graphene((9, 1), sample={"lattice": None}, pulse={"polarization_deg": 0})
    config["numerics"]["time_step_fs"] = 0.1
    result = neq.run(config, model=model)
    assert result.summary["absorption"] is None and "no area" in result.summary["notes"][0]
    given = neq.run(config, model=model, settings={"sample.area_angstrom2": 50})
    assert given["absorption"] == pytest.approx(result["work_eV"] / given["incident_energy_eV"])


@slow
def test_one_level_alone_gives_no_temperature():
    model = neq.Model.from_hoppings(3 * np.eye(2, 3), [[0, 0, 0], [1, 0, 0]], [(0, 1, (0, 0), 2)])
    config = graphene(
        (2, 2),
        sample={"lattice": None},
        pulse={"gamma": 1e-12},
        electrons={"temperature_K": 400, "chemical_potential_eV": -1.98},
        relaxation=[SCATTERING],
    )
    assert "temperature is not resolved" in " ".join(neq.run(config, model=model).summary["notes"])


def test_a_brief_potential_is_resolved_and_a_jump_is_noted():
    def spike(positions, time):
        return 2 * np.cos(positions[:, 0]) * np.exp(-(((time - 0.511) / 0.02) ** 2))

    dark, config = neq.Drive(lambda t: (0, 0), 1.0), graphene((2, 2), pulse=[])
    result = neq.run(config, drive=dark, potential=neq.Potential(spike, 2))
    # The dense solver would step over it too, had it longer to wait.
    answer = dense.solve(
        dense.graphene((2, 2)),
        (lambda t: np.zeros(3), 0.2),
        potential=lambda r, t: spike(r, t + 0.41),
    )
    assert result["work_eV"] == pytest.approx(answer["work_eV"], rel=3e-3)
    jump = neq.Potential(lambda positions, time: np.cos(positions[:, 0]) * (time > 0.5), 1)
    assert "period_fs" in neq.run(config, drive=dark, potential=jump).summary["notes"][0]


def test_a_correction_of_the_first_release_lets_the_second_continue(monkeypatch):
    shutil.copytree(ROOT / "tests" / "fixtures" / "release-2" / "run", ".", dirs_exist_ok=True)
    monkeypatch.setattr(cells, "_note_area", lambda grid: note("It has more bonds.", 1))
    assert neq.run("in.toml", "stopped.h5").status == "finished"


@pytest.mark.parametrize("old, corrects", [("format-1", 1), ("format-1", 2), ("release-2/run", 2)])
def test_an_old_checkpoint_of_a_corrected_sample_is_refused(monkeypatch, old, corrects):
    shutil.copytree(ROOT / "tests" / "fixtures" / old, ".", dirs_exist_ok=True)
    monkeypatch.setattr(cells, "_note_area", lambda grid: note("It has more bonds.", corrects))
    for _ in "with its result", "alone":
        with pytest.raises(neq.InputError, match=r"more bonds.*--overwrite"):
            neq.run("in.toml", "stopped.h5")
        Path("stopped.h5").unlink(missing_ok=True)
    assert list(Path("stopped.h5.checkpoints").glob("*/0*"))


def test_bonds_along_the_third_vector():
    ase.build.bulk("C").write("diamond.vasp")
    assert "third cell vector" in said({"structure": "diamond.vasp"})[1]
    problem, words = said({"structure": "diamond.vasp", "cells": [1, 1, 1]})
    assert problem.sample.counts == (2, 4) and not words


@pytest.mark.parametrize(
    "name, text, counts, words",
    [
        ("s.xyz", XYZ * 2, (2, 3), "2 frames"),
        ("s.xyz", "2\n\nC 0 0 0\nC 1.23 0.71 0\nVEC1 2.46 0 0\nVEC2 1.23 2.13 0\n", (2, 3), ""),
        ("s.xyz", "2\nbox 2.46 2.46 10\nC 0 0 0\nC 1.23 0.71 0\n", (2, 1), "seems to give a cell"),
        ("s.xyz", "3\n\nC 0 0 0\nC 1.4 0 0\nD -1 0 0\n", (2, 1), "heavy hydrogen"),
        ("s.xyz", "3\n\nC 0.0 0.0 0.1000\nC 1.4 0.0 0.1000\nC 2.8 0.0 0.", (3, 2), "cut short"),
        ("cif_POSCAR.txt", POSCAR, (2, 3), "carbon is assumed"),
    ],
)
def test_all_that_a_structure_says_is_used_or_named(name, text, counts, words):
    write({name: text})
    problem, found = said({"structure": name})
    assert problem.sample.counts == counts and (words in found if words else not found)


def test_an_unknown_mass_is_not_carbon():
    write({"s.data": DATA_FILE.replace("12.011", "8.2")})
    with pytest.raises(neq.InputError, match=r"of mass 8\.2.*sample\.types"):
        said({"structure": "s.data"})


def test_centres_that_were_put_into_the_home_cell_are_put_back():
    folder = shutil.copytree(FAULTS / "wannier_spare_weights", "model")
    expected = said({"wannier": "model/up_hr.dat"})[0].sample.grid.cell.bond_vectors
    centres, win = Path(folder, "up_centres.xyz"), Path(folder, "up.win")
    centres.write_text(centres.read_text().replace("-0.0000000 1.4433757", "2.5 1.4433757"))
    assert "another cell" in said({"wannier": "model/up_hr.dat"})[1]
    win.write_text(win.read_text() + "translate_home_cell = true\n")
    found = said({"wannier": "model/up_hr.dat"})[0].sample.grid.cell.bond_vectors
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    "projection, spinors, place",
    [
        ("C : pz (u)", "t", [0.5, 0, 0]),
        ("bohr\nc=1,0,0:l=1,mr=1", "f", [0.529177, 0, 0]),
        ("f=0.5,0,0:s", "f", [1.058354, 0, 0]),
    ],
)
def test_centres_from_projections(projection, spinors, place):
    blocks = "begin atoms_cart\nN 0 1 0\nC 0.5 0 0\nend atoms_cart\n"
    blocks += f"begin projections\n{projection}\nend projections\n"
    write(
        {
            "w_hr.dat": WANNIER["w_hr.dat"],
            "w.win": WANNIER["w.win"].replace(".TRUE", spinors) + blocks,
        }
    )
    problem, words = said({"wannier": "w_hr.dat"})
    np.testing.assert_allclose(problem.sample.grid.cell.positions, [place], atol=1e-6)
    assert "projections" in words


@needs_public_files
def test_rebuilt_images_and_centres_are_those_of_wannier90():
    folder = SHARED / "data" / "wannier" / "graphene_pz"
    whole = said({"wannier": str(folder / "graphene_hr.dat")})[0].sample.grid.cell
    for name in "graphene_hr.dat", "graphene.win":
        shutil.copy(folder / name, name)
    bare = said({"wannier": "graphene_hr.dat"})[0].sample.grid.cell
    assert np.abs((whole.bonds + bare.bonds * -1).hopping).max() < 1e-3
    np.testing.assert_allclose(bare.positions[:, :2], whole.positions[:, :2], atol=1e-3)
    assert bare.fermi_level == -1.7683


def test_plan_says_what_it_understood_and_bands_what_it_leaves_out():
    write({"v.txt": "1\n-1\n-1\n1\n"})
    sample = {"boundary": ["periodic", "open"], "magnetic_field_T": 5}
    write_input(graphene((4, 3), sample=sample, disorder=[{"kind": "file", "path": "v.txt"}]))
    plan = json.loads(cli("plan", "in.toml", "--json", "-o", "plan.png").stdout)
    assert (plan["elements_in_cell"], plan["periodic_axes"]) == ({"C": 4}, [1])
    assert plan["bonds_per_site"] == pytest.approx(3 - 8 / 48)
    assert plan["filling"] == pytest.approx(0.5, abs=0.01) and Path("plan.png").exists()
    bands = cli("bands", "in.toml")
    assert "the magnetic field, the open boundaries" in bands.stderr
    assert np.abs(np.loadtxt(bands.stdout.splitlines())).min() == pytest.approx(1, abs=0.01)


def test_a_temperature_that_the_energy_does_not_fix_is_noted():
    def notes(kelvin):
        config = graphene((2, 2), electrons={"temperature_K": kelvin}, relaxation=[SCATTERING])
        return neq.run(config, settings={"pulse.gamma": 1e-7}).summary["notes"]

    assert "final temperature is" in notes(300)[-1] and not notes(6000)


@slow
def test_scattering_at_zero_temperature_in_the_dark():
    cold = graphene(electrons={"temperature_K": 0}, relaxation=[SCATTERING], pulse={"gamma": 0})
    assert abs(neq.run(cold)["energy_gain_eV"]) < 1e-6
    widths = {"conductivity.broadening_eV": 0.5}, {"conductivity.broadening_eV": 0.5 + HBAR / 10}
    scattering = neq.conductivity(cold | {"pulse": []}, settings=widths[0])
    broadened = neq.conductivity(cold | {"pulse": [], "relaxation": []}, settings=widths[1])
    assert scattering["conductivity/sigma_S"][0, 5] == pytest.approx(
        broadened["conductivity/sigma_S"][0, 5], rel=1e-3, abs=1e-9
    )


def test_a_hopping_along_an_axis_with_no_vector_is_noted():
    hoppings = [(0, 0, (1,), -1.0), (0, 0, (0, 1), -0.5)]
    model = neq.Model.from_hoppings([[3.0]], [[0.0]], hoppings)
    result = neq.dos({"sample": {"cells": [12, 1]}}, model=model)
    assert any("axis with no cell vector" in text for text in result.summary["notes"])
