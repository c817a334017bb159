"""Each test holds synthetic data of which a sentence of the reports could be false."""

import html
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import nonresp as nr
from nonresp.informative.comparison import compare_followups
from nonresp.reporting.answer import assumption
from nonresp.reporting.informative import comparison_tables
from nonresp.reporting.report import CELLS, Report
from nonresp.reporting.trend import TrendReport
from nonresp.reporting.workbook import write_workbook
from tests.support import quiet

STATUS = "status: {column: s, respondent: R, nonrespondent: N}\n"
CENSUS = "design: {population: census, count: k}\n"
SAMPLE = "design: {population: 100000, count: k}\n"
BY_PHONE = "adjust: [followup: {status: {column: f, respondent: R}}]\n"
BY_PHONE_WITH_MISSES = BY_PHONE.replace("respondent: R", "respondent: R, nonrespondent: N")
WAVES = "wave,s,y,k 0,R,5,300 0,R,0,300 2,R,4,30 2,R,0,70 9,N,,300"
PHONED = (
    "unit,s,f,y,k A,R,,1,30 A,R,,0,70 A,N,,,100 B,R,,1,30 B,R,,0,70 B,N,,,90 B,N,R,1,2 B,N,R,0,8"
)


@pytest.fixture
def write(tmp_path):
    """Write rows, separated by spaces, and an analysis of them. Return the analysis's path."""

    def written(rows, keys):
        (tmp_path / "data.csv").write_text("\n".join(rows.split()) + "\n")
        outcomes = "" if "outcomes:" in keys else "outcomes: [y]\n"
        (tmp_path / "a.yml").write_text(f"data: data.csv\n{outcomes}{keys}")
        return tmp_path / "a.yml"

    return written


@pytest.fixture
def read(write):
    """Return the text of some sections of a report, or of its first page if none is named."""

    def text(rows, keys, *sections):
        report = Report(write(rows, keys))
        return html.unescape(report.section(*sections) if sections else report.answer())

    return text


@pytest.fixture
def trend(write):
    """Return the trend report of a mapping from each year to its rows of s, y and k."""

    def report(years, keys=SAMPLE + STATUS):
        rows = [f"{year},{row}" for year, rows in years.items() for row in rows.split()]
        keys += "parameters: {year: 1}\nread: {where: {year: '{year}'}}\n"
        return TrendReport(write(" ".join(["year,s,y,k", *rows]), keys), "year", list(years))

    return report


# Follow-ups


def test_those_coded_as_never_answering_were_missed_by_the_last_wave(read):
    keys = CENSUS + STATUS + "adjust: [followup: {when: {wave: [2]}}]"
    page = read(WAVES, keys)
    assert "every unit that was asked responded" not in page
    assert "those whom the follow-up missed" in page
    text = read(WAVES, keys, "thresholds", "adjustments", "sensitivity")
    assert "| Unit | 60.0% |" in text  # 600 of 1,000 answered before wave 2.
    assert "| Followed up | 400 | 100 | 25.0% |" in text
    assert "gave an answer" not in text


def test_those_last_contacted_at_an_earlier_wave_were_not_followed_up(read):
    keys = CENSUS + STATUS + "adjust: [followup: {when: {wave: [2]}}]"
    assert "they stand for the 300 other nonrespondents" in read(WAVES.replace("9,N", "0,N"), keys)


def test_a_followup_that_missed_no_one_is_not_full_response(read):
    keys = CENSUS + STATUS + BY_PHONE
    page = read(PHONED, keys)
    assert "they stand for the 190 other nonrespondents" in page
    assert "Of 400 units, 200 responded at first. Another 10 answered the follow-up." in page
    text = read(PHONED, keys, "sensitivity", "response", "adjustments")
    assert "they stand for the 190 other nonrespondents" in text
    assert "The odds ratios below" not in text
    assert "What became of the sample, before the follow-up." in text
    assert "Response rates, before the follow-up." in text
    assert "2 or more in 0 of" not in text  # The follow-up's answers have a factor of 20.


def test_a_followup_of_zeros_that_missed_many_is_not_full_response(read):
    rows = "s,f,y,k R,,1,50 R,,0,50 N,R,0,20 N,N,,80"
    page = read(rows, CENSUS + STATUS + BY_PHONE_WITH_MISSES)
    assert "every unit that was asked responded" not in page
    assert "reported less than early respondents" in page


def test_the_gap_between_waves_is_stated_as_within_classes(read):
    """Late answers average 8.5 against 3.5, yet are lower by 1 within each class."""
    rows = (
        "g,wave,s,y,k a,1,R,2,80 a,1,R,3,80 a,2,R,1,10 a,2,R,2,10 a,,N,,100"
        " b,1,R,10,10 b,1,R,11,10 b,2,R,9,80 b,2,R,10,80 b,,N,,100"
    )
    page = read(rows, SAMPLE + STATUS + "waves: wave\nadjust: [classes: {by: g}]")
    assert "After weighting, late respondents reported less than early respondents." in page


def test_an_estimate_from_the_followup_alone_is_compared_with_nothing(read):
    rows = "g,s,f,y,k a,R,,1,30 a,R,,2,30 b,R,,,5 b,N,R,1,15 b,N,R,3,15 b,N,,,30"
    page = read(rows, SAMPLE + STATUS + BY_PHONE + "subpopulation: {g: [b]}")
    assert "The estimated mean of y" in page
    assert "the unadjusted" not in page
    assert "Adjustment lowered" not in page


def test_a_census_completed_by_its_followup_is_not_fixed_by_the_weighting(read):
    keys = CENSUS + STATUS + BY_PHONE + "benchmarks: [{outcome: y, total: 500, source: stations}]"
    rows = "s,f,y,k R,,1,50 R,,0,50 N,R,1,10 N,R,0,30"
    assert "| Differs |" in read(rows, keys, "benchmarks")
    assert "In the end, every unit that was asked responded." in read(rows, keys)


@quiet
def test_odds_ratios_that_cannot_be_tested_are_not_said_to_differ(write):
    survey = nr.load_analysis(write(PHONED, CENSUS + STATUS + BY_PHONE)).adjusted
    untested = SimpleNamespace(odds_ratio=2.0, chi_square=1.0, equal_odds_p=np.nan)
    surveys = compare_followups({"One": survey}, "y", 0.95).surveys
    text = comparison_tables(SimpleNamespace(surveys=surveys, pooled=untested), "y", "x", 0.95)
    assert "do not clearly differ" in text


# Response and assumptions


def test_a_file_of_respondents_shows_no_response_rate(read):
    rows = "y,k 1,30 2,30"
    assert "100.0%" not in read(rows, SAMPLE, "response")
    assert "response rate is" not in read(rows, SAMPLE + "outcomes: []")
    assert "no nonrespondent with whom to compare" in read(rows, SAMPLE, "bias")


def test_partial_answers_explain_the_gap_between_the_count_and_the_rate(read):
    keys = SAMPLE + "status: {column: s, respondent: R, partial: P, nonrespondent: N}"
    text = read("s,y,k R,1,60 P,2,20 N,,20", keys, "response")
    assert "80 responded (20 of them in part)" in text
    assert "for complete answers is 60.0%" in text


@quiet
def test_scores_that_use_the_outcome_do_not_assume_missing_at_random(write):
    rows = (
        "g,s,f,y,k a,R,,1,60 a,R,,0,40 a,N,R,1,10 a,N,R,0,30 a,N,,,50"
        " b,R,,1,30 b,R,,0,70 b,N,R,1,10 b,N,R,0,40 b,N,,,90"
    )
    step = "outcome: y, response: g, success: g, method: PSAE R"
    followup = "followup: {status: {column: f, respondent: R}}"
    keys = f"{SAMPLE}{STATUS}adjust: [scores: {{{step}, {followup}}}]"
    assert "depends on the outcome" in assumption(nr.load_analysis(write(rows, keys)), "It")


def test_a_variable_of_the_weighting_whose_gap_grew_is_named(read):
    """Response is even, so a's share moves from the sample's 50% to the totals' 80%."""
    rows = "g,s,y,k a,R,1,30 a,N,,20 b,R,2,30 b,N,,20"
    keys = SAMPLE + STATUS + "covariates: [g]\n"
    step = "adjust: [poststratify: {by: g, totals: {a: 80000, b: 20000}}]"
    assert "made the largest gap wider for g" in read(rows, keys + step, "bias")
    assert "wider" not in read(rows, keys + "adjust: [classes: {by: g}]", "bias")


# Items and domains


def test_a_table_by_domain_counts_each_items_own_answers(write, tmp_path):
    rows = "g,s,y,k a,R,1,10 a,R,2,10 a,R,,15 a,N,,5 b,R,1,10 b,R,3,10 b,N,,5"
    report = Report(write(rows, SAMPLE + STATUS + "domains: [g]"))
    text = report.section("estimates")
    assert "| Sample | Responded | Answers |" in text
    assert "| a | 40 | 35 | 20 |" in text
    write_workbook(report.analysis, report.estimates, tmp_path)
    headings, first_row, *_ = openpyxl.load_workbook(tmp_path / "estimates.xlsx")["By g"].values
    assert (headings[2:4], first_row[2:4]) == (("Responded", "Answers"), (35, 20))


@pytest.mark.parametrize(("more_rows", "count"), [("", 0), (" yes,,2,7", 7)])
def test_only_those_who_were_asked_a_domain_can_lack_it(write, more_rows, count):
    rows = "hunted,g,y,k yes,a,1,9 yes,a,2,9 yes,b,1,9 yes,b,3,9 no,,0,9 no,,1,9" + more_rows
    report = Report(write(rows, SAMPLE + "domains: [g]\nasked: {g: {when: {hunted: ['yes']}}}"))
    notes = [note for note in report.warnings if "Fill or impute it" in note]
    assert [f"blank for {count} respondents" in note for note in notes] == [True] * bool(count)


def test_an_items_rate_is_among_those_who_were_asked_it(read):
    rows = "hunted,y,k yes,1,15 yes,2,15 yes,,10 no,,60"
    text = read(rows, SAMPLE + "asked: {y: {when: {hunted: ['yes']}}}", "items")
    assert "75.0% of the respondents who were asked it" in text
    text = read(
        rows.replace(" yes,,10", ""), SAMPLE + "asked: {y: {when: {hunted: ['yes']}}}", "items"
    )
    assert "filled" not in text


def test_a_range_over_domains_admits_the_withheld_ones(read):
    rows = "g,y,k a,1,10 a,2,10 b,2,10 b,3,10 c,50,1 c,60,1"
    assert ", where it is shown." in read(rows, SAMPLE + "domains: [g]", "estimates")


def test_an_item_that_was_imputed_in_part_is_not_called_unimputed(read, tmp_path):
    (tmp_path / "last.csv").write_text("id,y\n1,2\n2,2\n3,4\n5,3\n")
    keys = "design: {weight: w}\nimpute: [{column: y, method: colddeck, data: last.csv, id: id}]"
    text = read("id,w,y 1,9,1 2,9,2 3,9,5 4,9,3 5,9, 6,9,", keys, "items")
    assert "Some blanks in y were not imputed" in text


def test_the_widest_gap_is_only_that_of_the_levels_drawn(read):
    rows = "w,y " + " ".join(f"9,{level}" for level in [*"abcdefghijklmn", ""] * 4)
    keys = "design: {weight: w}\nimpute: [{column: y, method: hotdeck}]"
    assert "The widest gap among the levels drawn" in read(rows, keys, "items")


def test_replicate_weights_alone_do_not_prove_an_adjustment(read):
    rows = "w,r1,r2,r3,y 10,0,15,15,1 10,15,0,15,2 10,15,15,0,4"
    keys = "design: {weight: w, replicates: {prefix: r, method: jk1}}"
    assert "is taken to have been made elsewhere" in read(rows, keys, "response")


def test_kishs_effective_size_is_not_stated_as_the_precision(read):
    """Each cluster's answers are alike, so the 40 respondents are only as precise as 4."""
    rows = "c,w,y " + "1,9,1 2,9,2 3,9,3 4,9,4 " * 10
    text = read(rows, "design: {weight: w, cluster: c}", "adjustments")
    assert "Judged by the spread of their weights alone, the 40 respondents" in text


def test_an_estimate_at_its_threshold_is_on_neither_side(read):
    keys = "design: {population: 128, count: k}\n" + STATUS + "threshold: 2\nheadline: mean"
    assert "equals the threshold" in read("s,y,k R,1,16 R,3,16 N,,32", keys, "sensitivity")


def test_a_map_withholds_by_rows_where_a_row_counts_several_units(read):
    keys = "design: {population: 1000, count: k, coordinates: [east, north]}\n"
    rows = "east,north,y,k 1000,1000,1,30 90000,90000,2,30"
    assert "3 rows of answers" in read(rows, keys, "maps")


@pytest.mark.parametrize("outcomes", ["days, rounds", "rounds, days", "rounds"])
@pytest.mark.parametrize(
    "more", ["", "domains: [age]\nwaves: wave\nrecipes: {A: [classes: {by: age}]}"]
)
def test_an_outcome_with_no_answer_in_the_subpopulation_leaves_empty_cells(write, outcomes, more):
    rows = (
        "weapon,age,wave,s,days,rounds,k bow,old,1,R,1,,9 bow,old,2,R,2,,9 bow,young,1,R,4,,9"
        " bow,young,2,R,3,,9 gun,old,1,R,1,5,9 gun,young,2,R,2,7,9 gun,old,,N,,,9 bow,young,,N,,,9"
    )
    keys = f"subpopulation: {{weapon: [bow]}}\ncovariates: [age]\noutcomes: [{outcomes}]\n{more}"
    report = Report(write(rows, SAMPLE + STATUS + keys))
    text = html.unescape(report.answer() + report.section(*CELLS))
    assert "The mean of rounds where weapon is bow cannot be estimated." in text
    assert "cannot be estimated. **It is too imprecise" not in text
    assert "| Mean of rounds | 0 |  |  |" in text
    assert "varies by  between" not in text


# Intervals


def test_an_empty_standard_error_beside_an_interval_is_explained(read):
    keys = CENSUS + STATUS + BY_PHONE + "domains: [unit]"
    text = read(PHONED, keys, "estimates")
    assert "answers that the follow-up happened to miss" in text
    assert "An empty SE" not in text
    assert "An empty SE" in read(PHONED, keys, "appendix")


def test_a_share_is_not_said_to_be_symmetric(write):
    report = Report(write("y,k 1,3 0,37", SAMPLE + "interval: symmetric"))
    share = report.estimates.iloc[-1]
    assert share.upper - share.estimate > 1.5 * (share.estimate - share.lower)
    assert "but for quantiles, yes-or-no outcomes" in report.section("estimates")


def test_few_clusters_say_nothing_of_the_side_on_which_an_interval_misses(read):
    rows = "c,w,y " + " ".join(f"{c},10,{c + extra}" for c in range(6) for extra in (1, 2))
    text = read(rows, "design: {weight: w, cluster: c}", "estimates")
    assert "only 6 clusters were drawn" in text
    assert "When one misses" not in text


def test_the_variance_method_is_the_one_that_an_imputed_domain_forced(read):
    rows = pd.DataFrame({"g": np.resize(["a", "b", "a", "b", ""], 40), "y": np.arange(40), "w": 9})
    keys = "design: {weight: w}\ndomains: [g]\nimpute: [{column: g, method: hotdeck}]"
    text = read(rows.to_csv(index=False), keys, "estimates")
    assert "bootstrap" in text
    assert "The adjusted one does" not in text


# Trends


def responding(count, low=1):
    """A year's rows, in which this many of 1,000 units responded."""
    return f"R,{low},{count // 2} R,{low + 2},{count // 2} N,,{1000 - count}"


def test_a_gradual_fall_in_response_is_flagged(trend):
    report = trend({1: responding(606), 2: responding(570), 3: responding(534)})
    flag = "3, against 1: The weighted response rate fell from 60.6% to 53.4%."
    assert flag in html.unescape(report.finding())


def test_steady_response_is_stated_in_figures(trend):
    page = html.unescape(trend({1: responding(606), 2: responding(590)}).finding())
    assert "The response rate was between 59.0% and 60.6%." in page
    assert "What changed in the data" not in page


def test_runs_of_respondents_alone_show_no_response_rate(trend):
    report = trend({1: "R,1,20 R,2,20", 2: "R,1,20 R,3,20"}, SAMPLE)
    assert "100.0%" not in report.finding() + report.response()


def test_a_larger_change_the_other_way_is_not_called_only(trend):
    """The totals turn a rise of 7 among the respondents into a fall of 1."""
    years = {1: "a,0,450 a,1,450 b,10,50 b,11,50", 2: "a,-1,50 a,0,50 b,9,450 b,10,450"}
    keys = SAMPLE + "adjust: [poststratify: {by: s, totals: {a: 50000, b: 50000}}]\n"
    assert "mean of y is 7.0" in html.unescape(trend(years, keys).finding())


def test_a_change_with_no_standard_error_is_explained(write):
    header, *rows = PHONED.split()
    rows = [f"year,{header}", *(f"{year},{row}" for year in (1, 2) for row in rows)]
    keys = "domains: [unit]\nparameters: {year: 1}\nread: {where: {year: '{year}'}}"
    path = write(" ".join(rows), CENSUS + STATUS + BY_PHONE + keys)
    assert "An empty SE" in TrendReport(path, "year", [1, 2]).domains()


def test_a_withheld_last_run_leaves_the_earlier_ones_comparable(trend):
    years = {1: responding(600), 2: responding(600, low=2), 3: "R,1,2 R,9,2 N,,2"}
    page = html.unescape(trend(years, SAMPLE + STATUS + "publishable: {cv: 0.3}\n").finding())
    assert "between the last two runs" in page
    assert "went from 2.000 in 1 to 3.000 in 2." in page
