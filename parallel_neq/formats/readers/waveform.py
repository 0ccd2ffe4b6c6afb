"""A table of the vector potential A(t), or of the electric field E(t)."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from ...errors import InputError
from ...model.light import MOST_SAMPLES, Beam
from ...notes import FIRST_RELEASE, note
from .columns import Table, read_table
from .dimensions import FIELD, TIME, VECTOR_POTENTIAL
from .headings import column_of, counts_rows_then_rises, titles_of
from .stated_units import unit_sizes
from .unit_comments import Certainty, unit_mentions

_FIELD = re.compile(r"(a|e|f|e?field)([xyz])")
# How far the spline may lie from the monotone curve, as a fraction of the range of the values.
_MOST_DEVIATION = 0.15  # a sine with four rows a period stays below this
_MOST_DEVIATION_IF_FLAT = 1e-3


def read_waveform(path: Path, delay: float, after: float) -> Beam:
    """The beam of a table, which starts `delay` fs into the run and is followed by `after` fs.

    A field is integrated, A = -integral of E dt. Outside the table, A is constant.
    """
    table = read_table(path, "t, Ax, Ay and perhaps Az")
    times, values, is_field = _by_heading(table, path) or _by_position(table, path)
    if len(times) < 4:
        raise InputError(f"{path} has {len(times)} rows, but a table of light needs at least 4.")
    if np.any(np.diff(times) <= 0):
        raise InputError(f"{path}, row {np.argmax(np.diff(times) <= 0) + 2}: times must increase.")
    if times[0] < 0:
        note(
            f"{path} starts at {times[0]:g} fs, but a run starts at 0. The table is shifted to "
            "start at 0, so times in the result are later than the table's by that much."
        )
        times = times - times[0]
    curve = _interpolant(times, values, path)
    curve, sign = (curve.antiderivative(), -1) if is_field else (curve, 1)
    # Where the light changes fastest, rows may be far denser than elsewhere.
    spacings = np.diff(times)
    changes = np.abs(np.diff(values, axis=0)).max(axis=1)
    spacing = min(
        np.median(spacings),
        max(spacings[np.argmax(changes / spacings)], 4 * times[-1] / MOST_SAMPLES),
    )
    return Beam(
        lambda t: sign * curve(np.clip(t - delay, times[0], times[-1])),
        delay + times[-1] + after,
        float(spacing) / 4,
    )


def _by_heading(table: Table, path: Path) -> tuple[np.ndarray, np.ndarray, bool] | None:
    """The times in fs, A or E in the program's units, and whether it is E, if titles name them."""
    timed = [n for n, column in enumerate(table.columns) if column.is_time]
    fields = {n: found for n, c in enumerate(table.columns) if (found := _FIELD.fullmatch(c.name))}
    if len(timed) != 1 or not fields:
        return None
    # Where both are given, A needs no integration.
    kind = "a" if any(found[1] == "a" for found in fields.values()) else "e"
    fields = {n: found for n, found in fields.items() if (found[1] == "a") == (kind == "a")}
    if len({found[2] for found in fields.values()}) < len(fields):
        raise InputError(f"{path}: the heading names one component twice. Keep one.")
    dimension = VECTOR_POTENTIAL if kind == "a" else FIELD
    time_unit, *units = (table.columns[n].unit for n in (*timed, *fields))
    unnamed = [d for d in (VECTOR_POTENTIAL, FIELD) if d is not dimension]
    sizes = unit_sizes(path, TIME, [time_unit], table.comments, [dimension, *unnamed])
    sizes += unit_sizes(path, dimension, units, table.comments, [TIME, *unnamed])
    times, *components = np.array(sizes)[:, None] * table.numbers(*timed, *fields)
    values = np.zeros((len(times), 3))
    for found, component in zip(fields.values(), components, strict=True):
        values[:, "xyz".index(found[2])] = component
    others = [column for n, column in enumerate(table.columns) if n not in (*timed, *fields)]
    if unused := [column.name for column in others if not column.counts_rows]:
        note(f"{path}: the columns {', '.join(unused)} are not used.", corrects=FIRST_RELEASE)
    if kind == "e" or others or len(fields) < 2 or set(sizes) != {1}:
        read = ", ".join(table.columns[n].name.capitalize() for n in fields)
        note(f"{path} is read by its heading: {read} against the time.", corrects=FIRST_RELEASE)
    return times, values, kind == "e"


def _by_position(table: Table, path: Path) -> tuple[np.ndarray, np.ndarray, bool]:
    """The times in fs and A in V fs / angstrom, from columns that no heading names."""
    remedy = (
        "Put a heading above its columns, such as: t (fs), Ax (V fs/A), Ay. For an electric "
        "field: t (fs), Ex (V/A), Ey."
    )
    values = table.numbers(*range(table.values.shape[1])).T
    if values.shape[1] not in (3, 4):
        raise InputError(
            f"{path} has {values.shape[1]} columns. No line just above them has a title for the "
            "time and one for a field along x, y or z, so they would have to be t, Ax, Ay and "
            f"perhaps Az. {remedy}"
        )
    comments = [*table.comments, ", ".join(column.title for column in table.columns)]
    if any(map(_speaks_of_other_columns, comments)) or any(not c.name for c in table.columns):
        raise InputError(f"{path}: its heading does not say clearly what each column is. {remedy}")
    if values.shape[1] == 4 and counts_rows_then_rises(values):
        raise InputError(f"{path}: its first column may count the rows, or be the time. {remedy}")
    if table.columns:
        note(
            f"{path}: its heading is not understood, so the columns are taken as t, Ax, Ay and "
            f"perhaps Az. Check that they are. {remedy}"
        )
    [time_unit] = unit_sizes(path, TIME, [""], comments, [VECTOR_POTENTIAL])
    [unit] = unit_sizes(path, VECTOR_POTENTIAL, [""], comments, [TIME])
    potential = np.pad(values[:, 1:], ((0, 0), (0, 4 - values.shape[1])))
    return time_unit * values[:, 0], unit * potential, False


def _speaks_of_other_columns(comment: str) -> bool:
    """Whether a line names the electric field, or lists t, Ax, Ay and Az in another order."""
    stated = unit_mentions(comment, FIELD, [TIME, VECTOR_POTENTIAL])
    if any(found.certainty == Certainty.SPECIFIC for found in stated):
        return True
    if re.search(r"(?i)\be_?[xyz]\b|\be\(t\)|electric|[vk]/[cnm]", comment):
        return True
    columns = map(column_of, titles_of(comment))
    names = ["t" if c.is_time else c.name for c in columns if c.is_time or _FIELD.fullmatch(c.name)]
    return "t" in names and len(set(names)) > 1 and names != ["t", "ax", "ay", "az"][: len(names)]


def _interpolant(times: np.ndarray, values: np.ndarray, path: Path) -> Any:
    """A cubic spline through the table, or a monotone curve if the spline would overshoot."""
    spline = CubicSpline(times, values)
    with np.errstate(all="ignore"):  # slopes of zero are allowed for
        monotone = PchipInterpolator(times, values)
    inside = times[:-1] + np.outer([0.25, 0.5, 0.75], np.diff(times))
    deviation = np.abs(spline(inside) - monotone(inside)).max(axis=(0, 2))
    size = np.ptp(values, axis=0).max()
    still = ~np.diff(values, axis=0).any(axis=1)
    flat = still & (np.append(still[1:], True) | np.append(True, still[:-1]))
    if np.all(deviation <= np.where(flat, _MOST_DEVIATION_IF_FLAT, _MOST_DEVIATION) * size):
        return spline
    note(
        f"{path} changes too abruptly for a spline, near {times[np.argmax(deviation)]:g} fs. Its "
        "rows are joined by monotone curves instead, which do not overshoot but are less "
        "accurate. Add rows near that time.",
        corrects=FIRST_RELEASE,
    )
    return monotone
