"""The kernel against plain PETSc and other programs, and its scaling."""

import json
import shutil
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np

import parallel_neq as neq
from parallel_neq.backend.engines.compiled import INSTRUCTION_SETS, instruction_set
from parallel_neq.chebyshev.bounds import Bounds
from parallel_neq.chebyshev.density import spectral_density

from .common import ROOT, fused, heading, measure, rippled_sheet, row, sheet

MILLION = (512, 512)


def wannier_model(folder):
    """Three orbitals with complex hoppings to 19 cells: 56 bonds a site."""
    shifts = [(x, y) for x, y in product(range(-2, 3), repeat=2) if abs(x - y) <= 2]
    values = np.random.default_rng(1).normal(size=(19, 3, 3, 2)) @ [0.1, 0.1j]
    values += values[::-1].transpose(0, 2, 1).conj()
    lines = ["benchmark", "3", "19", " ".join("1" * 19)]
    for (x, y), block in zip(shifts, values, strict=True):
        lines += [
            f"{x} {y} 0 {m + 1} {n + 1} {h.real} {h.imag}" for (m, n), h in np.ndenumerate(block)
        ]
    (folder / "w_hr.dat").write_text("\n".join(lines))
    cell = "begin unit_cell_cart\n3.2 0 0\n-1.6 2.77 0\n0 0 20\nend unit_cell_cart"
    (folder / "w.win").write_text(f"use_ws_distance = false\n{cell}\n")
    (folder / "w_centres.xyz").write_text("3\n\nX 0 0 0\nX 1.6 0.9 0\nX 0 1.8 0\n")
    return sheet(MILLION, sample={"wannier": str(folder / "w_hr.dat"), "cells": [200, 200]})


def kernel():
    heading(
        "Kernel, in ns for each product, site and vector",
        *("Sample", "Sites", "Vectors", "Series", "Moments"),
        *("Single: series", "Single: moments", "PETSc: series", "PETSc: moments", "Ratio"),
    )

    def compare(name, config, counts=(8,), others=(), terms=64):
        cases = [
            fused(config | {"numerics": {"realizations": count}}, terms=terms, single=single)
            for count, single in product(counts, (False, True))
        ]
        plain = "plain", {"config": config, "terms": terms // 4}
        base, *rates = measure("race", [plain, *cases, *others], rounds=5)
        for count, double, single in zip(counts, rates[::2], rates[1::2], strict=False):
            times = [case[key] for case in (double, single, base) for key in ("series", "moments")]
            row(name, f"{double['sites']:,}", count, *times, base["series"] / double["series"])
        return [rate["series"] for rate in rates]

    in_cache = fused(sheet((8, 32)), terms=4096)
    large, *_, small = compare("Graphene", sheet(MILLION), (8, 1), [in_cache])
    compare("NPG", sheet(MILLION, sample={"lattice": "npg", "cells": [64, 204]}))
    with tempfile.TemporaryDirectory() as folder:
        compare("All bonds differ", rippled_sheet(Path(folder), 352), (8, 1))
        compare("Wannier, 56 bonds a site", wannier_model(Path(folder)), terms=32)
    print(f"\nIn cache (1,024 sites): {small:.3g} ns.", end=" ")
    print(f"Graphene takes {large / small:.2f} times that.")


def instructions():
    heading("Graphene's series by instruction set, in ns", "Set", "Double", "Single", "Ratio")
    names = INSTRUCTION_SETS[: INSTRUCTION_SETS.index(instruction_set()) + 1]
    cases = [fused(sheet(MILLION), simd=s, single=p) for s, p in product(names, (False, True))]
    rates = [case["series"] for case in measure("race", cases, timed=["series"], rounds=5)]
    for name, double, single in zip(names, rates[::2], rates[1::2], strict=True):
        row(name, double, single, double / single)


def set_up():
    heading("Set-up, in us a site", "Sites", "Best of three")
    for cells in MILLION, (1582, 1582):
        sites = 4 * cells[0] * cells[1]
        row(f"{sites:,}", 1e6 * min(measure("building", sheet(cells)) for _ in range(3)) / sites)


def rival_results(task, files=()):
    """From a function of rivals.py, which finds copies of the `files` in its folder."""
    environment = ROOT / ".venv-rivals"
    if not (environment / ".ready").exists():
        print(
            f"Installing pybinding-dev and quantum-kite into {environment.name}.", file=sys.stderr
        )
        subprocess.run([sys.executable, "-m", "venv", "--clear", environment], check=True)
        install = [environment / "bin/pip", "install", "-q", "pybinding-dev", "quantum-kite"]
        subprocess.run(install, check=True)
        (environment / ".ready").touch()
    with tempfile.TemporaryDirectory() as folder:
        for file in files:
            shutil.copy(file, folder)
        command = [environment / "bin/python", ROOT / "benchmarks/rivals.py", task, "found.json"]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return json.loads(Path(folder, "found.json").read_text())


def rivals():
    found = rival_results("dos")
    ours = measure("race", [fused(sheet(MILLION))], rounds=2, timed=["moments"])[0]["moments"] / 2
    scale = found["KITE"]["scale"]
    reference = neq.dos(
        sheet(MILLION, output={"moments": 162}, numerics={"bounds_eV": [-scale, scale]})
    )
    curves = {
        "pybinding": (found["pybinding"]["energies"], found["pybinding"]["density"]),
        "KITE": spectral_density(np.array(found["KITE"]["moments"]), Bounds(-scale, scale)),
    }
    heading(
        "Other programs, in ns for each moment, site and vector",
        "Program",
        "Theirs",
        "Ours",
        "Ratio",
        "Densities of states differ by",
    )
    for name, (energies, density) in curves.items():
        own = np.interp(energies, reference["dos/energy_eV"], reference["dos/density_per_eV"])
        difference = np.abs(own - density).sum() / own.sum()
        row(name, found[name]["rate"], ours, found[name]["rate"] / ours, f"{difference:.2%}")


def scaling():
    heading(
        "Scaling of the series, in ns for each product, site and vector",
        "Case",
        "Before",
        "After",
        "Ratio",
    )
    sizes = [fused(sheet(MILLION)), fused(sheet((1582, 1582)))]
    small, large = (case["series"] for case in measure("race", sizes, timed=["series"], rounds=5))
    row("10^6 sites, then 10^7", small, large, small / large)
    config = sheet(MILLION, 16)
    layouts = [fused(config, alone=True), fused(config), fused(config, groups=2)]
    layouts.append(fused(sheet((4, 2)), terms=4096))
    one, domains, groups, tiny = measure("race", layouts, ranks=2, timed=["series"], rounds=16)
    for name, two in ("domains", domains), ("groups", groups):
        row(
            f"One rank, then two {name}",
            one["series"],
            two["series"],
            one["series"] / two["series"],
        )
    print(f"\nEach of the two domains has {domains['ghosts']:,} ghosts.", end=" ")
    print(f"An exchange takes {tiny['series'] * 8 * tiny['sites'] / 1e3:.1f} us beyond its data.")
