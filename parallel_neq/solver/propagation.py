"""One unitary time step, as a product of exponentials of H."""

from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from math import sqrt

import numpy as np

from ..backend.engines import Operator, weighted_mean
from ..chebyshev.series import evolution_coefficients
from ..chebyshev.unitary import nearly_unitary
from ..units import HBAR
from .accuracy import SeriesAccuracy
from .density_matrix import DensityMatrix
from .hamiltonian import Hamiltonian
from .shortcuts import product_cost
from .time_grid import TimeGrid

EXPONENTIALS = {"magnus": 2, "euler": 1}
"""How many exponentials, of equal length, make up one step of each scheme."""

TRACE_PRODUCTS = 5
"""The cost of taking a few traces Tr(O rho), in products of H with each trace vector."""


def propagate(
    rho: DensityMatrix, hamiltonian: Hamiltonian, grid: TimeGrid, step: int
) -> np.ndarray | None:
    """Multiply all vectors by U = prod_k exp(-i H_k dt_k / hbar) for one step of the grid.

    Returns the work done in the step, (estimates,), if the grid sums it from the jumps of H.
    """
    if not grid.is_propagated(step):
        return None
    (start, end), scheme = grid.interval(step), grid.stepping.scheme
    apply, vectors = rho.engine.apply, rho.vectors
    accuracy = (
        _for_a_fading_current(rho.accuracy, grid) if _is_last_use(grid, step) else rho.accuracy
    )
    if grid.is_constant(step):
        dark = grid.darkness_at(step)
        since = grid.times[dark.start if dark else grid.lit_steps]
        exponents, count = iter([hamiltonian.at(since)]), 1
    elif grid.stepping.sums_jumps:
        return _propagate_with_work(rho, hamiltonian, scheme, start, end)
    else:
        exponents, count = _exponents(scheme, hamiltonian, start, end - start), EXPONENTIALS[scheme]
    series, single = _cheapest_exponential(accuracy, (end - start) / count)
    keep = 0.0
    if single:  # the first coefficient stays in double precision
        keep, series = series[0].real, np.append(0, series[1:])
    for operator in exponents:
        apply(operator.in_single(single), accuracy.bounds, series, vectors, vectors, keep)
    return None


def _is_last_use(grid: TimeGrid, step: int) -> bool:
    """Whether from this step on the vectors serve only for the current of a final darkness."""
    is_loose = grid.stepping.last_cutoff and not grid.observes_vectors
    return bool(is_loose) and step > grid.latest_lit[-1]


def _for_a_fading_current(accuracy: SeriesAccuracy, grid: TimeGrid) -> SeriesAccuracy:
    """Short series for those steps, since no energy is read from the vectors any more."""
    return accuracy.for_amplitudes(grid.stepping.last_cutoff, accuracy.shortcuts.single_relaxing)


def energy_offset(accuracy: SeriesAccuracy, grid: TimeGrid, step: int) -> float:
    """The energy in eV that `propagate` subtracts from H in this step.

    That is a phase which all vectors share. It cancels in rho, but not between two times.
    """
    count = 1 if grid.is_constant(step) else EXPONENTIALS[grid.stepping.scheme]
    return accuracy.bounds.centre * bool(_shortened(accuracy, np.ptp(grid.interval(step)) / count))


def _exponents(scheme: str, hamiltonian: Hamiltonian, time: float, dt: float) -> Iterator[Operator]:
    """The operators H_k of one step.

    The paper's scheme has H(t) alone, and is of first order. The commutator-free Magnus scheme is
    of fourth order, with two mixtures of H at the Gauss points t + (1/2 -+ sqrt(3) / 6) dt. A
    Magnus step backward undoes one forward.
    """
    if scheme == "euler":
        yield hamiltonian.driving(time)
        return
    early, late = (hamiltonian.driving(time + dt * (0.5 + s * sqrt(3) / 6)) for s in (-1, 1))
    yield _mixture(early, late, 0.5 + sqrt(3) / 3)
    yield _mixture(late, early, 0.5 + sqrt(3) / 3)


def _mixture(first: Operator, second: Operator, weight: float) -> Operator:
    """weight first + (1 - weight) second."""
    onsite = first.onsite
    if onsite is not second.onsite:
        assert onsite is not None and second.onsite is not None
        onsite = weighted_mean(onsite, second.onsite, weight)
    return Operator(weighted_mean(first.hoppings, second.hoppings, weight), onsite)


def _propagate_with_work(
    rho: DensityMatrix, hamiltonian: Hamiltonian, scheme: str, start: float, end: float
) -> np.ndarray:
    """Take one step, and return its work W = sum_k Tr[(H_k+1 - H_k) rho].

    Each exponential conserves its own H_k, so the energy changes only at the jumps between them.
    Their rounding is that of the light's small term, and not that of the whole band's energy.
    """
    change, vectors = hamiltonian.change_by_drives, rho.vectors
    series = _exponential(rho.accuracy, (end - start) / EXPONENTIALS[scheme])

    def jump(before: Operator, after: Operator) -> np.ndarray:
        assert before.onsite is not None and after.onsite is not None
        onsite = after.onsite - before.onsite if after.onsite is not before.onsite else None
        return rho.traces([Operator(after.hoppings - before.hoppings, onsite)])[:, 1]

    last, works = change.at(start), []
    both = (_exponents(scheme, h, start, end - start) for h in (hamiltonian, change))
    for whole, small in zip(*both, strict=True):
        works.append(jump(last, small))
        rho.engine.apply(whole, rho.accuracy.bounds, series, vectors, vectors)
        last = small
    return sum(works, jump(last, change.at(end)))


def propagation_products(
    rho: DensityMatrix, grid: TimeGrid, reading: float
) -> Callable[[int], float]:
    """For any step, the cost of `propagate` and of a `reading`, in products with a trace vector."""
    lengths = np.append(0, np.diff(grid.times)).tolist()
    sets = 1 + len(rho.filled)

    @cache
    def products(length: float, is_constant: bool, is_last_use: bool) -> float:
        accuracy = _for_a_fading_current(rho.accuracy, grid) if is_last_use else rho.accuracy
        exponentials = 1 if is_constant else EXPONENTIALS[grid.stepping.scheme]
        series, single = _cheapest_exponential(accuracy, length / exponentials)
        jumps = 3 * TRACE_PRODUCTS * (grid.stepping.sums_jumps and not is_constant)
        each = exponentials * product_cost(single) * (len(series) + 2 * single)
        return sets * each + jumps + reading

    def of_step(step: int) -> float:
        if not grid.is_propagated(step):
            return 0.0 if step else reading
        return products(lengths[abs(step)], grid.is_constant(step), _is_last_use(grid, step))

    return of_step


def _exponential(accuracy: SeriesAccuracy, time: float) -> np.ndarray:
    """The Chebyshev coefficients of exp(-i H time / hbar)."""
    return _coefficients(accuracy.bounds, _rounded(time), accuracy.evolution_cutoff)


def _cheapest_exponential(accuracy: SeriesAccuracy, time: float) -> tuple[np.ndarray, bool]:
    """The shortest series for that exponential, and whether it is for single precision."""
    return _shortened(accuracy, time) or (_exponential(accuracy, time), False)


def _shortened(accuracy: SeriesAccuracy, time: float) -> tuple[np.ndarray, bool] | None:
    """A series of exp(-i (H - centre) time / hbar) with a looser phase, if the shortcuts allow."""
    shortcuts, angle = accuracy.shortcuts, _rounded(time) * accuracy.bounds.half_width / HBAR
    if shortcuts.phase_cutoff > accuracy.evolution_cutoff:
        for single in (True, False) if shortcuts.single_steps else (False,):
            found = _unitary(angle, accuracy.evolution_cutoff, shortcuts.phase_cutoff, single)
            if found is not None:
                return found, single
    return None


def _rounded(time: float) -> float:
    """Equal steps differ in their last digits, and should share one series."""
    return float(f"{time:.11e}")


_coefficients = lru_cache(maxsize=8)(evolution_coefficients)
_unitary = lru_cache(maxsize=8)(nearly_unitary)
