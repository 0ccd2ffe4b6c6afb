"""A result as tables: means over seeds, JSON and CSV."""

import csv
import json
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from ..errors import InputError
from ..results import DIRECTIONS, Point, Quantity, StudyResult, is_seed, seed_means


def summary(result: StudyResult) -> dict[str, Any]:
    """The main numbers of a result for JSON, with their means over seeds if seeds were swept."""
    if any(map(is_seed, result.swept)):
        return result.summary | {"means": seed_means(result.points)}
    return result.summary


def _columns(point: Point, table: str) -> dict[str, np.ndarray]:
    """The data sets of one group, with a row for each combination of their axes."""
    chosen = {n: q for n, q in point.quantities.items() if n.startswith(f"{table}/")}
    sizes = {
        axis: size
        for quantity in sorted(chosen.values(), key=lambda quantity: -len(quantity.axes))
        for axis, size in zip(quantity.axes, quantity.values.shape, strict=True)
        if axis not in DIRECTIONS and not (_has_parts(quantity) and axis == quantity.axes[-1])
    }
    columns = {}
    for axis, numbers in zip(sizes, np.indices(list(sizes.values())), strict=True):
        columns[axis.rpartition("/")[2]] = point[axis][numbers] if "/" in axis else numbers
    for name, quantity in chosen.items():
        shape = [size if axis in quantity.axes else 1 for axis, size in sizes.items()]
        order = [quantity.axes.index(axis) for axis in sizes if axis in quantity.axes]
        for suffix, values in _components(quantity):
            spread = np.broadcast_to(values.transpose(order).reshape(shape), list(sizes.values()))
            columns[name.partition("/")[2] + suffix] = spread
    return {name: values.ravel() for name, values in columns.items()}


def _has_parts(quantity: Quantity) -> bool:
    """Whether a quantity's last axis runs over named parts, which each get a column."""
    return bool(quantity.labels) and len(quantity.axes) > 1


def _components(quantity: Quantity) -> Iterator[tuple[str, np.ndarray]]:
    """Split a quantity into real Cartesian components, each with the suffix of its column.

    The suffixes of a complex tensor are "_xx_real", "_xx_imaginary", "_xy_real" and so on. Named
    parts, such as valleys, are split alike.
    """
    if _has_parts(quantity):
        yield from ((f"_{name}", quantity.values[..., n]) for n, name in enumerate(quantity.labels))
        return
    values, count = quantity.values, sum(axis in DIRECTIONS for axis in quantity.axes)
    for index in np.ndindex(values.shape[values.ndim - count :]):
        suffix, part = "_" * bool(count) + "".join("xyz"[n] for n in index), values[..., *index]
        if np.iscomplexobj(part):
            yield from ((f"{suffix}_real", part.real), (f"{suffix}_imaginary", part.imag))
        else:
            yield suffix, part


def _rows(result: StudyResult, table: str, most: int | None = None) -> Iterator[dict[str, Any]]:
    """The rows of a table, with the swept parameters first. `most` limits the rows of a point."""
    if table == "means":
        for mean in seed_means(result.points):
            yield mean.pop("parameters") | mean
        return
    keys = max((point.main_keys for point in result.points), key=len)
    for point in result.points:
        if table == "summary":
            yield point.parameters | {key: point.summary.get(key) for key in ("status", *keys)}
            continue
        columns = _columns(point, table)
        for values in zip(*(column[:most].tolist() for column in columns.values()), strict=True):
            yield point.parameters | dict(zip(columns, values, strict=True))


def _cell(value: Any) -> Any:
    """A value for CSV. Text that a spreadsheet would run as a formula gets a quote in front."""
    if isinstance(value, list | dict):
        return json.dumps(value)
    if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n")):
        return f"'{value}"
    return value


def write_csv(result: StudyResult, table: str, stream: TextIO) -> None:
    """Write one table: "summary", "means", or a group of data sets. "" chooses the main one."""
    stored = {name for point in result.points for name in point.quantities}
    tables = ["summary", "means", *sorted({n.partition("/")[0] for n in stored if "/" in n})]
    if not table:
        main = result.kind if result.kind != "run" else "summary" if result.swept else "series"
        table = main if main in tables else "summary"
    if table not in tables:
        raise InputError(f"--csv {table}: this result has the tables {', '.join(tables)}.")
    # Points may differ in their columns, as with one realization and with several.
    names = dict.fromkeys(name for row in _rows(result, table, 1) for name in row)
    writer = csv.writer(stream, lineterminator="\n")
    if names:
        writer.writerow(map(_cell, names))
    writer.writerows((_cell(row.get(name)) for name in names) for row in _rows(result, table))
