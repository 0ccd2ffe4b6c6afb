"""Plain tables: on-site energies, a vector potential, and k-points."""

import re
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from ...errors import InputError
from ..light import Beam
from .text import Lines, number, read_text


def _is_numeric(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return word[:1].isdigit() or word[:1] in "+-.\u2212"
    return True


def _read_table(path: Path, widths: tuple[int, ...], what: str) -> tuple[np.ndarray, str]:
    """Columns apart by spaces, commas or semicolons, and the last heading above them."""
    lines = Lines(path, read_text(path).replace('"', " "), comments="#")
    rows: list[list[float]] = []
    heading = ""
    while lines:
        line = lines.take(what)
        # Commas part columns only where nothing else does, so a decimal comma is never misread.
        words = line.replace(";", " ").replace(", ", " ").strip(", ").split()
        if len(words) == 1 and widths != (1,):
            words = words[0].split(",")
        if not words:
            continue
        # A title may hold a number, but a row with one spoilt cell is no heading.
        numeric = sum(map(_is_numeric, words))
        if not rows and not _is_numeric(words[0]) and 2 * numeric <= len(words):
            heading = line
            continue
        allowed = (len(rows[0]),) if rows else widths
        try:
            rows.append([number(word) for word in words])
        except ValueError:
            allowed = ()
        if len(words) not in allowed:
            raise lines.error(f"expected {what}, with decimal points, but found {line[:80]!r}.")
    if not rows:
        raise lines.error(f"expected {what}, but the file has no numbers.")
    return np.array(rows), heading


def read_onsite(path: Path) -> np.ndarray:
    return _read_table(path, (1,), "one energy in eV")[0][:, 0]


def read_vector_potential(path: Path, delay: float, after: float) -> Beam:
    """A cubic spline through rows of t, Ax, Ay and perhaps Az; constant outside the table."""
    table, heading = _read_table(path, (3, 4), "t, Ax, Ay and perhaps Az")
    named = re.findall(r"\b(?:(t)|a_?([xyz]))", heading.lower())
    order = [time or axis for time, axis in named]
    if sorted(order) == list("txyz"[: table.shape[1]]):
        table = table[:, np.argsort(order)]
    times, values = table[:, 0], np.pad(table[:, 1:], ((0, 0), (0, 4 - table.shape[1])))
    if len(times) < 4:
        raise InputError(f"{path} has {len(times)} rows, but a table of A(t) needs at least 4.")
    if times[0] < 0 or np.any(np.diff(times) <= 0):
        row = 1 if times[0] < 0 else np.argmax(np.diff(times) <= 0) + 2
        raise InputError(f"{path}, row {row}: times must start at 0 or later, and increase.")
    spline = CubicSpline(times, values)
    return Beam(
        lambda t: spline(np.clip(t - delay, times[0], times[-1])),
        delay + times[-1] + after,
        float(np.median(np.diff(times))) / 4,
    )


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
