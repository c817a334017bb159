"""The variance s² that a lone respondent, or a lone donor, borrows from classes like its own.

One answer cannot show how much its class varies. Let it be y, with the base weight d. Class h,
whose answers have the root mean square ỹ_h and whose mean base weight is d̄_h, lies at the distance

    |log(ỹ_h / |y|)| + |log(d̄_h / d)|.

The classes within log 4 of the nearest lend their pooled variance, s² = Σ e_i² / Σ (m_h − 1), where
e_i is a residual and m_h a number of respondents. The rule is ours: see docs/variance.md, "Small
classes".
"""

from typing import NamedTuple

import numpy as np

from nonresp.sampling.groups import Floats, Groups, Mask, divide

LENDING_DISTANCE = np.log(4)
"""A class lends if its distance exceeds the nearest class's by no more than this."""
OUTLYING_RATIO = 2
"""An answer this many times above or below all the lenders' answers rescales their variance."""


class Lenders(NamedTuple):
    """The classes that could lend their variance. Each field has the shape (classes,)."""

    residual_squares: Floats
    """The sum of the class's squared residuals, Σ e_i²."""
    df: Floats
    """The degrees of freedom of that sum: m_h − 1, if the residuals are from the class's mean."""
    rms_answer: Floats
    """The root mean square of the class's answers, ỹ_h."""
    mean_weight: Floats
    """The class's mean base weight, d̄_h."""
    smallest_answer: Floats
    """The least magnitude of the class's nonzero answers, or infinity if it has none."""
    largest_answer: Floats
    """The greatest magnitude of the class's answers."""

    @classmethod
    def of(
        cls,
        classes: Groups,
        count: Floats,
        answers: Floats,
        base_weights: Floats,
        residuals: Floats,
        df: Floats,
    ) -> "Lenders":
        """Sum up the answers y_i, base weights d_i and residuals e_i within each class.

        These are the inputs of the borrowed s² in docs/variance.md, "Small classes". `df` has the
        shape (classes,), and the other arrays (rows,). Rows with a `count` of 0 take no part.
        """
        units = classes.sum(count)
        magnitude = np.abs(answers) * (count > 0)
        return cls(
            residual_squares=classes.sum(count * residuals**2),
            df=df,
            rms_answer=np.sqrt(divide(classes.sum(count * answers**2), units)),
            mean_weight=divide(classes.sum(count * base_weights), units),
            smallest_answer=classes.minimum(np.where(magnitude > 0, magnitude, np.inf)),
            largest_answer=np.maximum(-classes.minimum(-magnitude), 0),
        )

    def among(self, chosen: Mask) -> "Lenders":
        """Return only the classes that `chosen`, of shape (classes,), marks.

        This method computes no term; it narrows the classes that may lend the s² of V_lone. See
        docs/variance.md, "Small classes".
        """
        return Lenders(*(column[chosen] for column in self))

    def variance(self, answer: float, base_weight: float) -> float:
        """Return s², the pooled variance of the classes like a lone answer y with base weight d.

        The result is 0 if no class shows any variance. See docs/variance.md, "Small classes".
        """
        candidates, magnitude = self.among(self.df > 0), abs(answer)
        varies = candidates.residual_squares > 1e-20 * candidates.rms_answer**2
        if not varies.any():
            return 0.0
        distance = np.abs(np.log(candidates.mean_weight / base_weight))
        if magnitude:  # An answer of 0, or a class of zeros, says nothing of a unit's size.
            class_size = np.where(candidates.rms_answer > 0, candidates.rms_answer, magnitude)
            distance += np.abs(np.log(class_size / magnitude))
        # The nearest class is sought among those that vary, so that something is always lent.
        lenders = candidates.among(distance <= distance[varies].min() + LENDING_DISTANCE)
        pooled = lenders.residual_squares.sum() / lenders.df.sum()
        lowest = lenders.smallest_answer.min() / OUTLYING_RATIO
        highest = lenders.largest_answer.max() * OUTLYING_RATIO
        if magnitude and not lowest <= magnitude <= highest:
            # No class has answers of this size, so only their relative spread is borrowed.
            mean_square = np.average(lenders.rms_answer**2, weights=lenders.df)
            return float(pooled * magnitude**2 / mean_square if mean_square else pooled)
        return float(pooled)
