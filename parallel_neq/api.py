"""The Python API's functions. Under mpirun, call them on every rank; each gets the result."""

import math
import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .dynamics.hamiltonian import Potential
from .dynamics.observables import Observable
from .dynamics.relaxation import Target
from .errors import InputError
from .model.own import Model
from .parallel.world import World
from .simulation.job import Job, Options
from .storage.result import Result, read_result
from .study.custom import Custom, Drive

PathLike = str | os.PathLike[str]


def run(
    input: PathLike | Mapping[str, Any],
    output: PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    model: Model | None = None,
    drive: Drive | None = None,
    potential: Potential | None = None,
    targets: Sequence[Target] = (),
    observables: Mapping[str, Observable] | None = None,
    engine: str = "fused",
    groups: int | None = None,
    overwrite: bool = False,
    walltime_s: float | None = None,
    checkpoint_every_s: float = Options.checkpoint_every,
) -> Result:
    """Do what `parallel-neq run` does, for a TOML file or a dictionary of the same shape.

    `settings` maps dotted keys to values, like --set. With no `output`, no file is written.
    If the run stops at a checkpoint, `status` is "stopped", and the same call continues it.
    """
    if walltime_s is not None and output is None:
        raise InputError("walltime_s needs an output, beside which the checkpoint is kept.")
    deadline = math.inf if walltime_s is None else time.monotonic() + walltime_s
    options = Options(_path(output), engine, groups, overwrite, deadline, checkpoint_every_s)
    custom = Custom(model, drive, potential, tuple(targets), observables or {})
    return Job(World(), "run", custom, options).run(_source(input), settings or {})


def conductivity(
    input: PathLike | Mapping[str, Any],
    output: PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
) -> Result:
    return Job(World(), "conductivity", Custom(), Options(_path(output))).run(
        _source(input), settings or {}
    )


def dos(
    input: PathLike | Mapping[str, Any],
    output: PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    model: Model | None = None,
    engine: str = "fused",
    groups: int | None = None,
    overwrite: bool = False,
) -> Result:
    """Do what `parallel-neq dos` does. The arguments are those of `run`."""
    options = Options(_path(output), engine, groups, overwrite)
    return Job(World(), "dos", Custom(model), options).run(_source(input), settings or {})


def load(path: PathLike) -> Result:
    """Read a result file of this or any earlier release. Does not start MPI."""
    return read_result(Path(path))


def _path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)


def _source(source: PathLike | Mapping[str, Any]) -> Path | Mapping[str, Any]:
    return source if isinstance(source, Mapping) else Path(source)
