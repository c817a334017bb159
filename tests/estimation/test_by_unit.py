"""The table by unit: no interval without width, and no limit beyond what is certain."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import nonresp as nr
from tests.support import STATUS, one, quiet, small

CENSUS = nr.Design(population="census")
PHONE = nr.Followup(nr.Status("phone", "R", "N"))
METHODS = [None, "jackknife", nr.Bootstrap(60)]
TAGS = [
    # The unit, the status of the report and of the call, the harvest, and the number of hunters.
    ("A", "R", "", 1, 30),
    ("A", "R", "", 0, 70),
    ("A", "N", "", None, 100),
    ("B", "R", "", 1, 30),
    ("B", "R", "", 0, 70),
    ("B", "N", "", None, 96),
    ("B", "N", "R", 1, 1),
    ("B", "N", "R", 0, 3),
    ("C", "R", "", 1, 300),
    ("C", "R", "", 0, 700),
    ("C", "N", "", None, 940),
    ("C", "N", "R", 1, 10),
    ("C", "N", "R", 0, 50),
    ("D", "R", "", 1, 5),
    ("D", "R", "", 0, 15),
]
"""A synthetic census. 64 of 1,200 answer the call, none of them in A. All of D reported."""
WEIGHT = 1200 / 64
T_OVER_Z = stats.t.ppf(0.975, 63) / stats.norm.ppf(0.975)


def hunters(unit_on_tag=True, placeholder=None):
    frame = pd.DataFrame(TAGS, columns=["unit", "status", "phone", "y", "k"])
    frame = frame.assign(hunted=frame.y * 0 + 1, days=2 + 3 * frame.y, kg=50 * frame.y)
    if not unit_on_tag:
        frame["unit"] = frame.unit.where(frame.y.notna(), placeholder)
    return nr.Survey(frame, nr.Design(population="census", count="k"), STATUS).adjust(PHONE)


def by_level(table):
    return table.set_index("level")


@quiet
def test_a_unit_that_the_call_missed_has_the_gamma_limits_of_half_an_answer():
    row = by_level(hunters().total("y", "unit")).loc["A"]
    mean, variance = (WEIGHT - 1) / 2, WEIGHT * (WEIGHT - 1) / 2
    upper = 30 + T_OVER_Z * stats.gamma.ppf(0.975, mean**2 / variance, scale=variance / mean)
    assert (row.estimate, row.lower, row.upper) == approx((30, 30, upper))
    assert np.isnan(row.se)


@quiet
def test_a_unit_with_one_answer_has_fay_and_feuers_limits_with_half_their_correction():
    row = by_level(hunters().total("y", "unit")).loc["B"]
    mean, variance = 1.5 * (WEIGHT - 1), row.se**2 + WEIGHT * (WEIGHT - 1) / 2
    limits = 31 + np.array(stats.gamma.interval(0.95, mean**2 / variance, scale=variance / mean))
    arms = T_OVER_Z * (limits - row.estimate)
    # Our residuals are centred on the follow-up's mean, which is 1 / 64 here.
    assert (row.lower - row.estimate, row.upper - row.estimate) == approx(arms, rel=0.03)


@quiet
@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize("labels", [(True, None), (False, None), (False, "C")], ids=repr)
def test_only_a_unit_that_is_known_to_be_complete_is_exact(method, labels):
    survey = hunters(*labels)
    tables = [
        survey.total(["y", "days", "kg"], "unit", variance=method),
        survey.mean(["y", "days"], "unit", variance=method),
        survey.ratio("y", "hunted", "unit", variance=method),
        survey.ratio("kg", "days", "unit", variance=method),
        survey.total("days", "unit", variance=method, interval="symmetric"),
        survey.difference("y", "unit", statistic="total", variance=method),
        survey.difference("days", "unit", variance=method),
    ]
    table = pd.concat(tables)
    is_exact = (table.level == "D") & labels[0]
    assert ((table.se == 0) == is_exact).all()
    assert ((table.upper - table.lower > 1e-3) == ~is_exact).all()


@quiet
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_limits_lie_between_the_count_and_the_tags(method):
    totals = by_level(hunters().total("y", "unit", variance=method, confidence=0.9999))
    assert (totals.lower >= [30, 31, 310, 5]).all()
    assert list(totals.upper[["A", "B", "D"]]) == approx([130, 127, 5])
    success = hunters(False).ratio("y", "hunted", "unit", variance=method, confidence=0.9999)
    assert success.lower.min() >= 0
    assert success.upper.max() <= 1


def test_the_unit_without_an_answer_is_named_and_a_sound_table_is_quiet():
    with pytest.warns(nr.SurveyWarning, match="no answer in 'A' of 'unit'") as caught:
        hunters().total(["y", "days"], "unit")
    assert len({str(warning.message) for warning in caught}) == 1
    assert one(hunters().subpopulation(unit="C").total("y")).se > 0
    assert one(hunters().total("y")).se > 0


@quiet
def test_a_median_by_unit_is_not_exact_for_want_of_a_follow_up_answer():
    frame = pd.DataFrame({"unit": ["A"] * 200 + ["B"] * 200, "y": np.tile(np.arange(100.0), 4)})
    frame["status"] = np.tile(np.repeat(["R", "N"], 100), 2)
    frame["phone"] = np.where((frame.index >= 300) & (frame.index % 5 == 0), "R", "")
    frame["y"] = frame.y.where((frame.status == "R") | (frame.phone == "R"))
    row = by_level(nr.Survey(frame, CENSUS, STATUS).adjust(PHONE).quantile("y", by="unit")).loc["A"]
    assert row.lower < row.estimate < row.upper


@quiet
@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize(
    "estimate",
    [
        lambda method: small("RRRN", y=[2, 2, 2, np.nan]).mean("y", variance=method),
        lambda method: small("RRRN", y=[0, 0, 0, np.nan]).total("y", variance=method),
        lambda method: small("RRR", x=[2, 4, 6]).ratio("y", "x", variance=method),
        lambda method: (
            small("RRN RRN", CENSUS, c="aaa bbb", y=[1, 1, np.nan, 5, 5, np.nan])
            .adjust(nr.Classes("c"))
            .total("y", variance=method)
        ),
        lambda method: small("RRRR", nr.Design("w", cluster="c"), c="aabb", y=[1, 5, 2, 4]).mean(
            "y", variance=method
        ),
        lambda method: (
            small("RRRR", CENSUS, y=[3, 3, 3, np.nan])
            .impute(nr.Impute("y", "mean"))
            .total("y", variance=method)
        ),
    ],
    ids=["equal answers", "zeros", "an exact ratio", "equal classes", "equal clusters", "imputed"],
)
def test_a_variance_of_zero_is_not_believed(estimate, method):
    row = one(estimate(method))
    assert row.se != 0
    assert row.upper - row.lower > 0.01


@quiet
def test_a_figure_that_the_weighting_fixes_is_exact():
    survey = small("RRN RRN", c="aaa bbb", km=[2.0] * 6)
    adjusted = survey.adjust(nr.Poststratify("c", {"a": 20, "b": 40}))
    table = pd.concat([adjusted.proportion("c"), adjusted.total("km")])
    assert list(table.se) == [0, 0, 0]
    assert list(table.lower) == list(table.upper) == approx([1 / 3, 2 / 3, 120])


@quiet
def test_a_total_is_at_least_the_sum_of_the_answers():
    answers = [0, 0, 1, 50, np.nan]
    assert one(small("RRRRN", CENSUS, y=answers).total("y")).lower == 51
    assert one(small("RRRRN", y=answers).total("y")).lower == 51
    # Weights that were scaled to the sample's size do not count units, and nor do negative answers.
    assert one(small("RRRRN", y=answers, w=[0.5, 1, 1, 1, 1.5]).total("y")).lower == 0
    assert one(small("RRRRN", CENSUS, y=[0, 0, -1, 50, np.nan]).total("y")).lower < 49


@quiet
def test_an_imputed_value_is_not_certain():
    survey = small("RRRRR", CENSUS, y=[0, 0, 1, 50, np.nan]).impute(nr.Impute("y", "mean"))
    assert one(survey.total("y")).lower == 51
    pooled = small("R" * 6, CENSUS, y=[0, 0, 1, 50, np.nan, np.nan])
    assert one(pooled.impute(nr.Impute("y", "hotdeck", draws=10)).total("y")).lower == 51


@quiet
def test_declared_limits_and_the_populations_size_bound_the_rest():
    def upper(survey, **more):
        table = survey.estimates("y", **more).query("weighting == 'adjusted'")
        return list(table.upper)

    answers = [3, 3, 0, np.nan]
    assert upper(small("RRRN", CENSUS, y=answers), limits={"y": [0, 3]}) == approx([9, 9 / 4])
    sample = small("RRRN", nr.Design(population=40), y=answers)
    assert upper(sample, limits={"y": [0, 3]}) == approx([6 + 37 * 3, 3])
    bag = small("RRRN", y=answers, tags=[3, 4, 2, np.nan])
    assert upper(bag, ratios=[["y", "tags"]], limits={"y/tags": [0, 1]})[-1] == 1
    counts = small("RRRR", nr.Design(population=40), y=[1, 0, 0, 1], d="aabb").total("y", "d")
    assert list(counts.upper) == [39, 39]


def test_limits_that_the_answers_pass_are_not_used():
    with pytest.warns(nr.SurveyWarning, match="outside its limits, 0 to 2, in 1 row"):
        table = small("RRR").estimates("y", limits={"y": [0, 2]})
    assert table.upper.iloc[-1] > 3


def test_an_estimate_beyond_what_is_possible_is_pointed_out_and_its_remedy_works():
    answers = [1, 1, 1, 0, 1, 0, np.nan, 1, 0] + [np.nan] * 4
    survey = small("RRRR RRN RRNNNN", CENSUS, d="aaaa bbb cccccc", y=answers)
    with pytest.warns(nr.SurveyWarning, match="'a'.* of 'd' lie beyond"):
        survey.adjust(nr.Classes()).total("y", "d")
    assert list(survey.adjust(nr.Classes("d")).total("y", "d").estimate) == [3, 1.5, 3]


@quiet
def test_a_count_from_two_answers_stays_within_reason():
    survey = small("R" * 12, d="aa" + "b" * 10, y=[1, 0] * 6, w=[10] * 11 + [20])
    row = by_level(survey.total("y", "d")).loc["a"]
    assert (row.df, row.se) == approx((1, 10))
    assert row.upper == approx(10 + 3 * stats.t.ppf(0.975, 1) * 10)


@quiet
def test_a_domain_seen_only_in_a_take_all_stratum_is_exact_only_if_it_is_that_stratum():
    design, sizes = nr.Design(strata="s", population="N"), [4] * 4 + [500] * 10
    columns = {"s": "T" * 4 + "S" * 10, "N": sizes, "y": [50, 70, 90, 60, *range(1, 11)]}
    part = by_level(small("R" * 14, design, d="aaab" + "bc" * 5, **columns).total("y", "d")).loc[
        "a"
    ]
    assert np.isnan(part.se)
    assert part.lower == 210 < part.upper - 50
    whole = by_level(small("R" * 14, design, d="aaaa" + "bc" * 5, **columns).total("y", "d")).loc[
        "a"
    ]
    assert (whole.se, whole.lower, whole.upper) == (0, 270, 270)


@quiet
def test_units_that_a_census_leaves_out_are_not_set_against_unknown_ones_elsewhere():
    domains, answers = "a" * 40 + "c" * 40 + "b" * 49 + "a", [0, 1] * 50 + [np.nan] * 30
    survey = small("R" * 100 + "U" * 30, CENSUS, d=domains, y=answers)
    row = by_level(survey.adjust(nr.Poststratify("d", {"a": 60, "b": 30, "c": 40})).mean("y", "d"))
    assert row.upper["a"] - row.lower["a"] > 3 * row.se["a"]


@quiet
def test_one_stray_label_does_not_make_a_placeholder_real():
    domains, answers = "a" * 20 + "b" * 21 + "a" * 20, [0, 1] * 20 + [np.nan] * 21
    row = by_level(small("R" * 41 + "N" * 20, CENSUS, d=domains, y=answers).mean("y", "d")).loc["b"]
    assert row.upper - row.lower > 3 * row.se


@quiet
@pytest.mark.parametrize(
    "estimate",
    [
        lambda: small("RRRRNN", y=[2, 2, 2, 2, -9, -9]).total("y"),
        lambda: small("R" * 8, y=[0] * 5 + [2] * 3, d="aaaaabbb").mean("y", "d"),
        lambda: small("R" * 7, y=[9, 9, 9, 1, 2, 3, 2]).derive(big="y >= 5").mean("y", "big"),
    ],
    ids=["a code for nonrespondents", "equal within each domain", "a band of the outcome"],
)
def test_answers_are_not_taken_for_facts(estimate):
    table = estimate()
    assert (table.upper > table.lower).all()


@quiet
def test_imputations_pool_to_limits_that_hold_their_draws_and_stop_at_the_answers():
    survey = small(
        "R" * 30, CENSUS, h=[1] * 10 + [0] * 10 + [np.nan] * 10, y=[0, 1] * 10 + [1] * 10
    )
    totals = survey.impute(nr.Impute("h", "hotdeck", draws=5)).total("y", "h")
    assert (totals.upper - totals.estimate > totals.se).all()
    skewed = small("R" * 20, y=[0, 0, 0, 0, 1, 5, 20, 40, 80, 100, 3, 0] + [np.nan] * 8)
    assert one(skewed.impute(nr.Impute("y", "hotdeck", draws=5)).quantile("y")).lower == 0


@quiet
def test_an_impossible_estimates_interval_holds_what_is_possible():
    answers = [1, 1, 0, 0, 1, 0, 1, 1] * 5 + [np.nan] * 40
    survey = small("R" * 40 + "N" * 40, CENSUS, d="ab" * 20 + "a" * 5 + "b" * 35, y=answers)
    row = by_level(survey.total("y", "d")).loc["a"]
    assert (row.lower, row.upper) == (15, 30)  # 15 were counted, and 5 more are unknown.
