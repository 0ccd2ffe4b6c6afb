"""The electrons and the holes by valley, spin, layer or element, or by a user's weight on sites.

With P the projector above the neutrality energy, Q = 1 - P, and W the projector on one part,

    electrons = Tr(W P rho P),    holes = Tr(W Q (1 - rho) Q)

Both vectors are filtered, as in <P psi| W |P psi_F>, so the noise is a share of the carriers alone.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from ..backend.engines import Engine, Operator, States, combine, inner_products
from ..chebyshev import Bounds, step_coefficients
from ..errors import InputError
from ..keys import Keys, Position
from ..model.callbacks import checked_result
from ..notes import note
from ..results import Findings, Quantity
from ..solver import TRACE_PRODUCTS, Instant, Progress, Shapes, product_cost
from ..units import CM2
from .error_bars import mean_and_error, standard_error, with_error
from .maps import Maps
from .measurement import RunSetup, SnapshotMeasurement
from .occupation import CARRIERS_TIME, Occupation
from .valleys import ValleyProjectors

Kind = Literal["valley", "spin", "layer", "element"]
CARRIERS, CARRIER_KINDS = ("electrons", "holes"), get_args(Kind)
_SHORTER, _FEWEST_TERMS = 5, 128  # P has a fifth of a snapshot's terms, but at least 128
_DETECTED = 3  # standard errors above zero, for carriers to have a polarization
_UNRESOLVED = 0.1  # a larger share of the carriers within the edge of P gets a note

Projector = Callable[[States, States], None]
"""Sets its second argument to W times its first."""


DATA_SETS = {
    "carriers/electrons_by_KIND_per_cm2": (
        "The electrons in each part, for each KIND of `output.carriers_by`. The parts sum to "
        "`electrons_per_cm2`. Valleys and elements come in the input's order, spin up first, and "
        "layers from below."
    ),
    "carriers/holes_by_KIND_per_cm2": "The holes in each part.",
    "carriers/electrons_polarization_by_KIND": (
        "For a kind with two parts, the electrons in the first less those in the second, over "
        "their sum. Where that sum is within its noise, the error bar is at least 1."
    ),
    "carriers/holes_polarization_by_KIND": "The polarization of the holes.",
}


class ResolvedCarriersKeys(Keys):
    """The keys in `[output]` for carriers by kind."""

    carriers_by: list[Kind] = Field(default=[])
    """For each kind in this list, every snapshot splits the electrons and the holes into parts."""
    valleys_per_angstrom: Annotated[dict[str, Position], Field(max_length=16)] | None = None
    """The momenta of 2 to 16 valleys by name, such as `{ K = [1.7, 0.0], Kp = [-1.7, 0.0] }`. A
    momentum belongs to the nearest. A ready model has `K` and `Kp` by default."""

    @model_validator(mode="after")
    def _kinds_can_be_taken(self) -> Self:
        if len(set(self.carriers_by)) < len(self.carriers_by):
            raise ValueError("carriers_by lists a kind twice")
        if not self.model_dump().get("snapshots"):
            self.refuse(["carriers_by"], "needs snapshots, at which the carriers are counted")
        return self


class ResolvedCarriers(SnapshotMeasurement):
    """The parts of the carriers. A kind's record is (mean and error, snapshots, 2, parts).

    On a large sample P is a shorter series than the step with which `Occupation` counts the whole.
    The two differ only for states near the neutrality energy. That difference is shared among the
    parts as those states are at the first snapshot, by Tr(W P rho^2 P), which has little noise. So
    the parts sum to the whole.
    """

    name, command, keys, task_name = "resolved carriers", "run", ResolvedCarriersKeys, "PARTS"
    repeats_with_cell, scratch_vectors = True, 3  # `config/builder.py` tests each user's weight
    sized_by = "output.snapshots"

    def __init__(self, setup: RunSetup) -> None:
        super().__init__(setup)
        self._kinds, self._whole = setup.output.carriers_by, setup.find(Occupation)
        self._whole.keep_each()
        sample, self._terms = self.system.sample, self._whole.measured_moments
        self._valleys = ValleyProjectors(sample) if "valley" in self._kinds else None
        if self.system.is_large:
            self._terms = max(self._terms // _SHORTER, min(self._terms, _FEWEST_TERMS))
        self._single = setup.accuracy.shortcuts.single_series
        self._on_rows: dict[str, np.ndarray] = {}

    @classmethod
    def is_asked_for(cls, output: Keys) -> bool:
        return bool(output.given("carriers_by"))

    def shapes(self) -> Shapes:
        shapes: Shapes = {"unresolved": (self.count, 2)}
        for kind in self._kinds:
            shapes[f"by {kind}"] = 2, self.count, 2, len(self._labels(kind))
            shapes[f"shares by {kind}"] = self.system.trace.estimates, 2, len(self._labels(kind))
            shapes[f"polarization by {kind}"] = 2, self.count, 2
        return shapes

    def products(self, now: Instant) -> float:
        parts = sum(len(self._labels(kind)) for kind in self._kinds)
        total = 2 * product_cost(self._single) * self._terms + 2 * TRACE_PRODUCTS * parts
        if self._valleys:
            total += 2 * sum(map(self._valleys.products, range(len(self._labels("valley")) - 1)))
        return total

    def take(self, now: Instant, index: int) -> None:
        projectors = [self._projectors(now, kind) for kind in self._kinds]
        traces = self._traces(now, [projector for some in projectors for projector in some])
        whole, others = traces[..., :1], traces[..., 1:]
        counted, _ = self._whole.record["each"]
        self.record["unresolved"][index] = (counted - whole[:, :2, 0]).mean(axis=0)
        ends = np.cumsum([len(some) for some in projectors])
        for kind, but_last in zip(self._kinds, np.split(others, ends, axis=2), strict=False):
            last = whole - but_last.sum(axis=2, keepdims=True)
            self._record_parts(kind, index, np.concatenate([but_last, last], axis=2))

    def _record_parts(self, kind: str, index: int, traces: np.ndarray) -> None:
        """Record a snapshot's carriers by `kind`, from the (estimates, 4, parts) of `_traces`."""
        record, (parts, squares) = self.record, np.split(traces, 2, axis=1)
        counted, with_own_targets = self._whole.record["each"]
        if not index:
            record[f"shares by {kind}"][:] = _shares(squares)
        unresolved = counted - parts.sum(axis=2)
        parts = parts + unresolved[..., None] * record[f"shares by {kind}"]
        # All vectors relax toward one target, so they agree better than they should. The error
        # bars get the scatter back that targets of their own would have left.
        excess = with_own_targets - counted
        scatter = excess - excess.mean(axis=0)
        each = parts + scatter[..., None] * _shares(parts.mean(axis=0))
        record[f"by {kind}"][:, index] = mean_and_error(self.system.trace, each)
        record[f"polarization by {kind}"][:, index] = self._polarization(each)

    def _traces(self, now: Instant, projectors: list[Projector]) -> np.ndarray:
        """The traces for W = 1 and for each projector, as (estimates, 4, 1 + projectors).

        They are the electrons and the holes, and then the same with rho and 1 - rho squared.
        """
        rho, bounds = now.rho, self.setup.accuracy.bounds
        step = step_coefficients(bounds, self.system.neutrality, self._terms)
        hamiltonian, parts = now.hamiltonian.at(now.time).in_single(self._single), []
        for blocks in zip(rho.psi, rho.psi_f, strict=True):
            # a and b first hold P psi and P psi_F, and then Q psi and Q (psi - psi_F).
            psi, psi_f, a, b, w = ([block] for block in (*blocks, *rho.engine.spares(blocks[0], 3)))
            rho.engine.apply(hamiltonian, bounds, step, psi + psi_f, a + b)
            electrons = _matrix_elements(projectors, a, b, w)
            combine(a, 1, psi, -1)
            combine(b, 1, a)
            combine(b, -1, psi_f)
            both = np.stack([electrons, _matrix_elements(projectors, a, b, w)], axis=2)
            parts.append(both.reshape(len(both), 4, -1))
        return rho.engine.reduce(parts, (4, 1 + len(projectors)))

    def _polarization(self, each: np.ndarray) -> np.ndarray:
        """The polarization (first - last) / all and its error, each for electrons and holes.

        Where the carriers are within their noise, any value is possible: the error is at least 1.
        """
        difference, whole = each[..., 0] - each[..., -1], each.sum(axis=2)
        total, noise = mean_and_error(self.system.trace, whole)
        mean_whole = np.where(total > 0, total, np.inf)
        ratio = difference.mean(axis=0) / mean_whole
        error = standard_error(self.system.trace, (difference - ratio * whole) / mean_whole)
        return np.array([ratio, np.where(total < _DETECTED * noise, np.maximum(error, 1), error)])

    def _labels(self, kind: str) -> tuple[str, ...]:
        """The names of a kind's parts, as they are computed."""
        crystal, grid = self.system.sample.crystal, self.system.sample.grid
        if kind in self.setup.site_weights:
            return "weight", "rest"
        assert crystal
        layers = tuple(f"layer {n + 1}" for n in range(crystal.layers_in_cell * grid.cells[2]))
        named = {"valley": tuple(sorted(crystal.valleys)), "element": crystal.elements}
        return (named | {"spin": ("up", "down"), "layer": layers})[kind]

    def _projectors(self, now: Instant, kind: str) -> list[Projector]:
        """The projectors W on all parts of a kind but the last, which is the rest."""
        engine, parts = now.rho.engine, range(len(self._labels(kind)) - 1)
        if kind == "valley" and self._valleys:
            self._valleys.prepare(engine)
            vector_potential = now.hamiltonian.system.light.vector_potential(now.time)
            return [partial(self._valleys.apply, part, vector_potential) for part in parts]
        return [partial(self._apply_weight, engine, kind, part) for part in parts]

    def _apply_weight(
        self, engine: Engine, kind: str, part: int, source: States, target: States
    ) -> None:
        if kind not in self._on_rows:
            self._on_rows[kind] = np.zeros(len(engine.rows), np.float32)
            for rows, sites in engine.domain.chunks():
                self._on_rows[kind][rows] = self._part_numbers(kind, sites)
        weights = np.maximum(1 - np.abs(self._on_rows[kind] - part), 0, dtype=float)
        on_sites = Operator(np.zeros_like(engine.rows.hoppings), weights)
        engine.apply(on_sites, Bounds(-1, 1), np.array([0, 1]), source, target)

    def _part_numbers(self, kind: str, sites: np.ndarray) -> np.ndarray:
        """The part of each site, from 0. A site with 0.3 belongs 70 % to part 0 and 30 % to 1."""
        sample = self.system.sample
        if weight := self.setup.site_weights.get(kind):
            return 1 - checked_weights(kind, weight(sample.labelled_positions(sites)), len(sites))
        crystal = sample.crystal
        assert crystal
        if kind == "layer":
            assert crystal.layers is not None
            cells, orbitals = sample.grid.split(sites)
            return cells[2] * crystal.layers_in_cell + crystal.layers[orbitals]
        labels = sample.site_labels(sites)
        if kind == "spin":
            return (1 - labels.spin) / 2
        return (labels.element[:, None] == np.array(crystal.elements)).argmax(axis=1)

    @cached_property
    def _wholes(self) -> SnapshotMeasurement:
        """The measurement whose `carriers/electrons_per_cm2` is in the result."""
        return self.setup.find(Maps) if Maps.is_asked_for(self.output) else self._whole

    def findings(self, progress: Progress) -> Findings:
        count = len(self.times_taken(progress))
        if not count or count < len(self._whole.times_taken(progress)):
            return {}  # stopped within a snapshot, so the axis of times would not fit
        found, wholes = Findings(), self._wholes.findings(progress)
        per_cm2, crystal = self.system.spin * CM2 / self.system.area, self.system.sample.crystal
        for kind in self._kinds:
            labels = self._labels(kind)
            stated = tuple(crystal.valleys) if kind == "valley" and crystal else labels
            order, axes = [labels.index(label) for label in stated], (CARRIERS_TIME, kind)
            for column, carrier in enumerate(CARRIERS):
                mean, error = per_cm2 * self.record[f"by {kind}"][:, :count, column][..., order]
                # Maps count the whole with another series, so their total differs slightly.
                whole = wholes[f"carriers/{carrier}_per_cm2"].values[:count]
                mean += (whole - mean.sum(axis=1))[:, None] * _shares(mean)
                name = f"carriers/{carrier}_by_{kind}"
                values = Quantity(mean, "1/cm^2", axes, stated)
                found |= with_error(f"{name}_per_cm2", values, f"{name}_error_per_cm2", error)
                if len(order) == 2:
                    mean, error = self.record[f"polarization by {kind}"][:, :count, column]
                    values = Quantity(-mean if order[0] else mean, "1", axes[:1])
                    name = f"carriers/{carrier}_polarization_by_{kind}"
                    found |= with_error(name, values, f"{name}_error", error)
        self._note_the_edge(count)
        return found

    def _note_the_edge(self, count: int) -> None:
        """Say if many carriers lie where P is not sharp, at the time when there are most."""
        wholes = self.record[f"by {self._kinds[0]}"][0, :count].sum(axis=2)
        most = np.unravel_index(wholes.argmax(), wholes.shape)
        share = float(abs(self.record["unresolved"][most]) / (wholes[most] or np.inf))
        if share > _UNRESOLVED and self._terms < self._whole.measured_moments:
            width = np.pi * self.setup.accuracy.bounds.half_width / self._terms
            note(
                f"carriers_by does not resolve the states within {width:.2g} eV of the neutrality "
                f"energy, which makes up {100 * min(share, 1):.0f} % of the carriers. These are "
                "split as at the first snapshot. If they are polarized, raise output.moments."
            )


def checked_weights(name: str, values: object, count: int) -> np.ndarray:
    """What a user's weight on sites returned, as `count` numbers from 0 to 1."""
    weights = checked_result("carriers_by", values, (count,), ()).astype(float)
    if np.any((weights < 0) | (weights > 1)):
        raise InputError(f"carriers_by: the weight {name} must lie from 0 to 1 on every site.")
    return weights


def _matrix_elements(projectors: list[Projector], a: States, b: States, w: States) -> np.ndarray:
    """This rank's part of <a|W|b> and <b|W|b>, as (vectors, 2, 1 + projectors). `w` is scratch."""
    elements = [[inner_products(a, b), inner_products(b, b)]]
    for project in projectors:
        project(b, w)
        elements.append([inner_products(a, w), inner_products(b, w)])
    return np.array(elements).T


def _shares(parts: np.ndarray) -> np.ndarray:
    """The share of each part in their sum along the last axis. If all are zero, they are equal."""
    sizes = np.maximum(parts, 0) + 1e-300
    return sizes / sizes.sum(axis=-1, keepdims=True)
