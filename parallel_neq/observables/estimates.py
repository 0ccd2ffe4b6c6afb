"""Means over the trace vectors, and their error bars."""

from dataclasses import replace

import numpy as np
from scipy import interpolate

from ..backend.engines.vectors import SiteBasis, TraceVectors
from ..results.quantity import Findings, Quantity


def standard_error(trace: TraceVectors, estimates: np.ndarray) -> np.ndarray:
    """Of the mean along the first axis: 0 for an exact trace, and NaN for one realization."""
    return error_from_scatter(trace, estimates.std(axis=0))


def mean_and_error(trace: TraceVectors, estimates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return estimates.mean(axis=0), standard_error(trace, estimates)


def error_from_scatter(trace: TraceVectors, scatter: np.ndarray) -> np.ndarray:
    if isinstance(trace, SiteBasis):
        return np.zeros(np.shape(scatter))
    return scatter / np.sqrt(trace.estimates - 1 or np.nan)


def with_error(name: str, quantity: Quantity, error_name: str, error: np.ndarray) -> Findings:
    """An error that is not known is left out."""
    known = not np.isnan(error).any()
    return {name: quantity} | ({error_name: replace(quantity, values=error)} if known else {})


def estimated(trace: TraceVectors, name: str, error_name: str, estimates: Quantity) -> Findings:
    """The mean and its error, from values that have the estimates along one more, first axis."""
    mean = replace(estimates, values=estimates.values.mean(axis=0))
    return with_error(name, mean, error_name, standard_error(trace, estimates.values))


def integrated(times: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """From the first time to each, for [estimate][time]."""
    if len(times) < 2:
        return np.zeros(rates.shape)
    spline = interpolate.make_interp_spline(times, rates.T, k=5 if len(times) > 5 else 1)
    totals = spline.antiderivative()(times).T
    return totals - totals[:, :1]
