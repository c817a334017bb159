"""Limits for a statistic whose variance is estimated as 0, although some units went unobserved.

That happens where the answers are all the same, most often 0. It does not show that every unit is
alike. So as many units are supposed to differ as Korn and Graubard's (1998) limit allows, each by
as much as the survey's other answers do. The rule is ours. See docs/variance.md, "A domain whose
answers are all the same". Arrays have the shape (domains,).
"""

import numpy as np

from nonresp.estimation.limits.certain import imputed_rows
from nonresp.estimation.limits.residuals import Residuals
from nonresp.estimation.request import Request
from nonresp.estimation.variance.intervals import korn_graubard
from nonresp.estimation.variance.respondents import Respondents
from nonresp.sampling.groups import Floats, Mask, divide
from nonresp.sampling.status import Disposition


def doubtful_weights(request: Request) -> Floats:
    """Return w_i √ω_i, of shape (rows,), since what a census saw is not in doubt.

    An imputed row takes ω_i = 1. See docs/variance.md, "A domain whose answers are all the same".
    """
    quantity = request.quantity
    chance = np.where(imputed_rows(request), 1.0, quantity.response.unobserved_chance)
    return np.abs(quantity.chain.weights) * np.sqrt(chance)


def unanimous_arms(request: Request, df: Floats, confidence: float) -> Floats:
    """Return how far the truth could lie below (row 0) and above (row 1) each domain's estimate.

    The arm is Korn and Graubard's limit, times Σ w_i √ω_i, times the mean amount by which other
    answers differ. A ratio's is divided by its denominator. See docs/variance.md,
    "A domain whose answers are all the same".
    """
    quantity, weights = request.quantity, doubtful_weights(request)
    residuals = Residuals(request, centred_on=weights, centred_within_domains=True)
    total_weight = quantity.domains.sum(weights)
    squared_weight = quantity.domains.sum(weights**2 / quantity.chain.sample.count)
    effective_size = divide(total_weight**2, squared_weight)
    could_differ = korn_graubard(
        df, effective_size, Respondents.of(quantity).respondents, confidence
    )
    return (
        residuals.in_other_answers.mean
        * could_differ
        * divide(total_weight, residuals.denominators)
    )


def has_equal_answers(request: Request) -> Mask:
    """Return the domains in which every answer to the outcome is the same.

    This function computes no term; it serves the rule for a variance of 0. See docs/variance.md,
    "A domain whose answers are all the same".
    """
    respondents = Respondents.of(request.quantity)
    values = request.quantity.numerator[respondents.rows]
    return respondents.domains.minimum(values) == -respondents.domains.minimum(-values)


def is_whole_strata(request: Request) -> Mask:
    """Return the domains that share no stratum with another domain's respondents.

    This function computes no term; it serves the first kind of exact figure, a domain of strata
    that were taken whole. See docs/variance.md, "A domain whose answers are all the same".
    """
    domains, sample = request.quantity.domains, request.quantity.chain.sample
    strata = sample.layout.strata.take(sample.responded)
    cells = strata.cross(domains.take(sample.responded))
    stratum_of_cell = strata.take(cells.example_row)
    is_shared = (stratum_of_cell.sum() > 1)[stratum_of_cell.codes]
    return domains.take(sample.responded).take(cells.example_row).sum(is_shared) == 0


def known_without_asking(request: Request) -> Mask:
    """Return the domains in which a variance of 0 is right, as no answer could change it.

    This function tests for the last three kinds in the list of exact figures. See docs/variance.md,
    "A domain whose answers are all the same".
    """
    quantity = request.quantity
    sample, domains = quantity.chain.sample, quantity.domains
    if not request.columns:
        return np.zeros(domains.size, dtype=bool)

    def origins(names: list[str] | tuple[str, ...]) -> set[str]:
        """Return the columns from which the named columns were made.

        This function computes no term; it serves the list of exact figures. See docs/variance.md,
        "A domain whose answers are all the same".
        """
        present = filter(sample.columns.has, names)
        return set().union(*(sample.edits.origins(sample.columns, name) for name in present))

    outcome, is_equal = request.columns[0], has_equal_answers(request)
    # The domains give the outcome's value.
    if set(request.columns) <= set(domains.columns) or origins(request.columns) <= set(
        domains.columns
    ):
        return np.ones(domains.size, dtype=bool)
    # The domain is of those who are not asked the outcome.
    is_by_filter = bool(set(domains.columns) & set(sample.edits.filters(sample.columns, outcome)))
    known = (domains.sum(sample.route(outcome).asked & sample.responded) == 0) & is_by_filter
    # The domain is formed from the outcome, and is of those with none, not of a band of values.
    if origins(request.columns) <= origins(domains.columns):
        known |= (quantity.estimate == 0) | request.binary
    # The strata or the weighting fix the figure.
    adjustments = [fitted.adjustment for fitted in quantity.chain.fitted_steps]
    fixed = [*sample.design.strata, *(name for step in adjustments for name in step.covariates)]
    if origins([*request.columns, *domains.columns]) <= origins(fixed):
        # A share of 0% or 100% has a variance of 0 under any weights, so it shows nothing.
        is_share = request.binary and quantity.denominator is not None
        known |= (quantity.estimate != 0) & ~(is_equal & is_share)
    return known | _describes_the_domains(request, is_equal)


def _describes_the_domains(request: Request, is_equal: Mask) -> bool:
    """Return whether the outcome is a fact about each domain, such as its area, and no answer.

    Such a column varies within no domain and is never 0, and nonrespondents have the same values.
    With no nonrespondent to show that, it must be an amount that differs between the domains. This
    function tests for the last kind in the list of exact figures. `is_equal` marks the domains
    whose answers are all the same. See docs/variance.md, "A domain whose answers are all the same".
    """
    quantity, sample = request.quantity, request.quantity.chain.sample
    has_answers = (Respondents.of(quantity).respondents > 0) & quantity.domains.in_population
    answers = quantity.numerator[sample.responded & quantity.domains.population]
    if not (is_equal[has_answers].all() and answers.all()):
        return False
    nonrespondents, outcome = sample.disposition == Disposition.NONRESPONDENT, request.columns[0]
    if nonrespondents.any() and not sample.columns.is_categorical(outcome, sample.responded):
        return bool(np.isin(sample.columns.parsed(outcome)[nonrespondents], answers).all())
    return not request.binary and bool(np.ptp(answers) > 0)
