"""The scale on which an outcome moves the log odds of responding."""

from typing import Literal

import numpy as np
from scipy.special import ndtri

from nonresp.estimation.requests import is_binary
from nonresp.sampling.groups import Floats, Mask
from nonresp.sampling.sample import Sample

Score = Literal["value", "any", "rank"]


class Scale:
    """The function that turns an outcome's values into scores.

    The answers and base weights of the respondents in `rows` fix the ranks and the standard
    deviation. Imputed values are left out, unless there are no others.

    The score `rank` is twice the mid-rank: the share below a value, plus the share at or below it.
    So the quartiles are one unit apart, as are 0 and 1 for a 0/1 outcome, whatever their shares.
    """

    def __init__(self, score: Score, outcome: str, sample: Sample, rows: Mask) -> None:
        imputed = sample.imputed_rows.get(sample.columns.split(outcome)[0])
        rows = rows if imputed is None or imputed[rows].all() else rows & ~imputed
        self.values = sample.columns.numbers(outcome, rows)[rows]
        self.weights = sample.base_weights[rows] / sample.base_weights[rows].sum()
        self.score: Score = "any" if score == "rank" and is_binary(self.values) else score

    def __call__(self, y: Floats) -> Floats:
        """Return the score of each value, with the shape of `y`."""
        if self.score != "rank":
            return (y > 0) * 1.0 if self.score == "any" else y
        return 2 * mid_ranks(y, self.values, self.weights)

    @property
    def is_bounded(self) -> bool:
        return self.score != "value" or is_binary(self.values)

    @property
    def unit(self) -> float:
        """A natural step of the score: 1 if it is bounded, or else its standard deviation."""
        return 1.0 if self.is_bounded else standard_deviation(self.values, self.weights)


def mid_ranks(y: Floats, values: Floats, weights: Floats) -> Floats:
    """Return the weighted share of `values` below each y, plus half the share equal to it."""
    order = np.argsort(values)
    ordered, shares = values[order], np.r_[0, weights[order].cumsum()] / weights.sum()
    return (shares[ordered.searchsorted(y, "left")] + shares[ordered.searchsorted(y, "right")]) / 2


def normal_scores(values: Floats, weights: Floats) -> Floats:
    """Return Φ⁻¹ of each value's mid-rank: Φ⁻¹((rank − ½) / m), for m equal `weights`."""
    return np.asarray(ndtri(mid_ranks(values, values, weights)))


def standard_deviation(values: Floats, weights: Floats) -> float:
    mean = np.average(values, weights=weights)
    return float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
