"""The range for a moderate link, on synthetic surveys whose shifts can be worked by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm, rankdata

import nonresp as nr
from tests.support import (
    ANSWERED,
    FOLLOWUP_STATUS,
    STATUS,
    mixed_frame,
    one,
    quiet,
    small,
    small_with_followup,
)

pytestmark = quiet
ANSWERS = [10.0, 11, 11, 13, 14, 20]


def scores(y):
    return norm.ppf((rankdata(y) - 0.5) / len(y))


def shifts(y, carried, z=None):
    """The fall and the rise in a total, when the `carried` weights are tilted by 2^∓z."""
    y, z = np.array(y), scores(y) if z is None else z
    carried = np.broadcast_to(carried, y.shape)
    tilted = [np.average(y, weights=carried * odds**z) for odds in (0.5, 2)]
    return np.array(tilted) * carried.sum() - carried @ y


def beyond_the_interval(survey, outcome="y", statistic="total"):
    """The fall and the rise in the estimate, to which the range adds the interval's arms."""
    effects = survey.sensitivity(outcome, statistic)._moderate_effects()
    return sorted(effect.shift for effect in effects)


@pytest.mark.parametrize("options", [{}, {"confidence": 0.8}, {"interval": "symmetric"}])
@pytest.mark.parametrize(("statistic", "size"), [("total", 1), ("mean", 90)])
def test_the_range_adds_the_arms_to_the_tilted_estimates(options, statistic, size):
    y = np.array(ANSWERS) + 50.0
    survey = small("RRRRRR NNN", y=[*y, None, None, None])
    row = one(getattr(survey, statistic)("y", **options))

    def spread(weights):
        return np.linalg.norm(weights * (y - np.average(y, weights=weights)))

    tilts = [odds ** scores(y) for odds in (0.5, 2)]
    growth = [max(spread(10 + 30 * t / t.sum()) / spread(np.full(6, 15)), 1) for t in tilts]
    arms = np.array([row.lower, row.upper]) - row.estimate
    expected = row.estimate + shifts(y, 5.0) / size + arms * growth
    assert survey.sensitivity("y", statistic, **options).range() == approx(expected)


def test_the_range_ignores_the_score():
    survey = small("RRRRRR NNN", y=ANSWERS + [None] * 3)
    assert survey.sensitivity("y", score="rank").range() == survey.sensitivity("y").range()


@pytest.mark.parametrize("step", [nr.Classes("c"), nr.Poststratify("c", {"a": 60, "b": 40})])
def test_the_link_acts_within_classes_on_the_scores_of_all(step):
    survey = small("RRRRRR NNNN", y=ANSWERS + [None] * 4, c="ababab aaab").adjust(step)
    z = scores(ANSWERS)
    expected = shifts(ANSWERS[::2], 10.0, z[::2]) + shifts(ANSWERS[1::2], 10 / 3, z[1::2])
    assert beyond_the_interval(survey) == approx(expected)


def test_the_link_comes_on_top_of_the_surveys_tilt():
    survey = small("RRRRRR NNN", y=ANSWERS + [None] * 3).adjust(nr.Tilt("y", odds_ratio=1.2))
    tilts = 1.2 ** -np.array(ANSWERS)
    assert beyond_the_interval(survey) == approx(shifts(ANSWERS, 30 * tilts / tilts.sum()))


def test_after_a_follow_up_only_those_it_missed_are_in_doubt():
    """Three answers, of weight 20 in the subsample, carry 20 more for the one that was missed."""
    survey = small_with_followup("RRR NNNN NNNN", "... RRRN ....").adjust(
        nr.Followup(FOLLOWUP_STATUS)
    )
    weights = np.array([10, 10, 10, 20, 20, 20])
    z = norm.ppf((weights.cumsum() - weights / 2) / 90)
    assert beyond_the_interval(survey) == approx(shifts([4, 5, 6], 20 / 3, z[3:]))


def test_imputed_answers_are_in_doubt():
    survey = small("RRRRRR RRR", y=ANSWERS + [None] * 3).impute(nr.Impute("y", "mean"))
    assert beyond_the_interval(survey) == approx(shifts(ANSWERS, 5.0))


@pytest.mark.parametrize("otherwise", [{}, {"otherwise": 0}])
def test_blanks_among_those_asked_are_in_doubt(otherwise):
    survey = small("R" * 12, y=ANSWERS + [None] * 6, hunted="yyyyyy yyy nnn")
    survey = survey.asked(y={"when": {"hunted": "y"}, **otherwise})
    z = scores(ANSWERS + [0] * 3)[:6] if otherwise else None
    assert beyond_the_interval(survey) == approx(shifts(ANSWERS, 5.0, z))


def test_a_row_of_several_units_counts_as_they_would():
    cells = pd.DataFrame({"answered": [1, 1, 0], "y": [1, 0, None], "units": [30, 20, 25]})
    counted = nr.Survey(cells, nr.Design(population=900, count="units"), ANSWERED)
    expected = shifts([1] * 30 + [0] * 20, 6.0)
    assert beyond_the_interval(counted) == approx(expected)


def test_the_range_of_a_share_stays_within_0_and_1():
    survey = small("RRRR" + "N" * 12, y=[1, 1, 0, 0] + [None] * 12)
    assert survey.sensitivity("y").range() == (0, 1)


@pytest.mark.parametrize(
    "steps",
    [
        [nr.Eligibility("b")],
        [nr.Propensity("x")],
        [nr.Rake({"b": {"s": 300, "t": 280}})],
        [nr.Propensity("x"), nr.Calibrate({"x": "sample"}), nr.Trim(30)],
        [nr.Propensity("x"), nr.Tilt("x", odds_ratio=1.2)],
    ],
)
def test_the_range_holds_the_interval_after_any_steps(steps):
    survey = nr.Survey(mixed_frame(), nr.Design(weight="w"), STATUS).adjust(*steps)
    fall, rise = beyond_the_interval(survey)
    assert fall < 0 < rise
