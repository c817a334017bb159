"""Variances in awkward corners, each against a derivation."""

import numpy as np
import pytest
from pytest import approx

import nonresp as nr
from tests.support import one, quiet, small

pytestmark = quiet
NAN = np.nan
CENSUS = nr.Design(population="census")
SPREAD, CLOSE = [1, 2, 3, 6], [3, 3, 4, 4]
ZERO = {"when": {"hunted": "y"}, "otherwise": 0}


class TestLoneRespondent:
    """One answer of two in a census has the variance 2² (1 - 1/2) s², where s² is borrowed."""

    def test_lenders_count_by_their_degrees_of_freedom(self):
        census = small("RN RR RRRR", CENSUS, c="aa bb cccc", y=[3, NAN, 1, 5, *CLOSE])
        pooled = (np.var([1, 5], ddof=1) + 3 * np.var(CLOSE, ddof=1)) / 4
        assert one(census.adjust(nr.Classes("c")).total("y")).se ** 2 == approx(2 * pooled)

    def test_a_lone_respondent_borrows_within_its_domain(self):
        y = [3, NAN, *SPREAD, *CLOSE]
        census = small("RN RRRR RRRR", CENSUS, c="aa bbbb cccc", d="pp pppp qqqq", y=y)
        totals = census.adjust(nr.Classes("c")).total("y", by="d")
        assert list(totals.se**2) == approx([2 * np.var(SPREAD, ddof=1), 0])

    def test_a_lone_respondent_borrows_from_classes_of_like_weight(self):
        """With replacement, a stratum of n answers with weight w has the variance n w² s²."""
        design, y = nr.Design(weight="w", strata="c"), [3, NAN, *SPREAD, *CLOSE]
        survey = small("RN RRRR RRRR", design, c="aa bbbb cccc", w=[10] * 6 + [100] * 4, y=y)
        like, unlike = np.var(SPREAD, ddof=1), np.var(CLOSE, ddof=1)
        expected = 20**2 * like + 4 * 10**2 * like + 4 * 100**2 * unlike
        assert one(survey.adjust(nr.Classes("c")).total("y")).se ** 2 == approx(expected)


@pytest.mark.parametrize(
    ("statuses", "population"), [("R" * 150 + "N" * 150, 300), ("R" * 100 + "U" * 100, 400)]
)
def test_losses_at_random_leave_a_simple_random_sample_of_answers(statuses, population):
    """Nonresponse and then blanks, or sampling and then unknown eligibility, leave 100 answers."""
    y = np.full(len(statuses), NAN)
    y[:100] = np.arange(100) % 7
    survey = small(statuses, nr.Design(population=population), hunted="y" * len(y), y=y)
    expected = population**2 * (1 - 100 / population) * np.nanvar(y, ddof=1) / 100
    assert one(survey.asked(y=ZERO).total("y")).se ** 2 == approx(expected, rel=0.01)


def test_one_answer_to_an_item_does_not_speak_for_its_class():
    survey = small("RRR RRR", c="aaabbb", hunted="y" * 6, y=[10, NAN, NAN, 1, 2, 3])
    total = one(survey.asked(y=ZERO).adjust(nr.Classes("c")).total("y"))
    assert total.estimate == approx(60 * np.mean([10, 1, 2, 3]))


def test_a_lonely_unit_is_compared_with_the_mean_of_units_and_not_of_rows():
    design = nr.Design(weight="w", strata="s", count="units", lonely="centre")
    survey = small("RRR", design, s="aab", units=[3, 1, 1], y=[1, 3, 9])
    others = [10, 10, 10, 30]
    expected = 4 * np.var(others, ddof=1) + (90 - np.mean([*others, 90])) ** 2
    assert one(survey.total("y")).se ** 2 == approx(expected)


def test_replicates_that_miss_a_domain_do_not_count_as_agreeing_with_it():
    survey, bootstrap = small("R" * 8, d="ppqqqqqq"), nr.Bootstrap(50)
    first, second = survey.replicate_weights(bootstrap).weights.to_numpy()[:2]
    seen = first + second > 0
    means = (first + 2 * second)[seen] / (first + second)[seen]
    with pytest.warns(nr.SurveyWarning, match="Some replicates had no respondent in 'p'"):
        table = survey.mean("y", by="d", variance=bootstrap)
    assert table.se[0] ** 2 == approx(np.mean((means - 1.5) ** 2))
