"""What the report says, without rendering it."""

import html

import pytest

from nonresp.project import ANALYSES
from nonresp.reporting.report import Report
from tests.support import edit

pytestmark = pytest.mark.slow

SECTIONS = (
    "answer",
    "response",
    "diagnostics",
    "items",
    "adjustments",
    "bias",
    "results",
    "checks",
    "how_wrong",
    "provenance",
)


def text_of(path):
    report = Report(path)
    return html.unescape(" ".join(getattr(report, section)() for section in SECTIONS))


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        (
            "nhanes",
            [
                "same age, race and sex",
                "Step 1: response propensity",
                "Step 2: raking",
                "Step 3: trimming",
                "Kish's design effect",
                "The R-indicator is",
                "The largest gap",
                "Calibration alone",
                "Male - Female",
            ],
        ),
        (
            "elk-tilt",
            [
                "**10,661**",
                "has not changed since the earlier survey",
                "below the threshold of 12,000",
                "tips at an odds ratio of 1.68",
                "between 3,746 and 34,434",
            ],
        ),
        ("elk-followup", ["**10,048**", "those who answered the follow-up are like", "is 204.45"]),
        ("elk-synthetic", ["synthetic", "WC JQCR", "take their scores as given"]),
        ("coho-status", ["**70.7%**", "RR5"]),
    ],
)
def test_shipped_analyses(name, phrases):
    text = text_of(ANALYSES / f"{name}.yml")
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert "nan" not in text.split()


def test_other_years_give_mantel_haenszel(tmp_path):
    settings = (
        (ANALYSES / "elk-followup.yml")
        .read_text()
        .replace("../data", str(ANALYSES.parent / "data"))
    )
    (tmp_path / "elk.yml").write_text(settings)
    (tmp_path / "both.yml").write_text(
        settings + "other_years: [{file: elk.yml, parameters: {year: 2003}}]\n"
    )
    assert "chi-square 379.49" in text_of(tmp_path / "both.yml")
    (tmp_path / "twin.yml").write_text(settings)
    (tmp_path / "all.yml").write_text(settings + "other_years: [elk.yml, twin.yml]\n")
    assert "204.45, 204.45 and 204.45" in text_of(tmp_path / "all.yml")


def test_a_margin_is_for_the_statistic_of_its_size(analysis):
    edit(analysis, "adjust:", "plan: {margin: 500}\nadjust:")
    assert "margin of error of the total of y" in text_of(analysis)


def test_an_odds_ratio_near_one_is_stated_for_many_units(analysis):
    edit(analysis, "classes: {by: region}", "tilt: {outcome: y, odds_ratio: 1.00002}")
    assert "multiply by 1.22 for each 10,000 units of y" in text_of(analysis)


def test_limits_thresholds_plans_quantiles_and_replicates(analysis):
    keys = (
        "limits: {y: [0, 10]}\nthreshold: 600\nplan: {budget: 20, cost: 10}\nquantiles: {y:"
        " 0.5}\ndistribution: {y: 4}\nvariance: {bootstrap: {replicates: 20, seed: 7}}\n"
    )
    edit(analysis, "adjust:", keys + "adjust:")
    text = text_of(analysis)
    for phrase in (
        "total of y lies between 320 and 820",
        "above the threshold of 600",
        "For the budget",
        "Quantile 0.5 of y",
        "<=4",
        "Seed: 7",
    ):
        assert phrase in text


def test_a_categorical_outcome_gets_its_curve(analysis):
    edit(analysis, "outcomes: [y]", "outcomes: []\ncategorical: [y]")
    assert "The mean of y=1 would be" in text_of(analysis)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ("", "for each unit of y (the interval allows for no drift in the odds ratio)"),
        (
            "score: rank, drift: 1.5",
            "by 1.1 with y 50 percentiles higher (the interval allows for the odds ratio to have"
            " drifted by a factor of 1.5 either way)",
        ),
        # The answers 1, 3, 5 and 9, weighted 1, 1, 2 and 2, have a variance of 77 / 9.
        (
            "drift: 2",
            "the odds ratio per standard deviation (2.92) to have drifted by a factor of 2",
        ),
    ],
)
def test_page_one_says_what_a_tilt_compares_and_allows_for(analysis, options, phrase):
    edit(analysis, "classes: {by: region}", f"tilt: {{outcome: y, odds_ratio: 1.1, {options}}}")
    assert phrase in html.unescape(Report(analysis).answer())


@pytest.mark.parametrize(
    ("common", "compared"), [(0, "any y rather than none"), (1, "y 50 percentiles higher")]
)
def test_a_long_tail_gets_a_bounded_score_that_is_named_throughout(analysis, common, compared):
    rows = "".join(f"north,yes,10,{y}\nnorth,No,10,\n" for y in [common] * 30 + [2] * 9 + [90])
    (analysis.parent / "survey-2003.csv").write_text("region,status,w,y\n" + rows)
    edit(analysis, "adjust:", "threshold: 4\nadjust:")
    report = Report(analysis)
    section = html.unescape(report.how_wrong())
    assert f"twice as high where y is {'at its upper' if common else 'above 0'}" in section
    assert "Since y has a long tail" in section
    assert f"at an odds ratio of 0.25 for {compared}," in section
    assert f" for {compared} (γ = " in section
    assert not any("extreme values" in note for note in report.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ANALYSES.glob("*.yml")), ids=lambda path: path.stem)
def test_no_shipped_analysis_gives_its_weight_to_a_few_values(path):
    assert not any("extreme values" in note for note in Report(path).warnings)
