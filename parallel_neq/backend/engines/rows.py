"""The rows of the Hamiltonian that belong to one domain.

A bond stores a column and a kind, and the hoppings are a table by kind. So a new vector potential
changes only that table. Rows are built in chunks, which keeps the temporary arrays small.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...chebyshev import Bounds
from ...chebyshev.unitary import Factored
from ...model.grid import CHUNK
from ...model.sample import Sample
from ...model.scratch import Shelved
from ..parallel.domain import Domain

UNROLLED_WIDTH = 3  # the kernel has loops of its own for this many bonds a site
CACHED_KINDS = 2**14  # a longer table of hoppings does not stay in the cache


@dataclass(frozen=True)
class Operator:
    """A Hermitian operator with the Hamiltonian's pattern of bonds, on one domain.

      O_ij = hoppings[kind of the bond from i to j] + onsite[i] delta_ij

    For the Hamiltonian both are in eV.
    """

    hoppings: np.ndarray  # [kind], complex
    onsite: np.ndarray | None = None  # [row], real; None for zero
    # A pair (P, Q) adds i [P, Q] in products and expectation values. A series cannot include it.
    commutator: tuple["Operator", "Operator"] | None = None
    single: bool = False  # whether its series and moments may be taken in single precision

    def in_single(self, single: bool = True) -> "Operator":
        return replace(self, single=single)


class Factors(NamedTuple):
    """The `polynomial` p(x) of x = (operator - centre) / half_width."""

    operator: Operator
    bounds: Bounds
    polynomial: Factored


@dataclass(frozen=True)
class Rows:
    """The Hamiltonian without light on one domain, as a sparse matrix with rows of equal length.

    Slots with no bond have kind 0, whose hopping is zero.
    """

    columns: np.ndarray  # [row][slot]: a row here, or len(rows) + the number of a ghost
    kinds: np.ndarray  # [row][slot]: an index into `hoppings` and `bond_vectors`
    onsite: np.ndarray  # [row], in eV, with the disorder
    hoppings: np.ndarray  # [kind], in eV
    bond_vectors: np.ndarray  # [kind][3], in angstrom
    stored_numbers: np.ndarray | Shelved  # `numbers`, which a plain run never needs
    ghosts: np.ndarray  # the global numbers of the sites of other domains that bonds reach
    disorder: Bounds  # the range of the disorder potential on these rows, in eV
    present: int  # the number of sites that are not vacant

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def numbers(self) -> np.ndarray:
        """[kind - 1]: the number that the whole sample gives to each kind."""
        stored = self.stored_numbers
        return stored.array if isinstance(stored, Shelved) else stored


def chunk_slices(count: int, width: int = 1) -> list[slice]:
    """Cut `count` rows of `width` entries into slices of about CHUNK entries."""
    step = max(CHUNK // width, 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def row_format(sample: Sample) -> tuple[int, type]:
    """The number of slots in a row, and the integer type of a kind: one byte if kinds are few."""
    cell = sample.grid.cell
    width = max(cell.bond_table.shape[1], UNROLLED_WIDTH)
    few = width == UNROLLED_WIDTH and len(cell.bonds) < 256 and not sample.has_variants
    return width, np.uint8 if few else np.uint32


def build_rows(sample: Sample, domain: Domain) -> Rows:
    """The Hamiltonian's rows for the sites of `domain`. No communication is needed."""
    cell, size = sample.grid.cell, domain.size
    width, kind_type = row_format(sample)
    columns = np.empty((size, width), np.int32)
    kinds: np.ndarray = np.zeros((size, width), kind_type)
    onsite = np.empty(size)
    # A lattice's kinds are its cell's bonds. Otherwise a rank lists only the kinds that it has.
    lists_kinds = sample.has_variants or len(cell.bonds) > CHUNK or cell.is_split
    found_kinds, foreign_slots, foreign_sites = [], [], []
    lowest = highest = 0.0
    present = 0
    all_sites = domain.sites()
    for rows in chunk_slices(size, width):
        sites = all_sites[rows]
        bond_kinds, reached = sample.bonds(sites)
        slots, missing = slice(reached.shape[1]), bond_kinds < 0
        if missing.any():
            reached = np.where(missing, sites[:, None], reached)
        own = np.arange(rows.start, rows.stop)
        columns[rows, slots] = _rows_reached(domain, all_sites, own, reached)
        columns[rows, slots.stop :] = own[:, None]
        foreign = np.flatnonzero(columns[rows] < 0)
        foreign_slots.append(rows.start * width + foreign)
        foreign_sites.append(reached[np.divmod(foreign, width)])
        if lists_kinds:
            found, numbers = np.unique(bond_kinds[~missing], return_inverse=True)
            found_kinds.append((rows, found))
            kinds[rows, slots][~missing] = numbers + 1
        else:
            kinds[rows, slots] = bond_kinds + 1
        potential = sample.onsite(sites)
        lowest, highest = min(lowest, potential.min()), max(highest, potential.max())
        onsite[rows] = potential + cell.onsite[sample.grid.orbitals(sites)]
        present += int(sample.present(sites).sum())

    # The columns of ghosts follow those of the domain's own rows.
    ghosts, numbers = np.unique(_joined(foreign_sites), return_inverse=True)
    columns.reshape(-1)[_joined(foreign_slots)] = size + numbers
    if lists_kinds:
        used = _in_order_of_use(_merge_kinds(found_kinds, kinds), kinds)
    else:
        used = np.arange(len(cell.bonds))
    disorder = Bounds(float(lowest), float(highest))
    return Rows(
        columns,
        kinds,
        onsite,
        *_hoppings_and_vectors(sample, used),
        Shelved(used) if cell.is_split else used,
        ghosts,
        disorder,
        present,
    )


def _rows_reached(
    domain: Domain, all_sites: np.ndarray, rows: np.ndarray, reached: np.ndarray
) -> np.ndarray:
    """The row of each site in `reached` [row][slot], or -1: `domain.rows_of`, but faster.

    Evenly spaced sites mostly have their neighbours at the same offsets in rows. So only the middle
    of each such stretch is looked up. The rest is guessed, checked, and looked up where the guess
    is wrong.
    """
    strides = np.diff(all_sites[rows[0] : rows[-1] + 1])
    firsts = np.flatnonzero(np.append([True, False], strides[1:] != strides[:-1])[: len(rows)])
    lengths = np.diff(firsts, append=len(rows))
    middles = firsts + (lengths - 1) // 2
    offsets = (
        domain.rows_of(reached[middles].ravel()).reshape(len(middles), -1) - rows[middles, None]
    )
    found = np.repeat(offsets, lengths, axis=0).ravel() + np.repeat(rows, reached.shape[1])
    found.clip(0, len(all_sites) - 1, out=found)
    wrong = np.flatnonzero(all_sites.take(found) != reached.ravel())
    found[wrong] = domain.rows_of(reached.take(wrong))
    return found.reshape(reached.shape)


def _merge_kinds(found_kinds: list[tuple[slice, np.ndarray]], kinds: np.ndarray) -> np.ndarray:
    """Merge the chunks' own lists of kinds into one, and make `kinds` point into that."""
    used = np.unique(_joined([found for _, found in found_kinds]))
    while found_kinds:  # emptying the list frees its memory
        rows, found = found_kinds.pop()
        kinds[rows] = np.concatenate([[0], np.searchsorted(used, found) + 1])[kinds[rows]]
    return used


def _in_order_of_use(used: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Renumber the kinds by their first row, so that a sweep reads their tables in order.

    `kinds` is changed in place, and `used` is returned in the new order.
    """
    slots, firsts = kinds.reshape(-1), np.zeros(len(used) + 1, np.int64)
    parts = chunk_slices(len(slots))
    for part in reversed(parts):
        firsts[slots[part]] = np.arange(part.start, part.stop)
    order, numbers = np.argsort(firsts[1:], kind="stable"), np.zeros(len(used) + 1, kinds.dtype)
    numbers[order + 1] = np.arange(1, len(used) + 1)
    for part in parts:
        slots[part] = numbers[slots[part]]
    return used[order]


def _hoppings_and_vectors(sample: Sample, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The hopping (eV) and bond vector (angstrom) of each kind, after zeros for kind 0."""
    hoppings, vectors = np.zeros(len(kinds) + 1, complex), np.zeros((len(kinds) + 1, 3), order="F")
    for part in chunk_slices(len(kinds)):
        hoppings[1:][part], vectors[1:][part] = sample.hoppings_and_vectors(kinds[part])
    return hoppings, vectors


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    """Concatenate arrays of integers, of which there may be none."""
    return np.concatenate([np.zeros(0, np.int64), *parts])
