"""Relaxation toward the targets that another evolution has found.

Two evolutions that follow the same targets can be subtracted vector by vector.
"""

from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from ..backend.engines import States
from ..chebyshev import ENERGY, Expansion, FermiDirac
from .accuracy import SeriesAccuracy
from .channels import Targets
from .density_matrix import RelaxationUpdate
from .evolution import Evolution
from .executor import Task
from .observers import Instant, Observer, Shapes
from .relaxation import Relaxation, expected_terms, relaxation_steps
from .system import System
from .time_grid import TimeGrid

_NEGLIGIBLE_WEIGHT = 1e-10


class TargetHistory(Observer):
    """The targets that one evolution has relaxed toward, for others to follow at any time.

    Each row of the record has k T, mu, their slopes by the energy at a fixed number, and the baths'
    parameters. Between two rows the occupations change linearly, and outside them not at all.
    """

    name = "targets"

    def __init__(self, evolution: Evolution) -> None:
        self._source = evolution.relaxation
        self._times = evolution.grid.times[self._source.all_steps]
        self._channels, self._accuracy = evolution.system.channels, evolution.accuracy

    def shapes(self) -> Shapes:
        parameters = sum(len(bath.conserves) for bath in self._channels.baths)
        return {"rows": (len(self._times), 4 + parameters)}

    def read_after_relaxation(self, now: Instant) -> None:
        targets, spectrum, state, _ = self._source.latest
        row = np.concatenate([state, spectrum.inverse_jacobian(state)[ENERGY], *targets.baths])
        self.record["rows"][self._source.index(now.step)] = row

    def update_at(self, time: float, span: float) -> RelaxationUpdate:
        """Relax for `span` fs toward the targets at `time`."""
        weights = self._channels.weights(span)
        return RelaxationUpdate(1 - weights.sum(), self._series({time: weights}))

    def update_between(self, start: float, end: float) -> RelaxationUpdate:
        """Relax over a whole stretch of constant H, in which relaxing and propagating commute.

        With G the total rate, it keeps exp(-G (end - start)) of psi_F, and adds the integral of
        exp(-G (end - t)) sum_c rate_c F_c(t) dt.
        """
        channels, inside = self._channels, self._times[(self._times > start) & (self._times < end)]
        weights = {}
        for early, late in pairwise([start, *inside, end]):
            surviving = channels.weights(late - early) * np.exp(-channels.rate * (end - late))
            if surviving.sum() > _NEGLIGIBLE_WEIGHT:
                weights[float(early + late) / 2] = surviving
        series = self._series(weights or {end: channels.weights(0.0)})
        return RelaxationUpdate(np.exp(-channels.rate * (end - start)), series)

    def heating(self, time: float) -> np.ndarray:
        """The series of dF/dE in 1 / eV: how the target of scattering changes with the energy."""
        expansion = self._expansion([time])
        earlier, later = (
            share * row[2:4] @ FermiDirac(*row[:2]).slopes(expansion)
            for share, row in self._around(time)
        )
        return expansion.coefficients(earlier + later)

    def _around(self, time: float) -> Iterator[tuple[float, np.ndarray]]:
        """The two rows on either side of `time`, each with its share."""
        rows, last = self.record["rows"], len(self._times) - 1
        place = float(np.interp(time, self._times, np.arange(last + 1)))
        yield 1 - place % 1, rows[int(place)]
        yield place % 1, rows[min(int(place) + 1, last)]

    def _expansion(self, times: list[float]) -> Expansion:
        coldest = min(abs(row[0]) for time in times for _, row in self._around(time))
        return self._channels.expansion(self._accuracy, coldest, times[-1])

    def _series(self, weights: dict[float, np.ndarray]) -> np.ndarray:
        """The series of the sum of w_c F_c over the channels and over these times."""
        channels, expansion = self._channels, self._expansion(list(weights))
        total = np.zeros(len(expansion.energies))
        for time, weight in weights.items():
            for share, row in self._around(time):
                parameters = iter(row[4:])
                baths = [list(islice(parameters, len(bath.conserves))) for bath in channels.baths]
                targets = Targets(baths, FermiDirac(*row[:2]))
                total += share * weight @ channels.occupations(expansion, targets, time)
        return expansion.coefficients(total)


class FollowingRelaxation(Relaxation):
    """Relaxation toward the targets of a history, on a grid of its own."""

    def __init__(
        self, history: TargetHistory, system: System, accuracy: SeriesAccuracy, grid: TimeGrid
    ) -> None:
        self._history, self._grid = history, grid
        self.steps = set(relaxation_steps(grid, system.channels).tolist() if grid.lit_steps else ())
        self.task = Task("RELAX", expected_terms(system, accuracy, grid.times))

    def update(self, now: Instant, psi_f: States) -> RelaxationUpdate:
        return self._history.update_at(now.time, sum(self._grid.spans(now.step)))
