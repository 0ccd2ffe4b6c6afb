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
from .protocols import EXPERIMENTS
from .results import StudyResult
from .runtime.forecast import forecast
from .runtime.job import Job
from .runtime.options import Options
from .runtime.plans import Resources
from .runtime.progress import ProgressBar
from .runtime.storage.pieces import read_with_pieces
from .runtime.storage.to_xarray import dataset_of
from .solver import Observable, Potential, SiteWeight, Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
Source = PathLike | Mapping[str, Any]


class Result(StudyResult):
    """What a command found: one point, or the points of a sweep.

    - `result["series/time_fs"]` is a data set, named as in the file.
    - `result.summary` is a dictionary of the single numbers and the `notes`.
    - `result.status` is "finished" or "stopped". The same call continues a stopped run.
    - `result.points` lists the points of a sweep. Each has its own data sets, `summary`, `status`
      and `notes`, its swept `parameters`, its whole `input`, and `details` of how it was computed.
    """

    def plot(
        self,
        kind: str | None = None,
        *,
        background: float = 0.0,
        energy_range: tuple[float, float] | None = None,
        component: str | None = None,
        bands: bool = False,
        momentum: str | float | None = None,
        size: str | tuple[float, float] | None = None,
        ax: Any = None,
    ) -> "Figure":
        """Draw what `parallel-neq plot` draws, and return the Matplotlib figure.

        - `kind`: what to draw, such as "occupation". By default, what suits the result.
        - `background`: per cent to add to a drawn absorption.
        - `energy_range`: the limits of the energy axis, in eV.
        - `component`: one direction, such as "y"; "xy" of a conductivity; or the helicity of
          harmonics, "cw" or "ccw".
        - `bands`: draw the clean bands over a map of photoemission.
        - `momentum`: for "photoemission-curves", a corner's name or a number on the map's axis.
        - `size`: "column" for one column of a paper, or a width and a height in inches.
        - `ax`: Matplotlib axes of your own, which get the first panel. A list of axes gets one
          panel each, and `None` in that list leaves a panel out.
        """
        from .drawing import Style
        from .plots.figures import figure_of

        style = Style(background, energy_range, (), component, bands, momentum)
        return figure_of({Path(): self}, kind, style, size, ax)

    def to_xarray(self, group: str | None = None) -> Any:
        """An `xarray.Dataset` of all data sets, with their axes, and `units` as an attribute.

        They are named as in the file. With a `group`, such as "series", only its own are taken,
        by their short names. Swept keys become further axes; if they fill no grid, they label an
        axis `point`. An axis that differs between points is counted as `NAME_number`, and padded
        with NaN. This needs the package xarray.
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
    carriers_by: Mapping[str, SiteWeight] | None = None,
    engine: str = "fused",
    groups: int | None = None,
    overwrite: bool = False,
    walltime_s: float | None = None,
    checkpoint_every_s: float = Options.checkpoint_every,
    comm: Any = None,
    progress: bool = False,
    verify: bool = False,
) -> Result:
    """Evolve a sample under light, as `parallel-neq run` does.

    - `input`: a TOML file, or a dictionary of the same shape.
    - `output`: the result file. With none, neither a result nor a checkpoint is written.
    - `settings`: dotted keys and the values that replace the input's, as with `--set`.
    - `model`: a `Model`, in place of a lattice or a file.
    - `drive`, `potential`, `motion`: a `Drive`, a `Potential` and a `Motion` of your own.
    - `targets`: a list of `Target`, each a further channel of relaxation.
    - `observables`: a dictionary of `Observable`. Each gives the data set `observables/NAME`.
    - `carriers_by`: a dictionary of functions, each a further kind for `output.carriers_by`. One
      takes the (n, 3) positions of sites at rest, and returns a weight from 0 to 1 for each. The
      two parts of `carriers/electrons_by_NAME_per_cm2` have that weight, and the rest.
    - `engine`: "fused", or "petsc" for the slow reference.
    - `groups`: how many groups of ranks share the random vectors. By default, the fastest number.
    - `overwrite`: discard an existing result and its checkpoints.
    - `walltime_s`: stop at a checkpoint before so many seconds. The same call continues the run.
    - `checkpoint_every_s`: the seconds from one checkpoint to the next.
    - `comm`: the mpi4py communicator whose ranks make this call. By default, all ranks.
    - `progress`: show a bar, in a notebook too.
    - `verify`: also check the steps and series on a small sample, as `--verify` does.
    """
    options = _options(output, engine, groups, overwrite, walltime_s, checkpoint_every_s)
    operators, weights = observables or {}, carriers_by or {}
    custom = Custom(model, drive, potential, tuple(targets), operators, motion, weights)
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
    """Compute the conductivity tensor, at rest or under light. The arguments are `run`'s."""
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
    """Compute the density of states, and perhaps maps of it. The arguments are `run`'s."""
    options = _options(output, engine, groups, overwrite, walltime_s, checkpoint_every_s)
    return _compute("dos", input, settings, Custom(model), options, comm, progress)


def photoemission(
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
    """Compute photoemission at rest or under light. The arguments are `run`'s."""
    options = _options(output, engine, groups, overwrite, walltime_s, checkpoint_every_s)
    custom = Custom(model, drive, potential, tuple(targets), motion=motion)
    return _compute("photoemission", input, settings, custom, options, comm, progress)


def transport(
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
    """Compute DC transport at every Fermi energy. The arguments are `run`'s."""
    options = _options(output, engine, groups, overwrite, walltime_s, checkpoint_every_s)
    return _compute("transport", input, settings, Custom(model), options, comm, progress)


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
    carriers_by: Mapping[str, SiteWeight] | None = None,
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
    `command` is one that computes, such as "run"; by default, the one that the input suggests. The
    last three arguments describe the machine, which by default is this one with `comm`'s ranks.

    Among the keys are `time_estimate_s`, `core_hours`, `memory_per_rank_bytes`, `fits`, `sites`,
    `steps` and `notes`. The time is good to about a factor of two, or a few seconds.
    """
    if command not in (None, *EXPERIMENTS):
        raise InputError(f"command must be one of {', '.join(EXPERIMENTS)}, not {command!r}.")
    machine = {"ranks": ranks, "ranks_per_node": ranks_per_node, "node_memory_gib": node_memory_gib}
    for name, value in machine.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be positive, not {value!r}.")
    how = Options(engine=engine, groups=groups)
    ranks = ranks or (comm.size if comm is not None else None)
    resources = Resources.assumed(ranks, ranks_per_node, node_memory_gib, how.engine, how.groups)
    operators, weights = observables or {}, carriers_by or {}
    custom = Custom(model, drive, potential, tuple(targets), operators, motion, weights)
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
