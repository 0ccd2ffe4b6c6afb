"""A user's observables that differ from cell to cell, and those that repeat."""

import numpy as np
import pytest

import parallel_neq as neq
from parallel_neq.config.builder import Builder
from parallel_neq.config.custom import Custom
from parallel_neq.config.inputs import read_study

from .support import graphene

QUICK = {"pulse": {"fwhm_fs": 0.3}}


def bonds_where(chosen):
    """The energy of the bonds, half for each of their ends whose position is `chosen`."""

    def values(vectors, hoppings, time):
        ends = vectors.source, vectors.target
        return hoppings * sum(chosen(end.position, time) / 2 for end in ends)

    return neq.Observable(bonds=values)


def problem_with(observable, **sections):
    study = read_study(graphene((8, 4), **sections), {})
    return Builder(study.folder, Custom(observables={"it": observable}))(study.points[0])


@pytest.mark.parametrize("trace", ["exact", "random"])
def test_half_of_the_sample_holds_half_of_the_bonds_energy(trace):
    observables = {
        "left": bonds_where(lambda r, _: r[:, 0] < 4 * 2.46 - 0.1),
        "all": neq.Observable(bonds=lambda _, hoppings, time: hoppings),
    }
    config = graphene((8, 4), numerics={"trace": trace, "realizations": 16}, **QUICK)
    result = neq.run(config, observables=observables)
    share = result["observables/left"] / result["observables/all"]
    np.testing.assert_allclose(share, 0.5, atol=1e-9 if trace == "exact" else 0.03)


def in_one_cell(r, _):
    return np.hypot(r[:, 0] - 5 * 2.46, r[:, 1] - 2 * 4.26) < 1


@pytest.mark.parametrize(
    "observable, vectors, by_cell",
    [
        (neq.Observable(lambda r, _: r.orbital % 2), 4, False),
        (neq.Observable(lambda r, _: np.cos(2 * np.pi * r[:, 0] / 2.46)), 4, False),
        (neq.Observable(lambda r, _: r[:, 1]), 16, False),
        (neq.Observable(in_one_cell), 128, False),
        (neq.Observable(lambda r, time: r[:, 0] * (3.0 < time < 3.1)), 32, False),
        (bonds_where(lambda r, _: r[:, 2] < 1), 4, False),
        (bonds_where(in_one_cell), 128, True),
        (
            neq.Observable(bonds=lambda d, t, _: t.imag * 1j * (d.source.position[:, 0] < 9)),
            32,
            True,
        ),
    ],
)
def test_an_exact_trace_takes_only_the_vectors_that_an_observable_needs(
    observable, vectors, by_cell
):
    problem = problem_with(observable)
    assert (problem.trace.count, problem.sample.is_observed_by_cell) == (vectors, by_cell)
    assert any("vectors in place of 4" in note.text for note in problem.notes) == (vectors > 4)


def test_an_observable_that_repeats_has_the_value_of_the_full_trace():
    sublattice = {"a": neq.Observable(lambda r, _: r.orbital == 0)}
    config = graphene(**QUICK)
    few = neq.run(config, observables=sublattice)
    full = neq.run(config, observables=sublattice | {"spot": neq.Observable(lambda r, _: r.sum(1))})
    np.testing.assert_allclose(few["observables/a"], full["observables/a"], 1e-9)
