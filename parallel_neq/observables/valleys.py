"""The projectors on valleys, as short series of an operator between neighbouring cells.

The operator d(k - K) of `model/crystal.py` measures how far a momentum k lies from a valley K. So k
is nearer to K than to another valley K' wherever

    V(k) = d(k - K') - d(k - K) = sum_R w_R [exp(-i K . R) - exp(-i K' . R)] exp(i k . R)

is positive. A valley's projector is the product of smooth steps theta(V), one for each other
valley. Here k is the kinetic momentum, so the bonds R get Peierls phases like those of H.
"""

from math import ceil

import numpy as np

from ..backend.engines import Engine, Operator, States, with_peierls_phases
from ..chebyshev import Bounds, Expansion
from ..model.crystal import distance_squared
from ..model.sample import Sample
from ..units import HBAR

_BLUR = 0.2  # the width of the step, over the value of V at a valley
_TERMS = 3.3  # times the bound of V over that width, which leaves an error of 1e-3


class ValleyProjectors:
    """The projector W_v on each valley of a sample's crystal."""

    def __init__(self, sample: Sample) -> None:
        crystal = sample.crystal
        assert crystal
        self._sample, self._vectors = sample, crystal.vectors
        self._valleys = [crystal.valleys[name] for name in sorted(crystal.valleys)]
        self._bounds = Bounds(-2 * crystal.translation_sum, 2 * crystal.translation_sum)
        self._engine: Engine | None = None

    def products(self, valley: int) -> float:
        """The cost of `apply`, in products of H. A site has about twice as many translations."""
        return 2 * sum(self._expansion(valley, other).terms for other in self._others(valley))

    def prepare(self, engine: Engine) -> None:
        """Build the translations on this rank's sites. All ranks call this together."""
        self._engine = self._engine or engine.with_bonds_of(self._sample.translated)

    def apply(
        self, valley: int, vector_potential: np.ndarray, source: States, target: States
    ) -> None:
        """target = W source for one valley. The valleys count in the order of their names."""
        engine = self._engine
        assert engine
        weights, steps = engine.rows.hoppings, engine.rows.bond_vectors
        for other in self._others(valley):
            own, others = (
                with_peierls_phases(weights, steps, vector_potential / HBAR - self._valleys[n])
                for n in (valley, other)
            )
            expansion = self._expansion(valley, other)
            series = expansion.coefficients(expansion.above)
            engine.apply(Operator(own - others), self._bounds, series, source, target)
            source = target

    def _others(self, valley: int) -> list[int]:
        return [other for other in range(len(self._valleys)) if other != valley]

    def _expansion(self, valley: int, other: int) -> Expansion:
        """The Chebyshev expansion of the step theta(V) between two valleys."""
        apart = self._valleys[valley] - self._valleys[other]
        width = _BLUR * distance_squared(apart, self._vectors)
        return Expansion(
            self._bounds, ceil(_TERMS * self._bounds.highest / width), theta=(0, width)
        )
