"""Series and moments against dense diagonalization, on every path through the kernel."""

import sys
import tracemalloc

import ase.build
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import chebyshev

from parallel_neq.backend.engines import ENGINES
from parallel_neq.backend.engines.compiled import INSTRUCTION_SETS
from parallel_neq.backend.engines.rows import Factors, Operator, build_rows
from parallel_neq.backend.engines.tiling import tile_rows
from parallel_neq.backend.parallel.domain import Domain, Partition
from parallel_neq.backend.parallel.layout import Layout
from parallel_neq.backend.parallel.world import World
from parallel_neq.chebyshev import Bounds
from parallel_neq.chebyshev.series import Expansion, evolution_coefficients, times_energy
from parallel_neq.chebyshev.unitary import Factored

from . import dense
from .support import ANDERSON, HBAR, ROOT, disordered, execute, problem_of, under_mpirun


def in_site_order(engine, states):
    """The states as one array [site][vector], by global site number."""
    sites = np.concatenate([sites for _, sites in engine.domain.chunks()])
    return np.hstack([block.values for block in states])[np.argsort(sites)]


def two_polynomials(operator, bounds, degree=5):
    """One of the operator's hoppings alone, and one of all of it, with both kinds of factors."""
    hoppings = Operator(operator.hoppings / 10, single=operator.single)
    reaches_back = np.array([False, True, False, False, True, False])[:degree]
    return [
        Factors(hoppings, Bounds(-1, 1), Factored(0.5, np.array([2.0, 2]), reaches_back[:2])),
        Factors(operator, bounds, Factored(-0.03, np.arange(degree) - 1.5, reaches_back)),
    ]


def several_operators(operator, rows):
    """Operators with and without a diagonal, more of them than one term of the kernel can read."""
    along = [Operator(1j * operator.hoppings * (rows.bond_vectors @ [1, n, 0])) for n in range(4)]
    return [operator, *along, operator]


@pytest.mark.parametrize(
    "name, simd", [("petsc", "portable"), *(("fused", s) for s in INSTRUCTION_SETS)]
)
@pytest.mark.parametrize("cutoff", [1.85, 2.6])
def test_series_and_moments_agree_with_diagonalization(name, simd, cutoff, monkeypatch):
    monkeypatch.setenv("PARALLEL_NEQ_SIMD", simd)
    # Lines of 31 cells give uniform runs with every remainder, and mixed ones at their ends.
    problem = problem_of(disordered((4, 31), 15, hopping={"cutoff_angstrom": cutoff}))
    bounds, field = problem.bounds(), np.array([0.1, -0.2, 0])
    onsite = problem.sample.onsite(np.arange(496))
    matrix = dense.graphene((4, 31), cutoff=cutoff, onsite=onsite).hamiltonian(field)
    energies, basis = np.linalg.eigh(matrix)
    polynomials = chebyshev.chebvander((energies - bounds.centre) / bounds.half_width, 40)
    coefficients = np.random.default_rng(0).normal(size=(41, 2)) @ [1, 1j]

    layout = Layout(1, 1, 8 if name == "fused" else 1)
    with ENGINES[name](World(), layout, problem.sample, problem.trace) as engine:
        rows, x, y = engine.rows, engine.new_states(), engine.new_states()
        operator = Operator(
            rows.hoppings * np.exp(1j * rows.bond_vectors @ field / HBAR), rows.onsite
        )
        engine.fill(x)
        engine.fill(y)
        engine.apply(operator, bounds, coefficients, x, y, keep=0.5)
        start, end = (basis.conj().T @ in_site_order(engine, states) for states in (x, y))
        np.testing.assert_allclose(
            end, (0.5 + polynomials @ coefficients)[:, None] * start, atol=1e-10
        )

        moments, overlaps = engine.moments_with_overlaps(operator, bounds, 41, x, y)
        np.testing.assert_allclose(moments, np.abs(start.T) ** 2 @ polynomials, atol=1e-9)
        np.testing.assert_allclose(engine.moments(operator, bounds, 41, x), moments, atol=1e-9)
        weights = (end.conj() * start).real.T
        np.testing.assert_allclose(overlaps, weights @ polynomials, atol=1e-8)
        expected = np.column_stack([weights.sum(axis=1), weights @ energies])
        np.testing.assert_allclose(engine.expectations([operator], y, x), expected, atol=1e-8)

        engine.fill(y)
        engine.multiply_by(two_polynomials(operator, bounds), y)
        y_1, one = -1j * (matrix - np.diag(onsite)) / 10, np.eye(len(matrix))
        y_2 = -1j * (energies - bounds.centre) / bounds.half_width
        second = -0.03 * (y_2**2 - 1.5 * y_2 - 0.5) * (y_2 + 0.5) * (y_2**2 + 1.5 * y_2 + 2.5)
        first = basis.conj().T @ (one + y_1 + y_1 @ y_1 / 2) @ in_site_order(engine, x)
        expected = basis @ (second[:, None] * first)
        np.testing.assert_allclose(in_site_order(engine, y), expected, atol=1e-12)

        engine.matrix(operator).mult(x[-1].vector, y[-1].vector)
        product = matrix @ in_site_order(engine, x[-1:])
        np.testing.assert_allclose(in_site_order(engine, y[-1:]), product, atol=1e-12)


def snapshot():
    """A cell too large for each orbital to be a bin, or for its hoppings to stay in the cache."""
    atoms = ase.build.graphene(vacuum=10).repeat((48, 60, 1))
    atoms.rattle(0.03, seed=1)
    atoms.write("sheet.xyz")
    return {"lattice": None, "structure": "sheet.xyz", "cells": [1, 2]}


SAMPLES = {
    "graphene": {},
    "npg": {"sample": {"lattice": "npg", "cells": [2, 70], "boundary": "open"}},
    "magnetic": {"sample": {"boundary": "open", "magnetic_field_T": 50}},
    "vacancies": {"disorder": [ANDERSON, {"kind": "vacancies", "concentration": 0.02}]},
    "second neighbours": {"hopping": {"cutoff_angstrom": 2.6}},
    "snapshot": {"sample": snapshot, "hopping": {"law": "exponential"}},
}


def sample_of(name):
    return {key: part() if callable(part) else part for key, part in SAMPLES[name].items()}


@pytest.mark.parametrize("realizations", [1, 3, 4, 8])
@pytest.mark.parametrize("sample", SAMPLES)
def test_many_strips_and_tiles_agree_with_an_assembled_matrix(sample, realizations):
    problem, found = problem_of(disordered((6, 530), realizations, **sample_of(sample))), []
    for name, lanes in ("fused", 8), ("petsc", 1):
        with ENGINES[name](World(), Layout(1, 1, lanes), problem.sample, problem.trace) as engine:
            rows, x, y = engine.rows, engine.new_states(), engine.new_states()
            phases = np.exp(1j * rows.bond_vectors @ [0.1, 0.2, 0])
            operator, bounds = Operator(rows.hoppings * phases, rows.onsite), problem.bounds()
            engine.fill(x)
            engine.apply(operator, bounds, np.exp(1j * np.arange(32)), x, y)
            moments = engine.moments_with_overlaps(operator, bounds, 31, x, y)
            values = engine.expectations(several_operators(operator, rows), x, y)
            engine.multiply_by(two_polynomials(operator, bounds, 5 + realizations % 2), x)
            found.append([in_site_order(engine, x + y), *moments, values])
    for fused, assembled in zip(*found, strict=True):
        np.testing.assert_allclose(fused, assembled, atol=1e-12 * np.abs(assembled).max())


@given(st.integers(1, 200), st.integers(0, 5), st.integers(1, 40), st.integers(0, 2**32))
def test_a_tiling_meets_every_dependency(size, ghosts, rows_per_tile, seed):
    """Replay the kernel's order: a row's neighbours must be at its own level, or one ahead."""
    random = np.random.default_rng(seed)
    order = random.permutation(size) if seed % 2 else np.roll(np.arange(size), 1)
    columns = np.column_stack([order, np.argsort(order), np.arange(size)]).astype(np.int32)
    columns[random.integers(size, size=ghosts), 2] = size
    kinds = (random.random((size, 3)) < 0.02).astype(np.uint8)
    tiling = tile_rows(columns, kinds, rows_per_tile, 5)
    tasks = [(tile, level) for tile in range(tiling.rim) for level in range(5)]
    tasks += [(tiling.rim + edge, level) for level in range(5) for edge in (0, 1)]
    done = np.zeros(size, int)
    for tile, level in tasks:
        # With 5 levels, a tile has 2 * 5 + 1 lists of runs.
        first, mixed, end = tiling.tasks[tile * 11 + 2 * level :][:3]
        for rows in (slice(*run) for run in tiling.runs[first:mixed]):
            assert (np.diff(columns[rows], axis=0) == 1).all()
            assert (kinds[rows] == kinds[rows.start]).all()
        for row in (row for run in tiling.runs[first:end] for row in range(*run)):
            local = columns[row][columns[row] < size]
            assert done[row] == level and set(done[local]) <= {level, level + 1}
            assert len(local) == 3 or tile == tiling.rim + 1
            done[row] += 1
    assert (done == 5).all()


@settings(max_examples=40)
@given(
    st.sampled_from(["graphene", "npg"]),
    st.integers(1, 9),
    st.integers(1, 70),
    st.integers(1, 13),
    st.integers(1, 200),
)
def test_domains_hold_every_site_once(lattice, columns, rows, count, across):
    grid = problem_of({"sample": {"lattice": lattice, "cells": [columns, rows]}}).sample.grid
    partition, everything = Partition(grid, count), np.arange(grid.size)
    owners = partition.owners(everything)
    for index in range(count):
        domain = Domain(partition, index, across)
        sites = np.concatenate([everything[:0], *(sites for _, sites in domain.chunks())])
        assert sorted(sites) == list(everything[owners == index])
        assert list(domain.rows_of(sites)) == list(range(domain.size))
        assert (domain.rows_of(everything[owners != index]) == -1).all()


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
def test_domains_are_compact_however_a_structure_lies(axes):
    layers = ase.build.graphene(vacuum=2).repeat((40, 40, 3))
    layers.rattle(0.01, seed=1)
    layers = layers[np.random.default_rng(1).permutation(len(layers))]
    vectors, positions = layers.cell[list(axes)][:, axes], layers.positions[:, axes]
    ase.Atoms(layers.symbols, positions, cell=vectors, pbc=True).write("layers.xyz")
    sample = problem_of({"sample": {"structure": "layers.xyz"}}).sample
    for index in range(4):
        rows = build_rows(sample, Domain(Partition(sample.grid, 4), index, 96))
        assert len(rows.ghosts) < 0.25 * len(rows) < 0.1 * sample.grid.size


def test_the_index_of_rows_is_made_without_copies():
    grid = problem_of(disordered((1500, 1500))).sample.grid
    domain = Domain(Partition(grid, 1), 0, 96)
    tracemalloc.start()
    assert domain.size == grid.size
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 5 * grid.size  # the index itself takes 4 bytes a site


def test_site_numbers_beyond_32_bits_work():
    sample = problem_of(disordered((100_000, 100_000))).sample
    domain = Domain(Partition(sample.grid, 100_000), 99_999, 96)
    rows, sites = next(domain.chunks())
    assert sites.min() > 2**32 and list(domain.rows_of(sites)) == list(range(rows.stop))
    _, reached = sample.bonds(sites)
    assert (sample.bonds(reached[:, 0])[1] == sites[:, None]).any(axis=1).all()
    assert abs(np.corrcoef(sample.onsite(sites), sample.onsite(sites % 2**32))[0, 1]) < 0.05


@given(st.floats(0.01, 30), st.floats(-1, 1))
def test_the_evolution_series_is_the_exponential(time, x):
    bounds = problem_of(disordered()).bounds()
    value = chebyshev.chebval(x, evolution_coefficients(bounds, time, 1e-12))
    assert abs(value - np.exp(-1j * (bounds.centre + bounds.half_width * x) * time / HBAR)) < 1e-11


@given(st.integers(2, 60), st.booleans(), st.floats(-1, 1))
def test_weights_give_the_traces_of_the_truncated_series(terms, damped, x):
    bounds = problem_of(disordered()).bounds()
    expansion, moments = Expansion(bounds, terms, damped), chebyshev.chebvander(x, terms)[0]
    values = np.tanh(expansion.energies)
    series = chebyshev.chebval(x, expansion.coefficients(values))
    energy = bounds.centre + bounds.half_width * x
    assert expansion.weights(moments) @ values == pytest.approx(series, abs=1e-12)
    weighted = expansion.weights(times_energy(moments, bounds)) @ values
    assert weighted == pytest.approx(energy * series, abs=1e-11)


def test_petsc_sees_what_numpy_writes_into_a_block():
    """PETSc caches a vector's norm, and whether it is zero. Neither may go stale."""
    problem = problem_of(disordered())
    with ENGINES["fused"](World(), Layout(1, 1, 8), problem.sample, problem.trace) as engine:
        block = engine.new_states()[0]
        block.vector.zeroEntries()
        assert block.vector.norm() == 0
        engine.fill([block])
        assert block.vector.norm() == pytest.approx(block.values.size**0.5)
        block.vector.zeroEntries()
        assert not block.values.any()


@under_mpirun
def test_ranks_agree_although_only_one_has_many_kinds_of_bonds():
    """The number of kinds decides how a rank stores them, and may lie just around the limit."""
    ase.build.graphene(vacuum=10).repeat((9, 7, 1)).write("sheet.xyz")
    script = """
import numpy as np
from parallel_neq.backend.engines import FusedEngine, base, kernel
from parallel_neq.backend.parallel.layout import Layout
from parallel_neq.backend.parallel.world import World
from tests.support import problem_of
from tests.test_engines import several_operators, two_polynomials

world = World()
base.CACHED_KINDS = kernel.CACHED_KINDS = 0 if world.is_root else 10**6
problem = problem_of({"sample": {"structure": "sheet.xyz"}, "numerics": {"realizations": 2}})
with FusedEngine(world, Layout(2, 1), problem.sample, problem.trace) as engine:
    x, double, single = (engine.new_states() for _ in range(3))
    for states in x, double, single:
        engine.fill(states)
    engine.multiply_by(two_polynomials(engine.dark, problem.bounds()), double)
    engine.multiply_by(two_polynomials(engine.dark.in_single(), problem.bounds()), single)
    np.testing.assert_allclose(single[0].values, double[0].values, atol=1e-5)
    operators = several_operators(engine.dark, engine.rows)
    assert engine._has_large_tables
    apart = [engine.expectations([operator], x, double)[:, 1] for operator in operators]
    together = engine.expectations(iter(operators), x, double)[:, 1:]
    np.testing.assert_allclose(together.T, apart, atol=1e-8)
"""
    execute([sys.executable, "-c", script], ranks=2, env={"PYTHONPATH": str(ROOT)})
