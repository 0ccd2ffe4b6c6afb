"""One unitary time step, as a product of exponentials of H."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from math import sqrt

import numpy as np

from ..backend.engines import Factors, Operator, weighted_mean
from ..chebyshev import Bounds
from ..chebyshev.series import evolution_coefficients
from ..chebyshev.unitary import Factored, nearly_unitary
from ..units import HBAR
from .accuracy import SeriesAccuracy
from .density_matrix import DensityMatrix
from .hamiltonian import Hamiltonian
from .shortcuts import product_cost
from .time_grid import EXPONENTIALS, TimeGrid

TRACE_PRODUCTS = 5
"""The cost of taking a few traces Tr(O rho), in products of H with each trace vector."""


_KICK = Factored(0.5, np.array([2.0, 2.0]), np.array([False, True]))  # 1 + y + y^2 / 2
_UNSCALED = Bounds(-1, 1)


def propagate(
    rho: DensityMatrix, hamiltonian: Hamiltonian, grid: TimeGrid, step: int
) -> np.ndarray | None:
    """Multiply all vectors by U = prod_k exp(-i H_k dt_k / hbar) for one step of the grid.

    Returns the work done in the step, (estimates,), if the grid sums it from the jumps of H.
    """
    if not grid.is_propagated(step):
        return None
    (start, end), stepping = grid.interval(step), grid.stepping
    kicks: tuple[list[Operator], list[Operator]] = [], []
    if grid.is_constant(step):
        dark = grid.darkness_at(step)
        exponents = iter([hamiltonian.at(grid.times[dark.start if dark else grid.lit_steps])])
    elif stepping.sums_jumps:
        return _propagate_with_work(rho, hamiltonian, stepping.scheme, start, end)
    elif stepping.kick_stride:
        exponent, kicks = _exponent_and_kicks(hamiltonian, grid, step)
        exponents = iter([exponent])
    else:
        exponents = _exponents(stepping.scheme, hamiltonian, start, end - start)

    accuracy, count = _accuracy_at(rho.accuracy, grid, step), grid.exponentials(step)
    for number, exponent in enumerate(exponents, count * abs(step)):
        _exponentiate(rho, accuracy, exponent, (end - start) / count, kicks, number)
    return None


def _exponentiate(
    rho: DensityMatrix,
    accuracy: SeriesAccuracy,
    exponent: Operator,
    time: float,
    kicks: tuple[list[Operator], list[Operator]],
    number: int,
) -> None:
    """Apply exp(-i exponent time / hbar), with exp(-i K) for any `kicks` K before and after it.

    It is the `number`-th exponential of the evolution.
    """
    engine, bounds, vectors = rho.engine, accuracy.bounds, rho.vectors
    polynomial = _shortened(accuracy, time)
    single = bool(polynomial) and accuracy.shortcuts.single_steps
    before, after = ([Factors(k.in_single(single), _UNSCALED, _KICK) for k in ks] for ks in kicks)
    if polynomial:
        polynomial = polynomial.rounded(number) if single else polynomial
        factors = Factors(exponent.in_single(single), bounds, polynomial)
        return engine.multiply_by([*before, factors, *after], vectors)
    for kick in before:
        engine.multiply_by([kick], vectors)
    engine.apply(exponent, bounds, _exponential(accuracy, time), vectors, vectors)
    for kick in after:
        engine.multiply_by([kick], vectors)
    return None


def _accuracy_at(accuracy: SeriesAccuracy, grid: TimeGrid, step: int) -> SeriesAccuracy:
    """That of the run, or short series once the vectors serve only for a fading current."""
    if not _is_last_use(grid, step):
        return accuracy
    return accuracy.for_amplitudes(grid.stepping.last_cutoff, accuracy.shortcuts.single_relaxing)


def _is_last_use(grid: TimeGrid, step: int) -> bool:
    """Whether from this step on the vectors serve only for the current of a final darkness."""
    is_loose = grid.stepping.last_cutoff and not grid.observes_vectors
    return bool(is_loose) and step > grid.latest_lit[-1]


def energy_offset(accuracy: SeriesAccuracy, grid: TimeGrid, step: int) -> float:
    """The energy in eV that `propagate` subtracts from H in this step.

    That is a phase which all vectors share. It cancels in rho, but not between two times.
    """
    time = np.ptp(grid.interval(step)) / grid.exponentials(step)
    return accuracy.bounds.centre * bool(_shortened(accuracy, time))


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


def _exponent_and_kicks(
    hamiltonian: Hamiltonian, grid: TimeGrid, step: int
) -> tuple[Operator, tuple[list[Operator], list[Operator]]]:
    """H' and the kicks of a step of fourth order that has only one long exponential:

        U = exp(-i K(t + dt)) exp(-i H' dt / hbar) exp(i K(t))
        H' = H - dt^2 / 24 d^2H/dt^2 at the step's middle,    K = dt^2 / (12 hbar) dH/dt

    The kick at the end of a step cancels the one at the start of the next. So both are left out,
    unless the state is needed between them. Only the hoppings may depend on time.
    """
    start, end = grid.interval(step)
    first, middle, last = (hamiltonian.driving(t).hoppings for t in (start, (start + end) / 2, end))
    size = (end - start) / (12 * HBAR)

    def kick(at: int, near: np.ndarray, far: np.ndarray) -> list[Operator]:
        return [Operator(size * (3 * near - 4 * middle + far))] if grid.is_kicked(at) else []

    exponent = Operator((8 * middle - first - last) / 6, hamiltonian.engine.rows.onsite)
    return exponent, (kick(step - 1, first, last), kick(step, last, first))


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
    sets, stepping = 1 + len(rho.filled), grid.stepping

    def of_step(step: int) -> float:
        if not grid.is_propagated(step):
            return 0.0 if step else reading
        key = lengths[abs(step)], grid.is_constant(step), _is_last_use(grid, step)
        if key not in known:
            accuracy, count = _accuracy_at(rho.accuracy, grid, step), grid.exponentials(step)
            each = count * _exponential_products(accuracy, key[0] / count)
            if not grid.is_constant(step):
                each += 2 * len(_KICK.coefficients) / (stepping.kick_stride or np.inf)
            jumps = 3 * TRACE_PRODUCTS * (stepping.sums_jumps and not grid.is_constant(step))
            known[key] = sets * each + jumps + reading
        return known[key]

    known: dict[tuple[float, bool, bool], float] = {}
    return of_step


def _exponential_products(accuracy: SeriesAccuracy, time: float) -> float:
    """The cost of exp(-i H time / hbar). Rounding the vectors and widening them takes two terms."""
    if not (polynomial := _shortened(accuracy, time)):
        return len(_exponential(accuracy, time))
    single = accuracy.shortcuts.single_steps
    return product_cost(single) * (len(polynomial.coefficients) + 1 + 2 * single)


def _exponential(accuracy: SeriesAccuracy, time: float) -> np.ndarray:
    """The Chebyshev coefficients of exp(-i H time / hbar)."""
    return _coefficients(accuracy.bounds, _rounded(time), accuracy.evolution_cutoff)


def _shortened(accuracy: SeriesAccuracy, time: float) -> Factored | None:
    """A polynomial for exp(-i (H - centre) time / hbar) with a looser phase, if that is allowed."""
    shortcuts, angle = accuracy.shortcuts, _rounded(time) * accuracy.bounds.half_width / HBAR
    modulus = max(accuracy.evolution_cutoff, shortcuts.modulus_cutoff)
    if shortcuts.phase_cutoff <= modulus:
        return None
    return _unitary(angle, modulus, shortcuts.phase_cutoff)


def _rounded(time: float) -> float:
    """Equal steps differ in their last digits, and should share one series."""
    return float(f"{time:.11e}")


_coefficients = lru_cache(maxsize=8)(evolution_coefficients)
_unitary = lru_cache(maxsize=8)(nearly_unitary)
