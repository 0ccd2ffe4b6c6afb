"""The forms of the functions that a user may give, and errors that show the right form."""

import inspect
from typing import Any

import numpy as np

from ..errors import InputError

_FORMS = {
    "drive": ("time_fs", "two or three finite numbers, (Ax, Ay) or (Ax, Ay, Az)"),
    "potential": ("positions, time_fs", "a finite real energy for each row of positions"),
    "targets": ("energies_eV, time_fs", "a finite real occupation for each energy"),
    "observables: onsite": ("positions, time_fs", "a finite real number for each row of positions"),
    "observables: bonds": ("vectors, hoppings_eV, time_fs", "a finite number for each bond"),
    "carriers_by": ("positions", "a number from 0 to 1 for each row of positions"),
    "motion: displacement": ("positions, time_fs", "three finite numbers for each position"),
    "motion: hoppings": ("vectors, hoppings_eV, time_fs", "a finite number for each bond"),
}
"""For each kind of function, its arguments and what it returns."""


def check_arguments(name: str, function: Any) -> None:
    """Refuse a function that cannot be called with the arguments of its kind."""
    arguments, result = _FORMS[name]
    try:
        inspect.signature(function, follow_wrapped=False).bind(*arguments.split(", "))
    except ValueError:  # some built-in functions do not tell their arguments
        return
    except TypeError as error:
        raise InputError(
            f"{name} must be a function f({arguments}) that returns {result}; but {error}."
        ) from None


def checked_result(
    name: str, values: Any, *shapes: tuple[int, ...], is_real: bool = True
) -> np.ndarray:
    """What a function returned, as an array of one of these `shapes`. The first is the usual."""
    try:
        array = np.asarray(values)
        is_finite = bool(np.isfinite(array).all())
    except (TypeError, ValueError):
        found = f"{values!r:.60}"
    else:
        if array.shape not in shapes:
            found = f"the shape {array.shape}"
        elif is_real and np.iscomplexobj(array):
            found = "complex numbers"
        elif not is_finite:
            found = "NaN or infinity"
        else:
            return array
    arguments, result = _FORMS[name]
    raise InputError(
        f"{name}: f({arguments}) must return {result}. Here that is an array of shape {shapes[0]}, "
        f"but it returned {found}."
    )
