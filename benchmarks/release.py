"""Whole runs against the second release, which is built from the repository's history."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import ase.build
import numpy as np

from .common import ENVIRONMENT, ROOT, heading, lit, row, sheet
from .kernels import wannier_model

RELEASE = "22bb71f"
_LIGHTS = {"30": (30, False), "30,000": (3e4, False), "30,000 with current": (3e4, True)}
_ERRORS = (
    "absorption_error",
    "temperature_error_K",
    "series/current_error_A_per_m",
    "series/work_error_eV",
)
# It uses only what both versions offer. A first, tiny run takes the imports out of the time.
_PROGRAM = """
import json, sys, time
import numpy as np
import parallel_neq as neq
config, names = json.loads(sys.argv[1])
neq.dos({"sample": {"lattice": "graphene", "cells": [8, 8]}})
start = time.process_time()
result = neq.run(config)
seconds = time.process_time() - start
print(json.dumps([seconds, *(float(np.sqrt(np.mean(result[name] ** 2))) for name in names)]))
"""


def _build(folder):
    """Install the release into a folder of its own, with the kernel that its set-up compiles."""
    source = folder / "source"
    source.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
    subprocess.run([*install, "--target", folder / "release", source], check=True, env=ENVIRONMENT)
    return folder / "release"


def _run(package, config):
    """The seconds, the absorption, and the root mean square of each error bar."""
    command = [sys.executable, "-c", _PROGRAM, json.dumps([config, ["absorption", *_ERRORS]])]
    environment = ENVIRONMENT | {"PYTHONPATH": str(package)}
    return np.array(json.loads(subprocess.check_output(command, cwd=package, env=environment)))


def _boron_nitride(folder):
    """An input for hBN with a gap of 4.6 eV, from a file, since the release has no ready hBN."""
    ase.build.graphene("BN", 2.5, vacuum=10).write(folder / "bn.xyz")
    sample = {"structure": str(folder / "bn.xyz"), "cells": [182, 182], "elements": ["B", "N"]}
    return sheet(
        (), sample=sample, hopping={"strength_eV": 2.3, "onsite_eV": {"B": 2.3, "N": -2.3}}
    )


def _compare(samples):
    """`samples` gives for each name a function of a folder, and the photon energy in eV."""
    heading(
        f"Against {RELEASE}: 8 vectors, W = 1 eV, a 30 fs pulse, 25 fs relaxation, no snapshots",
        *("Sample", "MW/cm2", "Its seconds", "Ours", "Ratio", "Change of absorption / error bar"),
        "Error bars, ours / its: absorption, temperature, current, work",
    )
    with tempfile.TemporaryDirectory() as name:
        release = _build(folder := Path(name))
        for sample, (build, photon_energy) in samples.items():
            for label, (intensity, has_current) in _LIGHTS.items():
                config = build(folder) | lit(intensity, fwhm_fs=30, photon_energy_eV=photon_energy)
                config["output"] = config["output"] | {"current": has_current}
                # Ours runs before and after, so that a busy spell of the machine favours neither.
                before, its, after = (_run(path, config) for path in (ROOT, release, ROOT))
                ours = (before + after) / 2
                errors = ", ".join(f"{ratio:.2f}" for ratio in ours[2:] / its[2:])
                change = (ours[1] - its[1]) / its[2]
                row(sample, label, its[0], ours[0], its[0] / ours[0], f"{change:.2f}", errors)


def release():
    _compare({"Graphene": (lambda _: sheet((128, 128)), 1.55)})


def release_materials():
    def wannier(folder):
        config = wannier_model(folder)
        return config | {"sample": config["sample"] | {"cells": [148, 148]}}

    npg = sheet((), sample={"lattice": "npg", "cells": [16, 52]})
    _compare(
        {"NPG": (lambda _: npg, 1.55), "hBN": (_boron_nitride, 5.0), "Wannier": (wannier, 1.55)}
    )
