"""Predict memory and time, and choose the layout."""

from dataclasses import dataclass
from functools import cached_property

from ..backend.costs import COSTS, EngineCosts
from ..backend.parallel.launcher import launched_size
from ..backend.parallel.layout import Layout, divisors
from ..backend.parallel.runtime import index_limit
from ..errors import InputError
from ..host.node import cores, node_memory
from ..protocols import Experiment, Problem, experiment_for
from ..solver import product_cost
from .schedule import Schedule

# Measured on the machine of docs/performance.md.
PROGRAM_BYTES = 135e6  # Python, MPI, PETSc and the libraries
POSITION_BYTES = 64  # for each site, where a user's function needs its position
USABLE_MEMORY = 0.95  # the share of a node's memory that a plan may fill
RECORD_COPIES = 4  # in memory: the record, its data sets, and two images of the result file
START_SECONDS = 0.7
FILLING_SECONDS = 1.5e-7  # to give one site of one vector its random phase
STEP_SECONDS = 7e-4  # for the calls from Python at each time step
SEARCH_SECONDS = 6e-3  # to find the T and mu of one thermal state


@dataclass(frozen=True)
class Resources:
    """What a job may use."""

    ranks: int
    ranks_per_node: int
    node_bytes: float
    engine: str = "fused"
    groups: int | None = None

    @classmethod
    def assumed(
        cls,
        ranks: int | None,
        ranks_per_node: int | None,
        node_memory_gib: float | None,
        engine: str,
        groups: int | None,
    ) -> "Resources":
        """The resources of a planned job. What is not given is taken from this machine."""
        ranks = ranks or launched_size()
        per_node = min(ranks_per_node or cores(), ranks)
        memory = 2**30 * (node_memory_gib or 0) or node_memory(ranks=per_node)
        return cls(ranks, per_node, memory, engine, groups)

    @property
    def rank_bytes(self) -> float:
        return USABLE_MEMORY * self.node_bytes / self.ranks_per_node


@dataclass(frozen=True)
class Workload:
    """An experiment and its schedule: what a point costs, whatever the layout."""

    experiment: Experiment
    schedule: Schedule

    @classmethod
    def of(cls, problem: Problem, command: str) -> "Workload":
        experiment = experiment_for(command, problem).choose(problem, problem.bounds())
        return cls(experiment, Schedule(experiment))

    @property
    def problem(self) -> Problem:
        return self.experiment.problem

    @cached_property
    def record_bytes(self) -> float:
        return sum(part.record_bytes() for part in self.experiment.observers)

    @cached_property
    def split_bytes(self) -> float:
        """The records that are split among the ranks, for all ranks together."""
        return self.problem.trace.count * sum(o.split_bytes() for o in self.experiment.observers)

    @cached_property
    def measuring_bytes(self) -> float:
        """The memory that every rank needs for the observers, however many ranks there are."""
        scratch = max(part.scratch_bytes() for part in self.experiment.observers)
        return RECORD_COPIES * self.record_bytes + scratch


@dataclass(frozen=True)
class Plan:
    """A workload on a layout: the memory and the time of its busiest rank."""

    workload: Workload
    resources: Resources
    layout: Layout

    @cached_property
    def costs(self) -> EngineCosts:
        problem = self.workload.problem
        return COSTS[self.resources.engine](problem.sample, self.layout, problem.trace.count)

    @property
    def state_bytes(self) -> float:
        """The vectors and the split records, which a rank writes to each checkpoint."""
        vectors = 16 * self.workload.experiment.states * sum(self.costs.widths) * self.costs.rows
        return vectors + self.split_bytes

    @property
    def split_bytes(self) -> float:
        """This rank's share of the records that are split among the ranks."""
        share = sum(self.costs.widths) / self.workload.problem.trace.count / self.layout.domains
        return share * self.workload.split_bytes

    @property
    def memory_bytes(self) -> int:
        """All memory of the rank: the program, H, the observers and the vectors."""
        problem, costs, per_row = self.workload.problem, self.costs, 0
        on_sites = any(part.onsite for part in problem.user_operators.values())
        observers, sample = self.workload.experiment.observers, problem.sample
        if on_sites or problem.is_driven or any(part.needs_positions for part in observers):
            per_row += POSITION_BYTES
        for_dipoles = 0 if sample.grid.cell.bonds.dipole is None else 2
        if scratch := max(for_dipoles, *(part.scratch_vectors for part in observers)):
            per_row += 16 + 16 * scratch * sum(set(costs.widths))  # with a label for each site
        engines = [costs]
        if sample.crystal and sample.crystal.translations:
            engines.append(type(costs)(sample.translated, self.layout, problem.trace.count))
        per_node = self.resources.ranks_per_node
        looks_up = bool(per_row or problem.user_operators)
        fixed = PROGRAM_BYTES + sum(
            c.cell_bytes(per_node, looks_up) + c.engine_bytes for c in engines
        )
        return int(fixed + self.workload.measuring_bytes + per_row * costs.rows + self.state_bytes)

    @property
    def fits(self) -> bool:
        return self.memory_bytes <= self.resources.rank_bytes

    @property
    def seconds_per_product(self) -> float:
        """The time of one product of H with all vectors of the rank."""
        single = self.workload.experiment.accuracy.shortcuts.single_relaxing
        return self.costs.product_seconds(product_cost(single))

    @property
    def set_up_seconds(self) -> float:
        return START_SECONDS + self.costs.building_seconds

    @property
    def seconds(self) -> float:
        """The predicted time of the whole point, with its set-up."""
        schedule, costs = self.workload.schedule, self.costs
        step = STEP_SECONDS + costs.hamiltonian_seconds(bool(self.workload.problem.motion))
        return (
            self.set_up_seconds
            + FILLING_SECONDS * costs.rows * sum(costs.widths)
            + schedule.hamiltonians * step
            + schedule.searches * SEARCH_SECONDS
            + schedule.products * self.seconds_per_product
        )


def best_plan(workload: Workload, resources: Resources) -> Plan:
    """The fastest layout that fits, or else the one that needs the least memory."""
    sites, vectors = workload.problem.sample.grid.size, workload.problem.trace.count
    limit, ranks = index_limit(), resources.ranks
    costs = COSTS[resources.engine]
    if max(sites, costs.matrix_entries(workload.problem.sample) / ranks) > limit:
        raise InputError(
            f"sample.cells gives {sites:,} sites, too many for this PETSc's integers, which count "
            f"to {limit:,}. Use a PETSc built --with-64-bit-indices, or a smaller sample."
        )
    groups = [count for count in divisors(ranks) if count <= vectors]
    if resources.groups:
        groups = [min(resources.groups, ranks)]
    plans = [
        Plan(workload, resources, Layout(ranks, count, lanes))
        for count in groups
        for lanes in (8, 4, 2, 1)
        if lanes <= costs.most_lanes and lanes * sites <= limit
    ]
    # Blocks of fewer lanes (vectors) save memory, but no time. So each number of groups keeps the
    # widest block that fits.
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
    if (measuring := workload.measuring_bytes + plan.split_bytes) > plan.memory_bytes / 2:
        largest = max(
            workload.experiment.observers,
            key=lambda o: RECORD_COPIES * o.record_bytes() + o.scratch_bytes() + o.split_bytes(),
        )
        return (
            f"What is measured needs {measuring / 2**30:,.1f} GiB of memory on "
            f"each rank, but a rank has only {resources.rank_bytes / 2**30:,.1f} GiB in all. "
            f"Lower {largest.sized_by}." + (f" It would fit on {nodes:,} nodes." if nodes else "")
        )
    remedy = f"It would fit on {nodes:,} nodes like this one" if nodes else "Use fewer ranks a node"
    grid = workload.problem.sample.grid
    key = "structure" if grid.cell.is_split and grid.size == len(grid.cell) else "cells"
    return (
        f"sample.{key} gives {grid.size:,} sites, which need "
        f"{plan.memory_bytes / 2**30:,.1f} GiB of memory on each rank, but a rank has only "
        f"{resources.rank_bytes / 2**30:,.1f} GiB. {remedy}; or lower "
        f"{'sample.cells, ' * (key == 'cells')}numerics.realizations or --groups."
    )
