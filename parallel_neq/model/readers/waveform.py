"""A table of the vector potential A(t), or of the electric field E(t)."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from ...errors import InputError
from ...notes import FIRST_RELEASE, note
from ...units import BOHR, HARTREE, HBAR
from ..light import MOST_SAMPLES, Beam
from .columns import Table, counts_rows_then_rises, read_table

_TIMES = {"fs": 1, "as": 1e-3, "ps": 1e3, "ns": 1e6, "s": 1e15, "au": HBAR / HARTREE}
_UNITS = {
    "a": {"Vfs/A": 1, "Vfs/nm": 0.1, "Vs/m": 1e5, "Tm": 1e5, "au": HBAR / BOHR},
    "e": {
        **{"V/A": 1, "V/nm": 0.1, "V/m": 1e-10, "V/cm": 1e-8, "kV/cm": 1e-5, "MV/cm": 1e-2},
        **{"mV/A": 1e-3, "MV/m": 1e-4, "GV/m": 0.1, "au": HARTREE / BOHR},
    },
}
_FIELD = re.compile(r"(a|e|f|e?field)([xyz])")
_SWING = 0.15  # of the range: a sine with four rows a period parts the two curves by less
_RIPPLE = 1e-3  # of the range, where the table is flat


def read_waveform(path: Path, delay: float, after: float) -> Beam:
    """Outside the table, A is constant."""
    table = read_table(path, "t, Ax, Ay and perhaps Az")
    times, values, is_field = _by_heading(table, path) or _by_position(table, path)
    if len(times) < 4:
        raise InputError(f"{path} has {len(times)} rows, but a table of light needs at least 4.")
    if np.any(np.diff(times) <= 0):
        raise InputError(f"{path}, row {np.argmax(np.diff(times) <= 0) + 2}: times must increase.")
    if times[0] < 0:
        note(f"{path} starts at {times[0]:g} fs. The run's clock is ahead of it by that much.")
        times = times - times[0]
    curve = _curve(times, values, path)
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
    timed = [n for n, column in enumerate(table.columns) if column.is_time]
    fields = {n: found for n, c in enumerate(table.columns) if (found := _FIELD.fullmatch(c.name))}
    if len(timed) != 1 or not fields:
        return None
    # Where both are given, A needs no integration.
    kind = "a" if any(found[1] == "a" for found in fields.values()) else "e"
    fields = {n: found for n, found in fields.items() if (found[1] == "a") == (kind == "a")}
    if len({found[2] for found in fields.values()}) < len(fields):
        raise InputError(f"{path}: the heading names one component twice. Keep one.")
    factors = {n: table.columns[n].factor(_UNITS[kind], path) for n in fields}
    factors[timed[0]] = table.columns[timed[0]].factor(_TIMES, path)
    values = np.zeros((len(table.values), 3))
    for n, found in fields.items():
        values[:, "xyz".index(found[2])] = factors[n] * table.values[:, n]
    others = [column for n, column in enumerate(table.columns) if n not in factors]
    if unused := [column.name for column in others if not column.counts_rows]:
        note(f"{path}: the columns {', '.join(unused)} are not used.", corrects=FIRST_RELEASE)
    if kind == "e" or others or len(fields) < 2 or set(factors.values()) != {1}:
        read = ", ".join(table.columns[n].name.capitalize() for n in fields)
        note(
            f"{path} is read by its heading: {read} against the time, in its units.",
            corrects=FIRST_RELEASE,
        )
    return factors[timed[0]] * table.values[:, timed[0]], values, kind == "e"


def _by_position(table: Table, path: Path) -> tuple[np.ndarray, np.ndarray, bool]:
    values, remedy = table.values, "Head its columns like t (fs), Ax (V fs/A), Ay; or Ex (V/A), Ey."
    if values.shape[1] not in (3, 4):
        raise InputError(f"{path}, line 1: expected t, Ax, Ay and perhaps Az. {remedy}")
    fields = re.search(
        r"(?i)\be_?[xyz]\b|\be\(t\)|electric|[vk]/[cnm]|\b(ps|ns|a\.?u)\b", table.heading
    )
    if fields or any(column.name == "" or column.unit in ("s", "as") for column in table.columns):
        raise InputError(f"{path}: its heading does not say clearly what each column is. {remedy}")
    if values.shape[1] == 4 and counts_rows_then_rises(values):
        raise InputError(f"{path}: its first column may count the rows, or be the time. {remedy}")
    if table.columns:
        note(f"{path}: its heading is not understood, so the columns are t, Ax, Ay and perhaps Az.")
    return values[:, 0], np.pad(values[:, 1:], ((0, 0), (0, 4 - values.shape[1]))), False


def _curve(times: np.ndarray, values: np.ndarray, path: Path) -> Any:
    """A cubic spline, unless it would swing where the table does not."""
    spline = CubicSpline(times, values)
    with np.errstate(all="ignore"):  # slopes of zero are allowed for
        monotone = PchipInterpolator(times, values)
    inside = times[:-1] + np.outer([0.25, 0.5, 0.75], np.diff(times))
    parting, size = (
        np.abs(spline(inside) - monotone(inside)).max(axis=(0, 2)),
        np.ptp(values, axis=0).max(),
    )
    still = ~np.diff(values, axis=0).any(axis=1)
    flat = still & (np.append(still[1:], True) | np.append(True, still[:-1]))
    if np.all(parting <= np.where(flat, _RIPPLE, _SWING) * size):
        return spline
    note(
        f"{path} changes too abruptly for a spline, near {times[np.argmax(parting)]:g} fs. Its "
        "rows are joined by monotone curves; more rows there would make that exact.",
        corrects=FIRST_RELEASE,
    )
    return monotone
