"""Print the benchmark tables: python -m benchmarks [SECTION ...]"""

import os
import sys

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from . import kernels, runs

USUAL = [kernels.kernel, kernels.rivals, kernels.scaling, runs.whole, runs.noise, runs.memory]
USUAL += [runs.growth, runs.model]
SECTIONS = {section.__name__: section for section in [*USUAL, runs.huge]}

if unknown := set(sys.argv[1:]) - SECTIONS.keys():
    sys.exit(f"No section {min(unknown)}. Choose from: {' '.join(SECTIONS)}")
for section in [SECTIONS[name] for name in sys.argv[1:]] or USUAL:
    section()
