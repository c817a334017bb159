"""Undoing the errors of binary arithmetic, so that 0.1 + 0.7 falls on a break at 0.8."""

from typing import Any

import numpy as np

RELATIVE_TOLERANCE = 1e-12
"""Numbers that differ by a smaller share than this are equal, unless both are whole."""
_SUM_ERROR = 4 * np.finfo(float).eps
"""The most error that a sum of two decimals can have, as a share of the larger of them."""
_SUM_DIGITS, _SINGLE_PRECISION_DIGITS = 14, 7
_MOST_PLACES = 22
"""The highest power of ten that a float holds exactly."""


def equal_but_for_rounding(left: Any, right: Any) -> Any:
    """Return where two numbers, or arrays of them, differ by no more than rounding error."""
    both_whole = (left == np.rint(left)) & (right == np.rint(right))
    is_close = np.isclose(left, right, rtol=RELATIVE_TOLERANCE, atol=0)
    return np.where(both_whole, left == right, is_close)


def decimal_sum(left: Any, right: Any) -> Any:
    """Return the sum as it would be on paper, where 0.1 + 0.2 - 0.3 is exactly 0."""
    total, size = left + right, np.maximum(np.abs(left), np.abs(right))
    rounded = _rounded(total, size, _SUM_DIGITS)
    return np.where(np.abs(rounded - total) <= _SUM_ERROR * size, rounded, total)


def as_typed(values: Any) -> Any:
    """Return the values with 0.1 for 0.10000000149, which is how single precision holds 0.1."""
    if not (values.astype(np.float32) == values)[values != np.rint(values)].any():
        return values
    rounded = _rounded(values, np.abs(values), _SINGLE_PRECISION_DIGITS)
    return np.where(rounded.astype(np.float32) == values, rounded, values)


def _rounded(values: Any, size: Any, digits: int) -> Any:
    """Round the values to the decimal places that `size` has when written to `digits` figures."""
    with np.errstate(all="ignore"):
        places = digits - 1 - np.floor(np.log10(size))
        scale = 10.0 ** np.clip(places, 0, _MOST_PLACES)
        return np.rint(values * scale) / scale
