"""A list of k-points."""

from pathlib import Path

import numpy as np

from .text import Lines


def read_kpoints(path: Path) -> np.ndarray:
    """The k-points of a file in units of the reciprocal vectors, (points, 3).

    The format is Wannier90's _band.kpt: a count, and then rows of three coordinates and a weight.
    The count and the weights may be missing.
    """
    lines = Lines(path, comments="#!")
    count = lines.count("the number of k-points") if len(lines.peek().split()) < 3 else len(lines)
    lines.require(count, f"{count} k-points")
    kpoints = [lines.numbers(3, "three coordinates of k", more=True) for _ in range(count)]
    lines.require_end(f"the first line announces only {count} k-points. Correct it.")
    return np.array(kpoints)
