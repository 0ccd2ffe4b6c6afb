"""Sweeps: their points, the one result file that they share, and its tables."""

import csv
import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import parallel_neq as neq
from parallel_neq.runtime import result_writer

from .support import ANDERSON, assert_same, cli, graphene, long, slow, start, write_input


def sweep(**values):
    keys = {"gammas": "pulse.gamma", "seeds": "disorder.seed"}
    return graphene(disorder=[ANDERSON], sweep={keys[name]: v for name, v in values.items()})


def test_every_combination_equals_its_single_run():
    result = neq.run(sweep(gammas=[0.01, 0.1], seeds=[1, 2, 2]))
    assert [tuple(p.parameters.values()) for p in result.points] == [
        (0.01, 1),
        (0.01, 2),
        (0.1, 1),
        (0.1, 2),
    ]
    for point in result.points:
        assert point["absorption"] == neq.run(sweep(), settings=point.parameters)["absorption"]


def test_finished_points_are_kept_as_the_sweep_changes():
    """A point that was computed again would show another time in `core_seconds`."""

    def costs(config):
        points = neq.run(config, "out.h5").points
        return {tuple(p.parameters.values()): p.details["core_seconds"] for p in points}

    (single,) = costs(sweep()).values()
    first = costs(sweep(gammas=[0.01, 0.05]))
    assert first[0.05,] == single
    second = costs(sweep(gammas=[0.02, 0.01]))
    assert len(second) == 3 and first.items() <= second.items()
    third = costs(sweep(gammas=[0.01], seeds=[3, 4]))
    assert len(third) == 4 and third[0.01, 3] == first[0.01,] and third[0.05, 3] == single
    with pytest.raises(neq.InputError, match="belongs to another input"):
        neq.run(sweep(seeds=[3, 4]), "out.h5")


@slow
def test_a_stopped_sweep_continues():
    config = sweep(seeds=[1, 2]) | {
        "pulse": [{"photon_energy_eV": 9, "gamma": 0.1, "fwhm_fs": 0.1}]
    }
    while (result := neq.run(config, "out.h5", walltime_s=0)).status == "stopped":
        assert len(result.points) == 2
    assert_same(result, neq.run(config))


@long
def test_tasks_share_one_file():
    expected = neq.run(write_input(sweep(seeds=list(range(7)))))
    tasks = [start("run", "in.toml", "--task", f"{index}/3") for index in range(3)]
    assert [(task.communicate(timeout=120), task.returncode)[1] for task in tasks] == [0, 0, 0]
    assert_same(neq.load("in.h5"), expected)


def test_a_long_sweep_is_one_file_that_is_seldom_rewritten(monkeypatch):
    written, write = [], result_writer.write_result
    monkeypatch.setattr(result_writer, "write_result", lambda *given: written.append(write(*given)))
    config = graphene(
        (1, 1), pulse=[], output={"moments": 8}, sweep={"numerics.seed": [*range(40)]}
    )
    neq.dos(config, "in.h5")
    assert len(written) < 8 and [path.name for path in Path().iterdir()] == ["in.h5"]
    with h5py.File("in.h5") as file:
        assert [point.attrs["status"] for point in file["points"].values()] == ["finished"] * 40


def test_show_gives_means_over_seeds():
    result = neq.run(sweep(gammas=[0.01, 0.1], seeds=[1, 2, 3]), "out.h5")
    shown = json.loads(cli("show", "out.h5", "--json").stdout)
    assert shown["points"][1]["parameters"] == {"pulse.gamma": 0.01, "disorder.seed": 2}
    values = [point["absorption"] for point in result.points[3:]]
    assert shown["means"][1] == {
        "parameters": {"pulse.gamma": 0.1},
        "seeds": 3,
        "absorption": pytest.approx(np.mean(values)),
        "absorption_error": pytest.approx(np.std(values, ddof=1) / np.sqrt(3)),
    }
    assert "Means over seeds" in cli("show", "out.h5").stdout


def test_csv_quotes_text_that_looks_like_a_formula():
    names = ['=1+1,"a".txt', "plain.txt"]
    for value, name in enumerate(names):
        Path(name).write_text(f"{value}\n0\n0\n0\n")
    disorder = [{"kind": "file", "path": names[0]}]
    neq.run(graphene(disorder=disorder, sweep={"disorder.path": names}), "out.h5")
    rows = csv.DictReader(cli("show", "out.h5", "--csv").stdout.splitlines())
    assert [row["disorder.path"] for row in rows] == ["'" + names[0], names[1]]


def test_a_bad_point_is_found_before_any_is_computed():
    with pytest.raises(neq.InputError, match=r"sample\.cells"):
        neq.run(graphene(sweep={"sample.cells": [[2, 2], [90000, 90000]]}), "out.h5")
    assert not list(Path().iterdir())


def test_files_with_equal_contents_each_get_a_row():
    for name, energy in ("a.txt", 0.1), ("b.txt", 0.1), ("c.txt", 0.3):
        Path(name).write_text(f"{energy}\n0\n0\n0\n")
    names = ["a.txt", "b.txt", "c.txt"]
    config = graphene(disorder=[{"kind": "file", "path": "a.txt"}], sweep={"disorder.path": names})
    neq.run(config, "in.h5")
    points = neq.run(config, "in.h5").points
    assert [point.parameters["disorder.path"] for point in points] == names
    assert points[0]["absorption"] == points[1]["absorption"] != points[2]["absorption"]
