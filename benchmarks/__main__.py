"""Print the benchmark tables: python -m benchmarks [all | SECTION ...]"""

import os
import sys

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from . import experiments, kernels, momentum, release, runs, scale, spectra, structures, transport

USUAL = [kernels.kernel, kernels.instructions, kernels.set_up, kernels.rivals, kernels.scaling]
USUAL += [release.release, runs.paper, runs.whole, runs.shortest]
USUAL += [runs.snapshot, runs.noise, runs.memory]
USUAL += [runs.growth, runs.model, spectra.quiet, spectra.conductivity, spectra.kite]
USUAL += [experiments.darkness, experiments.late_probe, experiments.harmonics]
USUAL += [momentum.photoemission, momentum.valleys, transport.transport, transport.kubo_bastin]
USUAL += [scale.points, scale.restart, structures.structure]
LONG = [release.release_materials, runs.huge, structures.huge_structure]
SECTIONS = {section.__name__: section for section in [*USUAL, *LONG]}

names = list(SECTIONS) if sys.argv[1:] == ["all"] else sys.argv[1:]
if unknown := set(names) - SECTIONS.keys():
    sys.exit(f"No section {min(unknown)}. Say all, or choose from: {' '.join(SECTIONS)}")
for section in [SECTIONS[name] for name in names] or USUAL:
    section()
