"""The default engine: each recursion is a list of terms, which the C kernel runs in few sweeps."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..chebyshev.bounds import Bounds
from ..parallel.halo import GhostedBlock, scalars_per_complex
from ..parallel.runtime import petsc
from .base import Engine
from .kernel import TERM, Action, Kernel, address, aligned_block, sums_of
from .rows import Operator
from .tiling import ROWS_IN_TILE, tile_rows
from .vectors import Block, States


class FusedEngine(Engine):
    def _prepare(self) -> None:
        rows = self.rows
        tiling = tile_rows(rows.columns, rows.kinds, ROWS_IN_TILE[self.widest])
        self.kernel = Kernel(rows.columns, rows.kinds, tiling)
        # Blocks take turns, so every width shares the two work arrays of the widest.
        length = len(rows) + len(rows.ghosts)
        memory = [aligned_block(length, self.widest, n).reshape(-1) for n in (1, 2)]
        self._work: dict[int, list[GhostedBlock]] = {}
        for lanes in sorted({1, *self.widths}):
            views = [array[: length * lanes].reshape(length, lanes) for array in memory]
            self._work[lanes] = [GhostedBlock(v, self.ghost_indices, self.comm) for v in views]
            for block in self._work[lanes]:
                self._cleanup.callback(block.close)
        self._addresses = np.array([address(array) for array in memory], np.uintp)

    def matrix(self, operator: Operator) -> Any:
        size = (len(self.rows) * scalars_per_complex(), None)
        shell = petsc().Mat().createPython((size, size), _Shell(self, operator), self.comm)
        shell.setUp()
        self._cleanup.callback(shell.destroy)
        return shell

    def multiply(self, operator: Operator, source: np.ndarray, target: np.ndarray) -> None:
        """target = operator source, for one vector."""
        terms = self._alternating(operator, Bounds(-1, 1), 2)
        # The second term subtracts the source as its previous one, and adds it back.
        terms["action"] = Action.COPY, Action.CLENSHAW
        terms["scale"], terms["coefficient"] = 1, 1
        terms["source"] = terms["previous"] = address(source)
        terms["out"][1] = address(target)
        self._run(terms, 1)

    def _alternating(self, operator: Operator, bounds: Bounds, count: int) -> np.ndarray:
        """Terms with P = 2 T_1 current, where term k overwrites work array k % 2."""
        terms = np.zeros(count, TERM)
        parity = np.arange(count) % 2
        terms["out"] = terms["previous"] = self._addresses[parity]
        terms["current"] = self._addresses[1 - parity]
        terms["scale"], terms["shift"] = 2 / bounds.half_width, bounds.centre
        self._set_operator(terms, operator)
        return terms

    def _set_operator(self, terms: np.ndarray, operator: Operator) -> None:
        assert operator.hoppings.dtype == complex and operator.hoppings.flags.c_contiguous
        terms["hoppings"] = address(operator.hoppings)
        terms["onsite"] = address(self.rows.onsite if operator.onsite is None else operator.onsite)
        terms["onsite_weight"] = operator.onsite is not None

    def _series(
        self, operator: Operator, bounds: Bounds, coefficients: np.ndarray, keep: float
    ) -> Callable[[Block, Block], None]:
        terms = self._alternating(operator, bounds, len(coefficients))
        terms["action"], terms["coefficient"] = Action.CLENSHAW, coefficients[::-1]
        terms["action"][[0, -1]] = Action.COPY, Action.FINISH
        terms["scale"][-1] /= 2
        terms["weight"][-1] = keep
        # The second term has no previous one: it subtracts the source instead, and adds it back.
        terms["coefficient"][1] += 1

        def series(source: Block, target: Block) -> None:
            terms["source"] = terms["previous"][1] = address(source.values)
            terms["out"][-1] = address(target.values)
            self._run(terms, len(source.numbers))

        return series

    def _series_part(
        self, operator: Operator, bounds: Bounds, coefficients: np.ndarray
    ) -> Callable[[Block, Block], None]:
        terms = self._alternating(operator, bounds, len(coefficients))
        terms["action"], terms["coefficient"] = Action.CLENSHAW, coefficients

        def part(b1: Block, b2: Block) -> None:
            with self._in_work_arrays(b1, b2, len(terms)):
                self.fill([b1])
                terms["source"] = address(b1.values)
                self._run(terms, len(b1.numbers))

        return part

    def _recursion_part(
        self, operator: Operator, bounds: Bounds, products: int
    ) -> Callable[[Block, Block], np.ndarray]:
        terms = self._alternating(operator, bounds, products)
        terms["action"] = Action.MOMENT

        def part(current: Block, previous: Block) -> np.ndarray:
            terms["sums"] = 0
            with self._in_work_arrays(current, previous, products):
                self._run(terms, len(current.numbers))
            return sums_of(terms, len(current.numbers)).transpose(1, 0, 2)

        return part

    @contextmanager
    def _in_work_arrays(self, current: Block, previous: Block, terms: int) -> Iterator[None]:
        """Take up a recurrence for some alternating terms, and put its two vectors back."""
        work, last = self._work[len(current.numbers)], (terms - 1) % 2
        work[1].owned[:], work[0].owned[:] = current.values, previous.values
        yield
        current.values[:], previous.values[:] = work[last].owned, work[1 - last].owned

    def _recursion(
        self, operator: Operator, bounds: Bounds, products: int, paired: int
    ) -> Callable[[Block, Block | None], np.ndarray]:
        terms = self._alternating(operator, bounds, products + 1)
        terms["coefficient"][0] = 1
        terms["scale"][1] /= 2
        # The first product has no previous term: it subtracts the ket, which a shift adds back.
        terms["shift"][1] -= bounds.half_width

        def recursion(ket: Block, bra: Block | None) -> np.ndarray:
            terms["action"] = Action.BOTH if bra else Action.MOMENT
            terms["action"][paired + 1 :] = Action.OVERLAP
            terms["action"][0] = Action.COPY
            terms["source"] = address(bra.values) if bra else 0
            terms["source"][0] = terms["previous"][1] = address(ket.values)
            terms["sums"] = 0
            self._run(terms, len(ket.numbers))
            return sums_of(terms[1:], len(ket.numbers)).transpose(1, 0, 2)

        return recursion

    def _expectations(
        self, operators: Sequence[Operator], bras: States, kets: States
    ) -> list[np.ndarray]:
        terms = np.zeros(len(operators) + 1, TERM)
        terms["action"][1:] = Action.EXPECT
        terms["current"] = terms["out"] = self._addresses[0]
        terms["scale"], terms["coefficient"] = 1, 1
        for index, operator in enumerate(operators, 1):
            self._set_operator(terms[index : index + 1], operator)
        parts = []
        for bra, ket in zip(bras, kets, strict=True):
            terms["source"] = address(bra.values)
            terms["source"][0] = address(ket.values)
            terms["sums"] = 0
            self._run(terms, len(ket.numbers))
            _, values, overlaps = sums_of(terms[1:], len(ket.numbers))
            parts.append(np.column_stack([overlaps[:, 0], values]))
        return parts

    def _run(self, terms: np.ndarray, lanes: int) -> None:
        """Run the terms in sweeps of equal depth."""
        tiling, first = self.kernel.tiling, address(terms)
        sweeps = -(-len(terms) // tiling.depth)
        for sweep in range(sweeps):
            start, stop = (len(terms) * n // sweeps for n in (sweep, sweep + 1))
            at = first + start * TERM.itemsize
            if self.comm.size == 1:
                self.kernel.sweep(at, lanes, range(tiling.rim + 1), range(stop - start))
            else:
                self._sweep_with_ghosts(terms[start:stop], at, lanes)

    def _sweep_with_ghosts(self, terms: np.ndarray, at: int, lanes: int) -> None:
        """The first exchange hides behind the interior, and each later one behind the rim."""
        sweep, rim = self.kernel.sweep, self.kernel.tiling.rim
        reads = (terms["current"] == self._addresses[1]).tolist()
        for level, action in enumerate(terms["action"].tolist()):
            current, this_level = self._work[lanes][reads[level]], range(level, level + 1)
            if action != Action.COPY:
                current.begin_exchange()
            if level == 0:
                sweep(at, lanes, range(rim), range(len(terms)))
            sweep(at, lanes, range(rim, rim + 1), this_level)
            if action != Action.COPY:
                current.end_exchange()
            sweep(at, lanes, range(rim + 1, rim + 2), this_level)


class _Shell:
    """The context of a PETSc shell matrix."""

    def __init__(self, engine: FusedEngine, operator: Operator) -> None:
        self.engine, self.operator = engine, operator

    def mult(self, _: Any, source: Any, target: Any) -> None:
        self.engine.multiply(self.operator, source.array_r, target.array_w)
