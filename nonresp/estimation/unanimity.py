"""Limits for a domain whose answers are all the same, most often 0, and so show no variance."""

from functools import partial

import numpy as np

from nonresp.errors import PrecisionWarning
from nonresp.estimation.variance.intervals import korn_graubard
from nonresp.estimation.variance.quantity import Quantity
from nonresp.estimation.variance.respondents import Respondents
from nonresp.sampling.groups import Floats, Mask


def unseen_reach(
    quantity: Quantity, column: str, se: Floats, df: Floats, confidence: float
) -> Floats:
    """Return how far the truth could lie below (row 0) and above (row 1) each domain's estimate.

    The reach is 0 unless all of the domain's answers are the same. Then as many units could differ
    as the binomial limit allows, each by as much as the survey's other answers do.
    """
    reach, answered = np.zeros((2, len(se))), Respondents.of(quantity)
    doubted = ((se == 0) | (quantity.estimate == 0)) & quantity.domains.in_population
    if not (doubted := doubted & (answered.respondents > 1) & ~quantity.undefined).any():
        return reach
    values, weights = quantity.numerator[answered.rows], np.abs(quantity.chain.weights)
    least, most = answered.domains.minimum(values), -answered.domains.minimum(-values)
    # An outcome that varies in no domain is a fact about the domains, such as their area.
    doubted &= (least == most) & (least < most).any() & ~_by_definition(quantity, column)
    for value in np.unique(least[doubted]):
        for side, gaps in enumerate([value - values, values - value]):
            if (differing := weights[answered.rows] * (gaps > 0)).any():
                reach[side, doubted & (least == value)] = np.average(gaps, weights=differing)
    unseen = weights * np.sqrt(quantity.response.unobserved_chance) * np.abs(quantity.slope(False))
    reach *= quantity.domains.sum(unseen)
    reach *= korn_graubard(df, answered.effective_size, answered.respondents, confidence)
    if (unanimous := reach.sum(axis=0) > 0).any():
        PrecisionWarning.warn(
            f"Every answer to '{column}' is the same in"
            f" {quantity.domains.where(unanimous)}, which does not show that all the units"
            " there are alike. There is no standard error, and the interval allows for some units"
            " like those elsewhere."
        )
    return reach


def _by_definition(quantity: Quantity, column: str) -> Mask:
    """Return the domains that are formed from the outcome, or of units that are not asked it."""
    sample, domains = quantity.chain.sample, quantity.domains
    origins = partial(sample.edits.origins, sample.columns)
    if origins(column) <= set().union(*map(origins, domains.columns)):
        return np.ones(domains.size, dtype=bool)
    filtered = set(domains.columns) & set(sample.edits.filters(sample.columns, column))
    return (domains.sum(sample.route(column).asked & sample.responded) == 0) & bool(filtered)
