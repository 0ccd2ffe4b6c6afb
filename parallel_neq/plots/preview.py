"""The picture of `plan -o`: an input's sample and light, before anything is computed."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from ..drawing import Panel, finish
from ..model.cell import Region
from ..model.light import Light
from ..model.parts import Parts
from ..model.ranks import collective
from ..model.sample import Sample

_MOST_SITES, _MOST_BONDS = 2000, 12_000


@collective
def _first_region(regions: Parts[Region]) -> np.ndarray:
    """The orbitals of the region at a large cell's lowest corner, or all of a small cell."""
    return regions.by_number(lambda n: np.zeros(0) if n else regions[0].sites[regions[0].own])[0]


def _corner(sample: Sample) -> np.ndarray:
    """The sites to draw: all of a small sample, or those nearest to its lowest corner."""
    grid = sample.grid
    side = int(np.ceil(np.sqrt(_MOST_SITES / len(grid.cell))))
    counts = np.minimum(
        grid.cells, max(side, _MOST_SITES // len(grid.cell) // min(side, *grid.cells[:2]))
    )
    cells = np.indices((*counts[:2], min(counts[2], 3))).reshape(3, -1, 1)
    sites = grid.join(cells, _first_region(grid.cell.regions)).ravel()
    sites = sites[sample.present(sites)]
    places = grid.positions(sites)
    return sites[np.argsort(np.abs(places - places.min(axis=0)).max(axis=1))[:_MOST_SITES]]


def _sample(axes: Any, sample: Sample, plane: tuple[int, int]) -> None:
    """Draw the sites and the strongest bonds, projected on the two axes of `plane`."""
    grid, sites = sample.grid, _corner(sample)
    places, (kinds, _) = grid.positions(sites), sample.bonds(sites)
    hoppings, vectors = sample.hoppings_and_vectors(kinds[kinds >= 0])
    starts = places[np.nonzero(kinds >= 0)[0]]
    strongest = np.argsort(-np.abs(hoppings))[:_MOST_BONDS]
    halves = np.stack([starts, starts + vectors / 2], axis=1)[strongest][..., plane]
    widths = np.abs(hoppings[strongest]) / np.abs(hoppings).max(initial=1e-9)
    axes.add_collection(
        LineCollection(list(halves), colors="0.5", linewidths=0.8 * widths, zorder=0)
    )
    energies = sample.onsite(sites) + grid.cell.onsite[sites % len(grid.cell)]
    size = np.clip(8000 / len(sites), 4, 40)
    dots = axes.scatter(*places[:, plane].T, size, energies, cmap="coolwarm", linewidths=0)
    axes.figure.colorbar(dots, ax=axes, label="On-site energy (eV)")
    axes.set(xlabel=f"{'xyz'[plane[0]]} (Å)", ylabel=f"{'xyz'[plane[1]]} (Å)")
    axes.set_aspect("equal", "datalim")


def _light(axes: Any, light: Light) -> None:
    times = light.times[:: 1 + len(light.times) // 20_000]
    for name, values in zip("xyz", light.electric_field(times).T, strict=True):
        if np.abs(values).max() > 1e-9 * np.sqrt(light.squared_field.max()):
            axes.plot(times, values, linewidth=1, label=f"Along {name}")
    finish(axes, "Electric field (V/Å)")


def panels_of(sample: Sample, light: Light) -> list[Panel]:
    """The sample from above, from the side unless it is flat, and the field of any light."""
    part = "The sample" if sample.grid.size <= _MOST_SITES else "A corner of the sample"
    panels = [Panel(_sample, (sample, (0, 1)), f"{part}, as the light sees it")]
    if not sample.grid.cell.is_flat:
        panels.append(Panel(_sample, (sample, (0, 2)), "From the side"))
    return panels + [Panel(_light, (light,))] * bool(light.beams)
