"""Random numbers that depend only on their keys, so that no layout can change them.

Checkpoints and published seeds rely on these exact values: never alter them.
"""

from enum import IntEnum

import numpy as np

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Stream(IntEnum):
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
    """Multiples of the golden ratio, in [0, 1): they leave no gaps, and keep to no period."""
    return numbers * (np.sqrt(5) - 1) / 2 % 1


def some_of(count: int, most: int) -> np.ndarray:
    """The numbers below `count`, or `most` that are spread among them."""
    if count <= most:
        return np.arange(count)
    return (evenly_spread(np.arange(most)) * count).astype(np.int64)
