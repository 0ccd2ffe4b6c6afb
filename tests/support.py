"""Inputs, and running the program as users do."""

import json
import os
import subprocess
import sys
import time
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import pytest

from parallel_neq.config.builder import Builder
from parallel_neq.config.custom import Custom
from parallel_neq.config.inputs import read_study
from parallel_neq.runtime.stopping import Clock, Decision

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = ROOT / "tests" / "reference"
SHARED = ROOT.parent / "shared"
needs_public_files = pytest.mark.skipif(not SHARED.is_dir(), reason="the public files are absent")

under_mpirun = pytest.mark.under_mpirun
long = pytest.mark.long
slow = pytest.mark.slow

PROGRAM = [sys.executable, "-m", "parallel_neq"]
ENVIRONMENT = dict(os.environ) | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "MPIR_CVAR_POLLS_BEFORE_YIELD": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "^tcp,openib,ofi,uct,usnic",
}

HBAR = 6.62607015e-34 / 1.602176634e-19 * 1e15 / (2 * np.pi)
E2_OVER_HBAR = 2.434134807e-4
BOLTZMANN = 8.617333262e-5
ANDERSON = {"kind": "anderson", "strength_eV": 2.0, "seed": 3}
SCATTERING = {"kind": "electron-electron", "time_fs": 10}
COOLING = {"kind": "electron-phonon", "time_fs": 15, "temperature_K": 900}


def graphene(cells=(3, 2), **sections):
    """A quick input. Tables in `sections` update the defaults; lists replace them."""
    config = {
        "sample": {"lattice": "graphene", "cells": list(cells)},
        "electrons": {"temperature_K": 2000, "chemical_potential_eV": 0.1},
        "pulse": [{"photon_energy_eV": 2.5, "gamma": 0.05, "polarization_deg": 60}],
        "numerics": {"trace": "exact"},
        "output": {"snapshots": 0},
    }
    for name, section in sections.items():
        if isinstance(section, dict) and name == "pulse":
            section = [config["pulse"][0] | section]
        config[name] = config.get(name, {}) | section if isinstance(section, dict) else section
    return without_none(config)


def disordered(cells=(9, 7), realizations=5, **sections):
    """An input with random phases, disorder, both kinds of relaxation and snapshots.

    It is hot and short, since ranks that share cores pay dearly for every exchange.
    """
    usual = {
        "electrons": {"temperature_K": 5000},
        "pulse": {"fwhm_fs": 0.4},
        "disorder": [ANDERSON],
        "relaxation": [SCATTERING, COOLING | {"temperature_K": 4000}],
        "numerics": {"trace": "random", "realizations": realizations},
        "output": {"snapshots": 3, "moments": 32},
    }
    return graphene(cells, **usual | sections)


def probed(cells=(3, 2), delay_fs=4.0, **sections):
    """A quick pump, and a probe that arrives after it."""
    shape = {"envelope": "gaussian", "fwhm_fs": 0.8}
    pump = shape | {"photon_energy_eV": 2.5, "gamma": 0.1, "polarization_deg": 60}
    probe = shape | {"photon_energy_eV": 3.0, "gamma": 1e-3, "delay_fs": delay_fs, "probe": True}
    return graphene(cells, **{"pulse": [pump, probe]} | sections)


def without_none(value):
    if isinstance(value, dict):
        return {key: without_none(item) for key, item in value.items() if item is not None}
    return [without_none(item) for item in value] if isinstance(value, list) else value


_BRIEF = {"envelope": "gaussian", "fwhm_fs": 0.2, "photon_energy_eV": 5.0, "gamma": 0.1}
_MAPPED = {"snapshots": 3, "moments": 70, "map_pixels": [2, 2], "map_energies_eV": [0.0, 2.0]}
_BY_KIND = {"carriers_by": ["valley", "layer"]}
_PROBED = {"path_per_angstrom": ["Gamma", "K", [1.0, 1.0]], "points": 4, "spacing_eV": 1.0}
_PROBED |= {"resolution_per_angstrom": 0.3, "probe_fwhm_fs": 0.3, "times_fs": [0.3, 1.0]}
EVERYTHING = {
    "run": disordered(
        (5, 3),
        3,
        pulse=[_BRIEF, _BRIEF | {"delay_fs": 0.5, "probe": True}],
        output=_MAPPED | _BY_KIND,
    ),
    "conductivity": disordered(
        (5, 3),
        3,
        pulse=[_BRIEF],
        conductivity={"broadening_eV": 2.0, "spacing_eV": 1.0, "times_fs": [0.3, 1.5]},
    ),
    "dos": disordered((5, 3), 3, output=_MAPPED),
    "photoemission": disordered((5, 3), 3, pulse=[_BRIEF], photoemission=_PROBED),
    "transport": disordered(
        (5, 3), 3, pulse=[], transport={"broadening_eV": 2.0, "spacing_eV": 1.0}
    ),
}
"""For each command, a brief input that takes all of its measurements."""


def problem_of(config, model=None):
    study = read_study(config, {})
    return Builder(study.folder, Custom(model))(study.points[0])


def write_input(config, name="in.toml"):
    lines, toml = [], partial(json.dumps, separators=(", ", " = "))
    for section, content in config.items():
        for table in content if isinstance(content, list) else [content]:
            lines.append(f"[[{section}]]" if isinstance(content, list) else f"[{section}]")
            lines += [f"{toml(key)} = {toml(value)}" for key, value in table.items()]
    Path(name).write_text("\n".join(lines) + "\n")
    return name


def launch(command, ranks=None):
    return [*(["mpirun", "-n", str(ranks)] if ranks else []), *map(str, command)]


def execute(command, ranks=None, status=0, env=None, timeout=120, **options):
    done = subprocess.run(
        launch(command, ranks),
        env=ENVIRONMENT | (env or {}),
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )
    assert status is None or done.returncode == status, done.stdout + done.stderr
    return done


def cli(*arguments, **options):
    return execute([*PROGRAM, *arguments], **options)


def start(*arguments, ranks=None, **options):
    command = launch([*PROGRAM, *arguments], ranks)
    return subprocess.Popen(
        command, env=ENVIRONMENT, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, **options
    )


def stop_every(tasks, monkeypatch):
    """Make every job save and stop after so many tasks. Returns the counter of those."""
    calls = count(1)

    def decide(clock, seconds, is_first, wants_saving):
        stop = not is_first and next(calls) % tasks == 0
        return Decision(stop, stop, False)

    monkeypatch.setattr(Clock, "decide", decide)
    return calls


def wait_for(condition, seconds=120, pause=0.02):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(pause)


def assert_same(result, expected, tolerance=1e-8, is_older=False):
    """Every data set of every point, relative to its largest value. An older result has fewer."""
    assert result.status == "finished"
    for point, reference in zip(result.points, expected.points, strict=True):
        assert is_older or point.quantities.keys() == reference.quantities.keys()
        for name, (values, _) in reference.quantities.items():
            scale = np.abs(values).max(initial=0)
            np.testing.assert_allclose(point[name], values, 0, tolerance * scale, err_msg=name)


def with_slow(cases, *slow_cases):
    """The cases of a test, of which some are left to `make test-slow`."""
    return [pytest.param(case, marks=[slow] * (case in slow_cases)) for case in cases]
