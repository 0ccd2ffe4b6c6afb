"""What long experiments cost, and how far harmonics stand above their noise."""

from unittest import mock

import numpy as np

import parallel_neq as neq
from parallel_neq.config.builder import Builder
from parallel_neq.config.custom import Custom
from parallel_neq.config.inputs import read_study
from parallel_neq.protocols import absorption
from parallel_neq.runtime.plans import Workload

from .common import heading, lit, row, seconds, sheet

DELAYS_FS = [50, 100, 200, 500, 1000, 1500, 2000]


def products(config, command="run"):
    """The products with each vector that the plan counts."""
    study = read_study(config, {})
    return Workload.of(Builder(study.folder, Custom())(study.points[0]), command).schedule.products


def darkness():
    heading(
        "Darkness after a 15 fs pulse with 25 fs relaxation: 65,536 sites, beside no darkness",
        *("Output", "Products, 3 ps", "Products, 30 ps", "Time, 3 ps", "Time, 30 ps"),
    )
    for name, output in {
        "20 snapshots": {"snapshots": 20},
        "No snapshots": {"snapshots": 0},
        "20 snapshots and `current`": {"snapshots": 20, "current": True},
    }.items():
        configs = [
            sheet((128, 128), output=output, **lit(3e4, fwhm_fs=15, after_fs=fs))
            for fs in (0, 3000, 30_000)
        ]
        costs = np.array([[products(c) for c in configs], [seconds(neq.run, c) for c in configs]])
        row(name, *(costs[:, 1:] / costs[:, :1]).ravel())


def late_probe():
    def pumped(cells, times):
        return sheet(cells, conductivity={"times_fs": times}, **lit(3e4, fwhm_fs=5))

    at_rest, one = pumped((64, 64), [0]) | {"pulse": []}, pumped((64, 64), [1000])
    configs = at_rest, one, pumped((64, 64), [1000, 1500, 2000])
    costs = np.array([[products(c, "conductivity"), seconds(neq.conductivity, c)] for c in configs])
    seven = pumped((512, 293), DELAYS_FS) | {"numerics": {"realizations": 32}}
    heading(
        "Conductivity after a 5 fs pulse with 25 fs relaxation, over one at rest: 16,384 sites",
        *(
            "Each late probe, products",
            "Time",
            "Pump, rest and one probe at 1 ps, products",
            "Time",
        ),
        "Planned core-hours for seven delays, 600,064 sites and 32 vectors",
    )
    planned = neq.plan(seven, command="conductivity")["core_hours"]
    row(*(costs[2] - costs[1]) / 2 / costs[0], *costs[1] / costs[0], planned)


def harmonics():
    pulse = {"envelope": "sin-squared", "fwhm_fs": 22, "photon_energy_eV": 0.3875}
    nitride = {
        "sample": {"lattice": "hbn", "cells": [30, 30]},
        "hopping": {"strength_eV": 2.3, "onsite_eV": {"B": 2.3, "N": -2.3}},
        "disorder": [{"kind": "anderson", "strength_eV": 0.5}],
        "pulse": [pulse | {"intensity_MW_cm2": 1e6}],
        "numerics": {"realizations": 16},
        "output": {"snapshots": 0, "harmonics": 21},
    }

    def both(config):
        """The result as it is, and with the equilibrium reference alone."""
        result = neq.run(config)
        with mock.patch.object(absorption, "_needs_projector", return_value=False):
            return result, neq.run(config)

    def above_the_noise(result):
        plateau = np.abs(result["harmonics/order"] - 17) < 4.5
        return (
            result["harmonics/power"][plateau].sum()
            / result["harmonics/noise_floor"][plateau].sum()
        )

    heading(
        "Harmonics 13 to 21 of hBN, 1,800 sites and 16 vectors: their power over the noise floor",
        *("With the projector", "With the reference alone"),
    )
    row(*map(above_the_noise, both(nitride)))
    heading(
        "The current's error bar over that with the reference alone: graphene, 5,376 sites, 5 fs",
        *("MW/cm2", "output.current", "output.harmonics"),
    )
    for intensity in 30, 3e4:
        ratios = []
        for output in {"current": True}, {"harmonics": 3}:
            config = sheet((48, 28), output=output | {"snapshots": 0}, **lit(intensity, fwhm_fs=5))
            ours, plain = (np.linalg.norm(r["series/current_error_A_per_m"]) for r in both(config))
            ratios.append(ours / plain)
        row(intensity, *ratios)
