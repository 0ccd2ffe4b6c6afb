"""One exponential exp(-i H t / hbar), by the cheapest polynomial that is accurate enough."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..backend.engines import Engine, Factors, Operator, States
from ..chebyshev import Bounds
from ..chebyshev.series import evolution_coefficients
from ..chebyshev.unitary import Factored, nearly_unitary
from ..units import HBAR
from .accuracy import SeriesAccuracy
from .shortcuts import product_cost

KICK_TERMS = 2
_KICK = Factored(0.5, np.array([2.0, 2.0]), np.array([False, True]))  # exp(y) = 1 + y + y^2 / 2
_UNSCALED = Bounds(-1, 1)

_series = lru_cache(maxsize=8)(evolution_coefficients)
_unitary = lru_cache(maxsize=8)(nearly_unitary)


class Exponent(NamedTuple):
    """The H of an exponential, in eV. A small kick exp(-i K) may come `before` and `after` it."""

    operator: Operator
    before: Operator | None = None
    after: Operator | None = None


class Exponential:
    """exp(-i H time / hbar) for one `time` in fs.

    It is a Chebyshev series, or a shorter polynomial with a looser phase if the shortcuts allow.
    """

    def __init__(self, accuracy: SeriesAccuracy, time: float) -> None:
        # Equal steps differ in their last digits, and should share one polynomial.
        self._accuracy, self._time = accuracy, float(f"{time:.11e}")
        shortcuts, angle = accuracy.shortcuts, self._time * accuracy.bounds.half_width / HBAR
        modulus = max(accuracy.evolution_cutoff, shortcuts.modulus_cutoff)
        may_shorten = shortcuts.phase_cutoff > modulus
        self._shortened = _unitary(angle, modulus, shortcuts.phase_cutoff) if may_shorten else None
        self._single = bool(self._shortened) and shortcuts.single_steps

    @property
    def energy_offset(self) -> float:
        """The energy in eV that the exponential subtracts from H."""
        return self._accuracy.bounds.centre if self._shortened else 0.0

    @property
    def products(self) -> float:
        """The cost of the exponential, in products of H with one vector.

        Converting the vector to single precision and back counts as two terms.
        """
        if not self._shortened:
            return len(self._coefficients)
        terms = len(self._shortened.coefficients) + 1 + 2 * self._single
        return product_cost(self._single) * terms

    def apply(self, engine: Engine, exponent: Exponent, vectors: States, number: int = 0) -> None:
        """Multiply the vectors by the exponential, which is the `number`-th of an evolution."""
        bounds, single = self._accuracy.bounds, self._single
        before, after = (
            [Factors(kick.in_single(single), _UNSCALED, _KICK)] if kick else []
            for kick in (exponent.before, exponent.after)
        )
        if self._shortened:
            polynomial = self._shortened.rounded(number) if single else self._shortened
            own = Factors(exponent.operator.in_single(single), bounds, polynomial)
            engine.multiply_by([*before, own, *after], vectors)
            return
        if before:
            engine.multiply_by(before, vectors)
        engine.apply(exponent.operator, bounds, self._coefficients, vectors, vectors)
        if after:
            engine.multiply_by(after, vectors)

    @property
    def _coefficients(self) -> np.ndarray:
        return _series(self._accuracy.bounds, self._time, self._accuracy.evolution_cutoff)
