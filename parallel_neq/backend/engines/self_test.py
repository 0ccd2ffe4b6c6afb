"""Check the C kernel against PETSc's own matrix product."""

import numpy as np

from ...model.sample import Sample
from ..parallel.layout import Layout
from ..parallel.world import World
from . import ENGINES, TraceVectors


def engines_agree(world: World, sample: Sample, trace: TraceVectors) -> bool:
    """Whether both engines give the same H psi, with the sample split over all ranks."""
    products = []
    for kind in ENGINES.values():
        with kind(world, Layout(world.size, 1, 1), sample, trace) as engine:
            source, target = engine.new_states()[:2]
            engine.fill([source])
            engine.matrix(engine.dark).mult(source.vector, target.vector)
            products.append(target.values)
    fused, assembled = products
    return world.any(bool(fused.any())) and not world.any(not np.allclose(fused, assembled))
