"""The command line, the input's checks, and the documents that describe them."""

import csv
import json
import re
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure

import parallel_neq as neq
from parallel_neq.cli.arguments import parse
from parallel_neq.cli.commands import COMMANDS
from parallel_neq.config.inputs import parse_settings, read_study
from parallel_neq.plots.figures import PLOTS

from .support import (
    EVERYTHING,
    ROOT,
    cli,
    disordered,
    execute,
    graphene,
    long,
    probed,
    slow,
    write_input,
)
from .test_readers import SAVED_AS


@pytest.fixture
def command(capsys):
    """Runs a command in this process, and returns what it printed."""

    def call(*arguments):
        options = parse(list(map(str, arguments)), is_root=True)
        assert COMMANDS[options.command](options) == 0
        return capsys.readouterr().out

    return call


@pytest.mark.parametrize(
    "setting, words",
    [
        ("electrons.temprature_K=1", "electrons.temprature_K.*Did you mean temperature_K"),
        ("electron.temperature_K=1", "Did you mean electrons"),
        ("pulse.intensity_mW_cm2=1", "Did you mean intensity_MW_cm2"),
        ("disorder.strength=1", r"disorder\.0\.strength .*strength_eV"),
        ("sample.realizations=1", "belongs in numerics"),
        ("electrons.temperature_K=-1", "electrons.temperature_K"),
        ("electrons.temperature_K=true", "electrons.temperature_K"),
        ("pulse.gamma=nan", "pulse.0.gamma.*finite"),
        ("pulse.intensity_MW_cm2=5", "exactly one of gamma and intensity_MW_cm2"),
        ("pulse.fwhm_fs=1e9", "pulse.fwhm_fs"),
        ("pulse.3.gamma=1", "pulse has no entry 3"),
        ("pulse=[]", "pulse is missing"),
        ("relaxation.time_fs=1", "Say which"),
        ("disorder.kind=gaussian", 'disorder.0.kind must be one of "anderson"'),
        ("sample.lattice=silicon", "sample.lattice"),
        ("sample.lattice=", "sample: of lattice"),
        ("sample.cells=[0,4]", "sample.cells"),
        ("sample.cells=[60000,60000]", "sample.cells.*(integers|memory)"),
        ("sample.cells=[20000,20000]", r"sample.cells.*memory.* \d+ nodes"),
        ("sweep.pulse.gamma=3", "must be a list"),
        ("sweep.pulse.gama=[1]", "Did you mean gamma"),
    ],
)
def test_bad_input_names_its_key(setting, words):
    with pytest.raises(neq.InputError, match=words):
        neq.run(disordered(), settings=parse_settings([setting]))


@pytest.mark.parametrize("saved", [name for name in SAVED_AS if "case" not in name])
def test_an_input_is_read_however_an_editor_saved_it(saved):
    path = Path(write_input(disordered()))
    expected = read_study(path, {}).points
    path.write_bytes(SAVED_AS[saved](path.read_text().replace("graphene", "Graphene")))
    assert read_study(path, {}).points == expected


def test_settings_override_and_fix_swept_keys():
    config = graphene(sweep={"pulse.gamma": [1, 2], "numerics": {"seed": [1, 2]}})
    study = read_study(config, parse_settings(["pulse.0.gamma=0.5", "sample.boundary=open"]))
    assert [(p.pulse[0].gamma, p.numerics.seed) for p in study.points] == [(0.5, 1), (0.5, 2)]


def test_init_plan_run_show_and_plot_work_in_turn(command):
    command("init", "first")
    with pytest.raises(neq.InputError, match="exists"):
        command("init", "first")
    small = "--set", "sample.cells=[8,5]", "--set", "output.harmonics=3"
    plan = json.loads(command("plan", "first.toml", *small, "--json"))
    assert "absorption" in command("run", "first.toml", *small)
    shown = json.loads(command("show", "first.h5", "--json"))
    assert shown["status"] == "finished"
    # 8 x 5 cells of 4 atoms. Each atom has 3 bonds, and each bond 2 atoms.
    assert (shown["sites"], plan["sites"], plan["bonds"]) == (160, 160, 240)
    rows = list(csv.DictReader(command("show", "first.h5", "--csv").splitlines()))
    assert len(rows) == plan["steps"] + 1 and "current_A_per_m_x" in rows[0]
    # A header, and 1024 energies for each of 12 snapshots.
    assert len(command("show", "first.h5", "--csv", "occupation").splitlines()) == 1 + 12 * 1024
    command("plot", "first.h5")
    assert Path("first.png").read_bytes().startswith(b"\x89PNG")
    with h5py.File("first.h5") as file:
        assert file.attrs["format_version"] == 1 and file["absorption"][()] == shown["absorption"]
        assert json.loads(file.attrs["input"])["sample"]["cells"] == [8, 5]
        items = []
        file.visititems(lambda name, item: items.append(item))
        assert all(item.attrs["units"] for item in items if isinstance(item, h5py.Dataset))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """A folder with a result of each command that has every measurement, and with a sweep."""
    folder = tmp_path_factory.mktemp("results")
    for kind, config in EVERYTHING.items():
        getattr(neq, kind)(config, folder / f"{kind}.h5")
    sweep = {"pulse.polarization_deg": [0, 90], "pulse.fwhm_fs": [0.3, 0.4]}
    observables = {"one": neq.Observable(lambda positions, time: 1)}
    neq.run(disordered((3, 2), sweep=sweep), folder / "sweep.h5", observables=observables)
    return folder


@long
def test_every_kind_of_plot_is_drawn_with_units(command, results):
    sources = dict.fromkeys(("conductivity", "hall", "transmission"), "conductivity")
    sources |= {"photoconductivity": "conductivity", "time-frequency": "run"}
    sources |= {"dos": "dos", "ldos": "dos", "probe": "run", "maps": "run", "harmonics": "run"}
    sources |= dict.fromkeys(("carriers-by", "polarization"), "run")
    sources |= {kind: "photoemission" for kind in PLOTS if kind.startswith(("photoe", "spectral"))}
    sources |= {kind: "transport" for kind, plots in PLOTS.items() if plots[0].needs == "transport"}
    for kind in PLOTS:
        command("plot", results / f"{sources.get(kind, 'sweep')}.h5", "--kind", kind, "-o", "p.svg")
        assert re.search(r"<!-- .*\(.+\).* -->", Path("p.svg").read_text()), "no units"
        assert ("Noise floor" in Path("p.svg").read_text()) == (kind == "harmonics")
    with pytest.raises(neq.InputError, match="--kind dos"):
        command("plot", results / "run.h5", "--kind", "dos")


@slow
def test_labels_name_the_results_in_a_legend(command, results):
    both = results / "sweep.h5", results / "run.h5", "--kind", "energy", "-o", "p.svg"
    command("plot", *both, "--labels", "Many points", "One $ point")
    legend = re.findall(r"<!-- (.*) -->", Path("p.svg").read_text())
    assert any("Many points" in words for words in legend)
    assert not any("sweep" in words for words in legend)
    with pytest.raises(neq.InputError, match="one label for each of the 2"):
        command("plot", *both, "--labels", "Only one")


def test_a_result_plots_itself(results):
    figure = neq.load(results / "conductivity.h5").plot(energy_range=(1, 3))
    assert isinstance(figure, Figure) and figure.axes[0].get_xlim() == (1, 3)
    with pytest.raises(neq.InputError, match="kind must be one of"):
        neq.load(results / "dos.h5").plot("spectrum")


@pytest.mark.parametrize("name", [*EVERYTHING, "sweep", "format-1/finished", "format-1/sweep"])
def test_every_data_set_is_labelled_and_tabulated(name, results, command):
    path = (ROOT / "tests" / "fixtures" if "/" in name else results) / f"{name}.h5"
    result = neq.load(path)
    dataset, point = result.to_xarray(), result.points[-1]
    last = dataset.sel(point.parameters)
    for key, (values, units) in point.quantities.items():
        assert dataset[key].attrs["units"] == units
        np.testing.assert_array_equal(last[key], values)
    for group in {key.partition("/")[0] for key in point.quantities if "/" in key}:
        assert not any("/" in key for key in result.to_xarray(group).variables)
        assert len(command("show", path, "--csv", group).splitlines()) > 2


def test_xarray_and_csv_give_the_same_conductivity_tensor(results, command):
    result = neq.load(results / "conductivity.h5")
    expected = result["conductivity/sigma_S"][1, 2, 0, 1]
    sigma = result.to_xarray("conductivity").sigma_S
    assert sigma.sel(time_fs=1.5, photon_energy_eV=2, current="x", field="y") == expected
    table = command("show", results / "conductivity.h5", "--csv")
    row = list(csv.DictReader(table.splitlines()))[9]
    assert (float(row["time_fs"]), float(row["photon_energy_eV"])) == (1.5, 2)
    assert complex(float(row["sigma_S_xy_real"]), float(row["sigma_S_xy_imaginary"])) == expected


def test_xarray_is_named_when_missing(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(neq.RunError, match="pip install xarray"):
        neq.load(results / "dos.h5").to_xarray()


@pytest.mark.parametrize("kind", EVERYTHING)
def test_plan_and_submit_take_every_command(kind, command):
    write_input(EVERYTHING[kind] | ({"pulse": []} if kind == "dos" else {}))
    assert json.loads(command("plan", "in.toml", "--json"))["command"] == kind
    assert f"command={kind}\n" in command("submit", "in.toml", "--dry-run")
    assert "in.dos.h5" in command("submit", "in.toml", "--dry-run", "--command", "dos")


def test_the_plan_counts_a_shared_beginning_once(command):
    """Points that differ only in the probe's delay share the evolution before the probe."""

    def seconds(*delays):
        write_input(probed((200, 200), sweep={"pulse.1.delay_fs": list(delays)}))
        return json.loads(command("plan", "in.toml", "--json"))["time_estimate_s"]

    assert seconds(200, 201, 202, 203) < 1.5 * seconds(203)


def test_bands_match_those_of_graphene(command):
    """With t = 2.71 eV, the 4-atom cell has +-3t at Gamma, and +-t folded there from M.

    The Dirac point is folded to k = (1/3, 0, 0).
    """
    Path("k.kpt").write_text("2\n0 0 0 1\n0.333333333333 0 0 1\n")
    write_input({"sample": {"lattice": "graphene"}})
    gamma, dirac = np.loadtxt(command("bands", "in.toml", "--kpoints", "k.kpt").splitlines())
    np.testing.assert_allclose(gamma, [-8.13, -2.71, 2.71, 8.13], atol=1e-6)
    np.testing.assert_allclose(dirac[1:3], 0, atol=1e-6)
    assert len(command("bands", "in.toml", "-o", "bands.png").splitlines()) > 50


def test_login_node_commands_start_no_mpi():
    neq.run(write_input(disordered((3, 2))), "in.h5")
    script = """
import sys, parallel_neq
from parallel_neq.cli.main import main
parallel_neq.load("in.h5")
for line in "show in.h5", "plot in.h5", "plan in.toml", "submit in.toml --dry-run", "init":
    assert main(line.split()) == 0
assert "mpi4py.MPI" not in sys.modules
assert not sys.modules["petsc4py.PETSc"].Sys.isInitialized()
"""
    execute([sys.executable, "-c", script])
    assert "submit" in cli("--help").stdout


def test_the_plan_trades_groups_for_memory(command):
    write_input(disordered((2000, 2000), 32, pulse={"fwhm_fs": 60}))

    def plan(gib):
        machine = "--ranks", 4, "--ranks-per-node", 1, "--node-memory-gib", gib
        return json.loads(command("plan", "in.toml", *machine, "--json"))

    roomy, tight, short = plan(64), plan(6), plan(2)
    assert (roomy["groups"], tight["groups"]) == (4, 1) and tight["fits"]
    assert not short["fits"] and 8 < short["nodes_needed"] < 14


@long
@pytest.mark.parametrize(
    "path", sorted((ROOT / "inputs").glob("*.toml")), ids=lambda path: path.stem
)
def test_the_inputs_pass_plan(path, command):
    sites = json.loads(command("plan", path, "--json"))["sites"]
    assert sites > (600_000 if path.name.startswith("fig") else 10_000)


def test_plan_finds_the_filling_of_a_large_cell(command):
    printed = command("plan", ROOT / "inputs" / "moving_ripples.toml")
    assert float(re.search(r"filling +(\S+)", printed)[1]) == pytest.approx(0.5, abs=0.01)


def test_random_vectors_is_another_name_for_realizations():
    def vectors(numerics, settings=None, **sections):
        study = read_study(graphene(numerics=numerics, **sections), settings or {})
        return [point.numerics.realizations for point in study.points]

    assert vectors({"random_vectors": 3}) == [3]
    assert vectors({"realizations": 3}, {"numerics.random_vectors": 5}) == [5]
    assert vectors({"random_vectors": 3}, {"numerics.realizations": 5}) == [5]
    assert vectors({}, sweep={"numerics.random_vectors": [2, 4]}) == [2, 4]
    with pytest.raises(neq.InputError, match="same key"):
        vectors({"random_vectors": 3, "realizations": 3})
