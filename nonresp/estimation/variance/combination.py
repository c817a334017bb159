"""The interval of a linear combination of estimates, from the intervals of its terms.

An interval has two arms: the estimate less the lower limit, and the upper limit less the estimate.
For L = Σ_a c_a θ_a, where the estimates have the correlations R, each arm of L is

    √(Σ_a Σ_b c_a c_b R_ab x_a x_b)        Zou and Donner (2008)

Here x_a is the arm of θ_a that moves L in that direction: the same arm where c_a is positive, and
the opposite one where it is negative. So L inherits the skew of its terms, and their bounds.

That rule pairs the long arm of one term of a difference with the short arm of the other. But terms
with a high correlation err on the same side, so the skew that they share cancels. On panels of
skewed counts with correlations over 0.9, the rule covered 86% to 99%, and was up to twice as wide
as it need be. So we split off the part of R that the terms share,

    S = R⁺ − λ I,

where R⁺ is R with 0 for each negative entry, and λ is its least eigenvalue. For two terms, every
entry of S is their correlation. Each arm of L is then

    √(Σ_a Σ_b c_a c_b ((R − S)_ab x_a x_b + S_ab y_a y_b)).

The y_a are all lower arms or all upper arms: those that move L in the arm's direction when the
terms err together. This form is ours, and covered 91% to 98% on those panels. It is Zou and
Donner's where no correlation is positive, or every interval is symmetric. It is exact where one
term is a positive multiple of the other.
"""

import numpy as np

from nonresp.sampling.groups import Floats


def combined_arms(coefficients: Floats, arms: Floats, correlations: Floats) -> Floats:
    """Return the arms of each row's linear combination, with shape (2, rows).

    `coefficients` is (rows, terms), `arms` is (2, rows, terms), and `correlations` is
    (rows, terms, terms). In `arms` and in the result, row 0 holds the estimate less the lower
    limit, and row 1 the upper limit less the estimate. A term whose coefficient is 0 is ignored,
    even if its arms or its correlations are NaN.

    Each arm is √(Σ_a Σ_b c_a c_b ((R − S)_ab x_a x_b + S_ab y_a y_b)), for the `coefficients` c_a
    and the `correlations` R. See docs/variance.md, "Differences, changes and slopes".
    """
    used = coefficients != 0
    facing_arms = np.where(coefficients > 0, arms, arms[::-1])
    facing_arms = coefficients * np.where(used, facing_arms, 0)
    same_side_arms = coefficients * np.where(used, arms, 0)
    rises_with_terms = same_side_arms.sum(axis=(0, 2)) >= 0
    same_side_arms = np.where(rises_with_terms[:, None], same_side_arms, same_side_arms[::-1])

    identity = np.eye(coefficients.shape[1])
    correlations = np.where(used[:, :, None] & used[:, None, :], correlations, identity)
    positive = np.fmax(correlations, 0)
    least_eigenvalue = np.linalg.eigvalsh(positive)[:, 0].clip(0, 1)
    shared = positive - least_eigenvalue[:, None, None] * identity

    squares = np.einsum("sra,rab,srb->sr", facing_arms, correlations - shared, facing_arms)
    squares += np.einsum("sra,rab,srb->sr", same_side_arms, shared, same_side_arms)
    return np.sqrt(np.maximum(squares, 0))
