"""Single precision and shorter series, where their errors stay far below a run's signal.

All energies are in eV for one site.
"""

from dataclasses import dataclass, replace
from math import sqrt
from typing import NamedTuple, Self

# The shares of the tolerance that each kind of error may take.
_SCATTER_SHARE = 0.01  # for the rounding that differs from one layout of the ranks to the next
_SERIES_SHARE = 0.3
_STEP_SHARE = 0.1
_PHASE_SHARE = 0.5  # of a line's width, by which the levels may move
_LOOSEST_MODULUS = 1e-8
_FEW_LEVELS_PENALTY = 20  # for a first guess at the looser cutoff, which each relaxation checks
_SINGLE_COST = 0.55  # of a product, beside double precision

OVERLAP_COST = 1.15
"""The time of a product that also sums overlaps, where a plain one takes 1."""


class _Rounding(NamedTuple):
    """The error that single precision makes in the energy, as a share of the half width."""

    scatter: float  # 2.5 standard deviations, for one random phase
    bias: float


# Measured against double precision.
_OF_RELAXING = _Rounding(1.3e-8, 7e-11)
_OF_A_SERIES = _Rounding(4e-8, 2e-9)
_OF_AN_EXPONENTIAL = _Rounding(1.2e-7, 1e-8)  # only the scatter adds up over the steps


class Scales(NamedTuple):
    """The sizes that are expected in a run, against which errors are judged."""

    half_width: float
    work: float  # that the light does on this sample
    heat: float  # that relaxations must get right
    levels: float  # within k T of the Fermi edge: the fewer, the more of a series' error remains
    phases: int  # random ones, in all vectors together
    exponentials: int
    coherent: float  # so many exponentials make up the time for which coherences last


@dataclass(frozen=True)
class Shortcuts:
    """The shortcuts that a run takes. By default there are none."""

    single_relaxing: bool = False  # whether relaxations are in single precision
    single_series: bool = False  # and the initial state, the snapshots and the control variate
    single_steps: bool = False  # and the propagation
    # The error allowed in the phase of exp(-i H dt / hbar). That only shifts levels a little, so it
    # may far exceed the error in the modulus, which changes the whole band's energy.
    phase_cutoff: float = 0.0
    modulus_cutoff: float = 0.0  # that of the modulus, if it is above the accuracy's own cutoff
    faint: float = 0.0  # A counts as back at its start if it is within this share of its peak
    fermi_cutoff: float = 0.0  # the loose cutoff that a relaxation tries first
    guessed_at: float = 0.0  # the k T that this cutoff is for, if hotter electrons may loosen it
    # A relaxation may get the energy wrong by share * min(heat capacity times T, most_heat).
    share: float = 0.0
    most_heat: float = 0.0
    rounding: float = 0.0  # the energy that a relaxation in single precision gets wrong

    @classmethod
    def choose(cls, tolerance: float, scales: Scales) -> Self:
        """All shortcuts whose errors are negligible at this tolerance."""
        noise, share = 1 / sqrt(scales.phases), _SERIES_SHARE * tolerance
        modulus = _STEP_SHARE * tolerance * scales.work / (scales.half_width * scales.exponentials)

        def negligible(rounding: _Rounding, beside: float, repeats: int = 1) -> bool:
            allowed = tolerance * beside / scales.half_width
            scatter = rounding.scatter * sqrt(repeats) * noise
            return bool(
                scatter <= _SCATTER_SHARE * allowed and rounding.bias <= _STEP_SHARE * allowed
            )

        return cls(
            single_relaxing=negligible(_OF_RELAXING, scales.heat),
            single_series=negligible(_OF_A_SERIES, scales.work),
            single_steps=negligible(_OF_AN_EXPONENTIAL, scales.work, scales.exponentials),
            phase_cutoff=_PHASE_SHARE * tolerance / scales.coherent,
            modulus_cutoff=min(modulus, _LOOSEST_MODULUS),
            faint=sqrt(_SCATTER_SHARE * tolerance),
            fermi_cutoff=share / (1 + _FEW_LEVELS_PENALTY / sqrt(max(scales.levels, 1))),
            share=share,
            most_heat=scales.heat,
            rounding=scales.half_width * (_OF_RELAXING.bias + _OF_RELAXING.scatter * noise),
        )

    def with_precision_of(self, other: "Shortcuts") -> Self:
        """These shortcuts, but in single precision wherever the `other` ones are."""
        return replace(
            self,
            single_relaxing=other.single_relaxing,
            single_series=other.single_series,
            single_steps=other.single_steps,
        )

    def in_double(self) -> Self:
        return self.with_precision_of(Shortcuts())

    def warmed(self, thermal_energy: float) -> Self:
        """These shortcuts with the looser Fermi cutoff that electrons of this k T allow.

        The number of levels within k T of the Fermi edge is taken to grow as (k T)^2.
        """
        if not 0 < self.guessed_at < thermal_energy:
            return self
        penalty = (self.share / self.fermi_cutoff - 1) * self.guessed_at / thermal_energy
        return replace(self, fermi_cutoff=self.share / (1 + penalty))

    def checked(self, heat: float, truncation_error: float) -> Self:
        """Turn off single precision, or tighten the cutoff, if a relaxation's error is too large.

        `heat` is the electrons' heat capacity times T. `truncation_error` is the heat that the
        relaxation's series has missed.
        """
        allowed = self.share * min(heat, self.most_heat)
        affordable = replace(self, single_relaxing=False) if self.rounding > allowed else self
        if truncation_error <= allowed:
            return affordable
        return replace(affordable, fermi_cutoff=self.fermi_cutoff * allowed / truncation_error / 2)


def product_cost(single: bool) -> float:
    """The time of a product with H, where one in double precision takes 1."""
    return _SINGLE_COST if single else 1.0
