"""The compiled code in single precision, and its tables, on every instruction set."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parallel_neq.backend.engines import FusedEngine, phases, work_arrays
from parallel_neq.backend.engines.compiled import INSTRUCTION_SETS
from parallel_neq.backend.engines.rows import Operator
from parallel_neq.backend.parallel.layout import Layout
from parallel_neq.backend.parallel.world import World

from .support import disordered, problem_of
from .test_engines import SAMPLES, in_site_order, sample_of, two_polynomials

ROUNDING = 1e-5  # the error of 40 terms in single precision, relative to the largest number


@pytest.fixture(params=INSTRUCTION_SETS)
def any_instruction_set(request, monkeypatch):
    monkeypatch.setenv("PARALLEL_NEQ_SIMD", request.param)


@pytest.fixture
def nan_work_arrays(monkeypatch):
    """Fill new work arrays with NaN. They are not initialized, and that must reach no result."""
    allocate = work_arrays.allocate_work_arrays

    def with_nans(length):
        arrays = allocate(length)
        for array in (*arrays[0], *arrays[1]):
            array.view(np.uint8)[:] = 255
        return arrays

    monkeypatch.setattr(work_arrays, "allocate_work_arrays", with_nans)


@contextmanager
def engine_with_light(config):
    """A fused engine, a Hamiltonian with Peierls phases, and the bounds of its spectrum."""
    problem = problem_of(config)
    with FusedEngine(World(), Layout(1, 1, 8), problem.sample, problem.trace) as engine:
        rows = engine.rows
        hoppings = rows.hoppings * np.exp(1j * rows.bond_vectors @ [0.1, 0.2, 0])
        yield engine, Operator(hoppings, rows.onsite), problem.bounds()


def every_operation(engine, operator, bounds):
    """Yield the result of each kind of series and of moments that an engine offers."""
    random = np.random.default_rng(0)
    x, y = engine.new_states(), engine.new_states()
    engine.fill(x)
    engine.apply(operator, bounds, random.normal(size=(20, 2)) @ [1, 1j], x, y)
    yield in_site_order(engine, y)
    engine.apply(operator, bounds, np.array([0.3, 1j]), y, y, keep=0.5)
    yield in_site_order(engine, y)
    yield from engine.moments_with_overlaps(operator, bounds, 37, x, y)
    for terms in 39, 40:
        yield engine.moments(operator, bounds, terms, x)
        engine.apply_after_moments(operator, bounds, random.normal(size=terms), x, y, 0.5)
        yield in_site_order(engine, y)
    engine.multiply_by(two_polynomials(operator, bounds), y)
    yield in_site_order(engine, y)
    engine.continue_series(operator, bounds, random.normal(size=7), x, y)
    yield engine.continue_moments(operator, bounds, 4, x, y)
    yield in_site_order(engine, x + y)


@pytest.mark.usefixtures("any_instruction_set", "nan_work_arrays")
@pytest.mark.parametrize("realizations", [2, 15])
@pytest.mark.parametrize("name", SAMPLES)
def test_single_precision_agrees_with_double(name, realizations):
    """Double precision is held to dense diagonalization in test_engines.py."""
    with engine_with_light(disordered((5, 131), realizations, **sample_of(name))) as (
        engine,
        h,
        bounds,
    ):
        rounded = list(every_operation(engine, replace(h, single=True), bounds))
        for found, exact in zip(rounded, every_operation(engine, h, bounds), strict=True):
            assert 0 < np.abs(found - exact).max() < ROUNDING * np.abs(exact).max()


def test_other_work_between_moments_and_their_series_does_no_harm():
    with engine_with_light(disordered((5, 31), 4)) as (engine, operator, bounds):
        single, coefficients = replace(operator, single=True), np.cos(np.arange(30))
        x, found, exact = (engine.new_states() for _ in range(3))
        engine.fill(x)
        engine.moments(single, bounds, 30, x)
        engine.apply(operator, bounds, coefficients, x, exact)
        engine.apply_after_moments(single, bounds, coefficients, x, found, 0)
        np.testing.assert_allclose(found[0].values, exact[0].values, atol=10 * ROUNDING)


@pytest.mark.usefixtures("any_instruction_set")
@given(st.integers(0, 70), st.integers(-8, 4), st.integers(0, 2**32))
def test_tables_agree_with_numpy(count, decade, seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=(count, 2)) @ [1, 1j]
    vectors, direction = random.normal(size=(count, 3)), random.normal(size=3) * 10.0**decade
    angles, rounding = vectors @ direction, 1e-14 * max(10.0**decade, 1)
    for found, exact in [
        (phases.unit_phases(angles), np.exp(1j * angles)),
        (phases.with_peierls_phases(values, vectors, direction), values * np.exp(1j * angles)),
        (phases.peierls_derivative(values, vectors, direction), 1j * values * angles),
    ]:
        np.testing.assert_allclose(found, exact, rtol=0, atol=rounding)
    kinds, table = random.integers(count + 1, size=(9, 3), dtype=np.uint32), np.append(values, 0)
    phases.spread(table, 0.3, kinds, spread := np.empty((3, 9), np.complex64))
    np.testing.assert_allclose(spread, 0.3 * table[kinds.T], rtol=1e-7)
