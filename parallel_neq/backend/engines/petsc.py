"""The reference engine: an assembled PETSc matrix, and recursions of `mult`, `axpby` and `axpy`.

Its blocks hold one vector each. If PETSc is built for real numbers, a complex entry of a vector is
two reals, and an entry a + ib of the matrix is the 2 x 2 block [[a, -b], [b, a]].
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ...chebyshev import Bounds
from ..parallel.halo import scalars_per_complex
from ..parallel.runtime import petsc
from .base import Engine
from .rows import Operator
from .vectors import Block, States


class PetscEngine(Engine):
    """Runs the recursion v_k+1 = 2 T_1 v_k - v_k-1 term by term. `Engine` explains the methods."""

    def _prepare(self) -> None:
        """Find the sparsity pattern, and allocate the matrix and four work vectors."""
        library, rows = petsc(), self.rows
        size, self._scalars = len(rows), scalars_per_complex()
        own = (self.comm.exscan(size) or 0) + np.arange(size)
        total = self.comm.allreduce(size)

        # Several bonds may join the same two sites, and are then summed into one matrix entry.
        row, slot = np.nonzero(rows.kinds)
        columns = np.concatenate([own, self.ghost_indices])[rows.columns[row, slot]]
        keys = np.concatenate([row * total + columns, np.arange(size) * total + own])
        entries, places = np.unique(keys, return_inverse=True)
        self._diagonal = places[len(row) :].copy()
        self._sum_by_entry = sparse.csr_matrix(
            (np.ones(len(row)), (places[: len(row)], rows.kinds[row, slot])),
            shape=(len(entries), len(rows.hoppings)),
        )
        starts = np.searchsorted(entries, np.arange(size + 1) * total)
        self._pattern = starts.astype(library.IntType), (entries % total).astype(library.IntType)
        del row, slot, columns, keys, entries, places

        local = (size * self._scalars, total * self._scalars)
        self._matrix = library.Mat().create(self.comm)
        self._matrix.setSizes((local, local), self._scalars)
        self._matrix.setType("aij")
        self._matrix.setFromOptions()
        # PETSc wants each row's entries counted apart: in this rank's columns, and in the others.
        counts = np.diff(starts)
        inside = np.isin(self._pattern[1], own).astype(int)
        near = np.add.reduceat(inside, starts[:-1]) if size else counts
        per_row = np.repeat([near, counts - near], self._scalars, axis=1) * self._scalars
        self._matrix.setPreallocationNNZ(list(per_row.astype(library.IntType)) if size else 0)
        # A rank with no rows would not set this by itself, and would then assemble out of step.
        self._matrix.setOption(library.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        self._matrix.setOption(library.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        self._loaded: tuple[Operator, Bounds] | None = None
        self._work = [self._matrix.createVecRight() for _ in range(4)]
        for handle in self._matrix, *self._work:
            self._cleanup.callback(handle.destroy)

    def matrix(self, operator: Operator) -> Any:
        return self._rescaled_matrix(operator, Bounds(-1, 1))

    def _rescaled_matrix(self, operator: Operator, bounds: Bounds) -> Any:
        """The matrix T_1 = (H - centre) / half_width. It is refilled only if that has changed."""
        if self._loaded and self._loaded[0] is operator and self._loaded[1] == bounds:
            return self._matrix
        values = self._sum_by_entry @ operator.hoppings
        onsite = 0 if operator.onsite is None else operator.onsite
        values[self._diagonal] += onsite - bounds.centre
        values /= bounds.half_width
        if self._scalars == 1:
            self._matrix.setValuesCSR(*self._pattern, values)
        else:
            blocks = np.column_stack([values.real, -values.imag, values.imag, values.real])
            self._matrix.setValuesBlockedCSR(*self._pattern, blocks.ravel())
        self._matrix.assemble()
        self._loaded = operator, bounds
        return self._matrix

    def _add(self, target: Any, factor: complex, vector: Any) -> None:
        """target += factor vector."""
        if self._scalars == 1 or not factor.imag:
            target.axpy(factor if self._scalars == 1 else factor.real, vector)
        else:
            target.array.view(complex)[:] += factor * vector.array_r.view(complex)

    def _advance(self, matrix: Any, previous: Any, current: Any, first: bool = False) -> Any:
        """From (v_k-1, v_k), return (v_k, v_k+1), where v_k+1 has overwritten v_k-1.

        v_k+1 = 2 T_1 v_k - v_k-1, except that the `first` step is v_1 = T_1 v_0.
        """
        if first:
            matrix.mult(current, previous)
        else:
            matrix.mult(current, self._work[2])
            previous.axpby(2, -1, self._work[2])
        return current, previous

    def _series(
        self, operator: Operator, bounds: Bounds, coefficients: np.ndarray, keep: float
    ) -> Callable[[Block, Block], None]:
        matrix = self._rescaled_matrix(operator, bounds)

        def series(source: Block, target: Block) -> None:
            current, previous, _, total = self._work
            _load(current, source)
            total.zeroEntries()
            self._add(total, coefficients[0], current)
            for m, coefficient in enumerate(coefficients[1:]):
                if self.interruption.skips():
                    break
                previous, current = self._advance(matrix, previous, current, first=m == 0)
                self._add(total, coefficient, current)
            if self.interruption.skips(writes_result=True):
                return
            if keep:
                total.axpy(keep, _load(current, target))
            _store(total, target)

        return series

    def _series_part(
        self, operator: Operator, bounds: Bounds, coefficients: np.ndarray
    ) -> Callable[[Block, Block], None]:
        matrix = self._rescaled_matrix(operator, bounds)

        def part(b1: Block, b2: Block) -> None:
            current, previous = _load(self._work[0], b1), _load(self._work[1], b2)
            self.fill([b1])
            source = _load(self._work[3], b1)
            for coefficient in coefficients:
                previous, current = self._advance(matrix, previous, current)
                self._add(current, coefficient, source)
            _store(current, b1)
            _store(previous, b2)

        return part

    def _recursion(
        self, operator: Operator, bounds: Bounds, products: int, paired: int
    ) -> Callable[[Block, Block | None], np.ndarray]:
        matrix = self._rescaled_matrix(operator, bounds)

        def recursion(ket: Block, bra: Block | None) -> np.ndarray:
            current, previous = _load(self._work[0], ket), self._work[1]
            other = _load(self._work[3], bra) if bra else None
            sums = np.zeros((1, 3, products))
            for k in range(products):
                if self.interruption.skips():
                    break
                previous, current = self._advance(matrix, previous, current, first=k == 0)
                if k < paired:
                    sums[0, :2, k] = _local_dot(previous, previous), _local_dot(previous, current)
                if bra:
                    sums[0, 2, k] = _local_dot(other, previous)
            return sums

        return recursion

    def _recursion_part(
        self, operator: Operator, bounds: Bounds, products: int
    ) -> Callable[[Block, Block], np.ndarray]:
        matrix = self._rescaled_matrix(operator, bounds)

        def part(newer: Block, older: Block) -> np.ndarray:
            current, previous = _load(self._work[0], newer), _load(self._work[1], older)
            sums = np.zeros((1, 3, products))
            for k in range(products):
                previous, current = self._advance(matrix, previous, current)
                sums[0, :2, k] = _local_dot(previous, previous), _local_dot(previous, current)
            _store(current, newer)
            _store(previous, older)
            return sums

        return part

    def _expectations(
        self, operators: Sequence[Operator], bras: States, kets: States
    ) -> list[np.ndarray]:
        values = np.zeros((len(kets), 1, len(operators) + 1))
        left, right, product = self._work[:3]
        for index, operator in enumerate(operators, 1):
            matrix = self.matrix(operator)
            for value, bra, ket in zip(values, bras, kets, strict=True):
                matrix.mult(_load(right, ket), product)
                value[0, index] = _local_dot(_load(left, bra), product)
                if index == 1:
                    value[0, 0] = _local_dot(left, right)
        return list(values)


def _load(vector: Any, block: Block) -> Any:
    """Copy a block into a work vector, whose type follows PETSc's -mat_type, and return that."""
    vector.array_w[:] = block.vector.array_r
    return vector


def _store(vector: Any, block: Block) -> None:
    """Copy a work vector back into a block."""
    block.vector.array_w[:] = vector.array_r


def _local_dot(first: Any, second: Any) -> float:
    """Re <first|second> over this rank's rows.

    It is summed in short pieces to keep the rounding small: a weak pulse changes only the 7th
    digit.
    """
    x, y = first.array_r.view(float), second.array_r.view(float)
    whole = len(x) - len(x) % 1024
    sums = x[:whole].reshape(-1, 1, 1024) @ y[:whole].reshape(-1, 1024, 1)
    return float(sums.sum() + x[whole:] @ y[whole:])
