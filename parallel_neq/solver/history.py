"""The targets that one evolution relaxed toward, for others to follow on steps of their own."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..chebyshev.series import Expansion
from ..chebyshev.thermal import Thermal
from .accuracy import Numerics
from .relaxation import Mixture, Relaxation

_STATE, _WARMING, _LEVELS = slice(0, 2), slice(2, 4), slice(4, None)
_FORGOTTEN = 1e-10  # the weight below which an earlier target is left out


def row_length(relaxation: Relaxation) -> int:
    return _LEVELS.start + len(relaxation.phonons)


def row_of(mixture: Mixture) -> list[float]:
    """k T and mu, their slopes by the energy at a fixed number, and the mu of each lattice."""
    state = mixture.state
    return [
        *(state.thermal_energy, state.chemical_potential),
        *mixture.spectrum.softness(state)[1],
        *(lattice.chemical_potential for lattice in mixture.lattices),
    ]


@dataclass(frozen=True, eq=False)
class History:
    """Between two `times` the occupations change linearly, and outside them not at all."""

    relaxation: Relaxation
    numerics: Numerics
    times: np.ndarray
    rows: np.ndarray

    def mixture(self, time: float, span: float) -> tuple[float, np.ndarray]:
        """What to keep and what series to add, to relax for `span` toward the targets then."""
        keep = np.exp(-self.relaxation.rate * span)
        return keep, self._series({time: 1 - keep})

    def mixture_between(self, start: float, end: float) -> tuple[float, np.ndarray]:
        """The same for a whole stretch of constant H, in which relaxing and evolving commute."""
        inside = self.times[(self.times > start) & (self.times < end)]
        edges = np.concatenate([[start], inside, [end]])
        kept = np.exp(-self.relaxation.rate * (end - edges))
        middles = (float(a + b) / 2 for a, b in pairwise(edges))
        weights = {t: w for t, w in zip(middles, np.diff(kept), strict=True) if w > _FORGOTTEN}
        return kept[0], self._series(weights or {end: 0.0})

    def warming(self, time: float) -> np.ndarray:
        """The series of dF / dE: what the electron-electron target gains with the energy."""
        expansion = self._expansion([time])
        earlier, later = (
            share * row[_WARMING] @ Thermal(*row[_STATE]).slopes(expansion)
            for share, row in self._around(time)
        )
        return expansion.coefficients(earlier + later)

    def _around(self, time: float) -> Iterator[tuple[float, np.ndarray]]:
        last = len(self.times) - 1
        place = float(np.interp(time, self.times, np.arange(last + 1)))
        yield 1 - place % 1, self.rows[int(place)]
        yield place % 1, self.rows[min(int(place) + 1, last)]

    def _expansion(self, times: list[float]) -> Expansion:
        coldest = min(abs(row[0]) for time in times for _, row in self._around(time))
        return self.relaxation.expansion(self.numerics, coldest, times[-1])

    def _series(self, weights: dict[float, float]) -> np.ndarray:
        relaxation, expansion = self.relaxation, self._expansion(list(weights))
        total = np.zeros(len(expansion.energies))
        for time, weight in weights.items():
            for share, row in self._around(time):
                levels = zip(relaxation.phonons, row[_LEVELS], strict=True)
                lattices = [Thermal(bath.thermal_energy, level) for bath, level in levels]
                targets = relaxation.baths(expansion, lattices, time)
                targets.append(Thermal(*row[_STATE]).occupations(expansion))
                total += weight * share * relaxation.rates / relaxation.rate @ targets
        return expansion.coefficients(total)
