"""Chebyshev series and moments of one operator, in double precision or mostly in single.

Rounding H to single precision changes the energy of the whole filled band, which the first terms
of a Fermi function carry. So that head of a series stays in double precision. The tail, which
only sharpens the Fermi edge, has most of the terms and can be taken in single precision.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..backend.engines import Engine, Operator, States
from ..chebyshev import Bounds

_TERMS_PER_HEAD_TERM = 32
_SHORTEST_HEAD = 6


def _head_weights(terms: int) -> np.ndarray:
    """The share of each of the first terms that belongs to the head. It falls smoothly to 0."""
    count = min(max(terms // _TERMS_PER_HEAD_TERM, _SHORTEST_HEAD), terms)
    return np.cos(np.pi / 2 * np.arange(count) / count) ** 2


def head_and_tail(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split a series into two that add up to it."""
    weights = _head_weights(len(coefficients))
    head = weights * coefficients[: len(weights)]
    return head, coefficients - np.pad(head, (0, len(coefficients) - len(head)))


def _joined(head: np.ndarray, tail: np.ndarray) -> np.ndarray:
    """Moments mu for which c @ mu = head(c) @ head + tail(c) @ tail, for any series c."""
    weights = _head_weights(tail.shape[1])
    tail[:, : len(weights)] += weights * (head - tail[:, : len(weights)])
    return tail


@dataclass(frozen=True)
class Polynomials:
    """The polynomials T_m((operator - centre) / half_width). With `single`, tails are rounded."""

    engine: Engine
    operator: Operator
    bounds: Bounds
    single: bool = False

    @cached_property
    def _rounded(self) -> Operator:
        return self.operator.in_single()

    def moments(self, count: int, kets: States) -> np.ndarray:
        """<ket| T_m |ket>, as (estimates, count)."""
        engine, bounds = self.engine, self.bounds
        if not self.single:
            return engine.moments(self.operator, bounds, count, kets)
        head = engine.moments(self.operator, bounds, len(_head_weights(count)), kets)
        return _joined(head, engine.moments(self._rounded, bounds, count, kets))

    def moments_with_overlaps(
        self, count: int, kets: States, bras: States, own: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """<ket| T_m |ket> and Re <bra| T_m |ket>, each as (estimates, count).

        The first may be asked for with a count of its `own`.
        """
        both, bounds = self.engine.moments_with_overlaps, self.bounds
        if not self.single:
            return both(self.operator, bounds, count, kets, bras, own)
        of_both, of_own = (len(_head_weights(terms)) for terms in (count, own or count))
        heads = both(self.operator, bounds, of_both, kets, bras, of_own)
        tails = both(self._rounded, bounds, count, kets, bras, own)
        return _joined(heads[0], tails[0]), _joined(heads[1], tails[1])

    def apply(self, coefficients: np.ndarray, source: States, target: States, keep: float) -> None:
        """target = keep target + sum_m c_m T_m source.

        In single precision this must follow the source's `moments`, whose vectors it reuses.
        """
        engine, bounds = self.engine, self.bounds
        if self.single:
            coefficients, tail = head_and_tail(coefficients)
            engine.apply_after_moments(self._rounded, bounds, tail, source, target, keep)
            keep = 1.0
        engine.apply(self.operator, bounds, coefficients, source, target, keep)
