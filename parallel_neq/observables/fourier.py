"""When to sample a response to an impulse, and its Fourier transform from those samples.

The trapezoidal rule is exact for a signal of limited bandwidth, but a response starts abruptly. So
a smooth step in time, the partition, splits it in two. The early part is integrated by a spline of
high order on finer steps. The late part starts smoothly, and takes the trapezoidal rule.
"""

from functools import cache

import numpy as np
from scipy import interpolate, special

from ..units import HBAR, PLANCK

FINER = 4
FINE_STEPS = 32  # this many steps at the start are each cut into FINER
_PARTITION_STEPS = FINE_STEPS / 8  # the partition's sigma; the fine steps span -4 to 4 sigma
_BATCH = 2**22  # phases held at once


def longest_step(band_width: float, highest: float) -> float:
    """The longest step in fs at which no transition aliases below the photon energy `highest`.

    Transitions reach up to `band_width` in eV, and the partition widens each by 4 sigma.
    """
    return PLANCK * (1 - 4 / (2 * np.pi * _PARTITION_STEPS)) / (band_width + highest)


def sample_numbers(steps: int) -> np.ndarray:
    """The sampled times in units of the step, for a response that lasts `steps`."""
    fine = np.arange(FINE_STEPS * FINER) / FINER
    return np.concatenate([fine, np.arange(FINE_STEPS, max(steps, FINE_STEPS) + 1)])


@cache
def _fine_weights() -> np.ndarray:
    """The weights that integrate a spline through the finely spaced samples."""
    numbers = sample_numbers(FINE_STEPS)
    spline = interpolate.make_interp_spline(numbers, np.eye(len(numbers)), k=7)
    return spline.integrate(0, FINE_STEPS)


def quadrature_weights(count: int) -> np.ndarray:
    """The weights, in units of the step, for an integral over so many `sample_numbers`."""
    numbers = _numbers(count)
    late = special.ndtr((numbers - FINE_STEPS / 2) / _PARTITION_STEPS)
    weights = late * (numbers % 1 == 0)
    weights[: len(_fine_weights())] += (1 - late[: len(_fine_weights())]) * _fine_weights()
    return weights


def _numbers(count: int) -> np.ndarray:
    """The `sample_numbers` of a response that has `count` samples."""
    return sample_numbers(count - 1 - FINE_STEPS * (FINER - 1))


def transform(
    samples: np.ndarray, step: float, energies: np.ndarray, broadening: float
) -> np.ndarray:
    """The integral of exp((i e - broadening) s / hbar) f(s) ds over s > 0, at the energies e in eV.

    `samples` holds f at `sample_numbers` times `step` in fs. Times and energies are the first axis.
    """
    times, weights = step * _numbers(len(samples)), quadrature_weights(len(samples))
    weighted = (
        samples.reshape(len(times), -1).T * step * weights * np.exp(-broadening / HBAR * times)
    )
    batches = np.array_split(energies, -(-len(energies) * len(times) // _BATCH))
    parts = [np.exp(1j / HBAR * np.outer(batch, times)) @ weighted.T for batch in batches]
    return np.concatenate(parts).reshape(len(energies), *samples.shape[1:])
