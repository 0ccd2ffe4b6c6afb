"""The default engine, which fuses the product with H, the recursion and the sums in a C kernel.

Each recursion is written here as an array of terms (`kernel.TERM`). A term holds an action, and the
addresses of the arrays that it reads and writes; `kernel.Action` gives the formulas. The kernel
then runs many terms in each sweep through memory.

A recursion needs only its last two vectors, so it alternates between the first two work arrays. In
single precision, the third holds a rounded copy of its source.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import log2
from typing import Any

import numpy as np

from ...chebyshev import Bounds
from ..parallel.halo import scalars_per_complex
from ..parallel.runtime import petsc
from .base import Engine
from .kernel import OF_OPERATORS, TERM, Action, Sum, address, sums_of
from .rows import Factors, Operator
from .vectors import Block, States
from .work_arrays import WorkArrays


class FusedEngine(Engine):
    """Translates series and moments into terms for the kernel. `Engine` explains the methods."""

    def _prepare(self) -> None:
        self._work = WorkArrays(self.rows, self.widest, self.comm, self.ghost_indices)
        self._cleanup.callback(self._work.close)
        self._singles = self._work.addresses[True]  # of the work arrays in single precision
        # All ranks must run the same terms, though their numbers of kinds differ.
        self._rounds_one_table = self.world.any(self._work.stores_every_hopping)
        # The block whose moments have left v_n and v_n-1 in the work arrays, and that n.
        self._last_moments: tuple[Block, int] | None = None

    def matrix(self, operator: Operator) -> Any:
        size = (len(self.rows) * scalars_per_complex(), None)
        shell = petsc().Mat().createPython((size, size), _ShellContext(self, operator), self.comm)
        shell.setUp()
        self._cleanup.callback(shell.destroy)
        return shell

    def multiply(self, operator: Operator, source: np.ndarray, target: np.ndarray) -> None:
        """target = operator source, for one vector."""
        self._clenshaw(operator, Bounds(-1, 1), np.array([0, 1]), 0)(source, target, 1)

    def multiply_by(self, polynomials: Sequence[Factors], states: States) -> None:
        """Each degree is one term, which takes less arithmetic and memory than one of a series."""
        single = polynomials[0].operator.single
        if single and self._rounds_one_table and polynomials[1:]:
            for one in polynomials:  # several such rounded tables would take too much memory
                self.multiply_by([one], states)
            return
        reaches_back = np.concatenate([p.polynomial.reaches_back for p in polynomials])
        # In double precision with no ghosts, the block itself can be the second work array.
        # It then needs an even number of terms, so that the last one writes to it.
        is_in_place = not single and self.comm.size == 1
        is_copied = not is_in_place or len(reaches_back) % 2 == 1

        terms = np.zeros(is_copied + len(reaches_back) + single, TERM)
        factors = slice(is_copied, is_copied + len(reaches_back))
        loading, last = terms[: factors.start], terms[-1:]
        loading["action"], loading["coefficient"] = Action.NARROW if single else Action.COPY, 1
        scale = self._set_factors(terms[factors], polynomials)
        if single:
            last["action"], last["coefficient"] = Action.WIDEN, scale
        else:
            last["scale"] *= scale
            last["coefficient"] *= scale

        # Term k turns vector k into vector k + 1, and these alternate between two work arrays.
        # Its source is vector k too, or vector k - 1 if it reaches back.
        vectors = self._work.addresses[single][(np.arange(len(terms) + 1) + 1) % 2]
        in_the_block = slice(0, None, 2) if is_in_place else [0, -1]
        sources = np.arange(len(terms))
        sources[factors] -= reaches_back
        with self.interruption.overwriting_states():
            for block in states:
                vectors[in_the_block] = address(block.values)
                terms["source"], terms["out"] = vectors[sources], vectors[1:]
                terms["current"][factors] = vectors[factors]
                self._run(terms, single, len(block.numbers), writes_at_once=True)

    def _set_factors(self, terms: np.ndarray, polynomials: Sequence[Factors]) -> float:
        """Make a term for each degree. Returns the number by which their result must be scaled."""
        scale, end = 1.0, 0
        # H comes first among the rounded tables in every call, so its diagonal is rounded once.
        tables = sorted(range(len(polynomials)), key=lambda n: polynomials[n][0].onsite is None)
        for n, (operator, bounds, polynomial) in enumerate(polynomials):
            start, end = end, end + len(polynomial.coefficients)
            own = terms[start:end]
            self._set_twice_x(own, operator, bounds, tables.index(n))
            # Dividing each term by a power of two keeps the vectors' size in range, and is exact.
            size = 2.0 ** round(-log2(abs(polynomial.scale)) / len(own))
            own["scale"] = own["scale"][0] / (2 * size)
            own["coefficient"] = polynomial.coefficients / size ** (1 + polynomial.reaches_back)
            scale *= polynomial.scale * size ** len(own)
        terms["action"] = Action.FACTOR
        return scale

    def apply_after_moments(
        self,
        operator: Operator,
        bounds: Bounds,
        coefficients: np.ndarray,
        source: States,
        target: States,
        keep: float,
    ) -> None:
        """`apply`, at half the cost for the last block if its recursion is still in memory."""
        with self.interruption.overwriting_states():
            block, n = self._last_moments or (None, 0)
            if operator.single and block is source[-1] and len(coefficients) <= 2 * n:
                self._series_from_moments(operator, bounds, coefficients, n, target[-1], keep)
                source, target = source[:-1], target[:-1]
            series = self._series(operator, bounds, coefficients, keep)
            for blocks in zip(source, target, strict=True):
                series(*blocks)

    def _series_from_moments(
        self,
        operator: Operator,
        bounds: Bounds,
        coefficients: np.ndarray,
        n: int,
        target: Block,
        keep: float,
    ) -> None:
        """target = keep target + sum_m c_m v_m, for up to 2 n real c_m, in only n products.

        The moments have left v_n and v_n-1 behind, where v_m = T_m source. With the Chebyshev
        polynomials of the second kind, U_j,

            v_n+j = U_j v_n - U_j-1 v_n-1,    v_n-1-j = U_j v_n-1 - U_j-1 v_n.

        So the series is the following sum, which Clenshaw's recurrence evaluates:

            sum_j U_j [(c_n+j - c_n-2-j) v_n + (c_n-1-j - c_n+1+j) v_n-1].
        """
        c, j = np.pad(coefficients, (0, 2 * n + 2 - len(coefficients))), np.arange(n)[::-1]
        widened = self._alternating_terms(operator, bounds, n + 3, self._singles[2:])
        terms = widened[:-1]
        terms["action"] = Action.PAIR
        terms["source"], terms["partner"] = self._singles[1 - n % 2], self._singles[n % 2]
        terms["coefficient"][2:] = c[n + j] - c[n - 2 - j] + 1j * (c[n - 1 - j] - c[n + 1 + j])
        terms["action"][:2], terms["current"][:2] = Action.COPY, 0  # two vectors of zeros
        _convert(widened[-1:], Action.WIDEN, terms["out"][-1], address(target.values), keep)
        self._run(widened, True, len(target.numbers))

    def _alternating_terms(
        self, operator: Operator, bounds: Bounds, count: int, arrays: np.ndarray | None = None
    ) -> np.ndarray:
        """`count` terms with P = 2 T_1 current, of which term k overwrites work array k % 2.

        The caller fills in their actions. `arrays` gives the addresses of two other work arrays.
        """
        arrays = self._work.addresses[operator.single] if arrays is None else arrays
        terms = np.zeros(count, TERM)
        parity = np.arange(count) % 2
        terms["out"] = terms["previous"] = arrays[parity]
        terms["current"] = arrays[1 - parity]
        self._set_twice_x(terms, operator, bounds)
        return terms

    def _set_twice_x(
        self, terms: np.ndarray, operator: Operator, bounds: Bounds, table: int = 0
    ) -> None:
        """Make P = 2 T_1 current. In single precision, that `table` takes the operator."""
        if operator.single:
            terms["hoppings"], terms["onsite"] = self._work.rounded(operator, bounds, table)
            terms["scale"] = 1
        else:
            terms["scale"], terms["shift"] = 2 / bounds.half_width, bounds.centre
            self._set_operator(terms, operator)

    def _set_operator(self, terms: np.ndarray, operator: Operator) -> None:
        """Point the terms at the operator's tables, in double precision."""
        assert operator.hoppings.dtype == complex and operator.hoppings.flags.c_contiguous
        terms["hoppings"] = address(operator.hoppings)
        # The kernel always reads a diagonal. An operator with none gives H's a weight of zero.
        terms["onsite"] = address(self.rows.onsite if operator.onsite is None else operator.onsite)
        terms["onsite_weight"] = operator.onsite is not None

    def _series(
        self, operator: Operator, bounds: Bounds, coefficients: np.ndarray, keep: float
    ) -> Callable[[Block, Block], None]:
        series = self._clenshaw(operator, bounds, coefficients, keep)
        return lambda source, target: series(source.values, target.values, len(source.numbers))

    def _clenshaw(
        self, operator: Operator, bounds: Bounds, coefficients: np.ndarray, keep: float
    ) -> Callable[[np.ndarray, np.ndarray, int], None]:
        """A function of (x, target, lanes) that sets target = keep target + sum_m c_m T_m x.

        It uses Clenshaw's recurrence, from the last coefficient down, which needs no third array:

            b_m = c_m x + 2 T_1 b_m+1 - b_m+2,    and the sum is c_0 x + T_1 b_1 - b_2.
        """
        single = operator.single
        whole = self._alternating_terms(operator, bounds, len(coefficients) + 2 * single)
        terms = whole[1:-1] if single else whole
        terms["action"], terms["coefficient"] = Action.CLENSHAW, coefficients[::-1]
        terms["action"][[0, -1]] = Action.COPY, Action.FINISH
        terms["scale"][-1] /= 2
        # The second term has no previous one: it subtracts the first instead, and adds it back.
        terms["previous"][1], terms["current"][0] = terms["current"][1], 0
        terms["coefficient"][1] += coefficients[-1]
        if single:
            terms["source"] = self._singles[2]
            _convert(whole[:1], Action.NARROW, 0, self._singles[2])
            _convert(whole[-1:], Action.WIDEN, terms["out"][-1], 0)
        whole["weight"][-1] = keep
        sources = whole["source"][: 1 if single else None]

        def series(source: np.ndarray, target: np.ndarray, lanes: int) -> None:
            sources[:], whole["out"][-1] = address(source), address(target)
            self._run(whole, single, lanes)

        return series

    def _series_part(
        self, operator: Operator, bounds: Bounds, coefficients: np.ndarray
    ) -> Callable[[Block, Block], None]:
        terms = self._alternating_terms(operator, bounds, len(coefficients))
        terms["action"], terms["coefficient"] = Action.CLENSHAW, coefficients

        def part(b1: Block, b2: Block) -> None:
            with self._in_work_arrays(b1, b2, terms, operator.single):
                self.fill([b1])
                terms["source"] = self._as_source(b1, operator.single)

        return part

    def _recursion_part(
        self, operator: Operator, bounds: Bounds, products: int
    ) -> Callable[[Block, Block], np.ndarray]:
        terms = self._alternating_terms(operator, bounds, products)
        terms["action"] = Action.MOMENT

        def part(current: Block, previous: Block) -> np.ndarray:
            with self._in_work_arrays(current, previous, terms, operator.single):
                terms["sums"] = 0
            return sums_of(terms, len(current.numbers))[: Sum.LAST].transpose(1, 0, 2)

        return part

    @contextmanager
    def _in_work_arrays(
        self, current: Block, previous: Block, terms: np.ndarray, single: bool
    ) -> Iterator[None]:
        """Continue a recursion from two blocks.

        On entry they are copied into the work arrays. On exit the terms are run, and the two newest
        vectors are copied back.
        """
        lanes, last = len(current.numbers), (len(terms) - 1) % 2
        work = self._work.blocks(single, lanes)
        work[1][:], work[0][:] = current.values, previous.values
        yield
        self._run(terms, single, lanes)
        current.values[:], previous.values[:] = work[last], work[1 - last]

    def _as_source(self, block: Block, single: bool) -> int:
        """The address of a block's values. In single precision, that of a rounded copy."""
        if not single:
            return address(block.values)
        self._work.blocks(single, len(block.numbers))[2][:] = block.values
        return int(self._singles[2])

    def _recursion(
        self, operator: Operator, bounds: Bounds, products: int, paired: int
    ) -> Callable[[Block, Block | None], np.ndarray]:
        single = operator.single
        # Two terms come first. They make v_0 = ket and v_-1 = T_1 v_0, so that the general step
        # also gives v_1. As every action subtracts `previous`, v_-1 is T_1 v_0 - v_0 + v_0.
        terms = self._alternating_terms(operator, bounds, products + 2)
        start, recurring = terms[:2], terms[2:]
        start["action"] = (
            (Action.NARROW, Action.FINISH) if single else (Action.COPY, Action.CLENSHAW)
        )
        start["out"], start["current"] = start["current"].copy(), (0, start["current"][0])
        start["coefficient"] = 1
        start["source"][1] = start["previous"][1] = start["out"][0]
        start["scale"][1] /= 2

        def recursion(ket: Block, bra: Block | None) -> np.ndarray:
            recurring["action"] = Action.BOTH if bra else Action.MOMENT
            recurring["action"][paired:] = Action.OVERLAP
            recurring["source"] = self._as_source(bra, single) if bra else 0
            recurring["sums"], start["source"][0] = 0, address(ket.values)
            self._run(terms, single, len(ket.numbers))
            self._last_moments = (ket, products) if single else None
            return sums_of(recurring, len(ket.numbers))[: Sum.LAST].transpose(1, 0, 2)

        return recursion

    def _expectations(
        self, operators: Sequence[Operator], bras: States, kets: States
    ) -> list[np.ndarray]:
        groups = _sharing_a_term(operators)
        terms = np.zeros(1 + len(groups), TERM)
        copying, expecting = terms[:1], terms[1:]
        copying["action"], expecting["action"] = Action.COPY, Action.EXPECT
        terms["scale"] = terms["coefficient"] = 1
        for n, (first, *others) in enumerate(groups):
            self._set_operator(expecting[n : n + 1], first)
            expecting["others"][n, : len(others)] = [address(other.hoppings) for other in others]
        # A ket has no room for ghosts. So if there are any, a work array takes a copy of it.
        if has_ghosts := self.comm.size > 1:
            copying["out"] = expecting["current"] = self._work.addresses[False][0]

        parts = []
        for bra, ket in zip(bras, kets, strict=True):
            copying["source"], expecting["source"] = address(ket.values), address(bra.values)
            if not has_ghosts:
                expecting["current"] = address(ket.values)
            expecting["sums"] = 0
            self._run(terms if has_ghosts else expecting, False, len(ket.numbers))
            sums = sums_of(expecting, len(ket.numbers))
            columns = [sums[Sum.WITH_SOURCE, :, 0]]
            for n, group in enumerate(groups):
                columns += [sums[place, :, n] for place in OF_OPERATORS[: len(group)]]
            parts.append(np.transpose(columns))
        return parts

    def _run(
        self, terms: np.ndarray, single: bool, lanes: int, writes_at_once: bool = False
    ) -> None:
        """Run terms in the kernel. That overwrites whatever the moments have left behind.

        Only the last sweep writes to the target, unless it `writes_at_once`.
        """
        self._last_moments, skips = None, self.interruption.skips
        self._work.run(terms, single, lanes, lambda is_last: skips(is_last or writes_at_once))


def _sharing_a_term(operators: Sequence[Operator]) -> list[list[Operator]]:
    """The operators in groups for one EXPECT each. Only the first of a group has a diagonal."""
    groups: list[list[Operator]] = []
    for operator in operators:
        assert operator.hoppings.dtype == complex and operator.hoppings.flags.c_contiguous
        if groups and operator.onsite is None and len(groups[-1]) < len(OF_OPERATORS):
            groups[-1].append(operator)
        else:
            groups.append([operator])
    return groups


def _convert(term: np.ndarray, action: Action, source: int, out: int, weight: float = 0.0) -> None:
    """Make a `term`, of shape (1,), convert between the precisions: `action` is NARROW or WIDEN."""
    term["action"], term["source"], term["out"], term["weight"] = action, source, out, weight
    term["coefficient"], term["current"] = 1, 0


class _ShellContext:
    """Lets PETSc multiply by an operator through the kernel, with no assembled matrix."""

    def __init__(self, engine: FusedEngine, operator: Operator) -> None:
        self.engine, self.operator = engine, operator

    def mult(self, _: Any, source: Any, target: Any) -> None:
        self.engine.multiply(self.operator, source.array_r, target.array_w)
