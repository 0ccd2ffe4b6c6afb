"""The parts of the Python API that a notebook needs: plans, progress, plots and clear errors."""

import json

import ase.build
import numpy as np
import pytest
from matplotlib.figure import Figure

import parallel_neq as neq

from .support import E2_OVER_HBAR, cli, disordered, graphene, write_input


def test_plan_returns_what_the_command_prints():
    name = write_input(disordered())
    printed = json.loads(cli("plan", name, "--json", "--ranks", 4, "--node-memory-gib", 2).stdout)
    returned = neq.plan(name, "unused.h5", ranks=4, node_memory_gib=2, verify=True)
    assert json.loads(json.dumps(returned)).keys() == printed.keys()
    for key in printed.keys() - {"time_estimate_s", "core_hours"}:  # which are measured
        assert returned[key] == printed[key], key


def test_plan_knows_of_a_users_light_and_of_other_commands():
    config, drive = graphene(pulse=[]), neq.Drive(lambda t: (0.01 * np.sin(3 * t), 0), 2.0)
    planned = neq.plan(config, drive=drive)
    assert planned["command"] == "run"
    assert planned["steps"] + 1 == len(neq.run(config, drive=drive)["series/time_fs"])
    assert neq.plan(config, command="conductivity")["command"] == "conductivity"
    for wrong in {"command": "walk"}, {"ranks": -1}, {"engine": "steam"}:
        with pytest.raises(neq.InputError, match=next(iter(wrong))):
            neq.plan(config, **wrong)


@pytest.mark.parametrize("progress", [False, True])
def test_a_bar_is_shown_only_on_request(progress, capsys):
    neq.run(graphene(), progress=progress)
    assert ("run 100%" in capsys.readouterr().err) == progress


@pytest.fixture(scope="module")
def spectrum():
    config = graphene(sample={"boundary": "open", "magnetic_field_T": 3000}, pulse=[])
    return neq.conductivity(config, settings={"conductivity.broadening_eV": 1.0})


def test_a_component_is_drawn_into_given_axes(spectrum):
    figure, sigma = Figure(), spectrum["conductivity/sigma_S"][0] / (E2_OVER_HBAR / 4)
    left, right = figure.subplots(1, 2)
    assert spectrum.plot("conductivity", component="yy", ax=left) is figure
    spectrum.plot("conductivity", component="XY", ax=[None, right])
    np.testing.assert_allclose(left.lines[0].get_ydata(), sigma[:, 1, 1].real, 1e-6)
    np.testing.assert_allclose(right.lines[0].get_ydata(), sigma[:, 0, 1].imag, 1e-6)
    assert len(figure.axes) == 2


def test_a_figure_for_one_column_stacks_its_panels(spectrum):
    figure = spectrum.plot("conductivity", size="column")
    figure.savefig("column.pdf")
    upper, lower = (axes.get_window_extent() for axes in figure.axes)
    assert figure.get_figwidth() == 3.4 and upper.y0 > lower.y1
    assert tuple(spectrum.plot("hall", size=(5, 2)).get_size_inches()) == (5, 2)


@pytest.mark.parametrize(
    "kind, options, words",
    [
        ("conductivity", {"component": "x"}, "one of xx, xy, yx, yy"),
        ("absorption", {"component": "z"}, "one of x, y,"),
        ("hall", {"component": "xy"}, "no components"),
        ("hall", {"size": "large"}, '"column"'),
        ("hall", {"ax": Figure().subplots(1, 2)}, "up to 1"),
        ("hall", {"ax": Figure().add_subplot(polar=True)}, "polar"),
    ],
)
def test_a_bad_option_of_a_plot_is_named(spectrum, kind, options, words):
    with pytest.raises(neq.InputError, match=words):
        spectrum.plot(kind, **options)


def test_the_bands_of_atoms():
    model, points = neq.Model.from_atoms(ase.build.graphene(vacuum=8)), [[0, 0], [1 / 3, 1 / 3]]
    np.testing.assert_allclose(model.bands(points), [[-8.13, 8.13], [0, 0]], atol=1e-9)
    weaker = model.bands(points, {"hopping": {"strength_eV": 1.0}})
    np.testing.assert_allclose(weaker, [[-3, 3], [0, 0]], atol=1e-9)


@pytest.mark.parametrize(
    "arguments, words",
    [
        ({"potential": neq.Potential(lambda x, y, z, t: x, 1)}, r"f\(positions, time_fs\)"),
        ({"potential": neq.Potential(lambda r, t: 0 * r, 1)}, r"returned the shape \(\d+, 3\)"),
        ({"drive": neq.Drive(lambda t: 0.1, 1)}, r"\(Ax, Ay\).*returned the shape \(\)"),
        ({"targets": [neq.Target(lambda e: 0.5, 9)]}, r"f\(energies_eV, time_fs\)"),
        (
            {"observables": {"a": neq.Observable(bonds=lambda d, t: d)}},
            "vectors, hoppings_eV, time",
        ),
        ({"observables": {"a": neq.Observable(bonds=lambda d, h, t: d)}}, "number for each bond"),
        ({"observables": {"a": neq.Observable(lambda r, t: None)}}, "returned None"),
        ({"motion": neq.Motion(1, lambda r, t: 0 * r[:, 0])}, "three finite numbers for each"),
    ],
)
def test_a_function_of_the_wrong_form_is_shown_the_right_one(arguments, words):
    with pytest.raises(neq.InputError, match=words):
        neq.run(graphene(), **arguments)


def test_a_notebook_can_show_a_figure_without_pyplot():
    assert neq.run(graphene()).plot("energy")._repr_png_().startswith(b"\x89PNG")


def test_an_observable_that_is_not_hermitian_gets_a_note():
    def notes(factor):
        current = neq.Observable(
            bonds=lambda vectors, hoppings, _: factor * vectors[:, 0] * hoppings
        )
        return " ".join(neq.run(graphene(), observables={"j": current}).summary["notes"])

    assert "j is not Hermitian" in notes(1)
    assert "Hermitian" not in notes(1j)


def test_a_size_for_axes_of_ones_own_is_refused():
    with pytest.raises(neq.InputError, match="size is for a new figure"):
        neq.run(graphene()).plot("energy", size="column", ax=Figure().add_subplot())
