"""A result as an xarray Dataset."""

import json
from math import prod
from typing import Any

import numpy as np

from ...errors import InputError, RunError
from ...results import DIRECTIONS, Point, StudyResult


def _xarray() -> Any:
    try:
        import xarray
    except ImportError:
        raise RunError("to_xarray needs xarray, an extra. Install it: pip install xarray") from None
    return xarray


def dataset_of(result: StudyResult, group: str | None) -> Any:
    """All data sets of a result, or those of one `group`. A sweep adds its keys as dimensions."""
    points = [_point_dataset(point, group) for point in result.points]
    if group and not any(point.variables for point in points):
        raise InputError(f"to_xarray: this result has no group {group!r}.")
    dataset = _join_points(points, result) if result.swept else points[0]
    return dataset.assign_attrs(kind=result.kind, status=result.status)


def _point_dataset(point: Point, group: str | None) -> Any:
    """The Dataset of one point. Within a `group`, names lose the group's prefix."""

    def short(name: str) -> str:
        return name.rpartition("/")[2] if group else name

    chosen = [name for name in point.quantities if not group or name.startswith(f"{group}/")]
    chosen += [a for name in chosen for a in point.quantities[name].axes if a in point.quantities]
    variables, labels = {}, {}
    for name in chosen:
        quantity = point.quantities[name]
        axes = list(map(short, quantity.axes))
        variables[short(name)] = axes, quantity.values, {"units": quantity.units}
        if quantity.labels and all(quantity.labels):
            labels[axes[-1]] = list(quantity.labels)
    dataset = _xarray().Dataset(variables, labels)
    directions = [axis for axis in dataset.dims if axis in DIRECTIONS]
    return dataset.assign_coords({axis: list("xyz")[: dataset.sizes[axis]] for axis in directions})


def _join_points(points: list[Any], result: StudyResult) -> Any:
    """Join the points' Datasets along the swept keys, or along "point" if they fill no grid."""
    for axis in {name for point in points for name in point.dims}:
        having = [point[axis] for point in points if axis in point.dims]
        if not all(np.array_equal(values, having[0]) for values in having):
            points = [
                _index_by_number(point, axis) if axis in point.dims else point for point in points
            ]
    joined = _xarray().concat(points, "point", data_vars="all", coords="all", join="outer")
    labels = {key: [_coordinate(p.parameters[key]) for p in result.points] for key in result.swept}
    joined = joined.assign_coords({key: ("point", values) for key, values in labels.items()})
    if prod(len(set(values)) for values in labels.values()) != len(points):
        return joined
    if len(labels) == 1:
        return joined.swap_dims(point=next(iter(labels)))
    return joined.set_index(point=list(labels)).unstack("point").transpose(*labels, ...)


def _index_by_number(point: Any, axis: str) -> Any:
    """Index an axis by 0, 1, 2, ..., since its values differ between points.

    Joining then pads the shorter points with NaN.
    """
    numbers = np.arange(point.sizes[axis])
    if axis not in point.coords:
        return point.assign_coords({axis: numbers})
    counted = f"{axis}_number"
    return point.assign_coords({counted: (axis, numbers)}).swap_dims({axis: counted})


def _coordinate(value: Any) -> Any:
    """A swept value as a coordinate. A list or a table becomes its JSON text."""
    return value if isinstance(value, int | float | str) else json.dumps(value)
