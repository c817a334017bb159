"""Confidence limits from an estimate θ, its standard error SE and its degrees of freedom ν.

With t* for Student's critical value, and κ for the skew of the estimate, the limits are

    symmetric   θ ± t* SE
    skewed      θ − SE (3 / κ) (∛(1 + κ (±t* − κ / 6)) − 1)    Hall (1992)
    log         θ exp(±t* SE / θ)
    logit       expit(logit θ ± t* SE / (θ (1 − θ)))        at 0 and 1, Korn and Graubard (1998)

See docs/variance.md, "Intervals". Arrays have the shape (statistics,) unless a docstring gives
another. Limits have the shape (2, statistics): row 0 holds the lower limits, and row 1 the upper.
"""

import numpy as np
from scipy.special import expit, logit, stdtrit

from nonresp.errors import InputError
from nonresp.sampling.groups import Floats, divide

EDGE = 1e-12
"""A share this close to 0 or to 1 is taken to be exactly there."""
LONGEST_LOG_ARM = 3
"""About the arm, over t* SE, that a count of one event has with many degrees of freedom."""
LARGEST_EXPONENT = 700
"""The exponential of much more than this overflows."""


def critical_value(df: Floats, confidence: float) -> Floats:
    """Return t*, the two-sided critical value of Student's t (docs/variance.md, "Intervals")."""
    if not (isinstance(confidence, float) and 0 < confidence < 1):
        raise InputError(
            f"confidence must lie between 0 and 1, such as 0.95, but is {confidence!r}."
        )
    return np.asarray(stdtrit(df, (1 + confidence) / 2))


def symmetric(estimate: Floats, se: Floats, df: Floats, confidence: float) -> Floats:
    """Return the limits θ ± t* SE (docs/variance.md, "Intervals").

    The shape is (2, statistics): row 0 holds the lower limits, and row 1 the upper.
    """
    return estimate + np.outer([-1, 1], critical_value(df, confidence) * se)


def skewed(estimate: Floats, se: Floats, df: Floats, skew: Floats, confidence: float) -> Floats:
    """Return Hall's (1992) limits, which reach further on the side of the estimate's long tail.

    `skew` is κ in docs/variance.md, "Skew". The shape is (2, statistics): row 0 holds the lower
    limits, and row 1 the upper.
    """
    shifted_t = np.outer([1, -1], critical_value(df, confidence)) - skew / 6
    root = np.cbrt(1 + skew * shifted_t)
    # This is SE (3 / κ) (root − 1), in a form that does not divide by a skew of 0.
    return estimate - se * 3 * shifted_t / (root**2 + root + 1)


def positive(estimate: Floats, se: Floats, df: Floats, confidence: float) -> Floats:
    """Return the log-scale limits θ exp(±t* SE / θ), for a count with no known ceiling.

    With very few degrees of freedom the exponential runs to thousands of times the count, so the
    upper arm is at most `LONGEST_LOG_ARM` times t* SE. The shape is (2, statistics): row 0 holds
    the lower limits, and row 1 the upper. See the total of a 0/1 outcome in docs/variance.md,
    "Intervals".
    """
    log_ratios = symmetric(np.zeros_like(se), divide(se, estimate), df, confidence)
    ratios = np.exp(np.minimum(log_ratios, LARGEST_EXPONENT))
    return estimate * np.minimum(ratios, 1 + LONGEST_LOG_ARM * np.abs(log_ratios))


def korn_graubard(
    df: Floats, effective_size: Floats, respondents: Floats, confidence: float
) -> Floats:
    """Return Korn and Graubard's (1998) upper limit for a share that is estimated at 0.

    This is the exact binomial limit for no successes in m* trials. Here m* is Kish's effective
    size m_eff, lowered where the design has fewer degrees of freedom than m − 1. All the arrays
    have the shape (statistics,). See docs/variance.md, "Intervals".
    """
    t_if_simple_random = critical_value(np.maximum(respondents - 1, 1), confidence)
    t_ratio = t_if_simple_random / critical_value(df, confidence)
    return 1 - ((1 - confidence) / 2) ** divide(np.ones(1), effective_size * t_ratio**2)


def proportion(
    share: Floats,
    se: Floats,
    df: Floats,
    effective_size: Floats,
    respondents: Floats,
    confidence: float,
) -> Floats:
    """Return the limits of a share: on the logit scale, or Korn and Graubard's at 0 and at 1.

    The shape is (2, statistics): row 0 holds the lower limits, and row 1 the upper. See the mean
    of a 0/1 outcome in docs/variance.md, "Intervals".
    """
    inside = (share > EDGE) & (share < 1 - EDGE)
    inner_share = np.where(inside, share, 0.5)  # The 0.5 only keeps the logit finite.
    logit_se = se / (inner_share * (1 - inner_share))
    logit_limits = expit(symmetric(logit(inner_share), logit_se, df, confidence))
    width = korn_graubard(df, effective_size, respondents, confidence)
    edge_limits = np.where(share < 0.5, [0 * width, width], [1 - width, 1 + 0 * width])
    # Negative weights can push a share outside 0 to 1, where neither method applies.
    outside = (share < -EDGE) | (share > 1 + EDGE)
    symmetric_limits = symmetric(share, se, df, confidence)
    return np.select([inside, outside], [logit_limits, symmetric_limits], edge_limits)


def satterthwaite(
    variance: Floats, within_classes: Floats, squares_over_df: Floats, design_df: Floats
) -> Floats:
    """Return Satterthwaite's (1946) degrees of freedom ν, but no more than the design's.

        ν = V² / (Σ V_h² / ν_h + (V − Σ V_h)² / ν_design)

    `variance` is V, `within_classes` is Σ V_h, `squares_over_df` is Σ V_h² / ν_h, and `design_df`
    is ν_design. All have the shape (statistics,). See docs/variance.md, "Degrees of freedom".
    """
    # The classes' parts are approximate, and can add up to more than the whole.
    total = np.maximum(variance, within_classes)
    df = divide(total**2, squares_over_df + (total - within_classes) ** 2 / design_df, np.inf)
    return np.minimum(df, design_df)
