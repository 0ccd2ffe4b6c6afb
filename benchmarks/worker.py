"""The measurements themselves. Each runs in a fresh process, perhaps under mpirun."""

import json
import os
import re
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np

import parallel_neq as neq
from parallel_neq.backend.engines import FusedEngine, PetscEngine
from parallel_neq.backend.engines.rows import Operator
from parallel_neq.backend.parallel.layout import Layout
from parallel_neq.backend.parallel.runtime import mpi
from parallel_neq.backend.parallel.world import World
from parallel_neq.config.custom import Custom
from parallel_neq.config.inputs import read_study
from parallel_neq.drawing.panels import errors_of
from parallel_neq.host.node import node_memory
from parallel_neq.runtime.forecast import forecast
from parallel_neq.runtime.job import Job
from parallel_neq.runtime.options import Options
from parallel_neq.runtime.plans import Resources
from parallel_neq.runtime.runner import Runner
from parallel_neq.runtime.storage.result import read_result
from tests.support import problem_of

from .common import bytes_read

world = World()


def lit_operator(rows, single=False):
    """With complex hoppings, as during a pulse."""
    hoppings = rows.hoppings * np.exp(0.02j * rows.bond_vectors[:, 1])
    return Operator(hoppings, rows.onsite, single=single)


def fused(stack, config, terms=64, groups=1, alone=False, single=False, simd=None):
    """Actions to time, their products of a site and a vector, and facts about the case."""
    if alone and not world.is_root:
        return {"series": list, "moments": list}, 1, {}
    problem, ranks = problem_of(config), World(mpi().COMM_SELF) if alone else world
    with patch.dict(os.environ, {"PARALLEL_NEQ_SIMD": simd} if simd else {}):
        engine = stack.enter_context(
            FusedEngine(ranks, Layout(ranks.size, groups), problem.sample, problem.trace)
        )
    x, y, operator = engine.new_states(), engine.new_states(), lit_operator(engine.rows, single)
    engine.fill(x)
    coefficients, bounds = np.exp(1j * np.arange(terms + 1)) / terms, problem.bounds()
    actions = {
        "series": lambda: engine.apply(operator, bounds, coefficients, x, y),
        "moments": lambda: engine.moments(operator, bounds, 2 * terms, x),
    }
    facts = {"sites": engine.sites, "ghosts": len(engine.rows.ghosts)}
    return actions, terms * engine.sites * problem.trace.count, facts


def plain(stack, config, terms):
    """The same for bare PETSc calls on an assembled matrix, which take one vector at a time."""
    problem = problem_of(config)
    engine = stack.enter_context(PetscEngine(world, Layout(1, 1, 1), problem.sample, problem.trace))
    operator, scale = lit_operator(engine.rows), problem.bounds().half_width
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

    actions = {
        "series": lambda: recursion(lambda a, b, total: total.axpy(0.1, b)),
        "moments": lambda: recursion(lambda a, b, _: (a.dot(a), a.dot(b))),
    }
    return actions, terms * engine.sites, {}


def seconds_of(action):
    """Of the slowest rank. One that is done sleeps, so as not to slow the others."""
    world.comm.Barrier()
    start = time.perf_counter()
    action()
    seconds, done = time.perf_counter() - start, world.comm.Ibarrier()
    while not done.Test():
        time.sleep(0.002)
    return world.max(seconds)[0]


def race(cases, rounds=8, timed=("series", "moments")):
    """For each case, its best nanoseconds for a product, site and vector.

    The cases take turns, so that a busy spell of the machine favours none of them.
    """
    with ExitStack() as stack:
        entries = [{"fused": fused, "plain": plain}[kind](stack, **case) for kind, case in cases]
        for _ in range(rounds):
            for name in timed:
                for actions, products, found in entries:
                    rate = 1e9 * seconds_of(actions[name]) / products
                    found[name] = min(rate, found.get(name, rate))
    return [found for _, _, found in entries]


def peak_bytes():
    """Of this process alone: getrusage would also count the parent that started it."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def whole(config, output=None, walltime_s=None, **options):
    """A run's summary, time and peak memory, with what `plan` predicts."""
    resources = Resources(world.size, world.size, node_memory(), **options)
    start = time.perf_counter()
    result = neq.run(config, output, walltime_s=walltime_s, **options)
    seconds = time.perf_counter() - start
    (peak,) = world.max(peak_bytes())
    plan = forecast(read_study(config, {}), resources)
    return result.summary | {"seconds": seconds, "peak_bytes": peak, "plan": plan}


def beginning(config, **options):
    """The seconds of a run that is stopped early, and the share of its products by then."""
    with tempfile.TemporaryDirectory() as folder:
        result = neq.run(config, f"{folder}/part.h5", **options)
        return {"seconds": result.points[0].details["core_seconds"], "share": result["progress"]}


def building(config):
    """Seconds from an input to an engine with its rows and tiles."""
    neq.dos(config | {"sample": {"lattice": "graphene", "cells": [8, 8]}})  # imports
    start = time.perf_counter()
    problem = problem_of(config)
    with FusedEngine(world, Layout(1, 1), problem.sample, problem.trace):
        return time.perf_counter() - start


def spectrum(config):
    """The time of a conductivity, and its real part along x with the error."""
    start = time.perf_counter()
    result = neq.conductivity(config)
    sigma = result["conductivity/sigma_S"]
    return {
        "seconds": time.perf_counter() - start,
        "energies": result["conductivity/photon_energy_eV"].tolist(),
        "sigma": sigma[0, :, 0, 0].real.tolist(),
        "errors": errors_of(result.points[0], "conductivity/error_S", sigma)[0, :, 0, 0].tolist(),
    }


def sweep(config, output, tasks):
    """Seconds, with the tasks of an array in turn."""
    neq.dos({key: value for key, value in config.items() if key != "sweep"})  # imports and timing
    start = time.perf_counter()
    for task in range(tasks):
        options = Options(Path(output), task=(task, tasks) if tasks > 1 else None)
        Job(world, "dos", Custom(), options).run(config, {})
    seconds = time.perf_counter() - start
    assert read_result(Path(output)).status == "finished"
    return seconds


def footprint(config, command, **options):
    """A command's time, the peak memory of its fullest rank, and its summary."""
    start = time.perf_counter()
    found = getattr(neq, command)(config, **options)
    seconds, (peak,) = time.perf_counter() - start, world.max(peak_bytes())
    return getattr(found, "summary", found) | {"seconds": seconds, "peak_bytes": peak}


def resume(config, **options):
    """Bytes that all ranks read while they take up a checkpoint. Then it does one task."""
    counts, take_up = [], Runner._resume

    def counted(*arguments):
        before = bytes_read()
        found = take_up(*arguments)
        counts.append(bytes_read() - before)
        assert found[-1] or options.get("overwrite")
        return found

    Runner._resume = counted
    neq.run(config, walltime_s=0, **options)
    return world.comm.allreduce(sum(counts))


if __name__ == "__main__":
    subject, options = json.loads(sys.argv[2])
    known = race, whole, beginning, building, spectrum, sweep, footprint, resume
    found = {function.__name__: function for function in known}[sys.argv[1]](subject, **options)
    if world.is_root:
        print(json.dumps(found))
