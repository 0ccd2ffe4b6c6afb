"""A quantity over the pixels of a sample, as a picture."""

from typing import Any

import numpy as np

from ..results import Point


def _corners(centres: np.ndarray, across: float) -> np.ndarray:
    """One coordinate of the pixels' corners, (n1 + 1, n2 + 1), from that of their `centres`.

    An axis with one pixel has no spacing to go by, and is drawn 1 wide: the first along x, and the
    second along y. So `across` is 1 for the coordinate x, and 0 for y.
    """
    counts = centres.shape
    first = centres[1, 0] - centres[0, 0] if counts[0] > 1 else across
    second = centres[0, 1] - centres[0, 0] if counts[1] > 1 else 1 - across
    n1, n2 = np.indices([count + 1 for count in counts]) - 0.5
    return centres[0, 0] + n1 * first + n2 * second


def picture(
    axes: Any,
    point: Point,
    group: str,
    values: np.ndarray,
    errors: np.ndarray,
    label: str,
    look: dict[str, Any],
) -> None:
    """Draw values, (n1, n2), at the pixels that the data sets of `group` give."""
    x, y = (point[f"{group}/{name}_angstrom"] / 10 for name in "xy")
    mesh = axes.pcolormesh(_corners(x, 1), _corners(y, 0), values, **look)
    noise = f"; typical error {np.sqrt(np.mean(errors**2)):.1e}" if errors.any() else ""
    axes.figure.colorbar(mesh, ax=axes, label=label)
    axes.set(
        xlabel=f"x (nm){noise}", ylabel="y (nm)", aspect="equal" if min(x.shape) > 1 else "auto"
    )
