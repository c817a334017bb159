import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from tests.support import REFERENCE_DESIGNS, STATUS, mixed_frame, one, quiet, reference, small

SIZES = nr.Poststratify("size", {"large": 250, "medium": 300, "small": 350})


@pytest.mark.parametrize("name", reference("designs").design.unique())
def test_complete_response_agrees_with_r_survey(name):
    survey = nr.Survey(reference("sample"), REFERENCE_DESIGNS[name])
    if name.endswith("poststratified"):
        survey = survey.adjust(SIZES)
    ours = survey.estimates(["y", "colour"], ["size"], ratios=[("y", "x")])
    theirs = reference("designs").query("design == @name")
    both = theirs.merge(ours.query("weighting == 'adjusted'"), on=["outcome", "statistic", "level"])
    assert len(both) == len(theirs) == 24
    assert both.estimate_y.to_numpy() == approx(both.estimate_x, rel=1e-8)
    assert both.se_y.to_numpy() == approx(both.se_x, rel=1e-8, abs=1e-12)
    overall = both.query("level == ''")
    assert (overall.df_x == overall.df_y).all()


@pytest.mark.parametrize(
    "design",
    [
        {"weight": "w", "strata": "stratum"},
        {"population": 500},
        {"population": "census"},
        {"weight": "w", "strata": "stratum", "cluster": "psu"},
    ],
)
@pytest.mark.parametrize("rate", ["weighted", "unweighted"])
def test_a_count_stands_for_that_many_rows(design, rate):
    frame = mixed_frame()
    frame.loc[:5, "units"] = 0
    surveys = [
        nr.Survey(frame, nr.Design(**design, count="units"), STATUS),
        nr.Survey(frame.loc[frame.index.repeat(frame.units)], nr.Design(**design), STATUS),
    ]
    counted, expanded = (s.adjust(nr.Classes("a", rate)) for s in surveys)
    pd.testing.assert_frame_equal(counted.estimates("y", "b"), expanded.estimates("y", "b"))
    assert counted.weights @ frame.units == approx(expanded.weights.sum())


@pytest.mark.parametrize(
    ("weight", "shown"),
    [(0, "0"), (-2, "-2"), (np.nan, "a blank"), (np.inf, "inf"), ("ten", "ten")],
)
def test_a_bad_weight_stops(weight, shown):
    with pytest.raises(nr.InputError, match=f"'w'.*{shown}.* 1 row"):
        small("RRNN", w=[10, 10, 10, weight])


@pytest.mark.parametrize(
    ("design", "columns", "message"),
    [
        ({"probability": "p"}, {"p": [0.5, 0.5, 0.5, 1.5]}, "'p'.*at most 1.*1.5"),
        ({"count": "c"}, {"c": [1, 2, 0.5, -1]}, "'c'.*whole numbers.*2 rows"),
        ({"population": 3}, {}, "larger than its population.*4 units drawn from 3"),
        (
            {"population": "N", "strata": "s"},
            {"s": "aabb", "N": [9, 9, 1, 1]},
            "larger.*'b' of 's'",
        ),
        ({"population": "N"}, {"N": [9, 9, 8, 8]}, "more than one value"),
        ({"population": 40, "strata": "s"}, {"s": "aabb"}, "each stratum's size"),
        ({"strata": "s"}, {"s": ["a", "a", "a", None]}, "'s' is blank in 1 row"),
        ({"cluster": "c"}, {"c": ["a", "b", "b", ""]}, "'c' is blank in 1 row"),
        ({"cluster": "c"}, {"c": "aaaa"}, "Only one cluster.*no variance"),
        (
            {"cluster": ["c", "d"], "population": 9},
            {"c": "aabb", "d": "1212"},
            "every cluster stage",
        ),
        ({"weight": "weight"}, {"wieght": 1}, "no column 'weight'. Did you mean 'wieght'"),
    ],
)
def test_a_design_that_does_not_fit_the_data_stops(design, columns, message):
    with pytest.raises(nr.InputError, match=message):
        small("RRRN", nr.Design(**design), **columns)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": "w", "probability": "p"}, "not both"),
        ({"population": [10, 20]}, "2 entries"),
        ({"cluster": "c", "population": ["census", 4]}, "whole of population"),
        ({"stratum": "s"}, "Did you mean 'strata'"),
        ({"lonely": "drop"}, "'centre'"),
    ],
)
def test_contradictory_options_stop(options, message):
    with pytest.raises(nr.InputError, match=message):
        nr.Design(**options)


def test_weights_that_disagree_with_the_population_warn_and_are_kept():
    with pytest.warns(nr.SurveyWarning, match="'w' disagree.*4 rows.*10 against 25"):
        survey = small("RRRR", nr.Design(weight="w", population=100))
    assert survey.weights.sum() == 40


def test_totals_without_weights_warn():
    with pytest.warns(nr.SurveyWarning, match="sample alone"):
        assert one(small("RRNN", nr.Design()).total("y")).estimate == 6


@quiet
def test_integer_weights_do_not_overflow():
    big = np.array([2_000_000_000] * 3, dtype=np.int32)
    assert one(small("RRR", w=big, y=big).total("y")).estimate == 12e18


class TestLonelyStratum:
    def survey(self, **design):
        return small(
            "RRRRR",
            nr.Design(strata="s", **design),
            s="aabbc",
            N=[20, 20, 20, 20, 1],
            y=[1, 3, 4, 8, 9],
        )

    def test_stops_and_names_it(self):
        with pytest.raises(nr.InputError, match="'c' of 's'.*lonely"):
            self.survey(weight="w")

    def test_certainty_adds_no_variance(self):
        assert one(self.survey(population="N").total("y")).se ** 2 == approx(0.9 * (20**2 + 40**2))

    def test_centre_compares_it_with_the_mean_of_all(self):
        with pytest.warns(nr.SurveyWarning, match="mean of all"):
            survey = self.survey(weight="w", lonely="centre")
        assert one(survey.total("y")).se ** 2 == approx(20**2 + 40**2 + (90 - 50) ** 2)

    def test_merge_joins_its_neighbour(self):
        with pytest.warns(nr.SurveyWarning, match="merged"):
            survey = self.survey(weight="w", lonely="merge")
        assert one(survey.total("y")).se ** 2 == approx(20**2 + 3 * np.var([40, 80, 90], ddof=1))


def test_a_cluster_without_respondents_stays_in_the_design():
    design = nr.Design(weight="w", strata="s", cluster="c")
    mean = one(small("RR NN RR RR", design, s="aaaabbbb", c="11221122").mean("y"))
    # Respondents 1, 2 | none | 5, 6 | 7, 8: each cluster's sum of residuals over 6.
    sums = (np.array([3, 0, 11, 15]) - np.array([2, 0, 2, 2]) * 29 / 6) / 6
    assert mean.se**2 == approx(((sums[0] - sums[1]) ** 2 + (sums[2] - sums[3]) ** 2) * 6 / 5)
    assert mean.df == 2
