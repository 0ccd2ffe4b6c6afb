"""The conductivity's noise and cost, and what the equilibrium reference gains."""

import numpy as np

import parallel_neq as neq
from parallel_neq.units import UNIVERSAL_CONDUCTANCE

from .common import heading, lit, measure, row, sheet
from .kernels import MILLION, rival_results


def conductivity():
    config = sheet(MILLION, conductivity={"broadening_eV": 0.05})
    ours = measure("spectrum", config, 2)
    run = measure("whole", sheet(MILLION, output={}, **lit(3e4)), 2)
    heading(
        "The conductivity of 1,048,576 sites with 8 realizations, on two ranks",
        *("Largest error from 0.1 eV, %", "From 1 eV, %", "Seconds", "Seconds of `run`", "Ratio"),
    )
    energies, errors = np.array(ours["energies"]), np.array(ours["errors"]) / UNIVERSAL_CONDUCTANCE
    largest = (100 * errors[energies >= lowest - 1e-9].max() for lowest in (0.1, 1.0))
    row(*largest, ours["seconds"], run["seconds"], ours["seconds"] / run["seconds"])


def kite():
    theirs, config = (
        rival_results("conductivity"),
        sheet((128, 128), 1, conductivity={"broadening_eV": 0.1}),
    )
    ours = measure("spectrum", config)
    reference = measure("spectrum", config | {"numerics": {"realizations": 8}}, 2)
    sigma = np.interp(theirs["energies"], reference["energies"], reference["sigma"])
    difference = np.abs(sigma / UNIVERSAL_CONDUCTANCE - theirs["sigma"]).sum() / np.sum(
        theirs["sigma"]
    )
    heading(
        "The conductivity of 65,536 sites with one vector, in seconds on one core",
        *("KITE, xx", "Ours, the tensor", "Ratio", "From 1 to 6 eV they differ by"),
    )
    row(
        theirs["seconds"], ours["seconds"], theirs["seconds"] / ours["seconds"], f"{difference:.1%}"
    )


def quiet():
    heading(
        "By how much `output.current` lowers standard errors: 5,376 sites, 16 realizations, 5 fs",
        *("MW/cm2", "Current", "Series of work", "Series of temperature", "Absorption", "Cost"),
    )
    names = "series/current_error_A_per_m", "series/work_error_eV", "thermal/temperature_error_K"
    for intensity in 30, 30_000:
        config = sheet((48, 28), 16, **lit(intensity, fwhm_fs=5))
        plain, calm = (neq.run(config, settings={"output.current": on}) for on in (False, True))
        gains = (
            np.linalg.norm(plain[n]) / np.linalg.norm(calm[n]) for n in (*names, "absorption_error")
        )
        seconds = [result.points[0].details["core_seconds"] for result in (plain, calm)]
        row(intensity, *gains, seconds[1] / seconds[0])
