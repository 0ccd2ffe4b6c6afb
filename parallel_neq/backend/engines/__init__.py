"""The engines, which apply Chebyshev series of the Hamiltonian to vectors spread over ranks.

`PetscEngine` is the plain reference, and the one to read first. `FusedEngine` gives the same
numbers faster, with a C kernel. The words of this package:

- T_m is the Chebyshev polynomial T_m((H - centre) / half_width), so T_1 is the rescaled H.
- A row is one site of this rank's domain: a row of H, and an entry of each vector.
- A slot is a place for one bond in a row. All rows have equally many, and some are empty.
- A kind is a class of bonds with the same hopping and the same bond vector.
- A block is up to 8 vectors stored as one array [row][lane], so that H is read once for all.
- A lane is one vector of a block, that is one column of that array.
- A term is one step of a recursion: a product with H, and the sums that go with it.
- A sweep is one pass of the kernel through memory, which does several terms (see tiling.py).
"""

from .base import Engine, divergence, moments_from_pairs
from .fused import FusedEngine
from .interruption import Interrupted
from .petsc import PetscEngine
from .phases import peierls_derivative, with_peierls_phases
from .rows import Factors, Operator, chunk_slices
from .vectors import (
    ColouredPhases,
    PairMembers,
    RandomPhases,
    SiteBasis,
    States,
    TraceVectors,
    clear,
    combine,
    inner_products,
)

ENGINES: dict[str, type[Engine]] = {"fused": FusedEngine, "petsc": PetscEngine}
