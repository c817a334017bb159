"""The interval of a linear combination of estimates, from the intervals of its terms.

An interval has two arms: the estimate less the lower limit, and the upper limit less the estimate.
For L = Σ_a c_a θ_a, where the estimates have the correlations R, each arm of L is

    √(Σ_a Σ_b c_a c_b R_ab x_a x_b)        Zou and Donner (2008)

Here x_a is the arm of θ_a that moves L in that direction: the same arm where c_a is positive, and
the opposite one where it is negative. So L inherits the skew of its terms, and their bounds.
"""

import numpy as np

from nonresp.sampling.groups import Floats


def combined_arms(coefficients: Floats, arms: Floats, correlations: Floats) -> Floats:
    """Return the arms of each row's linear combination, with shape (2, rows).

    `coefficients` is (rows, terms), `arms` is (2, rows, terms), and `correlations` is
    (rows, terms, terms). In `arms` and in the result, row 0 holds the estimate less the lower
    limit, and row 1 the upper limit less the estimate. A term whose coefficient is 0 is ignored,
    even if its arms or its correlations are NaN.
    """
    used = coefficients != 0
    facing_arms = np.where(coefficients > 0, arms, arms[::-1])
    scaled_arms = coefficients * np.where(used, facing_arms, 0)
    correlations = np.where(used[:, :, None] & used[:, None, :], correlations, 0)
    squares = np.einsum("sra,rab,srb->sr", scaled_arms, correlations, scaled_arms)
    return np.sqrt(np.maximum(squares, 0))
