"""The Python API. Under mpirun, call its functions on every rank; each gets the result."""

import math
import os
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .backend.parallel.departure import require_all_ranks
from .backend.parallel.world import World
from .config.custom import Custom, Drive
from .config.inputs import read_study
from .config.user_model import Model
from .errors import InputError
from .model.motion import Motion
from .notes import logged_once
from .results import StudyResult
from .runtime.forecast import forecast
from .runtime.job import Job
from .runtime.options import Options
from .runtime.plans import Resources
from .runtime.progress import ProgressBar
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
        component: str | None = None,
        size: str | tuple[float, float] | None = None,
        ax: Any = None,
    ) -> "Figure":
        """Draw what `parallel-neq plot` draws, and return the Matplotlib figure.

        `background` is in per cent, and `energy_range` in eV. `component` picks one direction, such
        as "y", or "xy" of a conductivity. `size` is "column", for one column of a paper, or a width
        and a height in inches. `ax` is existing axes to draw the first panel into, or a list with
        axes, or None, for each panel in turn.
        """
        from .drawing import Style
        from .plots.figures import figure_of

        style = Style(background, energy_range, component=component)
        return figure_of({Path(): self}, kind, style, size, ax)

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
    progress: bool = False,
    verify: bool = False,
) -> Result:
    """Do what `parallel-neq run` does, for a TOML file or a dictionary of the same shape.

    `settings` maps dotted keys to values, like --set. With no `output`, no file is written.
    If the run stops at a checkpoint, `status` is "stopped", and the same call continues it.
    `comm` is the mpi4py communicator whose ranks make this call; by default all do.
    `progress` shows a bar, in a notebook too.
    """
    options = _options(output, engine, groups, overwrite, walltime_s, checkpoint_every_s)
    custom = Custom(model, drive, potential, tuple(targets), observables or {}, motion)
    return _compute("run", input, settings, custom, replace(options, verify=verify), comm, progress)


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
    progress: bool = False,
) -> Result:
    """Do what `parallel-neq conductivity` does. The arguments are those of `run`."""
    options = _options(output, engine, groups, overwrite, walltime_s, checkpoint_every_s)
    custom = Custom(model, drive, potential, tuple(targets), motion=motion)
    return _compute("conductivity", input, settings, custom, options, comm, progress)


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
    progress: bool = False,
) -> Result:
    """Do what `parallel-neq dos` does. The arguments are those of `run`."""
    options = _options(output, engine, groups, overwrite, walltime_s, checkpoint_every_s)
    return _compute("dos", input, settings, Custom(model), options, comm, progress)


def plan(
    input: Source,
    output: PathLike | None = None,
    *,
    command: str | None = None,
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
    progress: bool = False,
    verify: bool = False,
    ranks: int | None = None,
    ranks_per_node: int | None = None,
    node_memory_gib: float | None = None,
) -> dict[str, Any]:
    """Check an input and predict its cost: what `parallel-neq plan --json` prints.

    It takes the arguments of `run`, so that one call serves both, but computes and writes nothing.
    `command` is "run", "conductivity" or "dos"; by default, the one that the input suggests. The
    last three arguments describe the machine, which by default is this one with `comm`'s ranks.
    """
    if command not in (None, "run", "conductivity", "dos"):
        raise InputError(f'command must be "run", "conductivity" or "dos", not {command!r}.')
    machine = {"ranks": ranks, "ranks_per_node": ranks_per_node, "node_memory_gib": node_memory_gib}
    for name, value in machine.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be positive, not {value!r}.")
    how = Options(engine=engine, groups=groups)
    ranks = ranks or (comm.size if comm is not None else None)
    resources = Resources.assumed(ranks, ranks_per_node, node_memory_gib, how.engine, how.groups)
    custom = Custom(model, drive, potential, tuple(targets), observables or {}, motion)
    study = read_study(input if isinstance(input, Mapping) else Path(input), settings or {})
    with logged_once():
        return forecast(study, resources, command, custom)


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
    progress: bool,
) -> Result:
    world = World(comm)
    require_all_ranks(world.comm)
    bar = ProgressBar(visible=progress and world.is_root, always_bar=True)
    job = Job(world, kind, custom, replace(options, report=bar.update))
    with logged_once(), closing(bar):
        found = job.run(source if isinstance(source, Mapping) else Path(source), settings or {})
    if world.any(job.ctrl_c.was_pressed):
        raise KeyboardInterrupt("The run is saved, and the same call continues it.")
    return Result(**vars(world.on_root(lambda: found)))
