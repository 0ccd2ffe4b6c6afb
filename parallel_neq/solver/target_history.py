"""Relaxation toward the targets that another evolution has found.

Two evolutions that follow the same targets can be subtracted vector by vector.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import itemgetter

import numpy as np

from ..backend.engines import States
from ..chebyshev import ENERGY, Expansion
from .accuracy import SeriesAccuracy
from .dark_relaxation import DarkRelaxation
from .density_matrix import RelaxationUpdate
from .evolution import Evolution
from .executor import Task
from .kinetics import Kinetics, Targets
from .observers import Instant, Observer, Shapes
from .relaxation import Relaxation, expected_terms, relaxation_steps
from .system import System
from .time_grid import TimeGrid

_NEGLIGIBLE_WEIGHT = 1e-10


class TargetHistory(Observer):
    """The targets that one evolution has relaxed toward, for others to follow at any time.

    Each row of the record has the parameters of the thermal state, their slopes by the energy, and
    the parameters of the other targets. Between two rows the occupations change linearly, and
    outside them not at all.
    """

    name = "targets"

    def __init__(self, evolution: Evolution) -> None:
        self._source, self.kinetics = evolution.relaxation, evolution.relaxation.kinetics
        self._times = evolution.grid.times[self._source.all_steps]
        self._channels, elastic = evolution.system.channels, self.kinetics.elastic
        sizes = [len(self.kinetics.initial)] * 2 + [len(c.conserves) for c in self._channels.others]
        self._ends = np.cumsum([*sizes, elastic.parameter_count if elastic else 0])

    def shapes(self) -> Shapes:
        return {"rows": (len(self._times), int(self._ends[-1]))}

    def read_after_relaxation(self, now: Instant) -> None:
        targets, spectrum, state, *_ = self._source.latest
        parts = state, spectrum.inverse_jacobian(state)[ENERGY], *targets.inelastic[:-1]
        self.record["rows"][self._source.index(now.step)] = np.concatenate(
            [*parts, targets.elastic]
        )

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
        expansion, scattering = self.expansion([time]), self._channels.scattering
        parts = ((share, np.split(row, self._ends)) for share, row in self._around(time))
        earlier, later = (
            share * by_energy @ scattering.state(state).slopes(expansion)
            for share, (state, by_energy, *_) in parts
        )
        return expansion.coefficients(earlier + later)

    def nearest(self, time: float) -> Targets:
        """The targets of the relaxation that is nearest to `time`."""
        return self._targets(max(self._around(time), key=itemgetter(0))[1])

    def expansion(self, times: list[float]) -> Expansion:
        """One that suits the targets at all these times."""
        coldest = min(abs(row[0]) for time in times for _, row in self._around(time))
        return self.kinetics.expansion(coldest, times[-1])

    def _around(self, time: float) -> Iterator[tuple[float, np.ndarray]]:
        """The two rows on either side of `time`, each with its share."""
        rows, last = self.record["rows"], len(self._times) - 1
        place = float(np.interp(time, self._times, np.arange(last + 1)))
        yield 1 - place % 1, rows[int(place)]
        yield place % 1, rows[min(int(place) + 1, last)]

    def _targets(self, row: np.ndarray) -> Targets:
        state, _, *others, elastic = np.split(row, self._ends[:-1])
        return Targets([*others, state], elastic)

    def _series(self, weights: dict[float, np.ndarray]) -> np.ndarray:
        """The series of the sum of w_c F_c over the channels and over these times."""
        expansion = self.expansion(list(weights))
        parts = (
            self.kinetics.series(expansion, share * weight, self._targets(row), time)
            for time, weight in weights.items()
            for share, row in self._around(time)
        )
        return sum(parts, np.zeros(expansion.terms))


class DarkStates(Observer):
    """What relaxation has made of an evolution's state since a darkness began, at some `steps`."""

    name = "dark states"

    def __init__(self, evolution: Evolution, steps: Sequence[int]) -> None:
        assert isinstance(evolution.relaxation, DarkRelaxation)
        self._source, self._steps, self._grid = evolution.relaxation, list(steps), evolution.grid

    def shapes(self) -> Shapes:
        return {"relaxed": (len(self._steps), 1 + self._source.most_terms)}

    def read_after_relaxation(self, now: Instant) -> None:
        if now.step in self._steps:
            self.record["relaxed"][self._steps.index(now.step)] = self._source.record["relaxed"]

    def planned_terms(self, step: int) -> int:
        dark = self._grid.darkness_at(step)
        assert dark
        return self._source.planned_terms(dark)

    def update(self, step: int, keep: float) -> RelaxationUpdate:
        """That relaxation, for a time near `step` at which a share `keep` of the start is left."""
        row = self.record["relaxed"][self._steps.index(step)]
        return RelaxationUpdate(keep, np.trim_zeros(row[1:], "b") * (1 - keep) / (1 - row[0]))


class FollowingRelaxation(Relaxation):
    """Relaxation toward the targets of a history, on a grid of its own."""

    def __init__(
        self, history: TargetHistory, system: System, accuracy: SeriesAccuracy, grid: TimeGrid
    ) -> None:
        self._history, self._grid = history, grid
        self.steps = set(relaxation_steps(grid, system.channels).tolist() if grid.lit_steps else ())
        self.task = Task("RELAX", expected_terms(Kinetics(system, accuracy), grid.times))

    def update(self, now: Instant, psi_f: States) -> RelaxationUpdate:
        return self._history.update_at(now.time, sum(self._grid.spans(now.step)))
