"""Inputs that invite a wrong number or a needless refusal, each with its right answer.

In `faults/expected.json`, a case has some of these:

- `command`: what computes it; `run` by default.
- `right`: values from the same data in a clean file. `sigma` is a component, a photon energy in eV
  and the real part in e^2 / 4 hbar. It holds within 1 %, unless `within` gives another share.
- `same_as`: a setting that names a clean file, and must change nothing.
- `says`, `never_says`: words that its notes must all have, or must not have.
- `or_says`: with no right answer, a note or a refusal must have one of these words.
- `instead`: the input that the refusal of `in.toml` recommends, to which `right` then applies.
"""

import json

import numpy as np
import pytest

import parallel_neq as neq
from parallel_neq.config.builder import Builder
from parallel_neq.config.custom import Custom
from parallel_neq.config.inputs import parse_settings, read_study

from .support import E2_OVER_HBAR, ROOT, assert_same, long

FOLDER = ROOT / "tests" / "faults"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def assert_right(result, name, value, within):
    """Check one entry of a case's `right`. `within` is the relative tolerance of `sigma`."""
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
        case "sigma":
            component, energy, right = value
            at = np.abs(result["conductivity/photon_energy_eV"] - energy).argmin()
            sigma = result["conductivity/sigma_S"][0, at, *map("xyz".index, component)].real
            assert sigma / (E2_OVER_HBAR / 4) == pytest.approx(right, rel=within)
        case "first_map_of_current":
            maps = np.abs(result["maps/current_A_per_m"])
            assert maps[0].max() == pytest.approx(value, abs=1e-6 * maps.max())
        case "initial_chemical_potential_eV":
            assert result[name] == pytest.approx(value, abs=0.01)
        case "motion_work_eV":  # from eight random vectors
            assert result[name] == pytest.approx(value, rel=0.25)
        case _:
            assert result[name] == pytest.approx(
                value, rel=1e-2 if name == "temperature_K" else 3e-3
            )


SLOW = ("below_gap", "false_harmonics")


@pytest.mark.parametrize("name", [pytest.param(n, marks=[long] * (n in SLOW)) for n in EXPECTED])
def test_an_input_gives_the_right_answer_or_names_its_fault(name):
    case, path = EXPECTED[name], FOLDER / name / "in.toml"
    right, compute = dict(case.get("right", {})), getattr(neq, case.get("command", "run"))
    within = right.pop("within", 0.01)
    if "instead" in case:
        with pytest.raises(neq.InputError) as refused:
            compute(path)
        assert any(word in str(refused.value) for word in case["or_says"])
        path = path.with_name(case["instead"])
    has_answer = right or "same_as" in case
    try:
        study = read_study(path, {})
        problem = Builder(study.folder, Custom())(study.points[0])
        said = " ".join(note.text for note in problem.notes)
    except neq.InputError as refusal:
        assert not has_answer, refusal
        said = str(refusal)
    assert all(word in said for word in case.get("says", []))
    assert not any(word in said for word in case.get("never_says", []))
    if not has_answer:
        assert any(word in said for word in case["or_says"])
        return
    sites, bonds = problem.sample.counts
    periodic_axes = (np.flatnonzero(problem.sample.grid.periodic) + 1).tolist()
    for key, value in {"sites": sites, "bonds": bonds, "periodic_axes": periodic_axes}.items():
        assert right.pop(key, value) == value
    result = compute(path) if right or "same_as" in case else None
    for key, value in right.items():
        assert_right(result, key, value, within)
    if "same_as" in case:
        assert_same(result, compute(path, settings=parse_settings([case["same_as"]])), 1e-5)
