"""Means over the estimates of a trace, and their standard errors.

An estimate is the value that one random vector gives, together with its partner if it has one. An
exact trace has a single estimate.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..backend.engines import SiteBasis, TraceVectors
from ..results import Findings, Quantity


def error_from_scatter(trace: TraceVectors, scatter: np.ndarray) -> np.ndarray:
    """The standard error of a mean over R random vectors, scatter / sqrt(R - 1).

    It is 0 for an exact trace, and NaN for one random vector.
    """
    if isinstance(trace, SiteBasis):
        return np.zeros(np.shape(scatter))
    return scatter / np.sqrt(trace.estimates - 1 or np.nan)


def standard_error(trace: TraceVectors, estimates: np.ndarray) -> np.ndarray:
    """The standard error of the mean along the first axis."""
    return error_from_scatter(trace, estimates.std(axis=0))


def mean_and_error(trace: TraceVectors, estimates: np.ndarray) -> np.ndarray:
    """The mean along the first axis and its standard error, stacked along a new first axis."""
    return np.array([estimates.mean(axis=0), standard_error(trace, estimates)])


def jackknife(
    trace: TraceVectors, function: Callable[..., np.ndarray], *estimates: np.ndarray
) -> np.ndarray:
    """A function of some means and its standard error, stacked along a new first axis.

    The error comes from leaving out each estimate in turn. The function must allow a leading axis.
    """
    others = max(trace.estimates - 1, 1)
    value = function(*(each.mean(axis=0) for each in estimates))
    left_out = function(
        *(each.mean(axis=0) + (each.mean(axis=0) - each) / others for each in estimates)
    )
    return np.array([value, error_from_scatter(trace, others * left_out.std(axis=0))])


def error_bar(name: str, quantity: Quantity, error: np.ndarray) -> Findings:
    """The error bar of a quantity, as a data set like it. One that is not known is left out."""
    return {} if np.isnan(error).any() else {name: replace(quantity, values=error)}


def with_error(name: str, quantity: Quantity, error_name: str, error: np.ndarray) -> Findings:
    """A data set and its error bar."""
    return {name: quantity} | error_bar(error_name, quantity, error)


def estimated(trace: TraceVectors, name: str, error_name: str, estimates: Quantity) -> Findings:
    """A data set and its error bar, from values that have the estimates along a first axis."""
    mean, error = mean_and_error(trace, estimates.values)
    return with_error(name, replace(estimates, values=mean), error_name, error)
