"""A list of k-points."""

from pathlib import Path

import numpy as np

from .text import Lines


def read_kpoints(path: Path) -> np.ndarray:
    """Wannier90's _band.kpt: a count, then coordinates in the reciprocal cell and a weight."""
    lines = Lines(path, comments="#!")
    count = lines.count("the number of k-points") if len(lines.peek().split()) < 3 else len(lines)
    lines.require(count, f"{count} k-points")
    kpoints = [lines.numbers(3, "three coordinates of k", more=True) for _ in range(count)]
    if lines:
        lines.take("nothing")
        raise lines.error(f"the first line announces only {count} k-points. Correct it.")
    return np.array(kpoints)
