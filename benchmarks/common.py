"""Inputs, fresh processes and tables for the benchmarks."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import ase.build

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = dict(os.environ)  # before MPI starts here, and adds variables that mpirun refuses


def sheet(cells, realizations=8, strength=1.0, **sections):
    """Graphene with Anderson disorder."""
    return {
        "sample": {"lattice": "graphene", "cells": list(cells)},
        "disorder": [{"kind": "anderson", "strength_eV": strength}],
        "numerics": {"realizations": realizations} | sections.pop("numerics", {}),
        "output": {"snapshots": 0},
    } | sections


def rippled_sheet(folder, side, realizations=8, **sections):
    """A snapshot of 2 side^2 atoms in which no two bonds are alike, tiled 2 x 2 as in the paper."""
    atoms = ase.build.graphene(vacuum=10).repeat((side, side, 1))
    atoms.rattle(0.03, seed=1)
    atoms.write(folder / "sheet.xyz")
    sample = {"structure": str(folder / "sheet.xyz"), "cells": [2, 2]}
    return sheet((), realizations, sample=sample, hopping={"law": "exponential"}, **sections)


def lit(intensity, **pulse):
    """Sections for a 1.55 eV pulse with 25 fs relaxation."""
    return {
        "pulse": [{"photon_energy_eV": 1.55, "intensity_MW_cm2": intensity, **pulse}],
        "relaxation": [{"kind": "electron-electron", "time_fs": 25}],
    }


def measure(what, subject, ranks=1, **options):
    """Call a function of worker.py in processes of its own."""
    command = [sys.executable, "-m", "benchmarks.worker", what, json.dumps([subject, options])]
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return json.loads(subprocess.check_output(launcher + command, cwd=ROOT, env=ENVIRONMENT))


def seconds(compute, config):
    """The time of one of the package's functions, in this process."""
    return compute(config).points[0].details["core_seconds"]


def fused(config, **options):
    """A case for a race."""
    return "fused", {"config": config, **options}


def bytes_read():
    """By this process, as the kernel counts them."""
    return int(re.search(r"rchar: (\d+)", Path("/proc/self/io").read_text())[1])


def heading(title, *columns):
    print(f"\n## {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)
