"""The times that an evolution passes through, and the steps at which it relaxes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import interpolate

from ..model.light import Light

EXPONENTIALS = {"magnus": 2, "euler": 1}
"""How many exponentials, of equal length, make up one step of each scheme."""


class Darkness(NamedTuple):
    """A long stretch of constant H, given by the steps at which it starts and ends.

    The vectors are propagated only up to the step at which the coherences have `faded`.
    """

    start: int
    faded: int
    end: int


@dataclass(frozen=True)
class Stepping:
    """How time is cut into steps."""

    scheme: str = "magnus"  # or "euler", the paper's scheme
    steps: int = 0
    stride: int = 1  # steps from one relaxation to the next
    step: float | None = None  # in fs, where it is not simply the duration over the steps
    sums_jumps: bool = False  # whether the work is the sum of Tr(rho dH), which rounds less
    dark: tuple[Darkness, ...] = ()
    ramp: float = 0.0  # the time in fs over which the light's faint tails are turned off before it
    growth: float = 0.0  # in the dark, the time between two relaxations over that since its start
    last_cutoff: float = 0.0  # a looser one for the steps of a final darkness, or 0 for none
    # If not 0, a step has one exponential, and kicks make the state exact every so many steps.
    kick_stride: int = 0
    lengthening: float = 1.0  # of the time between relaxations, over that which suits any sample
    span_factor: float = 1.0  # a relaxation in the light counts for this times its span
    # For the first `cold_steps`, only every `fit_stride`-th relaxation is toward the true target.
    # The others are toward a Fermi function whose k T is `smooth`, in eV: see `two_rates.py`.
    cold_steps: int = 0
    fit_stride: int = 1
    smooth: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "dark", tuple(Darkness(*steps) for steps in self.dark))

    @property
    def propagated(self) -> int:
        """The number of steps whose errors can reach the energy."""
        skipped = sum(dark.end - dark.faded for dark in self.dark)
        return (
            self.steps
            - skipped
            - (self.dark[-1].faded - self.dark[-1].start if self.last_cutoff else 0)
        )

    def grid(self, duration: float) -> "TimeGrid":
        """From 0 to `duration`. With a given step, the last one takes up what is left."""
        times = np.linspace(0, duration, self.steps + 1)
        if self.step:
            times[:-1] = self.step * np.arange(self.steps)
        return TimeGrid(times, range(self.steps + 1), self.steps, self)

    def halved(self, duration: float) -> Self:
        """With half the step, and half the time between relaxations."""
        steps = round(2 * duration / self.step) if self.step else 2 * self.steps
        doubled = [
            Darkness(*(steps if n == self.steps else 2 * n for n in dark)) for dark in self.dark
        ]
        return replace(
            self,
            steps=steps,
            step=self.step and self.step / 2,
            sums_jumps=True,  # more steps would bring more rounding
            dark=tuple(doubled),
            growth=self.growth / 2,
            last_cutoff=self.last_cutoff / 8,
            kick_stride=0,
            span_factor=1 + (self.span_factor - 1) / 4,
            cold_steps=0,
        )


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Step n leads from times[n - 1] to times[n], and step -n back again. Step 0 takes no time.

    H is constant after the first `lit_steps`, and within each `Darkness` of the stepping. One
    exponential makes such a step. A darkness relaxes only at its `knots`, which lie ever further
    apart. They include the steps at which the state is `observed`.
    """

    times: np.ndarray  # in fs
    steps: range  # that the evolution takes
    lit_steps: int
    stepping: Stepping
    observed: Sequence[int] = ()
    observes_vectors: bool = False  # whether that needs the vectors, or only the distribution

    def interval(self, step: int) -> np.ndarray:
        """The times at which a step starts and ends."""
        return self.times[[step - 1, step] if step > 0 else [-step, -step - 1]]

    def darkness_at(self, step: int) -> Darkness | None:
        return next((dark for dark in self.stepping.dark if dark.start < step <= dark.end), None)

    def darkness_after(self, step: int) -> Darkness | None:
        """The darkness that starts at this step, if the evolution goes through one."""
        dark = self.darkness_at(step + 1)
        return dark if dark and dark.start == step and dark.end in self.steps else None

    def is_constant(self, step: int) -> bool:
        """Whether H stays the same during this step."""
        return abs(step) > self.lit_steps or bool(self.darkness_at(step))

    def exponentials(self, step: int) -> int:
        """How many exponentials, of equal length, make up this step."""
        is_one = self.stepping.kick_stride or self.is_constant(step)
        return 1 if is_one else EXPONENTIALS[self.stepping.scheme]

    def is_kicked(self, step: int) -> bool:
        """Whether the state after this step must be exact, where steps have one exponential."""
        if not step % self.stepping.kick_stride or step in self._observed:
            return True
        return self.is_constant(step) or self.is_constant(step + 1)

    @cached_property
    def _observed(self) -> frozenset[int]:
        return frozenset(self.observed)

    def is_propagated(self, step: int) -> bool:
        dark = self.darkness_at(step)
        return step <= dark.faded if dark else bool(step)

    @cached_property
    def visited(self) -> Sequence[int]:
        """The steps at which anything happens: all but those between the knots, once faded."""
        steps = np.array(self.steps)
        is_visited = np.ones(len(steps), bool)
        for dark in self.stepping.dark:
            is_visited[(steps > dark.faded) & (steps <= dark.end)] = False
            is_visited[np.isin(steps, self.knots(dark))] = True
        return steps[is_visited].tolist()

    @cached_property
    def latest_lit(self) -> np.ndarray:
        """For each step: itself, or the start of the darkness in which it lies."""
        steps = np.arange(len(self.times))
        for dark in self.stepping.dark:
            steps[dark.start : dark.end + 1] = dark.start
        return steps

    def knots(self, dark: Darkness) -> np.ndarray:
        """The steps at which a darkness relaxes."""
        return self.stride_ends[(self.stride_ends > dark.start) & (self.stride_ends <= dark.end)]

    def updates_vectors(self, step: int) -> bool:
        """Whether this step of a darkness is one at which psi_F must be up to date."""
        is_lit_next = step + 1 < len(self.times) and not self.darkness_at(step + 1)
        return is_lit_next or (self.observes_vectors and step in self.observed)

    def interpolated(self, dark: Darkness, values: np.ndarray, knots: np.ndarray) -> np.ndarray:
        """A smooth quantity at each step of a darkness, from its `values` at some `knots`."""
        times = self.times[knots]
        times[-1] += self.spans(dark.end)[1]  # the last relaxation may reach into the light
        spline = interpolate.make_interp_spline(times, values, min(3, len(knots) - 1))
        return spline(self.times[dark.start + 1 : dark.end + 1])

    def fill_in(self, dark: Darkness, series: np.ndarray) -> None:
        """Interpolate a series that is known at a darkness's start and at its knots."""
        knots = np.append(dark.start, self.knots(dark))
        series[dark.start + 1 : dark.end] = self.interpolated(dark, series[knots], knots)[:-1]

    def darkened(self, light: Light) -> Light:
        """The light without its faint tails, so that A is exactly constant in each darkness."""
        for dark in self.stepping.dark:
            start, end = self.times[[dark.start, dark.end]]
            held_at = end if dark.end == len(self.times) - 1 else (start + end) / 2
            light = light.held(start, end, held_at if dark.start else 0.0, self.stepping.ramp)
        return light

    @cached_property
    def stride_ends(self) -> np.ndarray:
        """The steps at which relaxations may act: every stride-th one, the last, and the knots."""
        stride = self.stepping.stride
        steps = np.arange(0, self.lit_steps, stride)
        ends = {*steps[self.latest_lit[steps] == steps].tolist(), self.lit_steps}
        for start, _, end in self.stepping.dark:
            elapsed = stride
            while start + elapsed < end:
                ends.add(start + elapsed)
                elapsed += max(stride, int(self.stepping.growth * elapsed))
            ends |= {end, *(step for step in self.observed if start < step <= end)}
        return np.array(sorted(ends))

    @cached_property
    def fit_steps(self) -> np.ndarray:
        """The steps whose relaxation fits the targets to the state: some of the `stride_ends`."""
        ends, stepping = self.stride_ends, self.stepping
        is_due = ends % (stepping.stride * stepping.fit_stride) == 0
        return ends[is_due | (ends >= stepping.cold_steps)]

    def spans(self, step: int, among: np.ndarray | None = None) -> tuple[float, float]:
        """The time before and the time after `step` that its relaxation stands for, in fs.

        A relaxation covers half of the interval on either side, which errs in second order. In the
        dark, and in the paper's scheme, it covers the whole interval before it. Its neighbours are
        `among` some steps, by default the `stride_ends`.
        """
        steps = self.stride_ends if among is None else among
        index = int(np.searchsorted(steps, step))
        neighbours = steps[[max(index - 1, 0), index, min(index + 1, len(steps) - 1)]]
        before, after = np.diff(self.times[neighbours])
        if self.stepping.scheme == "euler":
            return before, 0.0
        is_dark, is_dark_next = self.darkness_at(step), self.darkness_at(step + 1)
        half = self.stepping.span_factor / 2
        return before if is_dark else half * before, 0.0 if is_dark_next else half * after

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
            is_cold = chosen[1:-1] < self.stepping.cold_steps
            period = stride * np.where(is_cold, self.stepping.fit_stride, 1)  # that of the fits
            chosen[1:-1] = chosen[1:-1] // period * period + stride // 2
            chosen[1:] = np.maximum(chosen[1:], first)
        return chosen
