"""Numbers as text, with only the digits that their precision supports."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np


def places(se: float, estimate: float = math.nan) -> int:
    """Return the decimal places that show a standard error to two significant figures.

    Parameters
    ----------
    se : float
        The standard error.
    estimate : float, optional
        Shown to four figures instead, where the standard error is 0 or missing.

    Returns
    -------
    int
    """
    for value, figures in ((se, 2), (abs(estimate), 4)):
        if math.isfinite(value) and value > 0:
            return min(max(figures - 1 - math.floor(math.log10(value)), 0), 12)
    return 0


def rounding(se: float, estimate: float = math.nan) -> int:
    """Return `places`, or a negative number to round a standard error of 1,000 or more to tens."""
    return 2 - math.floor(math.log10(se)) if 1000 <= se < math.inf else places(se, estimate)


def implied_se(rows: Any, confidence: float = 0.95) -> Any:
    """Return the larger of the standard error and the one that the interval implies.

    The interval implies half its width over z, the normal critical value. Either may be missing.
    `rows` is one row of estimates, which gives a number, or a table, which gives a column.
    """
    z = NormalDist().inv_cdf((1 + confidence) / 2)
    return np.fmax(rows["se"], (rows["upper"] - rows["lower"]) / 2 / z)


def visible_places(value: float, decimals: int) -> int:
    """Return `decimals`, or as many more as keep a value that is not 0 from showing as 0."""
    if not 0 < abs(value) <= 10.0**-decimals / 2:
        return decimals
    return min(-math.floor(math.log10(abs(value))), 12)


def row_rounding(row: Any) -> int:
    """Return the decimal places for one row of estimates, which follow its interval."""
    decimals = rounding(implied_se(row), row["estimate"])
    # One long arm must not round away a count that is certain, at the end of the other arm.
    decimals = max(decimals, min(rounding(row["se"]), 0))
    has_one_sign = row["lower"] >= 0 or row["upper"] <= 0
    return visible_places(row["estimate"], decimals) if has_one_sign else decimals


def se_text(se: float, decimals: int) -> str:
    """Write a standard error. It shows as 0 only if it is 0, which marks an exact figure."""
    return number(se, visible_places(se, decimals))


def cv_places(cv: float, decimals: int = 0) -> int:
    """Return the decimal places of a CV as a percentage, so that only a CV of 0 shows as 0%."""
    return visible_places(100 * cv, decimals)


def number(value: float, decimals: int = 0) -> str:
    """Write a number with thousands separators. A missing value gives empty text.

    Parameters
    ----------
    value : float
        The number to write.
    decimals : int
        The decimal places. -1 rounds to tens, and -2 to hundreds.

    Returns
    -------
    str
    """
    if decimals < 0:
        value, decimals = round(float(value), decimals), 0
    return "" if math.isnan(value) else f"{value:z,.{decimals}f}"


def percent(share: float, decimals: int = 1) -> str:
    """Write a share as a percentage. A missing value gives empty text.

    Parameters
    ----------
    share : float
        A share, such as 0.25 for 25%.
    decimals : int
        The decimal places of the percentage.

    Returns
    -------
    str
    """
    return "" if math.isnan(share) else f"{share:z.{decimals}%}"


def p_value(p: float) -> str:
    return "< 0.0001" if p < 1e-4 else number(p, 4)


def level(confidence: float) -> str:
    """Write a confidence level as a percentage, with only the digits that it has.

    Parameters
    ----------
    confidence : float
        A level, such as 0.95.

    Returns
    -------
    str
    """
    return f"{100 * confidence:g}%"


def odds_step(gamma: float) -> float:
    """Return a power of ten of the outcome's units, over which this log odds ratio is legible."""
    legible = 0.02 <= abs(gamma) <= 5 or not (math.isfinite(gamma) and gamma)
    return 1.0 if legible else 10.0 ** math.ceil(math.log10(0.1 / abs(gamma)))


def units(step: float) -> str:
    return "unit" if step == 1 else f"{step:,.10g} units"


def contrast(outcome: str, score: str) -> str:
    """Say what an odds ratio compares, under the score "any" or "rank"."""
    if score == "any":
        return f"any {outcome} rather than none"
    return f"{outcome} 50 percentiles higher"


def odds_phrase(gamma: float, outcome: str, score: str = "value") -> str:
    if score != "value":
        return f"multiply by {math.exp(gamma):.3g} with {contrast(outcome, score)}"
    step = odds_step(gamma)
    return f"multiply by {math.exp(gamma * step):.3g} for each {units(step)} of {outcome}"
