import numpy as np
import pytest
from pytest import approx

import nonresp as nr
from tests.support import ANSWERED, with_nonresponse

FRAME = with_nonresponse()
SPREAD, SAMPLE, POOL = FRAME.y.var(), len(FRAME), FRAME.y.isna().sum()


def plan(**options):
    return nr.Survey(FRAME, nr.Design(population=900), ANSWERED).plan_followup("y", **options)


def hansen_hurwitz(answers):
    """The margin of a mean, where nonrespondents vary as much as respondents."""
    return 1.959964 * np.sqrt(
        (1 - SAMPLE / 900) * SPREAD / SAMPLE + (POOL / answers - 1) * POOL / SAMPLE**2 * SPREAD
    )


def test_margins_are_hansen_and_hurwitzs():
    table = plan(response=0.8)
    assert list(table.margin) == approx(list(hansen_hurwitz(0.8 * table.follow_up)))


def test_the_smallest_follow_up_that_meets_a_margin():
    size = plan(margin=1).follow_up[0]
    assert hansen_hurwitz(size) <= 1 < hansen_hurwitz(size - 1)


def test_a_budget_buys_no_more_than_there_are():
    assert list(plan(budget=105, cost=10).loc[0, ["follow_up", "cost"]]) == [10, 100]
    assert plan(budget=1e6, cost=10).follow_up[0] == POOL


def test_the_best_subsample_minimises_cost_times_variance():
    sizes = np.arange(2, POOL + 1)
    product = (SAMPLE + 9 * sizes) * (1 + (POOL / sizes - 1) * POOL / SAMPLE)
    assert plan(first_cost=1, cost=9).follow_up[0] == approx(sizes[product.argmin()], abs=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"margin": 0.1}, "No follow-up can reach"),
        ({"budget": 5}, "need cost"),
        ({"budget": 5, "cost": 4}, "fewer than the two"),
    ],
)
def test_impossible_plans_stop(options, message):
    with pytest.raises(nr.InputError, match=message):
        plan(**options)
