"""The measurements themselves. Each runs in a fresh process, perhaps under mpirun."""

import json
import resource
import sys
import time
from pathlib import Path

import numpy as np

import parallel_neq as neq
from parallel_neq.engines import FusedEngine, PetscEngine
from parallel_neq.engines.rows import Operator
from parallel_neq.parallel.layout import Layout
from parallel_neq.parallel.world import World
from parallel_neq.simulation.custom import Custom
from parallel_neq.simulation.inputs import read_study
from parallel_neq.simulation.machine import node_memory
from parallel_neq.simulation.planning import Resources
from parallel_neq.simulation.preview import forecast
from parallel_neq.simulation.problem import Builder

world = World()


def best_seconds(action, repeats=4):
    times = []
    for _ in range(repeats):
        world.comm.Barrier()
        start = time.perf_counter()
        action()
        times += world.max(time.perf_counter() - start)
    return min(times)


def prepared(config):
    problem = Builder(Path(), Custom())(read_study(config, {}).points[0])
    return problem, problem.bounds()


def lit_operator(rows):
    """With complex hoppings, as during a pulse."""
    return Operator(rows.hoppings * np.exp(0.02j * rows.bond_vectors[:, 1]), rows.onsite)


def fused(config, terms=128, groups=1):
    """Nanoseconds for each product, site and vector."""
    problem, bounds = prepared(config)
    with FusedEngine(world, Layout(world.size, groups), problem.sample, problem.trace) as engine:
        x, y, operator = engine.new_states(), engine.new_states(), lit_operator(engine.rows)
        engine.fill(x)
        coefficients = np.exp(1j * np.arange(terms + 1)) / terms
        unit = 1e9 / (terms * engine.sites * problem.trace.count)
        return {
            "series": unit
            * best_seconds(lambda: engine.apply(operator, bounds, coefficients, x, y)),
            "moments": unit * best_seconds(lambda: engine.moments(operator, bounds, 2 * terms, x)),
            "sites": engine.sites,
            "ghosts": len(engine.rows.ghosts),
        }


def plain(config, terms=16):
    """The same for bare PETSc calls on an assembled matrix, which take one vector at a time."""
    problem, bounds = prepared(config)
    with PetscEngine(world, Layout(1, 1, 1), problem.sample, problem.trace) as engine:
        operator, scale = lit_operator(engine.rows), bounds.half_width
        matrix = engine.matrix(Operator(operator.hoppings / scale, operator.onsite / scale))
        vectors = [matrix.createVecRight() for _ in range(4)]
        for vector in vectors:
            vector.setRandom()

        def recursion(collect):
            previous, current, product, total = vectors
            for _ in range(terms):
                matrix.mult(current, product)
                previous.axpby(2, -1, product)
                previous, current = current, previous
                collect(previous, current, total)

        unit = 1e9 / (terms * engine.sites)
        return {
            "series": unit
            * best_seconds(lambda: recursion(lambda a, b, total: total.axpy(0.1, b))),
            "moments": unit * best_seconds(lambda: recursion(lambda a, b, _: (a.dot(a), a.dot(b)))),
        }


def whole(config, **options):
    """A run's summary, time and peak memory, with what `plan` predicts."""
    resources = Resources(world.size, world.size, node_memory(), **options)
    start = time.perf_counter()
    result = neq.run(config, **options)
    seconds = time.perf_counter() - start
    (peak,) = world.max(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    plan = forecast(read_study(config, {}), resources)
    return result.summary | {"seconds": seconds, "peak_bytes": peak, "plan": plan}


if __name__ == "__main__":
    config, options = json.loads(sys.argv[2])
    found = {"fused": fused, "plain": plain, "whole": whole}[sys.argv[1]](config, **options)
    if world.is_root:
        print(json.dumps(found))
