"""The reference of the data sets.

Their meanings come from the `DATA_SETS` of the package's files. Their units and axes come from tiny
runs, so a data set that is not described, or a description of none, is an error.
"""

import re
import sys
from itertools import groupby

import numpy as np

import parallel_neq as neq
from parallel_neq.notes import muted
from parallel_neq.results import Findings

from .markdown import escaped, page, table

INTRODUCTION = """
    These are the names in a result file, and in Python those of `result["series/time_fs"]`. A
    result holds those that its input asks for. [Working with results](../guides/results.md) shows
    how to read and plot them.

    Energies, currents and carriers are for the whole sample and include the spin. The name after ±
    holds the standard error. That is 0 for an exact trace, and absent for one random vector. The
    axes `direction`, `current` and `field` run over x, y and perhaps z; `n1` and `n2` over pixels.

    In the file, every data set has the attribute `units`, and an array has `axes`, a JSON list of
    their names. If its last axis runs over named parts, such as valleys, `labels` lists those.
    A stopped run has its series so far, but no final numbers.
"""


def data_set_reference() -> str:
    found, meanings = _examples(), _meanings()
    errors = {re.sub("_error", "", name): name for name in found if "_error" in name}
    if wrong := (found.keys() - errors.values() - meanings.keys()) | (meanings.keys() - found):
        raise ValueError(f"Describe these in DATA_SETS, or add an example: {sorted(wrong)}")

    def row(name: str) -> tuple[str, str, str, str]:
        names = (f"`{_short(part)}`" for part in (name, errors.get(name)) if part)
        others = (axis for axis in found[name].axes if axis != name)
        axes = ", ".join(f"`{axis.removeprefix(f'{_group(name)}/')}`" for axis in others)
        return " ± ".join(names), found[name].units, axes, escaped(meanings[name])

    parts = []
    for group, names in groupby(sorted(sorted(meanings), key=_group), _group):
        parts.append(f"## `{group}/`" if group else "## The summary")
        rows = map(row, sorted(names, key=lambda name: found[name].axes != (name,)))  # axes first
        parts.append(table(("Data set", "Unit", "Axes", "Meaning"), rows))
    return page("Data sets", INTRODUCTION, parts)


def _group(name: str) -> str:
    return name.rpartition("/")[0]


def _short(name: str) -> str:
    return name.rpartition("/")[2]


def _meanings() -> dict[str, str]:
    modules = [module for name, module in sorted(sys.modules.items()) if "parallel_neq." in name]
    return {k: v for module in modules for k, v in vars(module).get("DATA_SETS", {}).items()}


def _examples() -> Findings:
    """The data sets of some tiny runs, which between them have every one."""
    pulse = {"photon_energy_eV": 3.0, "gamma": 0.02}
    tiny = {
        "sample": {"lattice": "graphene", "cells": [3, 2]},
        "electrons": {"temperature_K": 3000},
        "pulse": [pulse],
        "relaxation": [{"kind": "electron-electron", "time_fs": 10}],
        "numerics": {"realizations": 2, "tolerance": 0.1},
        "output": {"snapshots": 2, "moments": 16, "map_pixels": [2, 2]},
        "conductivity": {"broadening_eV": 1.0},
    }
    complex_cell = neq.Model.from_hoppings(
        2 * np.eye(2), [[0, 0]], [(0, 0, (1, 0), 1j), (0, 0, (0, 1), 1)]
    )
    cold = {"sample": {"cells": [3, 3]}, "electrons": {"temperature_K": 0, "filling": 0.5}}
    own = {"NAME": neq.Observable(onsite=lambda positions, _: positions[:, 0], units="")}
    motion = neq.Motion(6.0, hoppings=lambda _, hoppings, time: hoppings * (1 + 0.01 * time))
    wave = pulse | {"envelope": "continuous", "ramp_fs": 0.5, "duration_fs": 2.0}
    within_bands = {"kind": "electron-electron", "time_fs": 10, "within_bands": True}
    probe = {"path_per_angstrom": ["Gamma", "K"], "points": 2, "probe_fwhm_fs": 1.0}
    with muted():
        results = [
            neq.run(tiny | {"pulse": [pulse, pulse | {"probe": True}]}, observables=own),
            neq.run(tiny, verify=True),
            neq.run(tiny | {"pulse": []}, motion=motion),
            neq.run(tiny | cold, model=complex_cell, settings={"numerics.fermi_moments": 16}),
            neq.run(tiny | {"pulse": [wave], "relaxation": [within_bands]}),
            neq.conductivity(tiny),
            neq.dos(tiny),
            neq.transport(tiny | {"transport": {"broadening_eV": 1.0}}),
            neq.photoemission(tiny | {"photoemission": probe}),
            neq.run(tiny, carriers_by={"KIND": lambda positions: positions[:, 0] < 3}),
        ]
    return {name: q for result in results for name, q in result.points[0].quantities.items()}
