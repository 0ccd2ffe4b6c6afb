"""Series and moments of one operator, in double precision or mostly in single."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..backend.engines import Engine
from ..backend.engines.rows import Operator
from ..backend.engines.vectors import States
from ..chebyshev.bounds import Bounds

_HEAD_SHARE = 32
_SHORTEST_HEAD = 6


def head_weights(terms: int) -> np.ndarray:
    """How much of each of the first terms stays in double precision.

    Rounding H changes the whole band's energy. What a smooth cut leaves of a Fermi function lies
    near its edge alone, and takes most of the terms.
    """
    count = min(max(terms // _HEAD_SHARE, _SHORTEST_HEAD), terms)
    return np.cos(np.pi / 2 * np.arange(count) / count) ** 2


def head_and_tail(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two series that add up to this one."""
    weights = head_weights(len(coefficients))
    head = weights * coefficients[: len(weights)]
    return head, coefficients - np.pad(head, (0, len(coefficients) - len(head)))


def _joined(head: np.ndarray, tail: np.ndarray) -> np.ndarray:
    """Moments that meet any series as its head and its tail would."""
    weights = head_weights(tail.shape[1])
    tail[:, : len(weights)] += weights * (head - tail[:, : len(weights)])
    return tail


@dataclass(frozen=True)
class Polynomials:
    """T_m of an operator. With `single`, only the head of a series is in double precision."""

    engine: Engine
    operator: Operator
    bounds: Bounds
    single: bool = False

    @cached_property
    def _rounded(self) -> Operator:
        return replace(self.operator, single=True)

    def moments(self, count: int, kets: States) -> np.ndarray:
        """<ket| T_m |ket>, for each estimate."""
        engine, bounds = self.engine, self.bounds
        if not self.single:
            return engine.moments(self.operator, bounds, count, kets)
        head = engine.moments(self.operator, bounds, len(head_weights(count)), kets)
        return _joined(head, engine.moments(self._rounded, bounds, count, kets))

    def moments_with_overlaps(
        self, count: int, kets: States, bras: States
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those, and Re <bra| T_m |ket>."""
        both, bounds = self.engine.moments_with_overlaps, self.bounds
        if not self.single:
            return both(self.operator, bounds, count, kets, bras)
        heads = both(self.operator, bounds, len(head_weights(count)), kets, bras)
        tails = both(self._rounded, bounds, count, kets, bras)
        return _joined(heads[0], tails[0]), _joined(heads[1], tails[1])

    def add_after_moments(
        self, coefficients: np.ndarray, source: States, target: States, keep: float
    ) -> None:
        """target = keep target + sum_m c_m T_m source, right after the source's `moments`."""
        engine, bounds = self.engine, self.bounds
        if self.single:
            coefficients, tail = head_and_tail(coefficients)
            engine.apply_after_moments(self._rounded, bounds, tail, source, target, keep)
            keep = 1.0
        engine.apply(self.operator, bounds, coefficients, source, target, keep)
