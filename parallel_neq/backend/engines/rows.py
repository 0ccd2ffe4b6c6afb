"""One domain's rows of the Hamiltonian, built in chunks."""

from dataclasses import dataclass

import numpy as np

from ...chebyshev.bounds import Bounds
from ...model.grid import CHUNK
from ...model.sample import Sample
from ..parallel.domain import Domain

UNROLLED_WIDTH = 3  # the kernel has loops of its own for this many bonds a site


@dataclass(frozen=True)
class Operator:
    """A Hermitian operator on the sample's bonds: a value for each kind, and one for each row."""

    hoppings: np.ndarray
    onsite: np.ndarray | None = None
    commutator: tuple["Operator", "Operator"] | None = None  # adds i [first, second]; in no series
    single: bool = False  # whether its series and moments may be taken in single precision


@dataclass(frozen=True)
class Rows:
    """Every row has the same number of slots. Kind 0 pads them, with a hopping of zero."""

    columns: np.ndarray  # [row][slot]: a row here, or len(rows) + the number of a ghost
    kinds: np.ndarray  # [row][slot]: an index into `hoppings` and `bond_vectors`
    onsite: np.ndarray
    hoppings: np.ndarray
    bond_vectors: np.ndarray
    numbers: np.ndarray  # in the sample, of each kind after the first
    ghosts: np.ndarray  # their global site numbers
    disorder: Bounds  # the range of the disorder potential here
    present: int  # the sites that are not vacant

    def __len__(self) -> int:
        return len(self.columns)


def row_format(sample: Sample) -> tuple[int, type]:
    """Slots in a row, and the type of a kind: one byte where a lattice has few."""
    cell = sample.grid.cell
    width = max(cell.bond_table.shape[1], UNROLLED_WIDTH)
    few = width == UNROLLED_WIDTH and len(cell.bonds) < 256 and not sample.has_variants
    return width, np.uint8 if few else np.uint32


def build_rows(sample: Sample, domain: Domain) -> Rows:
    cell, size = sample.grid.cell, domain.size
    width, kind_type = row_format(sample)
    columns = np.empty((size, width), np.int32)
    kinds: np.ndarray = np.zeros((size, width), kind_type)
    onsite = np.empty(size)
    # A lattice's kinds are its cell's bonds. Otherwise a rank lists only the kinds that it has.
    lists_kinds = sample.has_variants or len(cell.bonds) > CHUNK or cell.has_only_local_rows
    found_kinds, foreign_slots, foreign_sites = [], [], []
    lowest = highest = 0.0
    present = 0
    all_sites, step = domain.sites(), max(CHUNK // width, 1)
    for start in range(0, size, step):
        rows = slice(start, min(start + step, size))
        sites = all_sites[rows]
        bond_kinds, reached = sample.bonds(sites)
        slots, missing = slice(reached.shape[1]), bond_kinds < 0
        if missing.any():
            reached = np.where(missing, sites[:, None], reached)
        own = np.arange(rows.start, rows.stop)
        columns[rows, slots] = _rows_reached(domain, all_sites, own, reached)
        columns[rows, slots.stop :] = own[:, None]
        foreign = np.flatnonzero(columns[rows] < 0)
        foreign_slots.append(start * width + foreign)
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

    ghosts, numbers = np.unique(_joined(foreign_sites), return_inverse=True)
    columns.reshape(-1)[_joined(foreign_slots)] = size + numbers
    used = np.arange(0 if lists_kinds else len(cell.bonds))
    if found_kinds:
        used = np.unique(np.concatenate([found for _, found in found_kinds]))
    while found_kinds:
        rows, found = found_kinds.pop()
        kinds[rows] = np.concatenate([[0], np.searchsorted(used, found) + 1])[kinds[rows]]
    if lists_kinds:
        used = _in_order_of_use(used, kinds)
    disorder = Bounds(float(lowest), float(highest))
    return Rows(columns, kinds, onsite, *_described(sample, used), used, ghosts, disorder, present)


def _rows_reached(
    domain: Domain, all_sites: np.ndarray, rows: np.ndarray, reached: np.ndarray
) -> np.ndarray:
    """`domain.rows_of(reached)`, but faster. Evenly spaced sites mostly reach consecutive rows."""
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


def _in_order_of_use(used: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Renumber both, so that a sweep through the rows goes through the kinds' tables in turn."""
    slots, firsts = kinds.reshape(-1), np.zeros(len(used) + 1, np.int64)
    parts = [slice(start, start + CHUNK) for start in range(0, len(slots), CHUNK)]
    for part in reversed(parts):
        firsts[slots[part]] = np.arange(len(slots[part])) + part.start
    order, numbers = np.argsort(firsts[1:], kind="stable"), np.zeros(len(used) + 1, kinds.dtype)
    numbers[order + 1] = np.arange(1, len(used) + 1)
    for part in parts:
        slots[part] = numbers[slots[part]]
    return used[order]


def _described(sample: Sample, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their hoppings and vectors, after those of the padding."""
    hoppings, vectors = np.zeros(len(kinds) + 1, complex), np.zeros((len(kinds) + 1, 3), order="F")
    for start in range(0, len(kinds), CHUNK):
        part = slice(start, start + CHUNK)
        hoppings[1:][part], vectors[1:][part] = sample.describe(kinds[part])
    return hoppings, vectors


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0, np.int64), *parts])
