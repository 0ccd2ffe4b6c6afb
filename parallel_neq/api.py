"""The Python API. Under mpirun, call its functions on every rank; each gets the result."""

import math
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .backend.parallel.departure import require_all_ranks
from .backend.parallel.world import World
from .config.custom import Custom, Drive
from .errors import InputError
from .formats.user_model import Model
from .model.motion import Motion
from .notes import logged_once
from .results import StudyResult
from .runtime.job import Job
from .runtime.options import Options
from .runtime.storage.pieces import read_with_pieces
from .runtime.storage.to_xarray import dataset_of
from .solver import Observable, Potential, Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
Source = PathLike | Mapping[str, Any]


class Result(StudyResult):
    """What a command found: one point, or the points of a sweep."""

    def plot(
        self,
        kind: str | None = None,
        *,
        background: float = 0.0,
        energy_range: tuple[float, float] | None = None,
    ) -> "Figure":
        """What `parallel-neq plot` draws, with its options: per cent, and two energies in eV."""
        from .drawing.panels import Style
        from .plots.figures import figure_of

        return figure_of({Path(): self}, kind, Style(background, energy_range))

    def to_xarray(self, group: str | None = None) -> Any:
        """An `xarray.Dataset` of all data sets, with their axes, and `units` as an attribute.

        They are named as in the file; with a `group`, such as "series", only its own are taken,
        by their short names. Swept keys become further axes.
        """
        return dataset_of(self, group)


def run(
    input: Source,
    output: PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    model: Model | None = None,
    drive: Drive | None = None,
    potential: Potential | None = None,
    motion: Motion | None = None,
    targets: Sequence[Target] = (),
    observables: Mapping[str, Observable] | None = None,
    engine: str = "fused",
    groups: int | None = None,
    overwrite: bool = False,
    walltime_s: float | None = None,
    checkpoint_every_s: float = Options.checkpoint_every,
    comm: Any = None,
    verify: bool = False,
) -> Result:
    """Do what `parallel-neq run` does, for a TOML file or a dictionary of the same shape.

    `settings` maps dotted keys to values, like --set. With no `output`, no file is written.
    If the run stops at a checkpoint, `status` is "stopped", and the same call continues it.
    `comm` is the mpi4py communicator whose ranks make this call; by default all do.
    """
    options = _options(output, engine, groups, overwrite, walltime_s, checkpoint_every_s)
    custom = Custom(model, drive, potential, tuple(targets), observables or {}, motion)
    return _compute("run", input, settings, custom, replace(options, verify=verify), comm)


def conductivity(
    input: Source,
    output: PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    model: Model | None = None,
    drive: Drive | None = None,
    potential: Potential | None = None,
    motion: Motion | None = None,
    targets: Sequence[Target] = (),
    engine: str = "fused",
    groups: int | None = None,
    overwrite: bool = False,
    walltime_s: float | None = None,
    checkpoint_every_s: float = Options.checkpoint_every,
    comm: Any = None,
) -> Result:
    """Do what `parallel-neq conductivity` does. The arguments are those of `run`."""
    options = _options(output, engine, groups, overwrite, walltime_s, checkpoint_every_s)
    custom = Custom(model, drive, potential, tuple(targets), motion=motion)
    return _compute("conductivity", input, settings, custom, options, comm)


def dos(
    input: Source,
    output: PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    model: Model | None = None,
    engine: str = "fused",
    groups: int | None = None,
    overwrite: bool = False,
    walltime_s: float | None = None,
    checkpoint_every_s: float = Options.checkpoint_every,
    comm: Any = None,
) -> Result:
    """Do what `parallel-neq dos` does. The arguments are those of `run`."""
    options = _options(output, engine, groups, overwrite, walltime_s, checkpoint_every_s)
    return _compute("dos", input, settings, Custom(model), options, comm)


def load(path: PathLike) -> Result:
    """Read a result file of this or any earlier release. Does not start MPI."""
    return Result(**vars(read_with_pieces(Path(path))))


def _options(
    output: PathLike | None,
    engine: str,
    groups: int | None,
    overwrite: bool,
    walltime: float | None,
    checkpoint_every: float,
) -> Options:
    if walltime is not None and output is None:
        raise InputError("walltime_s needs an output, beside which the checkpoint is kept.")
    deadline = math.inf if walltime is None else time.monotonic() + walltime
    path = None if output is None else Path(output)
    return Options(path, engine, groups, overwrite, deadline, checkpoint_every)


def _compute(
    kind: str,
    source: Source,
    settings: Mapping[str, Any] | None,
    custom: Custom,
    options: Options,
    comm: Any,
) -> Result:
    world = World(comm)
    require_all_ranks(world.comm)
    job = Job(world, kind, custom, options)
    with logged_once():
        found = job.run(source if isinstance(source, Mapping) else Path(source), settings or {})
    if world.any(job.ctrl_c.was_pressed):
        raise KeyboardInterrupt("The run is saved, and the same call continues it.")
    return Result(**vars(world.on_root(lambda: found)))
