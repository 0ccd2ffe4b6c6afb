"""One unitary time step, as a product of exponentials of H.

Where all bonds differ, a table of hoppings takes more memory than a vector. So the exponents
overwrite the tables of H that they are made from.
"""

from collections.abc import Callable, Iterable
from math import inf, sqrt

import numpy as np

from ..backend.engines import Operator, chunk_slices
from ..units import HBAR
from .accuracy import SeriesAccuracy
from .density_matrix import DensityMatrix
from .exponential import KICK_TERMS, Exponent, Exponential
from .hamiltonian import Hamiltonian
from .time_grid import EXPONENTIALS, TimeGrid

_GAUSS_POINTS = 0.5 - sqrt(3) / 6, 0.5 + sqrt(3) / 6  # as shares of a step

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


def _exponents(scheme: str, hamiltonian: Hamiltonian, time: float, dt: float) -> list[Operator]:
    """The operators H_k of one step.

    The paper's scheme has H(t) alone, and is of first order. The commutator-free Magnus scheme is
    of fourth order. With H_a and H_b at the two Gauss points, and w = sqrt(3) / 3 - 1 / 2,

        H_1 = H_a + w (H_a - H_b),    H_2 = H_b + w (H_b - H_a).

    A Magnus step backward undoes one forward.
    """
    if scheme == "euler":
        return [hamiltonian.driving(time)]
    early, late = (hamiltonian.driving(time + s * dt, to_overwrite=True) for s in _GAUSS_POINTS)
    _extrapolate(early.hoppings, late.hoppings)
    if early.onsite is late.onsite:
        return [early, late]
    first, second = np.array([early.onsite, late.onsite])  # either may be the sample's own array
    _extrapolate(first, second)
    return [Operator(early.hoppings, first), Operator(late.hoppings, second)]


def _extrapolate(early: np.ndarray, late: np.ndarray) -> None:
    """Turn the entries of H_a and H_b into those of H_1 and H_2, as `_exponents` defines them."""
    for part in chunk_slices(len(early)):
        change = (sqrt(3) / 3 - 0.5) * (early[part] - late[part])
        early[part] += change
        late[part] -= change


def _kicked_exponent(hamiltonian: Hamiltonian, grid: TimeGrid, step: int) -> Exponent:
    """H' and the kicks of a step of fourth order that has only one long exponential:

        U = exp(-i K(t + dt)) exp(-i H' dt / hbar) exp(i K(t))
        H' = H - dt^2 / 24 d^2H/dt^2 at the step's middle,    K = dt^2 / (12 hbar) dH/dt

    The kick at the end of a step cancels the one at the start of the next. So both are left out,
    unless the state is needed between them. Only the hoppings may depend on time.
    """
    start, end = grid.interval(step)
    has_before, has_after = grid.is_kicked(step - 1), grid.is_kicked(step)
    first = hamiltonian.driving(start, to_overwrite=True).hoppings
    middle = hamiltonian.driving((start + end) / 2, to_overwrite=True).hoppings
    last = hamiltonian.driving(end, to_overwrite=has_after).hoppings
    # The derivatives are those of the parabola through these three.
    for part in chunk_slices(len(middle)):
        to_first, to_last = first[part] - middle[part], last[part] - middle[part]
        middle[part] -= (to_first + to_last) / 6  # H'
        if has_before:
            first[part] = (3 * to_first + to_last) * ((end - start) / (12 * HBAR))  # -K(t)
        if has_after:
            last[part] = (3 * to_last + to_first) * ((end - start) / (12 * HBAR))  # K(t + dt)
    return Exponent(
        Operator(middle, hamiltonian.engine.rows.onsite),
        before=Operator(first) if has_before else None,
        after=Operator(last) if has_after else None,
    )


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
