"""Variances of a Horvitz-Thompson total from joint inclusion probabilities."""

import numpy as np
from numpy.typing import ArrayLike

from nonresp.errors import InputError
from nonresp.sampling.groups import Floats


def horvitz_thompson(values: ArrayLike, joint: ArrayLike) -> float:
    """Return Horvitz and Thompson's (1952) estimate of the variance of a total.

    The estimate is ΣΣ (1 - πi πj / πij) (yi / πi) (yj / πj), over all sampled units i and j.

    Parameters
    ----------
    values : array of n numbers
        The outcome y of every sampled unit. None may be missing.
    joint : n by n array
        The joint inclusion probabilities πij, with each unit's probability πi on the diagonal.

    Returns
    -------
    float
        The estimated variance, which can be negative.

    Examples
    --------
    Two of four units are drawn, so this is 4² (1 - 2/4) s² / 2, with s² = 2.

    >>> import nonresp as nr
    >>> round(nr.formulas.horvitz_thompson([1, 3], [[1 / 2, 1 / 6], [1 / 6, 1 / 2]]), 6)
    8.0
    """
    expanded, weights = _expanded_values_and_pair_weights(values, joint)
    return float(expanded @ weights @ expanded)


def sen_yates_grundy(values: ArrayLike, joint: ArrayLike) -> float:
    """Return the Sen-Yates-Grundy estimate of the variance of a total, for a fixed sample size.

    The estimate is Σ (πi πj / πij - 1) (yi / πi - yj / πj)², over the pairs of sampled units. It is
    from Sen (1953) and Yates and Grundy (1953).

    Parameters
    ----------
    values : array of n numbers
        The outcome y of every sampled unit. None may be missing.
    joint : n by n array
        The joint inclusion probabilities πij, with each unit's probability πi on the diagonal.

    Returns
    -------
    float
        The estimated variance.

    Examples
    --------
    The one pair gives (6/4 - 1) (2 - 6)².

    >>> import nonresp as nr
    >>> round(nr.formulas.sen_yates_grundy([1, 3], [[1 / 2, 1 / 6], [1 / 6, 1 / 2]]), 6)
    8.0
    """
    expanded, weights = _expanded_values_and_pair_weights(values, joint)
    return float(-(weights * np.subtract.outer(expanded, expanded) ** 2).sum() / 2)


def _expanded_values_and_pair_weights(values: ArrayLike, joint: ArrayLike) -> tuple[Floats, Floats]:
    """Check the inputs. Return yi / πi with shape (n,), and 1 - πi πj / πij with shape (n, n)."""
    y, pi_joint = np.asarray(values, dtype=np.float64), np.asarray(joint, dtype=np.float64)
    if y.ndim != 1 or pi_joint.shape != (len(y), len(y)):
        raise InputError(
            f"joint must be {y.size} by {y.size}, like values, but has shape {pi_joint.shape}."
        )
    if not np.isfinite(y).all():
        raise InputError("values must all be finite: these variances assume complete response.")
    pi = np.diag(pi_joint)
    possible = (pi_joint > 0) & (pi_joint <= np.minimum.outer(pi, pi) + 1e-12) & (pi_joint <= 1)
    if not (possible.all() and np.allclose(pi_joint, pi_joint.T)):
        raise InputError(
            "joint must be symmetric, with every entry above 0 and no larger than either unit's "
            "own probability, which stands on the diagonal."
        )
    return y / pi, 1 - np.outer(pi, pi) / pi_joint
