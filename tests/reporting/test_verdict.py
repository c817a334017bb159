"""The first page's verdict, on synthetic surveys whose figures can be worked by hand."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx

import nonresp as nr
from benchmarks.verdict import measure
from nonresp.diagnostics.waves import Waves, trend
from nonresp.informative.direction import Indication, weigh
from nonresp.project import ANALYSES
from nonresp.reporting.report import Report
from nonresp.reporting.verdict import verdict

CELLS = """\
side,status,wave,again,y,units
a,1,1,,1,{0}
a,1,1,,0,{1}
b,1,2,,1,{2}
b,1,2,,0,{3}
a,0,,1,1,10
a,0,,1,0,90
b,0,,{missed},,100
b,0,,,,200
"""
FOLLOW_UP = "adjust: [followup: {status: {column: again, respondent: [1], nonrespondent: [0]}}]"


@pytest.fixture
def verdict_of(tmp_path):
    """Of 1,000 units in 100,000, two waves of 300 answer. By default their means are 0.6, 0.4."""

    def verdict_of(keys="", counts=(180, 120, 120, 180), missed=0, outcome="y", file="a.yml"):
        data = CELLS.format(*counts, missed=missed)
        if "followup" not in keys:
            data = data.replace(",1,1,10", ",,,10").replace(",1,0,90", ",,,90")
        (tmp_path / f"{file}.csv").write_text(data)
        (tmp_path / file).write_text(
            f"data: {file}.csv\ndesign: {{population: 100000, count: units}}\nheadline: total\n"
            f"status: {{column: status, respondent: [1], nonrespondent: [0]}}\n"
            f"outcomes: [{outcome}]\n{keys}"
        )
        return verdict(Report(tmp_path / file)._context)

    return verdict_of


def test_the_deer_harvest_is_probably_too_high():
    """The estimate is 5,874, and the truth 4,611."""
    text = verdict(Report(ANALYSES / "deer.yml")._context)
    assert text.startswith("The estimated total of harvest is probably too high, by about 1,300")
    assert "above the outside figure (check stations, a total of 4,611)" in text
    assert "That gap is small enough to be chance." in text
    assert text.count(". ") == 6


def test_with_no_evidence_it_gives_the_sensitivity(verdict_of, tmp_path):
    """The scores are ±0.6745, so the odds ratio is 2^1.349 = 2.547.

    The 40,000 nonrespondents' share is then 0.5 ± 0.2181, which moves the total by 8,724.
    """
    text = verdict_of()
    assert text.startswith("There is no evidence on whether the estimated total of y")
    printed = Report(tmp_path / "a.yml")._context.headlines.iloc[1]
    assert range_in(text) == approx([printed.lower - 8724, printed.upper + 8724], abs=6)


def range_in(text):
    limits = re.search(r"could put the true total at ([\d,]+) to ([\d,]+)\.", text).groups()
    return [float(limit.replace(",", "")) for limit in limits]


@pytest.mark.parametrize(
    "keys", ["confidence: 0.8", "interval: symmetric", "variance: {bootstrap: {replicates: 5}}"]
)
def test_the_range_is_built_on_the_printed_interval(verdict_of, tmp_path, keys):
    text = verdict_of(keys)
    printed = Report(tmp_path / "a.yml")._context.headlines.iloc[1]
    assert range_in(text) == approx([printed.lower - 8724, printed.upper + 8724], abs=6)


def test_waves_are_carried_on_in_a_line(verdict_of):
    """0.6 at lateness 0.15 and 0.4 at 0.45 give 1/6 at 0.8, against 0.5, for 40,000 units."""
    assert "more likely too high than too low: by roughly 13,000" in verdict_of("waves: wave")
    assert "too low than too high: by roughly 13,000" in verdict_of(
        "waves: wave", (120, 180, 180, 120)
    )
    assert "no clear bias" in verdict_of("waves: wave", (153, 147, 147, 153))


def test_the_line_stops_at_the_least_answer(verdict_of):
    """It would reach -0.42, but nonrespondents with 0 take only 0.4 * 0.25 from the mean."""
    assert "by roughly 10,000" in verdict_of("waves: wave", (135, 165, 15, 285))


def test_waves_that_the_weighting_explains_or_a_tilt_allows_for_show_nothing(verdict_of):
    for step in "classes: {by: side}", "tilt: {outcome: y, odds_ratio: 2}":
        assert verdict_of(f"waves: wave\nadjust: [{step}]").startswith("There is no evidence")


@pytest.mark.parametrize(
    ("figure", "expected"),
    [
        ("total: 40000", "probably too high, by about 10,000"),
        ("mean: 0.62", "probably too low, by about 12,000"),
        ("total: 49000", "no clear bias"),
        ("total: 40000, se: 9000", "no clear bias"),
        ("mean: 0.48, where: {side: a}", "more likely too high than too low: by roughly 10,000"),
    ],
)
def test_a_benchmark(verdict_of, figure, expected):
    assert expected in verdict_of(f"benchmarks: {{outcome: y, {figure}}}")


@pytest.mark.parametrize("spelling", ["Y", "y=1"])
def test_a_benchmark_that_spells_the_outcome_otherwise(verdict_of, spelling):
    assert "by about 10,000" in verdict_of(f"benchmarks: {{outcome: {spelling}, total: 40000}}")


def test_only_the_first_outcome_counts(verdict_of):
    text = verdict_of("benchmarks: {outcome: wave, mean: 9}", outcome="y, wave")
    assert text.startswith("There is no evidence")
    assert verdict_of("benchmarks: {outcome: y=0, mean: 0.1}").startswith("There is no evidence")


def test_a_level_of_a_categorical_outcome(verdict_of):
    text = verdict_of("waves: wave\nbenchmarks: {outcome: side=a, mean: 0.4}", outcome="side")
    assert "total of side=a is probably too high, by about 10,000" in text


@pytest.mark.parametrize("total", [50000, 62000])
def test_a_benchmark_that_rules_out_or_opposes_the_waves(verdict_of, total):
    text = verdict_of(f"waves: wave\nbenchmarks: {{outcome: y, total: {total}}}")
    assert text.startswith("The evidence conflicts")


def test_a_follow_up_names_no_direction(verdict_of):
    """Its 0.1 stands at lateness 0.7, and the line passes 0 before the last fifth's 0.9."""
    text = verdict_of(FOLLOW_UP)
    assert "no clear bias" in text
    assert "about 2,000 too high if those missed" in text
    text = verdict_of(FOLLOW_UP, missed="")
    assert "they stand for the 300 other nonrespondents" in text
    assert "missed" not in text


def test_another_year_s_full_follow_up_carries_its_gap_forward(verdict_of):
    """Nonrespondents had 0.1 against 0.5, and there are 40,000 of them."""
    verdict_of(FOLLOW_UP, missed="", file="old.yml")
    assert "too high than too low: by roughly 16,000" in verdict_of("other_years: old.yml")


def test_no_verdict_without_an_outcome_or_a_gap(verdict_of, analysis):
    assert verdict_of(outcome="") == ""
    data = analysis.parent / "survey-2003.csv"
    data.write_text("".join(row for row in data.read_text().splitlines(True) if "No" not in row))
    assert verdict(Report(analysis)._context) == ""


def test_several_checks_share_the_allowance_for_chance():
    """2.1 standard errors pass 1.96, but not the 2.24 of two tests."""
    clear, quiet = (Indication("benchmark", gap, gap - 1.96, gap + 1.96) for gap in (2.1, 1))
    assert weigh([clear], 0.95).leading.sign == 1
    assert weigh([clear, quiet], 0.95).leading is None
    assert weigh([clear, quiet._replace(kind="waves")], 0.95).leading.sign == 1


def test_the_trend_is_a_weighted_regression_s():
    random = np.random.default_rng(1)
    rows = pd.DataFrame(random.integers(0, 3, (600, 2)), columns=["a", "b"])
    rows["wave"] = (rows.a + random.integers(0, 3, 600)).clip(1, 3)
    rows["y"] = rows.a + rows.b + 0.3 * rows.wave + random.normal(size=600)
    rows = rows.assign(w=random.uniform(1, 2, 600), status=(random.random(600) < 0.7) * 1)
    survey = nr.Survey(
        rows.assign(y=rows.y.where(rows.status == 1)), nr.Design("w"), nr.Status("status", 1, 0)
    )
    adjusted = survey.adjust(nr.Rake({"a": "sample", "b": "sample"}))
    study, respondents = adjusted.study, rows[rows.status == 1]
    slope, se, df = trend(
        study.adjusted, "y", Waves("wave").numbered(study.as_received), study.chain
    )
    shares = respondents.groupby("wave").w.sum() / rows.w.sum()
    respondents = respondents.assign(late=respondents.wave.map(shares.cumsum() - shares / 2))
    weights = study.chain.weights[rows.status == 1]
    fit = smf.wls("y ~ late + C(a) + C(b)", respondents, weights=weights).fit(cov_type="HC1")
    assert (slope, df) == approx((fit.params["late"], fit.df_resid))
    assert se == approx(fit.bse["late"], rel=0.1)  # Ours takes its residuals about no slope.


@pytest.mark.slow
def test_it_names_the_right_direction_and_seldom_a_false_one():
    """At a true rate of 5%, over 7 in 60 has a chance of 1%."""
    assert (measure("Waves, no bias, in a census", 60).sign != 0).sum() <= 7
    assert (measure("Benchmark and waves, too high", 30).sign == 1).sum() >= 25
    assert (measure("Benchmark and waves that mislead, too high", 30).sign == -1).sum() == 0
