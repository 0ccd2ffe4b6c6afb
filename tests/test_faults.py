"""Inputs that invite a wrong number or a needless refusal, each with its right answer."""

import json

import numpy as np
import pytest

import parallel_neq as neq
from parallel_neq.study.custom import Custom
from parallel_neq.study.inputs import read_study
from parallel_neq.study.problem import Builder

from .support import ROOT, long

FOLDER = ROOT / "tests" / "faults"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def assert_right(result, name, value):
    match name:
        case "peak_z_current_A_per_m":
            peak = np.abs(result["series/current_A_per_m"][:, 2]).max()
            assert peak == pytest.approx(value, rel=0.05)
        case "most_power_from_8.3_to_9.3_eV":
            energies = result["harmonics/photon_energy_eV"]
            assert (
                result["harmonics/power"][(energies > 8.3) & (energies < 9.3)].max(initial=0)
                < value
            )
        case "most_work_eV":
            assert 0 < result["work_eV"] < value
        case _:
            assert result[name] == pytest.approx(
                value, rel=1e-2 if name == "temperature_K" else 3e-3
            )


SLOW = ("below_gap", "false_harmonics")


@pytest.mark.parametrize("name", [pytest.param(n, marks=[long] * (n in SLOW)) for n in EXPECTED])
def test_the_right_answer_or_the_cause(name):
    path, right = FOLDER / name / "in.toml", dict(EXPECTED[name].get("right", {}))
    try:
        study = read_study(path, {})
        problem = Builder(study.folder, Custom())(study.points[0])
        said = " ".join(note.text for note in problem.notes)
    except neq.InputError as refusal:
        assert not right, refusal
        said = str(refusal)
    if not right:
        assert any(word in said for word in EXPECTED[name]["or_says"])
        return
    for key, count in zip(("sites", "bonds"), problem.sample.counts, strict=True):
        assert right.pop(key, count) == count
    result = neq.run(path) if right else None
    for key, value in right.items():
        assert_right(result, key, value)
