"""A result as tables: means over seeds, JSON and CSV."""

import csv
import json
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from ..errors import InputError
from ..storage.means import is_seed, seed_means
from ..storage.result import SUMMARY_KEYS, Point, Result


def summary(result: Result) -> dict[str, Any]:
    if any(map(is_seed, result.swept)):
        return result.summary | {"means": seed_means(result.points)}
    return result.summary


def _columns(point: Point, table: str) -> dict[str, np.ndarray]:
    """The data sets of one group, as columns of equal length."""
    arrays = {
        name.partition("/")[2]: values
        for name, (values, _) in point.quantities.items()
        if name.startswith(f"{table}/")
    }
    if arrays and table == "observables":
        arrays["time_fs"] = point["series/time_fs"]
    if arrays and table == "occupation":
        times, energies = np.meshgrid(arrays["time_fs"], arrays["energy_eV"], indexing="ij")
        arrays |= {"time_fs": times, "energy_eV": energies}
        arrays = {name: values.ravel() for name, values in arrays.items()}
    columns = {}
    leading = ("photon_energy_eV", "energy_eV", "time_fs")
    for name in sorted(arrays, key=lambda name: [name != first for first in leading[::-1]]):
        if arrays[name].ndim == 1:
            columns[name] = arrays[name]
        else:
            columns |= {f"{name}_{x}": part for x, part in zip("xyz", arrays[name].T, strict=True)}
    return columns


def _rows(result: Result, table: str) -> Iterator[dict[str, Any]]:
    if table == "means":
        for mean in seed_means(result.points):
            yield mean.pop("parameters") | mean
        return
    for point in result.points:
        if table == "summary":
            yield point.parameters | {key: point.summary[key] for key in ("status", *SUMMARY_KEYS)}
            continue
        columns = _columns(point, table)
        for values in zip(*(column.tolist() for column in columns.values()), strict=True):
            yield point.parameters | dict(zip(columns, values, strict=True))


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(value, list | dict):
        return json.dumps(value)
    if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n")):
        return f"'{value}"
    return value


def write_csv(result: Result, table: str, stream: TextIO) -> None:
    names = {name for point in result.points for name in point.quantities}
    tables = ["summary", "means", *sorted({n.partition("/")[0] for n in names if "/" in n})]
    if not table:
        main = "dos" if result.kind == "dos" else "summary" if result.swept else "series"
        table = main if main in tables else "summary"
    if table not in tables:
        raise InputError(f"--csv {table}: this result has the tables {', '.join(tables)}.")
    writer = csv.writer(stream, lineterminator="\n")
    for index, row in enumerate(_rows(result, table)):
        if index == 0:
            writer.writerow(map(_cell, row))
        writer.writerow(map(_cell, row.values()))
