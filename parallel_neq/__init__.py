"""Real-time light absorption and relaxation of electrons in large disordered samples.

The names in `__all__` are the public API. Importing them does not start MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .backend.parallel.departure import watch_for_departures
from .errors import InputError, RunError
from .version import __version__

if TYPE_CHECKING:
    from .api import (
        Drive,
        Model,
        Motion,
        Observable,
        Potential,
        Result,
        Target,
        conductivity,
        dos,
        load,
        photoemission,
        plan,
        run,
        transport,
    )

__all__ = [
    "Drive",
    "InputError",
    "Model",
    "Motion",
    "Observable",
    "Potential",
    "Result",
    "RunError",
    "Target",
    "__version__",
    "conductivity",
    "dos",
    "load",
    "photoemission",
    "plan",
    "run",
    "transport",
]

watch_for_departures()


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line can limit BLAS threads before NumPy starts.
    if name in __all__:
        return getattr(import_module(".api", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
