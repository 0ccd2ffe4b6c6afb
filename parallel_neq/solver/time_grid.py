"""The times that an evolution passes through, and the steps at which it relaxes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Stepping:
    """How time is cut into steps."""

    scheme: str = "magnus"  # or "euler", the paper's scheme
    steps: int = 0
    stride: int = 1  # steps from one relaxation to the next
    step: float | None = None  # in fs, where it is not simply the duration over the steps
    sums_jumps: bool = False  # whether the work is the sum of Tr(rho dH), which rounds less

    def grid(self, duration: float) -> "TimeGrid":
        """From 0 to `duration`. With a given step, the last one takes up what is left."""
        times = np.linspace(0, duration, self.steps + 1)
        if self.step:
            times[:-1] = self.step * np.arange(self.steps)
        return TimeGrid(times, range(self.steps + 1), self.steps, self)

    def halved(self, duration: float) -> Self:
        """With half the step, and half the time between relaxations."""
        return replace(
            self,
            steps=round(2 * duration / self.step) if self.step else 2 * self.steps,
            step=self.step and self.step / 2,
            sums_jumps=True,  # more steps would bring more rounding
        )


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Step n leads from times[n - 1] to times[n], and step -n back again. Step 0 takes no time.

    H changes only during the first `lit_steps`. The later steps are dark, and one exponential
    makes each of them.
    """

    times: np.ndarray  # in fs
    steps: range  # that the evolution takes
    lit_steps: int
    stepping: Stepping

    def interval(self, step: int) -> np.ndarray:
        """The times at which a step starts and ends."""
        return self.times[[step - 1, step] if step > 0 else [-step, -step - 1]]

    def is_dark(self, step: int) -> bool:
        return abs(step) > self.lit_steps

    @cached_property
    def stride_ends(self) -> np.ndarray:
        """The lit steps at which relaxations may act: every stride-th one, and the last."""
        return np.append(np.arange(0, self.lit_steps, self.stepping.stride), self.lit_steps)

    def spans(self, step: int) -> tuple[float, float]:
        """The time before and the time after `step` that its relaxation stands for, in fs.

        A relaxation covers half of the interval on either side, which errs in second order. In the
        paper's scheme it covers the whole interval before it.
        """
        index, last = int(np.searchsorted(self.stride_ends, step)), len(self.stride_ends) - 1
        neighbours = self.stride_ends[[max(index - 1, 0), index, min(index + 1, last)]]
        before, after = np.diff(self.times[neighbours])
        return (before, 0.0) if self.stepping.scheme == "euler" else (before / 2, after / 2)

    def snapshot_steps(self, count: int, first: int = 0) -> np.ndarray:
        """Up to `count` steps: the start, and others spread from `first` to the end."""
        last, stride = len(self.times) - 1, self.stepping.stride
        if first and count > 1:
            later = first + np.rint(np.linspace(last - first, 0, count - 1)).astype(int)
            chosen = np.append(0, np.unique(later))
        else:
            chosen = np.unique(np.rint(np.linspace(last, 0, count)).astype(int))
        if stride * count < last - first:
            # Halfway between two relaxations, the time relaxed so far equals the time elapsed.
            chosen[1:-1] = chosen[1:-1] // stride * stride + stride // 2
            chosen[1:] = np.maximum(chosen[1:], first)
        return chosen
