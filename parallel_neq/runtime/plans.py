"""Predict memory and time, and choose the layout."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, prod

import numpy as np

from ..backend.engines.kernel import spreads
from ..backend.engines.rows import row_format
from ..backend.engines.speed import kernel_seconds
from ..backend.engines.tiling import SHORTEST_UNIFORM
from ..backend.parallel.dealing import cuts_cell
from ..backend.parallel.domain import best_boxes, bins_in_cell, halo_sites
from ..backend.parallel.layout import MOST_LANES, Layout, block_widths, divisors
from ..backend.parallel.runtime import index_limit
from ..config.agenda import AGENDAS, MAIN
from ..config.problem import Problem
from ..errors import InputError
from ..observables.level import Level
from ..observables.schedule import Schedule
from ..protocols.numerics import choose_numerics
from ..solver.accuracy import Numerics
from ..solver.shortcuts import product_cost

# Measured on the machine of docs/performance.md.
PROGRAM_BYTES = 135e6  # Python, MPI, PETSc and the libraries
# A vector's time over `kernel_seconds`: by lanes in uniform and in mixed runs, and with PETSc.
UNIFORM_SLOWDOWN = {8: 1.4, 4: 1.45, 2: 1.5, 1: 1.65}
MIXED_SLOWDOWN = {8: 1.9, 4: 2.6, 2: 3.2, 1: 5.0}
PETSC_SLOWDOWN = 18.0
EXCHANGE_SECONDS = 15e-6  # for each term and block, with the calls from Python
NETWORK_BYTES_PER_SECOND = 2e9
MOVING_BOND_BYTES = 300
USABLE_MEMORY = 0.95
RECORD_COPIES = 4  # itself, its findings, and two images of the result file
# Seconds beside the products. A pair is for the fused engine, and for an assembled matrix.
START_SECONDS = 0.7
BUILDING_SECONDS = (1e-7, 4e-7)  # for each bond
FILLING_SECONDS = 1.5e-7  # for each site and vector
STEP_SECONDS = 7e-4  # the calls from Python
PEIERLS_SECONDS = 4e-8  # in a step, for each kind of bond
ASSEMBLING_SECONDS = (0.0, 2.5e-7)  # in a step, for each bond
MOVING_SECONDS = (4e-7, 5e-8)  # in a step, for each kind of bond and for each row
SEARCH_SECONDS = 6e-3  # for a thermal state


@dataclass(frozen=True)
class Resources:
    ranks: int
    ranks_per_node: int
    node_bytes: float
    engine: str = "fused"
    groups: int | None = None

    @property
    def rank_bytes(self) -> float:
        return USABLE_MEMORY * self.node_bytes / self.ranks_per_node


@dataclass(frozen=True)
class Workload:
    """What a point costs, whatever the layout."""

    problem: Problem
    numerics: Numerics
    schedule: Schedule

    @classmethod
    def of(cls, problem: Problem, kind: str) -> "Workload":
        return cls.with_numerics(problem, kind, choose_numerics(kind, problem, problem.bounds()))

    @classmethod
    def with_numerics(cls, problem: Problem, kind: str, numerics: Numerics) -> "Workload":
        if numerics.level is not None:
            problem = problem.at_level(numerics.level)
        return cls(
            problem, numerics, Schedule([*AGENDAS[kind](problem, numerics), Level(numerics)])
        )

    def shared_with(self, earlier: Numerics) -> range:
        """The entries that a point with a shorter delay of the probe has done for this one."""
        own = self.numerics
        alike = replace(earlier, steps=own.steps, fork=own.fork) == own
        return (
            self.schedule.stretch(MAIN, earlier.fork)
            if alike and 0 < earlier.fork <= own.fork
            else range(0)
        )

    @cached_property
    def states(self) -> int:
        return max(part.states for part in self.schedule.measurements)

    @cached_property
    def record_bytes(self) -> float:
        return sum(part.record_bytes() for part in self.schedule.measurements)

    @cached_property
    def measuring_bytes(self) -> float:
        """What every rank needs for the measurements, however many ranks there are."""
        scratch = max(part.scratch_bytes() for part in self.schedule.measurements)
        return RECORD_COPIES * self.record_bytes + scratch


@dataclass(frozen=True)
class Plan:
    """A workload on a layout, seen from the busiest rank."""

    workload: Workload
    resources: Resources
    layout: Layout

    @cached_property
    def _bins_and_boxes(self) -> tuple[np.ndarray, np.ndarray]:
        grid = self.workload.problem.sample.grid
        return bins_in_cell(grid.cell) * grid.cells, best_boxes(grid, self.layout.domains)

    @property
    def rows(self) -> float:
        bins, boxes = self._bins_and_boxes
        return self.workload.problem.sample.grid.size * float(np.prod(np.ceil(bins / boxes) / bins))

    @property
    def ghosts(self) -> float:
        return halo_sites(self.workload.problem.sample.grid, np.minimum(*self._bins_and_boxes))

    @property
    def _uniform_share(self) -> float:
        """Roughly, of the rows: those in long lines of one orbital, with no vacancy near."""
        sample, (bins, boxes) = self.workload.problem.sample, self._bins_and_boxes
        cell, line = sample.grid.cell, bins[1] / boxes[1]
        if bins[0] != len(cell) * sample.grid.cells[0] or bins[2] > 1 or line < SHORTEST_UNIFORM:
            return 0.0
        filled = prod(1 - vacant.share for vacant in sample.vacancies)
        slots = row_format(sample)[0]
        # With more than three bonds, more rows lie at a line's ends, and the others gain less.
        return filled ** (SHORTEST_UNIFORM * (slots + 1)) * (1.0 if slots == 3 else 0.6)

    @property
    def _kinds(self) -> float:
        """Of the bonds here."""
        sample = self.workload.problem.sample
        bonds = self.rows * row_format(sample)[0]
        return bonds if sample.has_kinds_by_cell else min(len(sample.grid.cell.bonds), bonds)

    @cached_property
    def widths(self) -> list[int]:
        vectors = ceil(self.workload.problem.trace.count / self.layout.groups)
        return block_widths(vectors, self.layout.lanes)

    @property
    def state_bytes(self) -> float:
        return 16 * self.workload.states * sum(self.widths) * self.rows

    @property
    def _cell_bytes(self) -> float:
        """The first rank keeps all of a large cell, at the cost of the others on its node."""
        grid, share = self.workload.problem.sample.grid, 1.0
        if cuts_cell(grid, self.layout.domains):
            excerpt = np.minimum(grid.cells / self._bins_and_boxes[1], 1).prod()
            share = 1 / self.resources.ranks_per_node + excerpt
        return share * 200 * (len(grid.cell.bonds) + len(grid.cell))

    @property
    def memory_bytes(self) -> int:
        problem = self.workload.problem
        slots, kind_type = row_format(problem.sample)
        per_row = slots * (4 + np.dtype(kind_type).itemsize) + 12
        if problem.custom.depends_on_position or problem.motion:
            per_row += 64
        if problem.sample.has_kinds_by_cell:
            per_row += MOVING_BOND_BYTES * slots
        maps = any(part.makes_maps for part in self.workload.schedule.measurements)
        if maps or problem.sample.grid.cell.bonds.dipole is not None:
            per_row += 16 + 32 * sum(set(self.widths))
        if self.resources.engine == "petsc":
            engine = self.rows * (70 + 72 * (slots + 1))
        else:
            engine = 32 * self.widths[0] * (self.rows + 1.5 * self.ghosts)
            engine += (1 + self.widths[0]) * self.rows  # the tiling
            engine += 8 * slots * self.rows * spreads(self._kinds, slots)
        fixed = PROGRAM_BYTES + self._cell_bytes + self.workload.measuring_bytes
        return int(fixed + per_row * self.rows + engine + self.state_bytes)

    @property
    def fits(self) -> bool:
        return self.memory_bytes <= self.resources.rank_bytes

    @property
    def seconds_per_product(self) -> float:
        """With every vector of the rank."""
        in_cache = self.rows * kernel_seconds(row_format(self.workload.problem.sample)[0])
        if self.resources.engine == "petsc":
            # It has no single precision, whose saving the products' count includes.
            saving = product_cost(self.workload.numerics.shortcuts.single_relaxing)
            return sum(self.widths) * (in_cache * PETSC_SLOWDOWN + EXCHANGE_SECONDS) / saving
        seconds, uniform = 0.0, self._uniform_share
        for lanes, blocks in zip(*np.unique(self.widths, return_counts=True), strict=True):
            slowdown = uniform * UNIFORM_SLOWDOWN[lanes] + (1 - uniform) * MIXED_SLOWDOWN[lanes]
            block = lanes * in_cache * slowdown + 1e-6
            if self.layout.ranks > self.layout.groups:
                block += EXCHANGE_SECONDS + 16 * lanes * self.ghosts / NETWORK_BYTES_PER_SECOND
            seconds += blocks * block
        return float(seconds)

    @property
    def set_up_seconds(self) -> float:
        bonds = self.rows * row_format(self.workload.problem.sample)[0]
        return START_SECONDS + BUILDING_SECONDS[self.resources.engine == "petsc"] * bonds

    @property
    def seconds(self) -> float:
        schedule, sample = self.workload.schedule, self.workload.problem.sample
        bonds, assembled = self.rows * row_format(sample)[0], self.resources.engine == "petsc"
        start = self.set_up_seconds + FILLING_SECONDS * self.rows * sum(self.widths)
        step = STEP_SECONDS + ASSEMBLING_SECONDS[assembled] * bonds
        step += PEIERLS_SECONDS * self._kinds
        if self.workload.problem.motion:
            step += MOVING_SECONDS[0] * self._kinds + MOVING_SECONDS[1] * self.rows
        return (
            start
            + schedule.total("hamiltonians") * step
            + schedule.total("searches") * SEARCH_SECONDS
            + schedule.total("products") * self.seconds_per_product
        )


def best_plan(workload: Workload, resources: Resources) -> Plan:
    """The fastest layout that fits, or else the one that needs the least memory."""
    sites, vectors = workload.problem.sample.grid.size, workload.problem.trace.count
    limit, ranks = index_limit(), resources.ranks
    slots = row_format(workload.problem.sample)[0] + 1
    entries = sites * slots * 2 / ranks if resources.engine == "petsc" else 0
    if max(sites, entries) > limit:
        raise InputError(
            f"sample.cells gives {sites:,} sites, too many for this PETSc's integers, which count "
            f"to {limit:,}. Use a PETSc built --with-64-bit-indices, or a smaller sample."
        )
    groups = [count for count in divisors(ranks) if count <= vectors]
    if resources.groups:
        groups = [min(resources.groups, ranks)]
    widest = 1 if resources.engine == "petsc" else MOST_LANES
    plans = [
        Plan(workload, resources, Layout(ranks, count, lanes))
        for count in groups
        for lanes in (8, 4, 2, 1)
        if lanes <= widest and lanes * sites <= limit
    ]
    # A narrower block only ever saves memory, so each number of groups keeps its widest.
    fitting = {plan.layout.groups: plan for plan in reversed(plans) if plan.fits}
    if not fitting:
        return min(plans, key=lambda plan: plan.memory_bytes)
    return min(fitting.values(), key=lambda plan: plan.seconds)


def nodes_needed(plan: Plan) -> int | None:
    """The fewest nodes, like this one and as full, that hold the run. None if no number does."""
    resources = plan.resources

    def fits(nodes: int) -> bool:
        ranks = nodes * resources.ranks_per_node
        layout = Layout(ranks, min(resources.groups or 1, ranks), 1)
        return Plan(plan.workload, resources, layout).fits

    nodes = 1
    while nodes < 100_000 and not fits(nodes):
        nodes += 1 + nodes // 20
    return nodes if fits(nodes) else None


def shortage(plan: Plan) -> str:
    """Why a plan does not fit, and what would."""
    nodes, resources, workload = nodes_needed(plan), plan.resources, plan.workload
    if workload.measuring_bytes > resources.rank_bytes / 2:
        parts = workload.schedule.measurements
        largest = max(
            parts, key=lambda part: RECORD_COPIES * part.record_bytes() + part.scratch_bytes()
        )
        return (
            f"What is measured needs {workload.measuring_bytes / 2**30:,.1f} GiB of memory on each "
            f"rank, where there are {resources.rank_bytes / 2**30:,.1f} in all. Lower "
            f"{largest.sized_by}."
        )
    remedy = f"It would fit on {nodes:,} nodes like this one" if nodes else "Use fewer ranks a node"
    return (
        f"sample.cells gives {plan.workload.problem.sample.grid.size:,} sites, which need "
        f"{plan.memory_bytes / 2**30:,.1f} GiB of memory on each rank, where there are "
        f"{resources.rank_bytes / 2**30:,.1f}. {remedy}; or lower sample.cells, "
        "numerics.realizations or --groups."
    )
