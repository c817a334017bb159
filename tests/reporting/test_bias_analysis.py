"""Bias, benchmarks, waves and flags, against values worked out with pandas or by hand."""

import html

import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.diagnostics.benchmarks import Benchmark
from nonresp.diagnostics.publishable import Publishable
from nonresp.digits import number, rounding
from nonresp.project import ANALYSES, DATA
from nonresp.reporting.report import Report
from tests.support import edit, one


def rows_of(markdown):
    lines = [line for line in html.unescape(markdown).splitlines() if line.startswith("| ")]
    cells = [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]
    return {row[0]: row[1:] for row in reversed(cells)}


def add(analysis, keys):
    edit(analysis, "adjust:", f"{keys}\nadjust:")
    return analysis


@pytest.fixture(scope="module")
def deer():
    return Report(ANALYSES / "deer.yml")


@pytest.fixture
def waved(analysis):
    data = analysis.parent / "survey-2003.csv"
    waves = ["wave", "post", "phone", "", "post", "phone", "", ""]
    lines = data.read_text().splitlines()
    data.write_text("".join(f"{line},{wave}\n" for line, wave in zip(lines, waves, strict=True)))
    return analysis


def test_bias_on_the_frame_and_on_the_outcome(analysis):
    rows = rows_of(Report(add(analysis, "headline: total")).bias())
    # The north is 30 of the sample's 110, and 20 of the respondents' 60.
    assert rows["region: north"] == ["27.3%", "6.1", "22.2%", "0.0", "0.0%"]
    # Unadjusted is 110 * 320 / 60, against 620.
    assert rows["Total of y"][:2] == ["-33", "-5.4%"]


def test_a_benchmark_adds_its_own_variance(analysis):
    loaded = nr.load_analysis(analysis)
    own = one(loaded.adjusted.total("y"))
    benchmark = Benchmark("y", total=600, se=30)
    gap = one(benchmark.compare(loaded.adjusted._estimator, loaded.options.variance, 0.95))
    assert (gap.gap, gap.se**2) == approx((20, own.se**2 + 900))
    assert gap.df == approx((own.se**2 + 900) ** 2 / (own.se**4 / own.df))


def test_benchmark_verdicts(analysis):
    figures = (
        "benchmarks:\n- {outcome: y, mean: 7, where: {region: SOUTH}, source: near}\n"
        "- {outcome: y, total: 90000, source: far}"
    )
    rows = rows_of(Report(add(analysis, figures)).checks())
    assert rows["Mean of y, south (near)"][-1] == "Agrees"
    assert rows["Total of y (far)"][-1] == "Differs"


def test_a_benchmark_that_the_weighting_used_tests_nothing(analysis):
    edit(analysis, "classes: {by: region}", "rake: {totals: {region: {north: 40, south: 70}}}")
    text = Report(add(analysis, "benchmarks: {outcome: region=north, total: 40}")).checks()
    assert "Used in weighting" in text
    assert "None of the outside figures can test" in text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("benchmarks: {outcome: y}", "either total or mean"),
        ("benchmarks: {outcome: y, total: 1, mean: 1}", "either total or mean"),
        ("benchmarks: {outcome: region, total: 1}", "has levels"),
        ("benchmarks: {outcome: region=north, mean: 27}", "from 0 to 1"),
        ("benchmarks: {outcome: y, mean: 1, where: {region: nort}}", "north"),
        ("waves: wave", "say where 'phone' and 'post' come"),
        ("waves: {column: wave, order: [post]}", "say where 'phone' come"),
        ("publishable: {margin: 0}", "margin"),
    ],
)
def test_bad_input(waved, keys, message):
    with pytest.raises(nr.InputError, match=message):
        Report(add(waved, keys))


def test_waves_come_in_the_order_given(waved):
    rows = rows_of(Report(add(waved, "waves: {column: wave, order: [post, phone]}")).checks())
    assert [rows[wave][:2] for wave in ("post", "phone")] == [["2", "27.3%"], ["2", "54.5%"]]


def test_waves_against_pandas(deer):
    frame = pd.read_excel(DATA / "synthetic-deer-2024.xlsx", header=2)
    frame["y"] = frame.harvest == "Yes"
    rows = rows_of(deer.checks())
    for wave in (1, 2, 3):
        own, early = frame[frame.wave == wave], frame.wave <= wave
        cells = [frame.age, frame.residency]
        weights = frame.weight * early * frame.weight.groupby(cells).transform("sum")
        weights /= (frame.weight * early).groupby(cells).transform("sum")
        means = (weights * frame.y).groupby(frame.region).sum() / weights.groupby(
            frame.region
        ).sum()
        stopped = means @ pd.Series({"Central": 2, "North": 1, "South": 3}) / 6
        answers, reached, mean, _, adjusted = rows[str(wave)]
        assert int(answers) == len(own)
        assert reached == f"{frame.weight @ early / frame.weight.sum():.1%}"
        assert float(mean) == approx(own.weight @ own.y / own.weight.sum(), abs=5e-4)
        assert float(adjusted) == approx(stopped, abs=5e-4)


def test_page_one_has_each_finding_and_each_warning_once(deer):
    page = html.unescape(deer.answer())
    for topic in ("Items", "Bias on the frame", "Benchmarks", "Contact waves"):
        assert page.count(f"**{topic}.**") == 1
    rest = html.unescape(" ".join([deer.response(), deer.items(), deer.results(), deer.checks()]))
    assert deer.warnings
    for warning in deer.warnings:
        assert (page.count(warning), rest.count(warning)) == (1, 0)


def test_flags():
    columns = ["statistic", "estimate", "lower", "upper", "n", "flagged"]
    rows = pd.DataFrame(
        [
            ("mean", 10, 4.1, 15.9, 10, False),
            ("mean", 10, 3.9, 16.1, 10, True),
            ("mean", 10, 9, 11, 9, True),
            ("mean", 10, None, None, 50, True),
            ("total", 10, 10, 10, 3, False),
            ("mean difference", 0, -1, 1, 50, False),
        ],
        columns=columns,
    )
    assert list(Publishable().flags(rows)) == list(rows.flagged)


def test_small_groups_stay_out_of_the_report_and_in_the_table(analysis):
    report = Report(add(analysis, "domains: [region]"))
    assert "region: south" not in html.unescape(report.results())
    assert "All †" in report.results()
    assert "too imprecise to publish" in report.answer()
    assert "south" in set(report.estimates.level)


@pytest.mark.parametrize(
    ("value", "se", "text"),
    [(14334.26, 153.56, "14,334"), (249230.8, 21784.4, "249,200"), (0.37138, 0.0038, "0.3714")],
)
def test_digits_follow_the_standard_error(value, se, text):
    assert number(value, rounding(se)) == text
