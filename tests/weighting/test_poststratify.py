import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from tests.support import one, quiet, small


def weights(totals, by="c", **options):
    survey = small("RRRR RRNN", c=[1, 1, 2, 2, 9, 9, 9, None], d="aaaabbbb")
    return list(survey.adjust(nr.Poststratify(by, totals, **options)).weights[[0, 2, 4]])


@pytest.mark.parametrize(
    "totals",
    [
        {"09": 40, "1": 10, "2.0": 30},
        {9: 40, 2: 30, 1: 10, 5: 0},
        pd.Series([40, 30, 10], [9, 2, 1]),
        pd.DataFrame({"people": [40, 30, 10], "C": [9, 2, 1]}),
    ],
)
def test_levels_match_by_label(totals):
    assert weights(totals) == [5, 15, 20]


@pytest.mark.parametrize(
    "totals", [{"a": {1: 10, 2: 30}, "b": {9: 40}}, {("a", 1): 10, ("a", 2): 30, ("b", 9): 40}]
)
def test_crossed_poststrata(totals):
    assert weights(totals, ["d", "c"]) == [5, 15, 20]


@pytest.mark.parametrize(
    ("totals", "message"),
    [
        ({1: 10, 2: 30}, "no positive total for '9' of 'c'.*2 units"),
        ({1: 10, 2: 30, 9: 0}, "no positive total for '9'"),
        ({1: 10, 2: 30, 9: 30, 7: 10}, "No respondent has the level '7'"),
        ({1: 10, 2: -30, 9: 30}, "negative"),
        ({1: 10, 2: "many", 9: 30}, "'2' must be a plain number"),
        ({1: 10, "1": 10, 2: 30, 9: 30}, "twice"),
        (80, "a count for each level"),
    ],
)
def test_totals_that_do_not_fit_stop(totals, message):
    with pytest.raises(nr.InputError, match=message):
        weights(totals)


def test_shares_are_scaled_to_the_weighted_total():
    with pytest.warns(nr.SurveyWarning, match="read as shares.*80"):
        assert weights({1: 0.25, 2: 0.25, 9: 0.5}) == approx([10, 10, 20])


def test_a_sum_of_100_near_the_weighted_total_is_ambiguous():
    totals = {1: 25, 2: 25, 9: 50}
    with pytest.warns(nr.SurveyWarning, match="read as counts.*shares"):
        assert weights(totals) == approx([12.5, 12.5, 25])
    with pytest.warns(nr.SurveyWarning, match="read as shares"):
        assert weights(totals, shares=True) == approx([10, 10, 20])


def test_totals_far_from_the_sample_warn():
    with pytest.warns(nr.SurveyWarning, match="sum to 800.*at 80"):
        weights({1: 100, 2: 300, 9: 400})


def test_poststrata_before_a_response_step_weight_the_whole_sample():
    survey = small("RRN RRN", c="aaabbb")
    adjusted = survey.adjust(nr.Poststratify("c", {"a": 15, "b": 45}), nr.Classes())
    assert list(adjusted.weights) == approx([7.5, 7.5, 0, 22.5, 22.5, 0])


@quiet
@pytest.mark.parametrize("first", [[], [nr.Classes()]])
@pytest.mark.parametrize("statuses", ["RRR", "RRRN"])
def test_a_census_may_list_some_or_none_of_its_nonrespondents(statuses, first):
    survey = small(statuses, nr.Design(population="census"), c=["a"] * len(statuses))
    total = one(survey.adjust(*first, nr.Poststratify("c", {"a": 6})).total("y"))
    assert total.se**2 == approx(6**2 * (1 - 3 / 6) / 3)


@pytest.mark.parametrize(
    "kind", [lambda totals: nr.Poststratify("c", totals), lambda totals: nr.Rake({"c": totals})]
)
def test_known_totals_within_sampled_clusters_are_not_silent(kind):
    design = nr.Design(weight="w", cluster="p")
    with pytest.raises(nr.InputError, match="within one sampled cluster"):
        small("R" * 6, design, p="112233", c="aabbcc").adjust(kind({"a": 20, "b": 20, "c": 20}))
    with pytest.warns(nr.SurveyWarning, match="'a' of 'c' are in one cluster"):
        small("R" * 6, design, p="112233", c="aabbbb").adjust(kind({"a": 20, "b": 40}))


def test_classes_that_undo_known_totals_warn():
    with pytest.warns(nr.SurveyWarning, match="undoes them"):
        small("RRN", c="aaa").adjust(nr.Classes(), nr.Poststratify("c", {"a": 33}), nr.Classes())
