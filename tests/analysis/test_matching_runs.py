"""How the runs of a series are matched: their times, levels and ids. The data are synthetic."""

import numpy as np
import pytest
from pytest import approx

from nonresp.analysis.times import times_of
from nonresp.errors import ReadingWarning
from nonresp.files.second_file import respelt
from nonresp.files.spreadsheet import write_tables
from nonresp.rendering.comparison import table_differences
from nonresp.reporting.trend import TrendReport
from tests.support import panel, quiet, trend_of

STATUS = {"column": "answered", "respondent": 1, "nonrespondent": 0}


@pytest.mark.parametrize(
    ("values", "steps", "unit"),
    [
        ("202311 202312 202402", [1, 2], "month"),
        ("2023-11 2023-12 2024-1", [1, 1], "month"),
        ("2021-03 2022-09 2023-03", [18, 6], "month"),
        ("202103 202203 202403", [1, 2], "year"),
        ("2023Q3 2023Q4 2024Q2", [1, 2], "quarter"),
        ("20231231 20240101 20240301", [1, 60], "day"),
        ("2023-12-31 2024-01-01 2024-01-08", [1, 7], "day"),
        ("2009-10 2010-11 2011-12", [1, 1], None),
        ("202223 202324 202526", [1, 2], None),
        ("20222023 20232024 20242025", [1, 1], None),
        ("2001 2002 2012", [1, 10], None),
        ("1 2 4.5", [1, 2.5], None),
    ],
)
def test_values_are_spaced_as_the_times_that_they_name(values, steps, unit):
    times = times_of(values.split())
    assert (list(np.diff(times.values)), times.unit) == (steps, unit)


@pytest.mark.parametrize("values", ["20231 20232 20241", "north south west", "1 01 2"])
def test_other_values_are_no_times(values):
    assert times_of(values.split()) is None


def test_a_slope_over_months_is_for_a_month(series_of):
    frames = panel(("202311", "202312", "202401"))
    series = series_of(frames)
    means = [frame.y.mean() for frame in frames.values()]
    assert trend_of(series).slopes.slope[1] == approx((means[2] - means[0]) / 2)
    assert "per month" in TrendReport(series.path, "year", series.values).finding()


def conditions(*poor_sites):
    years = [str(2001 + position) for position in range(len(poor_sites))]
    return {
        year: frame.assign(y=["poor"] * poor + list(np.resize(["fair", "good"], 40 - poor)))
        for (year, frame), poor in zip(panel(years).items(), poor_sites, strict=True)
    }


def poor_share(table):
    return table.query("outcome == 'y=poor' and statistic == 'proportion' and domain == ''")


def test_a_level_that_nobody_gave_is_a_share_of_zero(series_of):
    trend = trend_of(series_of(conditions(0, 12, 8, 0), revisits=None))
    trend.check()
    changes = poor_share(trend.changes)
    assert list(changes.change) == approx([0.3, -0.1, -0.2])
    assert ((changes.lower < changes.change) & (changes.change < changes.upper)).all()
    slope = np.polyfit(range(4), [0, 0.3, 0.2, 0], 1)[0]
    assert poor_share(trend.slopes)[["slope", "runs"]].values.tolist() == [approx([slope, 4])]


@quiet
@pytest.mark.parametrize("draws", [{}, {"draws": 3}])
def test_an_absent_level_goes_with_domains_imputation_and_the_report(series_of, draws):
    frames = conditions(30, 0, 0)
    for frame in frames.values():
        frame.loc[39, "y"] = None
    impute = [{"column": "y", "method": "hotdeck", **draws}]
    series = series_of(frames, domains=["part"], differences=["part"], impute=impute)
    report = TrendReport(series.path, "year", series.values)
    rows = report.trend.changes.query("outcome == 'y=poor' and to == '2003'")
    assert set(rows.statistic) == {"total", "proportion", "proportion difference"}
    assert (rows.change == 0).all()
    text = report.finding() + report.estimates() + report.slopes() + report.domains()
    assert "poor" in text


def test_a_level_that_may_have_been_renamed_draws_a_warning(series_of):
    frames = conditions(12, 8)
    frames["2002"]["y"] = frames["2002"].y.replace("poor", "bad")
    with pytest.warns(ReadingWarning, match="2001 has 'y=poor' and 2002 has 'y=bad'"):
        trend_of(series_of(frames)).check()
    trend = trend_of(series_of(frames, read={"recode": {"y": {"bad": "poor"}}}))
    trend.check()
    assert list(poor_share(trend.changes).change) == approx([-0.1])


def test_a_stored_trend_without_the_absent_levels_rows_is_only_revised(series_of, tmp_path):
    trend = trend_of(series_of(conditions(12, 10, 8, 0)))
    changes, slopes = trend.changes, trend.slopes.copy()
    slopes.loc[slopes.outcome == "y=poor", ["slope", "runs", "to"]] = -0.05, 3, "2003"
    stored = {"changes.csv": changes.query("outcome != 'y=poor' or to != '2004'")}
    stored["slopes.csv"] = slopes[::-1]
    for name, table in stored.items():
        write_tables({name: table}, tmp_path)
        found = table_differences(name, trend.tables[name], tmp_path)
        assert [difference.revisable for difference in found] == [True]
        write_tables({name: table.assign(**{name.removesuffix("s.csv"): 7})}, tmp_path)
        found = table_differences(name, trend.tables[name], tmp_path)
        assert [difference.revisable for difference in found] == [True, False]


@pytest.mark.parametrize("spellings", [("{:03}", "{}"), ("S-{}", "s-{:02}")])
def test_revisits_match_despite_lost_zeros_or_letter_case(series_of, spellings):
    frames = panel()
    for frame, spelling in zip(frames.values(), spellings, strict=True):
        frame["site"] = [spelling.format(number + 1) for number in range(40)]
    paired = (frames["2002"].y - frames["2001"].y).sem()
    assert trend_of(series_of(frames)).changes.se[1] == approx(paired)


@quiet
def test_groups_that_respond_together_match_despite_lost_zeros(series_of):
    def error_of_change(later_spelling):
        frames, owners = panel(), np.arange(40) // 4 + 1
        for frame, spelling in zip(frames.values(), ("{:03}", later_spelling), strict=True):
            frame["owner"] = list(map(spelling.format, owners))
            frame["answered"] = (owners % 3 > 0) * 1
        keys = {"status": STATUS | {"together": "owner"}, "design": {"population": 50}}
        return trend_of(series_of(frames, **keys)).changes.se[1]

    assert error_of_change("{}") == approx(error_of_change("{:03}"))
    assert error_of_change("other {}") != approx(error_of_change("{:03}"))


def test_ids_that_may_be_different_units_keep_their_spelling():
    ids = ["1", "2", "02", "1.01", "10", "3"]
    assert respelt(ids, ["01", "001", "002", "1.1", "100", "03"]) == [*ids[:-1], "03"]
