"""The distributed Hamiltonian: apply a Chebyshev series, take moments."""

from .base import Engine
from .fused import FusedEngine
from .petsc import PetscEngine

ENGINES: dict[str, type[Engine]] = {"fused": FusedEngine, "petsc": PetscEngine}
