"""The noise and the cost of photoemission, and the cost of carriers by valley."""

import numpy as np

import parallel_neq as neq

from .common import heading, lit, row, seconds, sheet
from .kernels import MILLION

INTENSITY = "photoemission/intensity_per_eV"


def probed(cells, path=([1.5, 0.0], [1.9, 0.0]), **sections):
    """A path of 100 points. The probe lasts as long as a run with a pulse of its own width."""
    probe = {"path_per_angstrom": list(path), "points": 100, "spacing_eV": 0.05}
    probe |= {"resolution_per_angstrom": 0.01, "probe_fwhm_fs": 5, "times_fs": [10]}
    return sheet(cells, strength=2.0, photoemission=probe, **sections)


def photoemission():
    pumped = lit(3e4, fwhm_fs=5, envelope="gaussian")
    heading(
        "Photoemission at 100 points under a 5 fs pulse: W = 2 eV, 8 vectors, one core",
        *("Sites", "Path", "Relaxation", "Seconds", "Over `run`", "Microseconds a site"),
    )
    near_k, whole_zone = ([1.5, 0.0], [1.9, 0.0]), ("Gamma", "K", "M", "Gamma")
    for cells, path, relaxation in (
        ((256, 256), near_k, []),
        ((256, 256), whole_zone, pumped["relaxation"]),
        ((256, 256), near_k, pumped["relaxation"]),
        (MILLION, near_k, pumped["relaxation"]),
    ):
        config, sites = (
            probed(cells, path, **pumped | {"relaxation": relaxation}),
            4 * np.prod(cells),
        )
        ours, plain = seconds(neq.photoemission, config), seconds(neq.run, config)
        names = "near K" if path is near_k else "whole zone", "25 fs" if relaxation else "none"
        row(f"{sites:,}", *names, ours, ours / plain, 1e6 * ours / sites)

    points = neq.photoemission(probed(MILLION, sweep={"numerics.seed": [1, 2, 3, 4]})).points
    values, errors = (
        np.array([point[name][0] for point in points])
        for name in (INTENSITY, "photoemission/intensity_error_per_eV")
    )
    mean = values.mean(axis=0)
    is_bright = mean.max(axis=1) > mean.max() / 2  # beyond K lies the dark corridor
    peaks = np.flatnonzero(is_bright), mean.argmax(axis=1)[is_bright]
    heading(
        "The noise of a peak's height at rest, in %: 1,048,576 sites, 0.01 / angstrom, 8 vectors",
        *("Scatter over four seeds", "Error bar"),
    )
    variances = values.var(axis=0, ddof=1), np.mean(errors**2, axis=0)
    row(*(100 * np.sqrt(np.mean(variance[peaks] / mean[peaks] ** 2)) for variance in variances))


def valleys():
    heading(
        "Four snapshots of graphene: 1,048,576 sites, W = 2 eV, 8 vectors, one core",
        *("Seconds without valleys", "Added by valleys", "Ratio"),
    )
    outputs = {"snapshots": 0}, {"snapshots": 4}, {"snapshots": 4, "carriers_by": ["valley"]}
    pulse = lit(3e5, fwhm_fs=1)["pulse"]
    configs = (sheet(MILLION, strength=2.0, pulse=pulse, output=output) for output in outputs)
    plain, added = np.diff([seconds(neq.run, config) for config in configs])
    row(plain, added, added / plain)
