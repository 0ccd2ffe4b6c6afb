"""A result as an xarray Dataset."""

import json
from math import prod
from typing import Any

import numpy as np

from ...errors import InputError, RunError
from ...results.quantity import DIRECTIONS
from .result import Point, Result


def _xarray() -> Any:
    try:
        import xarray
    except ImportError:
        raise RunError("to_xarray needs xarray, an extra. Install it: pip install xarray") from None
    return xarray


def dataset_of(result: Result, group: str | None) -> Any:
    points = [_of_point(point, group) for point in result.points]
    if group and not any(point.variables for point in points):
        raise InputError(f"to_xarray: this result has no group {group!r}.")
    dataset = _joined(points, result) if result.swept else points[0]
    return dataset.assign_attrs(kind=result.kind, status=result.status)


def _of_point(point: Point, group: str | None) -> Any:
    def short(name: str) -> str:
        return name.rpartition("/")[2] if group else name

    chosen = [name for name in point.quantities if not group or name.startswith(f"{group}/")]
    chosen += [a for name in chosen for a in point.quantities[name].axes if a in point.quantities]
    variables = {}
    for name in chosen:
        quantity = point.quantities[name]
        variables[short(name)] = (
            list(map(short, quantity.axes)),
            quantity.values,
            {"units": quantity.units},
        )
    dataset = _xarray().Dataset(variables)
    directed = {
        name: list("xyz")[:size] for name, size in dataset.sizes.items() if name in DIRECTIONS
    }
    return dataset.assign_coords(directed)


def _joined(points: list[Any], result: Result) -> Any:
    """Along the swept keys, or along "point" if they do not fill a grid."""
    for axis in {name for point in points for name in point.dims}:
        having = [point[axis] for point in points if axis in point.dims]
        if not all(np.array_equal(values, having[0]) for values in having):
            points = [_numbered(point, axis) if axis in point.dims else point for point in points]
    joined = _xarray().concat(points, "point", data_vars="all", coords="all", join="outer")
    labels = {key: [_label(p.parameters[key]) for p in result.points] for key in result.swept}
    joined = joined.assign_coords({key: ("point", values) for key, values in labels.items()})
    if prod(len(set(values)) for values in labels.values()) != len(points):
        return joined
    if len(labels) == 1:
        return joined.swap_dims(point=next(iter(labels)))
    return joined.set_index(point=list(labels)).unstack("point").transpose(*labels, ...)


def _numbered(point: Any, axis: str) -> Any:
    """An axis that differs between points is counted instead, and padded with NaN."""
    numbers = np.arange(point.sizes[axis])
    if axis not in point.coords:
        return point.assign_coords({axis: numbers})
    counted = f"{axis}_number"
    return point.assign_coords({counted: (axis, numbers)}).swap_dims({axis: counted})


def _label(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else json.dumps(value)
