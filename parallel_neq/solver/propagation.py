"""One unitary time step, as a product of exponentials of H."""

from collections.abc import Callable, Iterable, Iterator
from math import inf, sqrt

import numpy as np

from ..backend.engines import Operator, weighted_mean
from ..units import HBAR
from .accuracy import SeriesAccuracy
from .density_matrix import DensityMatrix
from .exponential import KICK_TERMS, Exponent, Exponential
from .hamiltonian import Hamiltonian
from .time_grid import EXPONENTIALS, TimeGrid

TRACE_PRODUCTS = 3
"""The cost of taking a few traces Tr(O rho), in products of H with each trace vector."""


def propagate(
    rho: DensityMatrix, hamiltonian: Hamiltonian, grid: TimeGrid, step: int
) -> np.ndarray | None:
    """Multiply all vectors by U = prod_k exp(-i H_k dt_k / hbar) for one step of the grid.

    Returns the work done in the step, (estimates,), if the grid sums it from the jumps of H.
    """
    if not grid.is_propagated(step):
        return None
    (start, end), stepping = grid.interval(step), grid.stepping
    exponents: Iterable[Exponent]
    if grid.is_constant(step):
        dark = grid.darkness_at(step)
        exponents = [Exponent(hamiltonian.at(grid.times[dark.start if dark else grid.lit_steps]))]
    elif stepping.sums_jumps:
        return _propagate_with_work(rho, hamiltonian, stepping.scheme, start, end)
    elif stepping.kick_stride:
        exponents = [_kicked_exponent(hamiltonian, grid, step)]
    else:
        exponents = map(Exponent, _exponents(stepping.scheme, hamiltonian, start, end - start))
    exponential = _exponential_of(rho.accuracy, grid, step)
    for number, exponent in enumerate(exponents, grid.exponentials(step) * abs(step)):
        exponential.apply(rho.engine, exponent, rho.vectors, number)
    return None


def _exponential_of(accuracy: SeriesAccuracy, grid: TimeGrid, step: int) -> Exponential:
    """The exponential of a step, which is shorter once the vectors serve only a fading current."""
    if _is_last_use(grid, step):
        single = accuracy.shortcuts.single_relaxing
        accuracy = accuracy.for_amplitudes(grid.stepping.last_cutoff, single)
    start, end = grid.interval(step)
    return Exponential(accuracy, (end - start) / grid.exponentials(step))


def _is_last_use(grid: TimeGrid, step: int) -> bool:
    """Whether from this step on the vectors serve only for the current of a final darkness."""
    is_loose = grid.stepping.last_cutoff and not grid.observes_vectors
    return bool(is_loose) and step > grid.latest_lit[-1]


def energy_offset(accuracy: SeriesAccuracy, grid: TimeGrid, step: int) -> float:
    """The energy in eV that `propagate` subtracts from H in this step.

    That is a phase which all vectors share. It cancels in rho, but not between two times.
    """
    return _exponential_of(accuracy, grid, step).energy_offset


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


def _kicked_exponent(hamiltonian: Hamiltonian, grid: TimeGrid, step: int) -> Exponent:
    """H' and the kicks of a step of fourth order that has only one long exponential:

        U = exp(-i K(t + dt)) exp(-i H' dt / hbar) exp(i K(t))
        H' = H - dt^2 / 24 d^2H/dt^2 at the step's middle,    K = dt^2 / (12 hbar) dH/dt

    The kick at the end of a step cancels the one at the start of the next. So both are left out,
    unless the state is needed between them. Only the hoppings may depend on time.
    """
    start, end = grid.interval(step)
    first, middle, last = (hamiltonian.driving(t).hoppings for t in (start, (start + end) / 2, end))

    # The arithmetic is in place, since a structure's tables of hoppings are as large as the sample.
    def kick(near: np.ndarray, far: np.ndarray) -> Operator:
        """(3 near - 4 middle + far) dt / (12 hbar): that is K at the end, and -K at the start."""
        hoppings = weighted_mean(near, far, 3 / 4)
        hoppings -= middle
        hoppings *= (end - start) / (3 * HBAR)
        return Operator(hoppings)

    before = kick(first, last) if grid.is_kicked(step - 1) else None
    after = kick(last, first) if grid.is_kicked(step) else None
    middle *= 8  # H' = (8 middle - first - last) / 6
    middle -= first
    middle -= last
    middle /= 6
    return Exponent(Operator(middle, hamiltonian.engine.rows.onsite), before, after)


def _propagate_with_work(
    rho: DensityMatrix, hamiltonian: Hamiltonian, scheme: str, start: float, end: float
) -> np.ndarray:
    """Take one step, and return its work W = sum_k Tr[(H_k+1 - H_k) rho].

    Each exponential conserves its own H_k, so the energy changes only at the jumps between them.
    Their rounding is that of the light's small term, and not that of the whole band's energy.
    """
    change = hamiltonian.change_by_drives
    exponential = Exponential(rho.accuracy, (end - start) / EXPONENTIALS[scheme])

    def jump(before: Operator, after: Operator) -> np.ndarray:
        assert before.onsite is not None and after.onsite is not None
        onsite = after.onsite - before.onsite if after.onsite is not before.onsite else None
        return rho.traces([Operator(after.hoppings - before.hoppings, onsite)])[:, 1]

    last, works = change.at(start), []
    both = (_exponents(scheme, h, start, end - start) for h in (hamiltonian, change))
    for whole, small in zip(*both, strict=True):
        works.append(jump(last, small))
        exponential.apply(rho.engine, Exponent(whole), rho.vectors)
        last = small
    return sum(works, jump(last, change.at(end)))


def propagation_products(
    rho: DensityMatrix, grid: TimeGrid, reading: float
) -> Callable[[int], float]:
    """For any step, the cost of `propagate` and of a `reading`, in products with a trace vector."""
    lengths, stepping = np.append(0, np.diff(grid.times)).tolist(), grid.stepping
    known: dict[tuple[float, bool, bool], float] = {}

    def of_step(step: int) -> float:
        if not grid.is_propagated(step):
            return 0.0 if step else reading
        is_lit = not grid.is_constant(step)
        if (kind := (lengths[abs(step)], is_lit, _is_last_use(grid, step))) not in known:
            each = grid.exponentials(step) * _exponential_of(rho.accuracy, grid, step).products
            each += is_lit * 2 * KICK_TERMS / (stepping.kick_stride or inf)
            jumps = is_lit * stepping.sums_jumps * 3 * TRACE_PRODUCTS
            known[kind] = (1 + len(rho.filled)) * each + jumps + reading
        return known[kind]

    return of_step
