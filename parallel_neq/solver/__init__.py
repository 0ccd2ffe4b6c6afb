"""The equation of motion and its numerical solution. Begin with `evolve.py`.

Energies are in eV, times in fs and lengths in angstrom. Every trace is for one spin and the whole
sample, and comes as one row for each estimate: one for each random vector, or a single exact one.
An array called `each` has those rows, and their standard deviation is called its `scatter`.
Nothing here calls MPI or opens a file.
"""

from .accuracy import SeriesAccuracy
from .density_matrix import DensityMatrix
from .evolution import Evolution
from .executor import Progress, Task, Workspace
from .hamiltonian import Hamiltonian
from .observers import Instant, Observer, Shapes
from .propagation import TRACE_PRODUCTS
from .readings import Readings
from .shortcuts import OVERLAP_COST, product_cost
from .system import System
from .time_grid import Stepping, TimeGrid
from .user_functions import Observable, Potential, SiteWeight, Target
