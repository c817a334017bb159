"""The bounds that a statistic cannot pass, whatever the unobserved units hold.

Let a domain's observed answers sum to C, and let at most U of its units be unobserved. If each unit
has a value from `least` to `most`, then

    a total     lies from  C + U min(least, 0)          to  C + U max(most, 0)
    a mean      lies from  (C + U least) / (m + U)      to  (C + U most) / (m + U)

for m observed units. These are Manski's (1989) bounds, on the answers themselves and not on their
weighted sum, so they hold with certainty. See docs/variance.md, "What is certain". Arrays have the
shape (domains,), and bounds the shape (2, domains): row 0 holds the lower, and row 1 the upper.
"""

import numpy as np

from nonresp.estimation.request import Request
from nonresp.estimation.variance.quantity import Quantity
from nonresp.sampling.groups import Floats, Mask, divide
from nonresp.sampling.status import ASKED, Disposition
from nonresp.weighting.chain import Chain

NEARLY_ALL = 0.9
MAY_BE_ELIGIBLE = ASKED - {Disposition.FOUND_INELIGIBLE}


def unit_range(request: Request) -> tuple[float, float]:
    """Return the least and the most that one unit could have, or that a ratio could be.

    The range is 0 to 1 for a 0/1 outcome, or else any declared `limits`, or else from 0 up if no
    answer is negative. See docs/variance.md, "What is certain".
    """
    if request.binary:
        return 0.0, 1.0
    if request.declared_limits:
        return request.declared_limits
    quantity = request.quantity
    columns = [
        values for values in (quantity.numerator, quantity.denominator) if values is not None
    ]
    can_be_negative = any(values.min() < 0 for values in columns)
    return (-np.inf if can_be_negative else 0.0), np.inf


def imputed_rows(request: Request) -> Mask:
    """Return the respondents whose outcome or domain was imputed, with the shape (rows,).

    This function computes no term; such rows count towards U, and not towards C. See
    docs/variance.md, "What is certain".
    """
    sample = request.quantity.chain.sample
    imputed = np.zeros(len(sample), dtype=bool)
    for column in (*request.columns, *request.quantity.domains.columns):
        imputed |= sample.imputed_rows.get(column, False)
    return imputed & sample.responded


def could_be_in(quantity: Quantity, rows: Mask, values: Floats) -> Floats:
    """Sum `values` over the unobserved `rows` that could belong to each of the quantity's domains.

    A row with a label belongs to that domain alone. A row could be in any domain if its label is
    blank or imputed, or is one that no respondent has. With the rows' counts as `values`, the sum
    is the listed part of U in a census. With weights, it serves the w and ω of one more answer. See
    docs/variance.md, "What is certain" and "The unseen part".
    """
    domains, sample = quantity.domains, quantity.chain.sample
    by_domain = domains.sum(values * rows)
    is_label = domains.in_population & ~domains.blank() & (domains.sum(sample.responded) > 0)
    is_imputed = any(column in sample.imputed_rows for column in domains.columns)
    if is_imputed or _is_placeholder(quantity, domains.sum(sample.count * rows) * is_label):
        return np.full(domains.size, by_domain.sum())
    return np.where(is_label, by_domain + by_domain[~is_label].sum(), by_domain.sum())


def _is_placeholder(quantity: Quantity, labelled: Floats) -> bool:
    """Return whether one label holds nearly all the unobserved, but fewer of their stand-ins.

    Where only an answer gives the domain, a file may hold one placeholder for everyone else.
    `labelled` counts the unobserved units that have each domain's label. This function computes no
    term; if it is true, every unobserved unit counts in each domain's U. A stand-in is a respondent
    whose weight stands for unobserved units. See docs/variance.md, "What is certain".
    """
    sample = quantity.chain.sample
    stand_ins = sample.responding_count * quantity.response.unobserved_chance
    if sample.subsample:
        stand_ins = stand_ins * sample.subsample.pool
    doubt, commonest = quantity.domains.sum(stand_ins), labelled.argmax()
    share = labelled[commonest] / (labelled.sum() or 1)
    return bool(share >= NEARLY_ALL and doubt[commonest] < (share - 0.05) * doubt.sum())


def unobserved_in_census(request: Request) -> Floats:
    """Return U in a census: the most units of each domain that could have gone unobserved.

    See docs/variance.md, "What is certain".
    """
    chain, sample = request.quantity.chain, request.quantity.chain.sample
    unobserved = (sample.rows(MAY_BE_ELIGIBLE) & ~sample.responded) | imputed_rows(request)
    listed = could_be_in(request.quantity, unobserved, sample.count)
    # Known totals beyond the census's rows stand for nonrespondents that the data leave out.
    unlisted = chain.weights.sum() - sample.count @ sample.rows(MAY_BE_ELIGIBLE)
    if chain.is_calibrated:
        stood_for = request.quantity.domains.sum(
            chain.weights - sample.count * ~unobserved * sample.responded
        )
        unlisted = max(unlisted, np.maximum(stood_for - listed, 0).sum())
    return listed + (unlisted if unlisted > 1e-6 * sample.count.sum() else 0.0)


def certain_bounds(request: Request, known_sizes: Floats | None = None) -> Floats:
    """Return the bounds of each domain's statistic.

    For a total, `known_sizes` holds the most units that each domain could have, and infinity where
    that is unknown. A census needs none, since its rows show it. Only in a census is a mean held to
    more than the range of one unit. The bounds come from C, the sum of the observed answers, and U,
    the most units unobserved. Row 0 holds the lower, and row 1 the upper. See docs/variance.md,
    "What is certain".
    """
    quantity, sample = request.quantity, request.quantity.chain.sample
    domains, (least, most) = quantity.domains, unit_range(request)
    is_total, extremes = quantity.denominator is None, np.tile([[least], [most]], domains.size)
    if not (is_total or (sample.layout.is_census and (request.binary or quantity.is_mean))):
        return extremes
    observed = sample.responding_count * ~imputed_rows(request)
    if not _weights_count_units(quantity.chain):
        observed, unobserved = 0 * observed, np.full(domains.size, np.inf)
    elif sample.layout.is_census:
        unobserved = unobserved_in_census(request)
    elif known_sizes is not None:
        unobserved = np.maximum(known_sizes - domains.sum(observed), 0)
    else:
        unobserved = np.full(domains.size, np.inf)
    answers = domains.sum(observed * quantity.numerator)
    if quantity.denominator is None:
        least_unseen, most_unseen = (
            _times(unobserved, min(least, 0)),
            _times(unobserved, max(most, 0)),
        )
        return answers + np.array([least_unseen, most_unseen])
    units = domains.sum(observed * quantity.denominator)
    is_bounded = np.isfinite(unobserved)
    unobserved = np.where(is_bounded, unobserved, 0)
    totals = answers + np.array([_times(unobserved, least), _times(unobserved, most)])
    return np.where(is_bounded, divide(totals, units + unobserved), extremes)


def within(limits: Floats, estimate: Floats, bounds: Floats) -> Floats:
    """Cut the limits at the bounds.

    An estimate that is itself past a bound stays in its interval. Its other arm then starts from
    the bound, so that the interval holds values that are possible. This function applies the third
    rule of an interval. See docs/variance.md, "What is certain".
    """
    possible = np.clip(estimate, *bounds)
    from_possible = limits + (possible - estimate)
    widest = np.array(
        [np.minimum(limits[0], from_possible[0]), np.maximum(limits[1], from_possible[1])]
    )
    return np.clip(widest, np.minimum(bounds[0], estimate), np.maximum(bounds[1], estimate))


def _weights_count_units(chain: Chain) -> bool:
    """Return whether a total is one over the population's units, and so includes the answers.

    It is not if the weights were scaled to the sample's size, or measure some area or length of
    which a unit can have less than 1. This function computes no term; the bounds use C and U only
    if it is true. See docs/variance.md, "What is certain".
    """
    sample = chain.sample
    if chain.is_calibrated:
        expands = chain.weights.sum() > sample.count.sum() or sample.layout.is_census
        return bool(expands and chain.rescaling * sample.layout.weight.min() >= 1 - 1e-9)
    return bool(sample.layout.expands_to_population and sample.layout.weight.min() >= 1)


def _times(units: Floats, value: float) -> Floats:
    """Multiply, taking 0 times infinity as 0.

    This function gives U times the least or the most that one unit could have. See
    docs/variance.md, "What is certain".
    """
    product = np.zeros(len(units))
    return np.multiply(units, value, out=product, where=(units > 0) & (value != 0))
