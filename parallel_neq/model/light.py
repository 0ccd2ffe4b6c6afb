"""Light as a uniform vector potential A(t), in V fs / angstrom, with t in fs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import hypot
from typing import Self

import numpy as np
from scipy import integrate
from scipy.spatial.transform import Rotation

from ..units import EPSILON0_C, GRAPHENE_LATTICE_CONSTANT, HBAR, MW_PER_CM2, PLANCK

Envelope = Callable[[np.ndarray], np.ndarray]
MOST_SAMPLES = 2**22  # of the times at which the light is sampled over one run


def sech(fwhm: float) -> Envelope:
    """The paper's envelope, P(t) = sech((t - 2 fwhm) / 0.5673 fwhm).

    Like the other pulse envelopes it peaks at t = 2 fwhm, and `fwhm` is that of P^2, in fs.
    """
    return lambda t: 1 / np.cosh(np.clip((t - 2 * fwhm) / (0.5673 * fwhm), -700, 700))


def gaussian(fwhm: float) -> Envelope:
    """A Gaussian envelope that peaks at t = 2 fwhm. `fwhm` is that of its square, in fs."""
    return lambda t: np.exp(-2 * np.log(2) * (t / fwhm - 2) ** 2)


def sin_squared(fwhm: float) -> Envelope:
    """One hump of a squared sine that peaks at t = 2 fwhm. `fwhm` is that of its square, in fs."""
    rate = 2 * np.arccos(2**-0.25)
    return lambda t: np.cos(np.clip(rate * (t / fwhm - 2), -np.pi / 2, np.pi / 2)) ** 2


def continuous(ramp: float) -> Envelope:
    """An envelope that rises as a squared sine for `ramp` fs, and then stays at one."""
    return lambda t: np.sin(np.pi / 2 * np.clip(t / ramp, 0, 1)) ** 2


def amplitude_from_gamma(gamma: float) -> float:
    """The paper's A0 = Gamma Phi0 / 2 a in V fs / angstrom, with graphene's lattice constant a."""
    return gamma * PLANCK / (2 * GRAPHENE_LATTICE_CONSTANT)


def amplitude_from_intensity(intensity_MW_cm2: float, photon_energy: float) -> float:
    """A0 in V fs / angstrom, from I = eps0 c (omega A0)^2 / 2 and hbar omega in eV."""
    return float(np.sqrt(2 * intensity_MW_cm2 * MW_PER_CM2 / EPSILON0_C)) * HBAR / photon_energy


def polarization_axes(
    direction: Sequence[float], angle: float, major: Sequence[float] | None = None
) -> np.ndarray:
    """The unit vectors e1 and e2 = direction x e1 of light along `direction`, as (2, 3).

    e1 is `major`, if that is given. Otherwise it starts in the xy plane at `angle` radians from x,
    and follows the shortest rotation that takes z to the direction.
    """
    ray = np.divide(direction, hypot(*direction))
    if major is None:
        tilt, azimuth = np.arctan2(np.hypot(*ray[:2]), ray[2]), np.arctan2(ray[1], ray[0])
        hinge = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
        first = Rotation.from_rotvec(tilt * hinge).apply([np.cos(angle), np.sin(angle), 0])
    else:
        first = np.divide(major, hypot(*major))
    return np.array([first, np.cross(ray, first)])


@dataclass(frozen=True)
class Pulse:
    """A(t) = A0 P(s) [e1 sin(omega s + phase) - ellipticity e2 cos(omega s + phase)] / norm.

    Here s = t - delay, and e1 and e2 are the rows of `axes`. The norm keeps the intensity the same
    at any ellipticity. A0 is the `amplitude` in V fs / angstrom, and hbar omega the
    `photon_energy` in eV. The phase is in radians, and the delay in fs.
    """

    amplitude: float
    photon_energy: float
    envelope: Envelope
    axes: np.ndarray
    ellipticity: float = 0.0
    phase: float = 0.0
    delay: float = 0.0

    def __call__(self, times: np.ndarray) -> np.ndarray:
        since = times - self.delay
        angle = self.photon_energy / HBAR * since + self.phase
        ellipse = np.column_stack([np.sin(angle), -self.ellipticity * np.cos(angle)])
        size = self.amplitude * self.envelope(since) / np.hypot(1, self.ellipticity)
        return size[:, None] * ellipse @ self.axes


@dataclass(frozen=True)
class Beam:
    """One contribution to the light, such as a pulse or a table."""

    vector_potential: Callable[[np.ndarray], np.ndarray]  # from n times to A, (n, 3)
    duration: float  # fs that the run must last for this beam
    resolution: float  # a time step in fs that resolves it well

    @classmethod
    def constant(cls, vector_potential: np.ndarray, duration: float) -> Self:
        return cls(lambda times: np.tile(vector_potential, (len(times), 1)), duration, np.inf)

    def transformed(self, change: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Self:
        """The beam whose vector potential is change(t, A(t))."""
        return replace(self, vector_potential=lambda t: change(t, self.vector_potential(t)))


@dataclass(frozen=True)
class Light:
    """The sum of several beams."""

    beams: Sequence[Beam]

    @property
    def duration(self) -> float:
        """The length of the run in fs."""
        return max(beam.duration for beam in self.beams)

    def __add__(self, other: "Light") -> "Light":
        return Light([*self.beams, *other.beams])

    def __neg__(self) -> "Light":
        return Light([beam.transformed(lambda _, values: -values) for beam in self.beams])

    def lasting(self, duration: float) -> "Light":
        """This light, in a run of at least `duration` fs."""
        return self.shifted(np.zeros(3), duration)

    def shifted(self, vector_potential: np.ndarray, duration: float = 0.0) -> "Light":
        """This light plus a constant vector potential, in a run of at least `duration` fs."""
        return Light([*self.beams, Beam.constant(vector_potential, duration)])

    def after(self, start: float, ramp: float) -> "Light":
        """This light switched on smoothly: zero up to `start`, and in full `ramp` fs later."""
        gate = continuous(ramp)
        return Light(
            [beam.transformed(lambda t, a: a * gate(t - start)[:, None]) for beam in self.beams]
        )

    def held(self, start: float, end: float, at: float, ramp: float) -> "Light":
        """This light with A constant from `start` to `end`, as it is `at` one time.

        It changes over smoothly, within `ramp` fs before and after.
        """
        gate = continuous(ramp)

        def hold(beam: Beam) -> Beam:
            constant = beam.vector_potential(np.array([at]))

            def change(times: np.ndarray, values: np.ndarray) -> np.ndarray:
                share = (gate(times - start + ramp) * gate(end + ramp - times))[:, None]
                return share * constant + (1 - share) * values

            return beam.transformed(change)

        return Light([hold(beam) for beam in self.beams])

    def ending(self, end: float) -> "Light":
        """This light in a run that ends at `end` at the latest. Unlike `until`, it keeps A(t)."""
        return Light([replace(beam, duration=min(beam.duration, end)) for beam in self.beams])

    def still_intervals(self, faint: float, shortest: float) -> list[tuple[float, float]]:
        """The intervals, of `shortest` fs or more, in which no beam has a field.

        A field counts as none if it and its effect on A are below `faint` times their peaks.
        """
        step = max(4 * min(beam.resolution for beam in self.beams), self.duration / MOST_SAMPLES)
        times = np.append(np.arange(0, self.duration - step / 2, step), self.duration)
        samples = [beam.vector_potential(times) for beam in self.beams]
        fields = [np.abs(np.diff(values, axis=0)).max(axis=1) for values in samples]
        is_still = np.all([field <= faint * field.max() for field in fields], axis=0)
        edges = np.flatnonzero(np.diff(is_still, prepend=False, append=False)).reshape(-1, 2)
        return [
            (float(times[first]), float(times[last]))
            for first, last in edges[np.diff(times[edges])[:, 0] >= shortest]
            if all(
                np.ptp(a[first : last + 1], axis=0).max() <= 4 * faint * np.abs(a).max()
                for a in samples
            )
        ]

    def until(self, end: float) -> "Light":
        """This light in a run that ends at `end`, with A held constant from then on."""
        resolution = min(beam.resolution for beam in self.beams)
        return Light([Beam(lambda t: self.vector_potential(np.minimum(t, end)), end, resolution)])

    def lit_interval(self, faint: float) -> tuple[float, float]:
        """The times in fs between which the light is on.

        Before the first A is zero, and after the second it is constant, both within a fraction
        `faint` of its peak.
        """
        values = self.vector_potential(self.times)
        limit = faint * np.abs(values).max()
        lit = np.flatnonzero(np.abs(values).max(axis=1) > limit)
        moving = np.flatnonzero(np.abs(values - values[-1]).max(axis=1) > limit)
        first = self.times[max(lit[0] - 1, 0)] if len(lit) else self.duration
        return float(first), float(self.times[moving[-1] + 1]) if len(moving) else 0.0

    @cached_property
    def times(self) -> np.ndarray:
        """Evenly spaced times over the run, in fs, close enough to integrate over."""
        count = self.duration / min(beam.resolution for beam in self.beams)
        return np.linspace(0, self.duration, 2 * int(np.clip(count, 512, MOST_SAMPLES) / 2) + 1)

    def vector_potential(self, times: np.ndarray | float) -> np.ndarray:
        """A in V fs / angstrom: (times, 3) for an array of times, and (3,) for one time."""
        grid = np.atleast_1d(times)
        total = np.sum([beam.vector_potential(grid) for beam in self.beams], axis=0)
        return total if np.ndim(times) else total[0]

    def electric_field(self, times: np.ndarray) -> np.ndarray:
        """E = -dA/dt in V / angstrom, (times, 3), using no time outside the run."""
        if not self.duration:
            return np.zeros((len(times), 3))
        step = 1e-4 * (self.times[1] - self.times[0])
        before, after = np.maximum(times - step, 0), np.minimum(times + step, self.duration)
        change = self.vector_potential(after) - self.vector_potential(before)
        return -change / (after - before)[:, None]

    def upper_bound(self, quantity: Callable[["Light", np.ndarray], np.ndarray]) -> float:
        """An upper bound on |A| or |E| that holds whatever the beams' signs and delays are.

        `quantity` is `Light.vector_potential` or `Light.electric_field`. The bound is rounded up to
        a power of 1.1, and has room for the extrapolation in a Magnus step.
        """
        alone = (Light([beam]).lasting(self.duration) for beam in self.beams)
        peak = sum(np.linalg.norm(quantity(one, self.times), axis=1).max() for one in alone)
        return float(1.1 ** (2 + np.ceil(np.log(peak) / np.log(1.1)))) if peak else 0.0

    @cached_property
    def squared_field(self) -> np.ndarray:
        """|E|^2 at `times`, in (V / angstrom)^2."""
        return np.sum(self.electric_field(self.times) ** 2, axis=1)

    @cached_property
    def fluence(self) -> float:
        """The incident energy, eps0 c times the integral of |E|^2 dt, in eV per square angstrom."""
        return EPSILON0_C * float(integrate.simpson(self.squared_field, x=self.times))

    @property
    def share_arrived(self) -> np.ndarray:
        """The share of the fluence that has arrived by each of the `times`."""
        return np.cumsum(self.squared_field) / (self.squared_field.sum() or 1)

    @cached_property
    def effective_duration(self) -> float:
        """The time in fs that the fluence would take at the peak intensity of a linear wave."""
        return float(2 * self.times[1] * self.squared_field.sum() / self.squared_field.max())

    @cached_property
    def photon_energies(self) -> list[float]:
        """hbar <omega^2>^(1/2) in eV, over the power spectrum of each beam that has a field."""
        energies = []
        for beam in self.beams:
            field = np.diff(beam.vector_potential(self.times), axis=0)
            if field.any():
                turn = np.sqrt(np.sum(np.diff(field, axis=0) ** 2) / np.sum(field**2))
                energies.append(max(HBAR * float(turn) / self.times[1], HBAR / self.duration))
        return energies
