"""What both engines offer: Chebyshev series, moments and expectation values over all ranks."""

import ctypes
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, nullcontext, suppress
from copy import copy
from functools import cached_property
from itertools import islice
from typing import Any, Self

import numpy as np

from ...chebyshev import Bounds
from ...errors import RunError
from ...model.labels import Labeller
from ...model.sample import Sample
from ..parallel.domain import Domain, Partition
from ..parallel.halo import ghost_indices
from ..parallel.layout import Layout, block_widths, share
from ..parallel.runtime import start_petsc
from ..parallel.world import World
from .interruption import Interruption
from .rows import CACHED_KINDS, Factors, Operator, build_rows, row_format
from .tiling import rows_in_slice
from .vectors import Block, ColouredPhases, PairMembers, States, TraceVectors, combine


def divergence(bounds: Bounds) -> RunError:
    return RunError(
        f"The Chebyshev recursion diverged: the spectrum is not within [{bounds.lowest:.4g}, "
        f"{bounds.highest:.4g}] eV. Widen numerics.bounds_eV, or leave it out."
    )


def moments_from_pairs(pairs: np.ndarray, bounds: Bounds) -> np.ndarray:
    """Moments from <v_k|v_k> and <v_k|v_k+1>, (estimates, 2, k), where v_k = T_k v_0.

    It uses T_2k = 2 T_k T_k - T_0 and T_2k+1 = 2 T_k T_k+1 - T_1.
    """
    moments = (2 * pairs - pairs[..., :1]).transpose(0, 2, 1).reshape(len(pairs), -1)
    if not np.all(np.abs(moments) <= 1.001 * moments[:, :1]):
        raise divergence(bounds)
    return moments


def _return_freed_memory() -> None:
    """Return the set-up's temporary arrays to the system. glibc would keep their memory."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


class Engine(ABC):
    """Multiplies distributed vectors by operators on the sample's bonds. All ranks call together.

    Traces come back as one row for each independent estimate, the same on every rank.
    T_m stands for T_m((H - centre) / half_width).
    """

    def __init__(
        self,
        world: World,
        layout: Layout,
        sample: Sample,
        trace: TraceVectors,
        partition: Partition | None = None,
    ) -> None:
        """A sample that holds only this rank's rows comes with its `partition`."""
        start_petsc(world.comm)
        self.world, self.layout, self.sample, self.trace = world, layout, sample, trace
        # PETSc objects must go on all ranks at once, which a garbage collector cannot promise.
        self._cleanup = ExitStack()
        group = layout.group_of(world.rank)
        self.comm = world.comm.Split(group, world.rank)
        self._cleanup.callback(self.comm.Free)
        self.interruption = Interruption(world, self.comm)
        self.numbers = share(trace.count, layout.groups, group)
        self.widths = block_widths(len(self.numbers), layout.lanes)
        self.widest = max(self.widths, default=1)
        across = rows_in_slice(self.widest, row_format(sample)[0])
        partition = partition or Partition(sample.grid, self.comm.size)
        self.domain = Domain(partition, self.comm.rank, across)
        self.rows = build_rows(sample, self.domain)
        self.dark = Operator(self.rows.hoppings, self.rows.onsite)  # H with no light
        self.ghost_indices = ghost_indices(self.comm, self.domain, self.rows.ghosts)
        self.sites = round(world.sum(np.array([self.rows.present]))[0] / layout.groups)
        below, above = world.max(-self.rows.disorder.lowest, self.rows.disorder.highest)
        self.disorder = Bounds(-below, above)
        # Whether an operator is too large to keep many: its table outgrows a vector.
        self._has_large_tables = world.any(
            len(self.rows.hoppings) > max(len(self.rows), CACHED_KINDS)
        )
        world.ranks.set_rows_aside()  # `rows` has all of a large cell that a plain run needs
        self._spares: dict[int, list[Block]] = {}
        self._prepare()
        self.domain.free_index()
        _return_freed_memory()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        # After a failure the other ranks may never come, so no collective call is safe.
        if failure is None:
            self._cleanup.close()

    def with_bonds_of(self, sample: Sample) -> Self:
        """An engine for operators on other bonds between the same sites. It takes these vectors."""
        other = copy(self)
        other.sample, other.rows = sample, build_rows(sample, self.domain)
        other.ghost_indices = ghost_indices(self.comm, self.domain, other.rows.ghosts)
        other._prepare()
        self.domain.free_index()
        return other

    @cached_property
    def positions(self) -> np.ndarray:
        """Where this rank's sites are at rest, as (rows, 3) in angstrom."""
        positions = np.empty((len(self.rows), 3))
        for rows, sites in self.domain.chunks():
            positions[rows] = self.sample.grid.positions(sites)
        return positions

    @cached_property
    def label_rows(self) -> Labeller:
        return Labeller(lambda: self.sample.site_labels(self.domain.sites()))

    @cached_property
    def label_bonds(self) -> Labeller:
        return Labeller(lambda: self.sample.bond_labels(self.rows.numbers))

    def new_states(self) -> States:
        states, first = [], self.numbers.start
        for width in self.widths:
            states.append(self._new_block(range(first, first + width)))
            first += width
        return states

    def spares(self, like: Block, count: int = 2) -> list[Block]:
        """Scratch blocks of the same width, whose contents last until their next use."""
        spares = self._spares.setdefault(len(like.numbers), [])
        spares += [self._new_block(like.numbers) for _ in range(count - len(spares))]
        return spares[:count]

    def _new_block(self, numbers: range) -> Block:
        block = Block(numbers, len(self.rows), self.comm)
        self._cleanup.callback(block.vector.destroy)
        return block

    def fill(self, states: States, vectors: ColouredPhases | PairMembers | None = None) -> None:
        """Set `states` to the trace vectors, or to as many other `vectors`."""
        amplitudes = (vectors or self.trace).amplitudes
        for rows, sites in self.domain.chunks():
            present = self.sample.present(sites)
            for block in states:
                for lane, number in enumerate(block.numbers):
                    block.values[rows, lane] = present * amplitudes(number, sites)

    def apply(
        self,
        operator: Operator,
        bounds: Bounds,
        coefficients: np.ndarray,
        source: States,
        target: States,
        keep: float = 0.0,
    ) -> None:
        """target = keep target + sum_m c_m T_m source. The two may be the same states."""
        series = self._series(operator, bounds, coefficients, keep)
        # Spares hold no state, and each group fills its own as often as it has blocks.
        is_spare = any(block in some for block in target[:1] for some in self._spares.values())
        with nullcontext() if is_spare else self.interruption.overwriting_states():
            for source_block, target_block in zip(source, target, strict=True):
                series(source_block, target_block)

    def multiply_by(self, polynomials: Sequence[Factors], states: States) -> None:
        """states = p_n ... p_2 p_1 states. All their operators must have the same precision."""
        for operator, bounds, polynomial in polynomials:
            self.apply(operator, bounds, polynomial.series(), states, states)

    def apply_after_moments(
        self,
        operator: Operator,
        bounds: Bounds,
        coefficients: np.ndarray,
        source: States,
        target: States,
        keep: float,
    ) -> None:
        """`apply` for a real series, right after the source's `moments` for all of its terms."""
        self.apply(operator, bounds, coefficients, source, target, keep)

    def continue_series(
        self, operator: Operator, bounds: Bounds, coefficients: np.ndarray, b1: States, b2: States
    ) -> None:
        """Part of Clenshaw's recurrence on the trace vectors x, which are made anew for it.

        For each c in turn: b1, b2 = c x + 2 T_1 b1 - b2, b1. All of its state lies in b1 and b2,
        so a long series can stop between any two parts.
        """
        part = self._series_part(operator, bounds, coefficients)
        for first, second in zip(b1, b2, strict=True):
            part(first, second)

    def moments(self, operator: Operator, bounds: Bounds, count: int, kets: States) -> np.ndarray:
        """<ket| T_m |ket> for m < count, at two moments a product."""
        return self._moments(operator, bounds, count, kets, None, 0)[0]

    def continue_moments(
        self, operator: Operator, bounds: Bounds, products: int, current: States, previous: States
    ) -> np.ndarray:
        """Advance v_k and v_k-1 by some products. Returns what `moments_from_pairs` takes."""
        part = self._recursion_part(operator, bounds, products)
        sums = [part(*blocks) for blocks in zip(current, previous, strict=True)]
        return self.reduce(sums, (3, products))[:, :2]

    def moments_with_overlaps(
        self,
        operator: Operator,
        bounds: Bounds,
        count: int,
        kets: States,
        bras: States,
        own: int = 0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """<ket| T_m |ket> and Re <bra| T_m |ket> for m < count, or the first for m < `own`."""
        return self._moments(operator, bounds, own or count, kets, bras, count)

    def operator_moments(
        self,
        observed: Operator,
        operator: Operator,
        bounds: Bounds,
        count: int,
        kets: States,
        bras: States | None = None,
        factor: complex = 1,
    ) -> np.ndarray:
        """Re <factor O bra| T_m |ket> for m < count. O is `observed`; by default, bra is ket."""
        parts = []
        for ket, bra in zip(kets, kets if bras is None else bras, strict=True):
            self.act(observed, bra, spare := self.spares(ket)[0], factor)
            parts.append(self._recursion(operator, bounds, count, 0)(ket, spare))
        return self.reduce(parts, (3, count))[:, 2]

    def series_expectations(
        self,
        observed: Sequence[Operator],
        operator: Operator,
        bounds: Bounds,
        coefficients: np.ndarray,
        kets: States,
    ) -> np.ndarray:
        """Re <ket| O sum_m c_m T_m |ket> for each `observed` operator O, from real c_m."""
        if any(one.commutator for one in observed):  # which needs both spares itself
            count = len(coefficients)
            moments = [self.operator_moments(o, operator, bounds, count, kets) for o in observed]
            return (moments @ coefficients).T
        parts = []
        for ket in kets:
            self.apply(operator, bounds, coefficients, [ket], [spare := self.spares(ket)[0]])
            parts += self._expectations(observed, [ket], [spare])
        return self.reduce(parts, (len(observed) + 1,))[:, 1:]

    def expectations(self, operators: Iterable[Operator], bras: States, kets: States) -> np.ndarray:
        """Re <bra|ket>, and then Re <bra| O |ket> for each operator.

        Large operators are taken one at a time. So an iterator that makes them saves memory.
        """
        remaining, at_once = iter(operators), 1 if self._has_large_tables else None

        def of_the_next() -> np.ndarray | None:
            some = list(islice(remaining, at_once))
            return self._expectations_with_commutators(some, bras, kets) if some else None

        values = of_the_next()
        assert values is not None
        while (more := of_the_next()) is not None:
            values = np.hstack([values, more[:, 1:]])
        return values

    def _expectations_with_commutators(
        self, operators: Sequence[Operator], bras: States, kets: States
    ) -> np.ndarray:
        parts = self._expectations(operators, bras, kets)
        for column, operator in enumerate(operators, 1):
            if not operator.commutator:
                continue
            for part, bra, ket in zip(parts, bras, kets, strict=True):
                self.act(operator, ket, spare := self.spares(ket)[0])
                part[:, column] = self._expectations([operator], [bra], [spare])[0][:, 0]
        return self.reduce(parts, (len(operators) + 1,))

    def add_product(
        self, operator: Operator, factor: float, source: States, target: States
    ) -> None:
        """target += factor operator source."""
        if not operator.commutator:
            return self.apply(operator, Bounds(-1, 1), np.array([0, factor]), source, target, 1.0)
        with self.interruption.overwriting_states():
            for source_block, target_block in zip(source, target, strict=True):
                self.act(operator, source_block, spare := self.spares(source_block)[0])
                combine([target_block], factor, [spare])

    def act(self, operator: Operator, source: Block, target: Block, factor: complex = 1) -> None:
        """target = factor operator source. A commutator takes the second of the spares."""

        def multiply(by: Operator, factor: complex, of: Block, into: Block, keep: float) -> None:
            self.apply(by, Bounds(-1, 1), np.array([0, factor]), [of], [into], keep)

        multiply(operator, factor, source, target, 0)
        if pair := operator.commutator:
            between = self.spares(source)[1]
            for (outer, inner), sign in (pair, 1j), (pair[::-1], -1j):
                multiply(inner, 1, source, between, 0)
                multiply(outer, sign * factor, between, target, 1)

    def _moments(
        self,
        operator: Operator,
        bounds: Bounds,
        count: int,
        kets: States,
        bras: States | None,
        overlaps: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        paired = (count + 1) // 2
        products = max(paired, overlaps)
        recursion = self._recursion(operator, bounds, products, paired)
        parts = [recursion(ket, bras[n] if bras else None) for n, ket in enumerate(kets)]
        sums = self.reduce(parts, (3, products))
        return moments_from_pairs(sums[:, :2, :paired], bounds)[:, :count], sums[:, 2, :overlaps]

    def reduce(self, parts: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        """Sum over all ranks. `parts` has this rank's sums for each block, (vectors, *shape)."""
        self.interruption.check()
        rows = np.zeros((self.trace.count if self.trace.paired else self.trace.estimates, *shape))
        if parts and len(rows) == 1:
            rows[0] = np.sum([part.sum(axis=0) for part in parts], axis=0)
        elif parts:
            rows[self.numbers.start : self.numbers.stop] = np.concatenate(parts)
        return self.world.sum((rows[::2] + rows[1::2]) / 2 if self.trace.paired else rows)

    @abstractmethod
    def matrix(self, operator: Operator) -> Any:
        """The operator as a PETSc matrix on single vectors, valid until the engine's next use."""

    @abstractmethod
    def _prepare(self) -> None:
        """Allocate what the engine needs beside the rows."""

    @abstractmethod
    def _series(
        self, operator: Operator, bounds: Bounds, coefficients: np.ndarray, keep: float
    ) -> Callable[[Block, Block], None]:
        """`apply`, for one source block and its target."""

    @abstractmethod
    def _series_part(
        self, operator: Operator, bounds: Bounds, coefficients: np.ndarray
    ) -> Callable[[Block, Block], None]:
        """`continue_series`, for one pair of blocks."""

    @abstractmethod
    def _recursion(
        self, operator: Operator, bounds: Bounds, products: int, paired: int
    ) -> Callable[[Block, Block | None], np.ndarray]:
        """A recursion v_k = T_k ket. It gives <v_k|v_k>, <v_k|v_k+1> and <bra|v_k>.

        These are this rank's sums, as (vectors, 3, k). The first two are needed for k < paired.
        """

    @abstractmethod
    def _recursion_part(
        self, operator: Operator, bounds: Bounds, products: int
    ) -> Callable[[Block, Block], np.ndarray]:
        """`continue_moments` for one pair of blocks, with sums like those of `_recursion`."""

    @abstractmethod
    def _expectations(
        self, operators: Sequence[Operator], bras: States, kets: States
    ) -> list[np.ndarray]:
        """This rank's part of `expectations`, as [block][lane][operator]."""
