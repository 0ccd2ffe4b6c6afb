"""The instants of an evolution, and those at which it relaxes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .relaxation import Relaxation


@dataclass(frozen=True, eq=False)
class Timeline:
    times: np.ndarray
    stride: int  # steps from one relaxation to the next
    scheme: str
    relaxation: Relaxation

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @cached_property
    def _knots(self) -> np.ndarray:
        return np.append(np.arange(0, self.steps, self.stride), self.steps)

    @cached_property
    def relaxation_steps(self) -> np.ndarray:
        if not self.relaxation.rate:
            return np.zeros(0, int)
        # Scattering alone does nothing to the initial state.
        at_start = self.scheme == "magnus" and len(self.relaxation.bath_rates)
        return self._knots[0 if at_start else 1 :]

    def relaxation_index(self, step: int) -> int:
        """How many relaxations come before `step`."""
        return int(np.searchsorted(self.relaxation_steps, step))

    def spans(self, step: int) -> tuple[float, float]:
        """The times before and after `step` that its relaxation stands for."""
        index = int(np.searchsorted(self._knots, step))
        neighbours = self._knots[[max(index - 1, 0), index, min(index + 1, len(self._knots) - 1)]]
        before, after = np.diff(self.times[neighbours])
        return (before, 0.0) if self.scheme == "euler" else (before / 2, after / 2)

    def snapshot_steps(self, count: int, first: int = 0) -> np.ndarray:
        """Up to `count` steps: the start, and others spread from `first` to the end."""
        if first and count > 1:
            later = first + np.rint(np.linspace(self.steps - first, 0, count - 1)).astype(int)
            chosen = np.append(0, np.unique(later))
        else:
            chosen = np.unique(np.rint(np.linspace(self.steps, 0, count)).astype(int))
        if self.stride * count < self.steps - first:
            # Halfway between two relaxations, the state has had just its share of them.
            chosen[1:-1] = chosen[1:-1] // self.stride * self.stride + self.stride // 2
            chosen[1:] = np.maximum(chosen[1:], first)
        return chosen
