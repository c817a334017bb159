"""Intervals on skewed outcomes, and where the answers show no variance. All data are synthetic."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import nonresp as nr
from benchmarks import hard
from nonresp.diagnostics.publishable import Publishable
from nonresp.reporting.informative import planning
from nonresp.reporting.report import Report
from tests.support import one, quiet, small

COUNTS = np.array([0, 0, 0, 0, 0, 1, 1, 2, 3, 5, 9, 4, 0, 0, 7, 0, 2, 1, 0, 6.0])


def hall(row, parts):
    """Return Hall's (1992) transformation of each limit, which should be a quantile of t."""
    skew = (parts**3).sum() / (parts**2).sum() ** 1.5
    t = (row.estimate - np.array([row.lower, row.upper])) / row.se
    return t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6


def quantiles(df):
    return approx(stats.t.ppf([0.975, 0.025], df))


@pytest.mark.parametrize("statistic", ["total", "mean"])
@pytest.mark.parametrize("variance", ["linearized", "jackknife"])
def test_the_limits_are_halls(statistic, variance):
    row = one(getattr(small("R" * 20, y=COUNTS), statistic)("y", variance=variance))
    assert hall(row, COUNTS - COUNTS.mean()) == quantiles(19)


def test_a_ratio_takes_the_skew_of_its_residuals():
    days = np.arange(20) % 4 + 1.0
    row = one(small("R" * 20, y=COUNTS, days=days).ratio("y", "days"))
    assert hall(row, COUNTS - days * COUNTS.sum() / days.sum()) == quantiles(19)


def test_clusters_are_summed_and_centred_within_strata():
    design = nr.Design(weight="w", strata="h", cluster="psu")
    survey = small("R" * 20, design, y=COUNTS, psu=np.arange(20) // 2, h=np.arange(20) // 10)
    sums = COUNTS.reshape(2, 5, 2).sum(axis=2)
    assert hall(one(survey.total("y")), sums - sums.mean(axis=1, keepdims=True)) == quantiles(8)


def test_each_domain_has_its_own_skew_and_counts_stand_for_rows():
    # A negative answer keeps the floor from the pooled spread out of this.
    frame = pd.DataFrame(
        {"y": COUNTS - 1, "d": np.arange(20) % 2, "n": np.arange(20) % 3 + 1, "w": 9}
    )
    rows = frame.loc[frame.index.repeat(frame.n)]
    for row in nr.Survey(frame, nr.Design("w", count="n")).mean("y", "d").itertuples():
        answers = rows.y[rows.d == int(row.level)].to_numpy()
        assert hall(row, answers - answers.mean()) == quantiles(len(answers) - 1)


def test_a_long_tail_below_leans_the_other_way():
    above, below = (one(small("R" * 20, y=sign * COUNTS).mean("y")) for sign in (1, -1))
    assert (below.lower, below.upper) == approx((-above.upper, -above.lower))


def test_only_an_outcome_with_no_negative_answer_stops_at_zero():
    values = np.array([0, 0, 0, 0, 0, 0, 0, 50.0])
    assert one(small("R" * 8, y=values).mean("y")).lower == 0
    assert one(small("R" * 8, y=values - 0.1).mean("y")).lower < -0.1


def test_symmetric_is_the_textbook_interval():
    values = np.array([0, 0, 0, 0, 0, 0, 0, 50.0])
    row = one(small("R" * 8, y=values).mean("y", interval="symmetric"))
    assert (row.lower, row.upper) == approx(stats.t.interval(0.95, 7, 6.25, stats.sem(values)))
    with pytest.raises(nr.InputError, match="'skewed' or 'symmetric'"):
        small("RR").mean("y", interval="hall")


def test_a_difference_takes_its_arms_from_its_two_domains():
    survey = small("R" * 20, nr.Design(weight="w", strata="d"), y=COUNTS, d="ab" * 10)
    a, b = survey.mean("y", "d").itertuples()
    row = one(survey.difference("y", "d"))
    assert row.upper - row.estimate == approx(np.hypot(b.upper - b.estimate, a.estimate - a.lower))
    assert row.estimate - row.lower == approx(np.hypot(b.estimate - b.lower, a.upper - a.estimate))
    row = one(survey.difference("y", "d", interval="symmetric"))
    assert (row.lower, row.upper) == approx(stats.t.interval(0.95, 9, row.estimate, row.se))


@quiet
def test_pooled_intervals_lean_and_stop_at_zero():
    survey = small("R" * 22, y=[*COUNTS[:-1], 90, None, None])
    imputed = survey.impute(nr.Impute("y", "hotdeck", draws=5))
    row = one(imputed.mean("y"))
    assert one(imputed.mean("y", interval="symmetric")).lower < 0 <= row.lower
    assert row.upper > row.estimate + 1.5 * stats.t.ppf(0.975, row.df) * row.se


def by_unit(first, design=None, statuses="R" * 18):
    """Return a survey with the twelve answers `first` in unit a, and six that vary in unit b."""
    return small(statuses, design, y=[*first, 0, 0, 0, 0, 2, 4], unit="a" * 12 + "b" * 6)


@pytest.mark.parametrize("variance", ["linearized", "jackknife", "bootstrap"])
def test_all_zeros_get_the_binomial_limit_times_the_usual_amount(variance):
    most = stats.binomtest(0, 12).proportion_ci().high * 3
    with pytest.warns(nr.SurveyWarning, match="'y' is the same in 'a' of 'unit'"):
        table = by_unit([0] * 12).estimates("y", ["unit"], variance=variance)
    rows = table.query("level == 'a' and weighting == 'adjusted'")
    assert rows[["lower", "upper"]].to_numpy() == approx(np.array([[0, 120 * most], [0, most]]))
    assert rows.se.isna().all()
    assert Publishable().flags(rows).all()


def test_answers_all_alike_may_be_off_either_way():
    with pytest.warns(nr.SurveyWarning, match="is the same"):
        row = by_unit([2] * 12).mean("y", "unit").iloc[0]
    reach = stats.binomtest(0, 12).proportion_ci().high * 2
    assert (row.lower, row.upper) == approx((2 - reach, 2 + reach))


def test_zeros_that_are_certain_draw_no_warning():
    census = by_unit([0] * 12, nr.Design(population="census")).total("y", "unit")
    skipped = by_unit([None] * 12).asked(y={"when": {"unit": "b"}, "otherwise": 0})
    binned = by_unit([0] * 12).derive(some={"bin": "y", "breaks": [1]})
    area = small("RRRRRR", y=[2, 2, 2, 5, 5, 5], unit="aaabbb").mean("y", "unit")
    assert area[["estimate", "se", "lower", "upper"]].iloc[0].tolist() == approx([2, 0, 2, 2])
    for table in (census, skipped.mean("y", "unit"), binned.mean("y", "some")):
        assert table[["estimate", "se", "lower", "upper"]].iloc[0].tolist() == [0, 0, 0, 0]


def test_a_median_among_ties_has_no_standard_error():
    values = [0] * 10 + [1] * 80 + [5] * 10
    with pytest.warns(nr.SurveyWarning, match="tied values"):
        row = one(small("R" * 100, y=values).quantile("y"))
    assert (row.estimate, row.lower, row.upper, np.isnan(row.se)) == (1, 1, 1, True)
    assert one(small("R" * 100, nr.Design(population="census"), y=values).quantile("y")).se == 0


@pytest.mark.parametrize(
    ("values", "keys", "reason"),
    [
        (np.tile(COUNTS, 3), "design: {weight: w}", None),
        ([*np.tile(COUNTS, 3)[:-1], 900], "design: {weight: w}", "a few units carry"),
        (np.arange(60), "design: {weight: w, cluster: psu}", "only 6 clusters"),
    ],
)
def test_the_report_says_once_where_intervals_fall_short(tmp_path, values, keys, reason):
    frame = pd.DataFrame({"y": values, "z": values, "w": 10, "psu": np.arange(60) % 6})
    frame.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "a.yml").write_text(f"data: data.csv\n{keys}\noutcomes: [y, z]\n")
    page = Report(tmp_path / "a.yml").answer()
    assert page.count("may miss more often") == bool(reason)
    assert (reason or "") in page


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Negative binomial counts, 30 sites", "6 clusters"])
def test_hard_populations_are_covered_better_than_by_symmetric_intervals(name):
    (case,) = (case for case in hard.CASES if case.name == name)
    result = hard.simulate(case, draws=400)
    assert result.coverage > case.least - 0.025  # two Monte Carlo errors
    assert result.coverage > result.symmetric + 0.02


def test_a_plan_is_set_against_a_margin_of_its_own_kind():
    survey = small("R" * 20 + "N" * 20, y=[*COUNTS[:-1], 900, *[None] * 20])
    sensitivity = survey.sensitivity("y", score="rank")
    margin = stats.t.ppf(0.975, 19) * stats.sem([*COUNTS[:-1], 900])
    words = planning(survey.plan_followup("y"), sensitivity, "plan")
    assert float(re.search(r"of y, taken as symmetric, is (\d+)", words)[1]) == approx(
        margin, rel=0.03
    )
    assert (sensitivity.curve().lower >= 0).all()
