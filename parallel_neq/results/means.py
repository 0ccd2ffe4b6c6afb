"""Means over the points of a sweep that differ only in their seeds."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from .result import Point

_AVERAGED = ("absorption", "probe_absorption", "probe_absorption_change")


def is_seed(key: str) -> bool:
    """Whether a key only picks another sample of the same kind, as a trajectory's frame does."""
    return key.endswith((".seed", ".frame"))


def seed_means(points: Sequence[Point]) -> list[dict[str, Any]]:
    """The mean absorption and its error, for each set of finished points alike but for seeds.

    The scatter between seeds includes the noise of each. A lone point keeps its own error.
    """
    groups: dict[str, list[Point]] = {}
    for point in points:
        if "absorption" in point:
            others = {k: v for k, v in point.parameters.items() if not is_seed(k)}
            groups.setdefault(json.dumps(others), []).append(point)
    means = []
    for parameters, group in groups.items():
        mean = {"parameters": json.loads(parameters), "seeds": len(group)}
        for name in filter(group[0].__contains__, _AVERAGED):
            values = np.array([point[name] for point in group])
            error = group[0].summary[f"{name}_error"]
            if len(group) > 1:
                error = float(values.std(ddof=1) / np.sqrt(len(values)))
            mean |= {name: float(values.mean()), f"{name}_error": error}
        means.append(mean)
    return means
