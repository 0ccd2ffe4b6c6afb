"""Counter-based random numbers: each is a hash of a seed and a site number.

They are therefore the same however the sites are divided among ranks. Checkpoints and published
seeds rely on these exact values: never alter them.
"""

from enum import IntEnum

import numpy as np

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Stream(IntEnum):
    """What the numbers are for. Different streams are independent, even with the same seed."""

    PHASES = 1
    ANDERSON = 2
    VACANCIES = 3
    PUDDLE_SITES = 4
    PUDDLE_HEIGHTS = 5
    SUBSTITUTIONS = 6
    COLOURS = 7
    COLOURED_PHASES = 8


def _scramble(words: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64, a bijection of 64-bit words."""
    words = words + _GOLDEN
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        words ^= words >> np.uint64(shift)
        words *= np.uint64(factor)
    return words ^ (words >> np.uint64(31))


def uniform(stream: Stream, seed: int, counters: np.ndarray, realization: int = 0) -> np.ndarray:
    """One number in [0, 1) for each counter, usually a global site number."""
    key = np.zeros(1, np.uint64)
    for part in stream, seed, realization:
        key = _scramble(key ^ np.uint64(part))
    words = _scramble(_scramble(counters.astype(np.uint64) * _GOLDEN + key) ^ key)
    return (words >> np.uint64(11)).astype(np.int64) * 2.0**-53


def evenly_spread(numbers: np.ndarray) -> np.ndarray:
    """The fractional parts of `numbers` times the golden ratio: they fill [0, 1) with no period."""
    return numbers * (np.sqrt(5) - 1) / 2 % 1


def spread_indices(count: int, most: int) -> np.ndarray:
    """All the integers below `count`, or `most` evenly spread ones if there are more."""
    if count <= most:
        return np.arange(count)
    return (evenly_spread(np.arange(most)) * count).astype(np.int64)
