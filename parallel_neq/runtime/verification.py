"""`run --verify`: repeat a point on a small sample, as it is and with finer numerics."""

from collections.abc import Callable
from math import ceil
from typing import Any

from ..backend.parallel.world import World
from ..config.builder import Builder
from ..config.schema import Input
from ..errors import InputError
from ..notes import muted
from ..results import Findings, Quantity

SITES = 5000
"""The size of the small sample. It is just large enough to get the numerics of a large one."""

MOST_SITES = 200_000  # of a sample that cannot be made smaller
_REALIZATIONS = 4  # both runs have the same vectors, so their noise cancels
_COMPARED = ("work_eV", "energy_gain_eV", "temperature_K", "probe_absorption_change")


DATA_SETS = {
    "verification_difference": (
        "After `--verify`, the largest relative change that finer numerics made."
    ),
}


def verification(
    world: World, config: Input, build: Builder, summary_of: Callable[[Input], dict[str, Any]]
) -> tuple[Findings, str]:
    """Compare a point's main numbers with those from finer numerics. All ranks call this.

    Returns the largest relative difference as a data set, and a note that lists them all.
    `summary_of` computes an input, and returns its summary.
    """
    with muted():
        small = _smaller(config, world.on_root(lambda: _fewer_cells(config, build)))
        if (sites := world.on_root(lambda: build(small).sample.grid.size)) > MOST_SITES:
            return {}, (
                f"Verification was left out: this sample cannot be cut to {MOST_SITES:,} sites. "
                "Verify a smaller one like it."
            )
        usual, finer = summary_of(small), summary_of(_finer(small))
    sizes = {name: size for name, size in finer.items() if name in _COMPARED and size}
    changes = {name: abs(usual[name] / size - 1) for name, size in sizes.items()}
    largest, tolerance = max(changes.values(), default=0.0), config.numerics.tolerance
    listed = ", ".join(f"{name} by {change:.2g}" for name, change in changes.items())
    verdict = "within" if largest <= 3 * tolerance else "NOT within"
    remedy = " Lower numerics.tolerance, or numerics.time_step_fs if the input sets it."
    advice = "" if verdict == "within" else remedy
    return {"verification_difference": Quantity(largest, "1")}, (
        f"Verification on {sites:,} sites: finer numerics changed {listed or 'nothing'} (relative "
        f"changes). That is {verdict} three times the tolerance.{advice}"
    )


def _with(config: Input, section: str, **changes: object) -> Input:
    return config.model_copy(update={section: getattr(config, section).model_copy(update=changes)})


def _smaller(config: Input, cells: list[int]) -> Input:
    """The input on these cells, with few vectors, no snapshots, and noise that cancels."""
    realizations = min(config.numerics.realizations, _REALIZATIONS)
    config = _with(config, "numerics", realizations=realizations, two_rates=False)
    config = _with(config, "output", snapshots=0, carriers_by=[])
    config = _with(config, "output", map_pixels=None, map_energies_eV=None)
    return _with(config, "sample", cells=cells)


def _fewer_cells(config: Input, build: Builder) -> list[int]:
    """Cells that hold about `SITES` sites, if the sample can be cut."""
    config = _smaller(config, config.sample.cells)
    cells, size = config.sample.cells, build(config).sample.grid.size
    factor = min(SITES / size, 1) ** (1 / max(sum(count > 1 for count in cells), 1))
    fewer = [ceil(factor * count) for count in cells]
    try:
        build(_smaller(config, fewer)).bounds()
    except InputError:  # flux quanta, puddles, an on-site file or a motion may need all of it
        return cells
    return fewer


def _finer(config: Input) -> Input:
    """The input with finer numerics: a sixteenth of the tolerance, which halves the time step.

    A step or a number of Fermi moments that the input fixes is refined too.
    """
    given = config.numerics
    return _with(
        config,
        "numerics",
        tolerance=given.tolerance / 16,
        scheme="magnus",
        precision="double",
        time_step_fs=given.time_step_fs and given.time_step_fs / 2,
        fermi_moments=given.fermi_moments and 4 * given.fermi_moments,
    )
