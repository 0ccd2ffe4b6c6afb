"""What the Python API adds to an input: a model, and functions of the user's own."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.callbacks import check_arguments, checked_result
from ..model.light import Beam
from ..model.motion import Motion
from ..observables.resolved_carriers import CARRIER_KINDS, checked_weights
from ..solver import Observable, Potential, SiteWeight, Target
from .user_model import Model


@dataclass(frozen=True)
class Drive:
    """Light of one's own, beside any pulses of the input.

    `vector_potential(time_fs)` takes one time and returns (Ax, Ay) or (Ax, Ay, Az) in
    V fs / angstrom. The run lasts at least `duration_fs`. The time step is found from 8,192
    samples; if it oscillates over a hundred times, give its shortest `period_fs`.
    """

    vector_potential: Callable[[float], Sequence[float]]
    duration_fs: float
    period_fs: float | None = None

    def _values(self, times: np.ndarray) -> np.ndarray:
        results = (self.vector_potential(float(time)) for time in times)
        values = np.array([checked_result("drive", result, (2,), (3,)) for result in results])
        return np.pad(values.astype(float), ((0, 0), (0, 3 - values.shape[1])))

    def _beam(self) -> Beam:
        return Beam(self._values, self.duration_fs, (self.period_fs or self.duration_fs / 128) / 64)


@dataclass(frozen=True)
class Custom:
    """The arguments of the Python API that no input file can hold."""

    model: Model | None = None
    drive: Drive | None = None
    potential: Potential | None = None
    targets: tuple[Target, ...] = ()
    observables: Mapping[str, Observable] = field(default_factory=dict)
    motion: Motion | None = None
    site_weights: Mapping[str, SiteWeight] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.site_weights, Mapping):
            raise InputError('carriers_by must be a dictionary, such as {"edge": function}.')
        for name in self.site_weights:
            if not re.fullmatch(r"[A-Za-z]\w*", name) or name in CARRIER_KINDS or "error" in name:
                raise InputError(
                    f"carriers_by: choose another name than {name!r}, of letters, digits and _."
                )
        positive: list[tuple[str, Any]] = [("targets: time_fs", t.time_fs) for t in self.targets]
        if self.drive:
            positive += [("drive: duration_fs", self.drive.duration_fs)]
            positive += [("drive: period_fs", self.drive.period_fs)]
        if self.potential:
            positive += [("potential: bound_eV", self.potential.bound_eV)]
            positive += [("potential: period_fs", self.potential.period_fs)]
        if motion := self.motion:
            positive += [("motion: duration_fs", motion.duration_fs)]
            positive += [("motion: period_fs", motion.period_fs)]
            if not motion.displacement and not motion.hoppings:
                raise InputError("motion: give a displacement, hoppings, or both.")
        for name, value in positive:
            if value is not None and not 0 < value < np.inf:
                raise InputError(f"{name} must be positive and finite, not {value!r}.")
        for name, function in self._functions():
            if function is not None:
                check_arguments(name, function)
        for name in self.observables:
            if not name.isidentifier():
                raise InputError(f"observables: name {name!r} with letters, digits and _ only.")

    def _functions(self) -> Iterator[tuple[str, Any]]:
        """Each function that a user may give, or None, with the name of its kind."""
        yield "drive", self.drive and self.drive.vector_potential
        yield "potential", self.potential and self.potential.function
        yield "motion: displacement", self.motion and self.motion.displacement
        yield "motion: hoppings", self.motion and self.motion.hoppings
        yield from (("targets", target.occupation) for target in self.targets)
        yield from (("carriers_by", weight) for weight in self.site_weights.values())
        for observable in self.observables.values():
            yield "observables: onsite", observable.onsite
            yield "observables: bonds", observable.bonds

    @property
    def operators(self) -> dict[str, Observable]:
        """The observables, and each weight on sites as one more."""
        weights = self.site_weights.items()
        return dict(self.observables) | {
            f"weight {name}": _on_sites(name, w) for name, w in weights
        }

    @property
    def beams(self) -> list[Beam]:
        return [self.drive._beam()] if self.drive else []


def _on_sites(name: str, weight: SiteWeight) -> Observable:
    return Observable(lambda positions, _: checked_weights(name, weight(positions), len(positions)))
