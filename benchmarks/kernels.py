"""The kernel against plain PETSc and other programs, and its scaling."""

import json
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import ase.build
import numpy as np

import parallel_neq as neq
from parallel_neq.chebyshev.bounds import Bounds
from parallel_neq.chebyshev.density import spectral_density

from .common import ROOT, heading, measure, row, sheet

MILLION = (512, 512)


def rippled_sheet(folder):
    """An 80 x 80 nm snapshot in which no two bonds are alike, tiled 2 x 2."""
    atoms = ase.build.graphene(vacuum=10).repeat((352, 352, 1))
    atoms.rattle(0.03, seed=1)
    atoms.write(folder / "sheet.xyz")
    sample = {"structure": str(folder / "sheet.xyz"), "cells": [2, 2]}
    return sheet(MILLION, sample=sample, hopping={"law": "exponential"})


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
        *("Sample", "Sites", "Vectors", "Series", "PETSc", "Ratio", "Moments", "PETSc", "Ratio"),
    )

    def compare(name, config, counts=(8,)):
        base, rates = measure("plain", config), {}
        for count in counts:
            config["numerics"]["realizations"] = count
            ours = rates[count] = measure("fused", config, terms=64)
            both = ((ours[key], base[key], base[key] / ours[key]) for key in ("series", "moments"))
            row(name, f"{ours['sites']:,}", count, *(value for part in both for value in part))
        return rates[8]

    large = compare("Graphene", sheet(MILLION), (8, 1, 32))
    compare("NPG", sheet(MILLION, sample={"lattice": "npg", "cells": [64, 204]}))
    with tempfile.TemporaryDirectory() as folder:
        compare("All bonds differ", rippled_sheet(Path(folder)))
        compare("Wannier, 56 bonds a site", wannier_model(Path(folder)))
    small = measure("fused", sheet((16, 16)), terms=4096)["series"]
    print(
        f"\nIn cache (1,024 sites): {small:.3g} ns. "
        f"Graphene takes {large['series'] / small:.2f} times that."
    )


def rivals():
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
        command = [environment / "bin/python", ROOT / "benchmarks/rivals.py", "found.json"]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        found = json.loads(Path(folder, "found.json").read_text())
    ours = measure("fused", sheet(MILLION), terms=64)["moments"] / 2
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
    one = measure("fused", sheet(MILLION), terms=64)["series"]
    large = measure("fused", sheet((1582, 1582)), terms=64)["series"]
    row("10^6 sites, then 10^7", one, large, one / large)
    config = sheet(MILLION, 16)
    one = measure("fused", config, terms=64)["series"]
    for name, groups in ("domains", 1), ("groups", 2):
        two = measure("fused", config, ranks=2, terms=64, groups=groups)
        row(f"One rank, then two {name}", one, two["series"], one / two["series"])
        if groups == 1:
            ghosts = two["ghosts"]
    tiny = measure("fused", sheet((4, 2)), ranks=2, terms=4096)
    print(f"\nEach of the two domains has {ghosts:,} ghosts.", end=" ")
    print(f"An exchange takes {tiny['series'] * 8 * tiny['sites'] / 1e3:.1f} us beyond its data.")
