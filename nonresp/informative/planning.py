"""Planning a follow-up of nonrespondents, after Hansen and Hurwitz (1946)."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from nonresp.errors import InputError
from nonresp.estimation.estimates import tabulate
from nonresp.estimation.request import Inference
from nonresp.estimation.requests import check_statistic, statistics
from nonresp.estimation.study import Study
from nonresp.estimation.variance.intervals import critical_value
from nonresp.options import Options, Positive
from nonresp.sampling.status import ASKED

SHARES = (0.02, 0.05, 0.1, 0.25, 0.5, 1.0)
"""The shares of the nonrespondents that are shown when the plan sets no target."""


class Plan(Options):
    """What a follow-up must achieve, or may spend.

    Parameters
    ----------
    margin : float, optional
        The margin of error to reach: half the width of the interval.
    budget : float, optional
        The most that the follow-up may cost. It needs `cost`.
    cost : float, optional
        The cost of following up one nonrespondent.
    first_cost : float, optional
        The cost of one first contact. With `cost`, it adds the subsample that gives a new survey
        the most precision for its cost.
    response : float
        The share of the subsample that is expected to answer.
    """

    margin: Positive | None = None
    budget: Positive | None = None
    cost: Positive | None = None
    first_cost: Positive | None = None
    response: Annotated[float, Field(gt=0, le=1)] = 1.0

    def _check(self) -> None:
        if (self.budget or self.first_cost) and not self.cost:
            raise InputError(
                "budget and first_cost need cost, that of following up one nonrespondent."
            )


def plan_followup(
    study: Study, outcome: str, statistic: str, plan: Plan, confidence: float
) -> pd.DataFrame:
    """Return sizes for a simple random subsample of the nonrespondents, with their margins.

    With m answers from a pool of M nonrespondents, the variance is

        V = V_complete + A · (1/m − 1/M),    where A = s² · M · Σ d_i².

    V_complete is the variance had everyone answered, and the sum is over the pool. The
    nonrespondents are taken to vary as the respondents do, with the variance s².
    """
    check_statistic(statistic)
    study.sample.require_base_weights("Planning a follow-up")
    sample = study.unadjusted.answers(outcome).chain.sample
    (request,) = statistics(study.unadjusted, [outcome], [statistic])
    # Margins go from the base weights to the population size that calibration gave.
    scale = study.chain.rescaling if statistic == "total" else 1.0
    chain, count = request.quantity.chain, sample.count
    missing = sample.rows(ASKED) & ~sample.responded
    if not missing.any() or sample.responding_count.sum() < 2:
        raise InputError(
            "A follow-up can be planned only with some nonrespondents, and two respondents or more."
        )
    respondents, pool = sample.responding_count.sum(), float(count @ missing)
    values = request.quantity.weight_derivatives * request.quantity.domains.population
    residual = (values - np.average(values, weights=chain.weights)) * sample.responded
    squares = residual**2 * respondents / (respondents - 1)
    current_variance = tabulate([request], "unadjusted", Inference(confidence)).se.iloc[0] ** 2
    from_response = (chain.weights * (chain.weights - sample.base_weights) / count) @ squares
    complete_variance = max(current_variance - from_response, 0.0)
    squared_weight = (sample.layout.weight**2 * count) @ missing
    pool_variation = np.average(squares, weights=chain.weights) * pool * squared_weight
    z = scale * float(critical_value(np.array(np.inf), confidence))

    def margin(answers: float) -> float:
        """Return the margin of error for this number of answers from the pool."""
        return z * np.sqrt(max(complete_variance + pool_variation * (1 / answers - 1 / pool), 0))

    sizes = {}
    if plan.margin:
        least_margin = margin(pool * plan.response)
        if plan.margin < least_margin:
            raise InputError(
                f"No follow-up can reach a margin of {plan.margin:g}: following up all {pool:,.0f}"
                f" nonrespondents gives {least_margin:.4g}."
            )
        answers = pool_variation / (
            (plan.margin / z) ** 2 - complete_variance + pool_variation / pool
        )
        sizes["For the margin"] = np.ceil(max(answers, 2) / plan.response - 1e-9)
    if plan.budget and plan.cost:
        sizes["For the budget"] = np.floor(plan.budget / plan.cost)
        if sizes["For the budget"] * plan.response < 2:
            raise InputError(
                f"A budget of {plan.budget:g} buys fewer than the two answers that a variance"
                " needs."
            )
    if plan.first_cost and plan.cost:
        # With equal variances, Hansen and Hurwitz's best fraction is √(c₁ / (c₂ W₁)). Here c₁ is
        # the cost of a first contact, c₂ that of a follow-up's answer, and W₁ the response rate.
        rate = respondents / (respondents + pool)
        fraction = np.sqrt(plan.first_cost / (plan.cost * plan.response * rate))
        sizes["Best for a new sample"] = np.ceil(pool * fraction)
    if not sizes:
        shares = [share for share in SHARES if share * pool * plan.response >= 2 or share == 1]
        sizes = {f"{share:.0%} of nonrespondents": np.ceil(share * pool) for share in shares}
    followed = np.minimum(list(sizes.values()), pool).astype(int)
    table = pd.DataFrame({"plan": list(sizes), "follow_up": followed})
    table["answers"] = table.follow_up * plan.response
    table["margin"] = table.answers.map(margin)
    return table.assign(cost=table.follow_up * plan.cost) if plan.cost else table
