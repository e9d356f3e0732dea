"""Checks of the arguments that the polynomial chaos functions share."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError

Floats = NDArray[np.float64]

#: Highest degree accepted. Beyond it, even counting the terms becomes slow.
MAX_DEGREE = 30


def finite_array(values: ArrayLike, name: str, ndim: int) -> Floats:
    """``values`` as floats, which must be finite, not empty, and have ``ndim`` dimensions."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only: {error}") from None
    if array.ndim != ndim or array.size == 0:
        raise InputError(f"{name} must be a non-empty {ndim}-D array, not of shape {array.shape}.")
    # The extremes reveal any NaN or infinity without a mask as large as the array.
    if not (np.isfinite(array.min()) and np.isfinite(array.max())):
        first = np.argwhere(~np.isfinite(array))[0]
        raise InputError(
            f"{name}{first.tolist()} is {array[tuple(first)]}. Remove or fill in such values."
        )
    return array


def regression_data(x: ArrayLike, y: ArrayLike, name: str) -> tuple[Floats, Floats]:
    """A matrix called ``name`` and one response for each of its two or more rows."""
    x, y = finite_array(x, name, 2), finite_array(y, "y", 1)
    if len(x) != len(y):
        raise InputError(f"{name} has {len(x)} rows, but y has {len(y)} values.")
    if len(y) < 2:
        raise InputError("A leave-one-out error needs at least 2 samples, but there is 1 sample.")
    return x, y


def check_whole(value: object, name: str, most: float = np.inf) -> None:
    """Refuse anything but a whole number from 0 to ``most``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not 0 <= int(value) <= most:
        span = f"from 0 to {most}" if np.isfinite(most) else "of 0 or more"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")


def is_constant(values: Floats) -> NDArray[np.bool_]:
    """Whether each column varies by no more than rounding, whatever its units."""
    return np.ptp(values, axis=0) <= 1e-14 * np.abs(values).max(axis=0)
