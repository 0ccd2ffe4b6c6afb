"""A vector potential of one's own: a chirped pulse."""

import numpy as np

import parallel_neq as neq


def chirp(time_fs):
    envelope = np.exp(-(((time_fs - 10) / 3) ** 2))
    return 0.0, 0.005 * envelope * np.sin(1.5 * time_fs + 0.05 * time_fs**2)


setup = {
    "sample": {"lattice": "graphene", "cells": [64, 40]},
    "numerics": {"trace": "exact"},
    "output": {"snapshots": 0},
}
result = neq.run(setup, drive=neq.Drive(chirp, duration_fs=20))
print(f"absorption {result['absorption']:.3%}")
