"""Bias, benchmarks, waves and flags, against values worked out with pandas or by hand."""

import html
import re

import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.diagnostics.benchmarks import Benchmark
from nonresp.diagnostics.publishable import Publishable
from nonresp.digits import number, rounding
from nonresp.project import ANALYSES, DATA
from nonresp.reporting.report import Report
from tests.support import edit

pytestmark = pytest.mark.slow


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
    assert rows["Region"] == ["north", "27.3%", "6.1", "22.2%", "0.0", "0.0%"]
    # Unadjusted is 110 * 320 / 60, against 620.
    assert rows["Total of y"][:2] == ["-33", "-5.4%"]


def test_a_gap_s_limits_combine_both_intervals():
    estimate = pd.Series({"estimate": 20.0, "lower": 17.0, "upper": 27.5})
    gap = Benchmark("y", total=15, se=4 / 1.959964).gap(estimate, 0.95)
    assert list(gap) == approx([5, 5 - 5, 5 + 8.5], abs=1e-6)


def test_benchmark_verdicts(analysis):
    figures = (
        "benchmarks:\n- {outcome: y, mean: 7, where: {region: SOUTH}, source: few}\n"
        "- {outcome: y, mean: 6, source: near}\n"
        "- {outcome: y, total: 90000, source: far}"
    )
    rows = rows_of(Report(add(analysis, figures)).checks())
    assert rows["Mean of y, south (few)"][1:] == ["", "", "", "", "Too few answers"]
    assert rows["Mean of y (near)"][-1] == "Agrees"
    assert rows["Total of y (far)"][-1] == "Differs"


def test_a_benchmark_that_the_weighting_used_tests_nothing(analysis):
    edit(analysis, "classes: {by: region}", "rake: {totals: {region: {north: 40, south: 70}}}")
    text = Report(add(analysis, "benchmarks: {outcome: region=north, mean: 0.364}")).checks()
    assert "Fixed by the weighting" in text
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
        ("waves: {column: wave, order: [post, phone, post]}", "names a wave twice"),
        ("categorical: [y]\nbenchmarks: {outcome: y, mean: 2}", "has levels"),
        ("publishable: {margin: 30}", "margin"),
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
        in_wave, early = frame[frame.wave == wave], frame.wave <= wave
        cells = [frame.age, frame.residency]
        weights = frame.weight * early * frame.weight.groupby(cells).transform("sum")
        weights /= (frame.weight * early).groupby(cells).transform("sum")
        means = (weights * frame.y).groupby(frame.region).sum() / weights.groupby(
            frame.region
        ).sum()
        stopped = means @ pd.Series({"Central": 2, "North": 1, "South": 3}) / 6
        answers, reached, mean, _, adjusted = rows[str(wave)]
        assert int(answers) == len(in_wave)
        assert reached == f"{frame.weight @ early / frame.weight.sum():.1%}"
        assert float(mean) == approx(in_wave.weight @ in_wave.y / in_wave.weight.sum(), abs=5e-4)
        assert float(adjusted) == approx(stopped, abs=5e-4)


def test_page_one_has_each_finding_and_each_warning_once(deer):
    page = html.unescape(deer.answer())
    for topic in ("Items", "Bias on the frame", "Federal thresholds"):
        assert page.count(f"**{topic}.**") == 1
    assert page.count("harvest is probably too high") == 1
    rest = html.unescape(" ".join([deer.response(), deer.items(), deer.results(), deer.checks()]))
    assert deer.warnings
    for warning in deer.warnings:
        assert (page.count(warning), rest.count(warning)) == (1, 0)


def test_deduced_values_count_in_the_waves(analysis):
    rows = ["north,yes,10,4,1,Yes"] * 3 + ["north,yes,10,,1,No"] * 3
    rows += ["north,yes,10,4,2,Yes"] * 3 + ["north,yes,10,,2,No", "north,No,10,,,"]
    (analysis.parent / "survey-2003.csv").write_text(
        "\n".join(["region,status,w,y,wave,out", *rows])
    )
    add(analysis, "waves: wave\nimpute: {column: y, method: rule, when: {out: No}, value: 0}")
    waves = rows_of(Report(analysis).checks())
    assert [float(waves[wave][2]) for wave in "12"] == [12 / 6, 12 / 4]


def test_a_share_of_zero_keeps_its_interval(analysis, run):
    rows = ["north,yes,10,0"] * 100 + ["north,No,10,"] * 50
    (analysis.parent / "survey-2003.csv").write_text("\n".join(["region,status,w,y", *rows]))
    report = Report(add(analysis, "benchmarks: {outcome: y, mean: 0.01}"))
    # The exact binomial limit is 1 - 0.025 ** (1 / 100).
    assert "0.0000 to 0.036" in report.answer()
    assert "0.036" in run("estimate", analysis).stdout
    figure, *_, verdict = rows_of(report.checks())["Mean of y (Benchmark)"]
    assert (float(figure), verdict) == (0.01, "Agrees")


def test_a_calibration_s_columns_are_frame_variables(analysis):
    edit(analysis, "classes: {by: region}", "rake: {totals: {region: {north: 30, south: 80}}}")
    assert rows_of(Report(analysis).bias())["Region"][2] == "6.1"


def test_a_level_called_mean_is_a_share(analysis):
    data = analysis.parent / "survey-2003.csv"
    data.write_text(data.read_text().replace("north", "mean"))
    assert rows_of(Report(analysis).bias())["Region"][:2] == ["mean", "27.3%"]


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
    report = Report(add(analysis, "domains: [region]\ndifferences: [region]"))
    lines = [line for line in html.unescape(report.results()).splitlines() if "| south" in line]
    assert len(lines) == 5
    assert all("‡ |" in line and not re.search(r"\| [\d.]+ to|\d\.\d", line) for line in lines)
    assert "†" in rows_of(report.results())["Total of y"][2]
    assert "too imprecise to publish" in report.answer()
    assert "south" in set(report.estimates.level)


@pytest.mark.parametrize(
    ("value", "se", "text"),
    [(14334.26, 153.56, "14,334"), (249230.8, 21784.4, "249,200"), (0.37138, 0.0038, "0.3714")],
)
def test_digits_follow_the_standard_error(value, se, text):
    assert number(value, rounding(se)) == text
