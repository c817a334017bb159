"""Changes and slopes. Expected values are the textbook's for paired data, worked out here."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.spatial.distance import cosine

import nonresp as nr
from nonresp.analysis.revisits import Revisits
from nonresp.analysis.series import Series
from nonresp.analysis.trend import Trend
from nonresp.errors import collected_warnings
from nonresp.project import ANALYSES, DATA
from nonresp.reporting.trend import TrendReport
from tests.support import SURVEYS, dense_local_variance, needs_surveys, one, panel, quiet, trend_of

STATUS = {"column": "answered", "respondent": 1, "nonrespondent": 0}


@pytest.mark.parametrize("variance", ["linearized", "jackknife"])
def test_the_same_units_give_the_paired_t_interval(series_of, variance):
    frames = panel()
    differences = frames["2002"].y - frames["2001"].y
    frames["2002"] = frames["2002"][::-1]
    result = trend_of(series_of(frames, design={"population": 100}, variance=variance)).changes
    assert result.se.tolist() == approx(np.multiply([100, 1], differences.sem() * 0.6**0.5))
    assert result.df.tolist() == [39, 39]


def test_a_partial_overlap_has_tams_covariance(series_of):
    before, after = panel(size=60).values()
    frames = {"2001": before[:40], "2002": after[10:50]}
    centred = [frame.y - frame.y.mean() for frame in frames.values()]
    covariance = (centred[0] * centred[1]).sum() / 30 * 40 / 39
    variance = sum(frame.var() * (1 / 40 - 1 / 100) for frame in centred)
    variance -= 2 * covariance * (30 / 40**2 - 1 / 100)
    result = trend_of(series_of(frames, design={"population": 100})).changes
    assert result.se[1] == approx(variance**0.5)


def test_the_covariance_runs_through_each_years_classes(series_of):
    """The reference jackknife deletes each site from both years, and redoes the classes."""
    frames, random = panel(size=300), np.random.default_rng(2)
    mood = random.random(300)
    for frame in frames.values():
        frame["answered"] = (
            mood + random.normal(0, 0.2, 300) > 0.2 + 0.2 * (frame.part == "a")
        ) * 1

    def total(frame):
        means = frame[frame.answered == 1].groupby("part").y.mean()
        return 3000 * means @ frame.part.value_counts(normalize=True)

    left = [total(frames["2002"].drop(n)) - total(frames["2001"].drop(n)) for n in range(300)]
    result = trend_of(series_of(frames, adjust=[{"classes": {"by": "part"}}])).changes
    assert result.se[0] == approx((299 * np.var(left)) ** 0.5, rel=0.015)


def test_in_a_census_those_who_always_refuse_cancel(series_of):
    """The respondents are then one simple random sample, seen twice."""
    frames = panel(size=400)
    for frame in frames.values():
        frame["answered"] = np.arange(400) % 4 > 0
    differences = (frames["2002"].y - frames["2001"].y)[frame.answered]
    frames = {year: frame.astype({"answered": int}) for year, frame in frames.items()}
    result = trend_of(series_of(frames, design={"population": "census"})).changes
    assert result.se[1] == approx(differences.sem() * 0.25**0.5)


@pytest.mark.parametrize("revisits", ["site", "plot"])
def test_clusters_that_are_seen_again_are_paired(series_of, revisits):
    frames = {year: frame.assign(plot=np.arange(40) // 4) for year, frame in panel().items()}
    totals = (10 * (frames["2002"].y - frames["2001"].y)).groupby(frames["2001"]["plot"]).sum()
    series = series_of(frames, design={"weight": "w", "cluster": "plot"}, revisits=revisits)
    assert trend_of(series).changes.se[0] == approx((10 * totals.var()) ** 0.5)


def test_a_balanced_panel_has_the_local_variance_of_its_differences(series_of):
    frames = panel()
    design = {"weight": "w", "coordinates": ["east", "north"], "balanced": True}
    before, after = frames.values()
    z = 10 * (after.y - before.y) * (before.part == "b")
    result = trend_of(series_of(frames, design=design, domains="part")).changes
    expected = dense_local_variance(before, z, before.w, corrected=True) ** 0.5
    assert one(result.query("level == 'b' and statistic == 'total'")).se == approx(expected)


def test_no_overlap_is_independence_and_is_pointed_out(series_of):
    frames = panel()
    frames["2002"]["site"] += "x"
    for frame in frames.values():
        frame.loc[:5, "site"] = ""
    trend = trend_of(series_of(frames))
    assert trend.changes.se[1] == approx(np.hypot(*(frame.y.sem() for frame in frames.values())))
    with pytest.warns(nr.SurveyWarning, match="no value of 'site' is in two runs"):
        trend.revisits.check()


def test_a_symmetric_change_between_independent_samples_has_welchs_interval(series_of):
    from scipy.stats import ttest_ind

    before, after = panel().values()
    frames = {"2001": before[:12], "2002": after[12:]}
    welch = ttest_ind(after.y[12:], before.y[:12], equal_var=False)
    result = trend_of(series_of(frames, revisits=None, interval="symmetric")).changes.iloc[1]
    assert (result.lower, result.upper, result.df) == approx(
        (*welch.confidence_interval(), welch.df)
    )


def test_repeated_ids_draw_a_hint_unless_they_are_row_numbers_or_disowned(series_of):
    frames = panel()
    with pytest.warns(nr.SurveyWarning, match=r"40 of the ids in 'site'.*revisits: \[site\]"):
        trend_of(series_of(frames, id="site", revisits=None)).revisits.check()
    trend_of(series_of(frames, id="site", revisits=[])).revisits.check()
    trend_of(series_of(frames, id="site")).revisits.check()
    numbered = {year: frame.assign(site=range(1, 41)) for year, frame in frames.items()}
    numbered["2002"] = numbered["2002"][:35]
    trend_of(series_of(numbered, id="site", revisits=None)).revisits.check()


@quiet
def test_independent_samples_that_meet_by_chance_draw_no_hint():
    trend = trend_of(Series.of(ANALYSES / "deer.yml", {"year": "2024,2025"}))
    first, second = (set(run.frame.id) for run in trend.revisits.runs.values())
    with collected_warnings() as notes:
        trend.revisits.check()
    assert first & second
    assert not notes


def test_an_id_of_several_units_stops(series_of):
    with pytest.raises(nr.InputError, match="For 2001: revisits: 'part' must mark one unit"):
        trend_of(series_of(panel(), revisits="part")).revisits.check()


@pytest.mark.parametrize("years", [("2001", "2002", "2007"), ("2001-02", "2002-03", "2007-08")])
def test_a_slope_is_the_mean_of_the_units_own_slopes(series_of, years):
    frames = panel(years)
    site_slopes = pd.Series(
        np.polyfit([2001, 2002, 2007], [frame.y for frame in frames.values()], 1)[0]
    )
    slopes = trend_of(series_of(frames)).tables["slopes.csv"]
    assert list(slopes)[:8] == [
        "outcome",
        "statistic",
        "domain",
        "level",
        "slope",
        "se",
        "lower",
        "upper",
    ]
    assert (slopes.slope[1], slopes.se[1], slopes.df[1]) == approx(
        (site_slopes.mean(), site_slopes.sem(), 39)
    )


def test_a_slope_needs_three_numbered_runs_with_an_estimate(series_of):
    assert trend_of(series_of(panel())).slopes is None
    assert trend_of(series_of(panel(["north", "mid", "south"]))).slopes is None
    frames = panel(["1", "2", "3", "5"])
    frames["1"]["part"] = frames["1"].part.replace({"a": "c"})
    slopes = trend_of(series_of(frames, domains="part")).slopes.query("statistic == 'mean'")
    assert slopes.set_index("level").runs.to_dict() == {"": 4, "a": 3, "b": 4}
    means = [frames[year].query("part == 'a'").y.mean() for year in "235"]
    assert slopes.set_index("level").slope["a"] == approx(np.polyfit([2, 3, 5], means, 1)[0])


@pytest.mark.parametrize("drift", [1, 1.5])
def test_two_tilts_from_one_source_share_its_error(series_of, drift):
    """The source's error moves a change by the difference of its effects; drift is each year's."""
    frames, source = panel(size=400), ANALYSES / "elk-followup.yml"
    for least, frame in zip((8, 14), frames.values(), strict=True):
        frame["harvest"] = (frame.y > least).astype(int).where(frame.part == "a")
        frame["answered"] = (frame.part == "a") * 1
    gamma, se = nr.Tilt("harvest", source=source).log_odds

    def trend(**tilt):
        steps = [{"tilt": {"outcome": "harvest", **tilt}}]
        return trend_of(series_of(frames, outcomes="harvest", adjust=steps, revisits=[])).changes

    known, moved = (
        trend(odds_ratio=float(np.exp(gamma)), drift=drift),
        trend(odds_ratio=float(np.exp(gamma + 1e-5))),
    )
    effect = (moved.change[1] - known.change[1]) / 1e-5 * se
    result = trend(source=str(source), drift=drift)
    assert result.se[1] == approx(np.hypot(known.se[1], effect), rel=1e-4)


@needs_surveys
@quiet
def test_the_lakes_change_from_2007_to_2012(series_of):
    names = ["site", "w", "east", "north", "y"]
    early = pd.read_csv(SURVEYS / "nla-2007-sampled.csv").query("LAKE_SAMP == 'Target_Sampled'")
    late = pd.read_csv(SURVEYS / "nla-2012.csv")
    late = late.query("STATUS == 'Target_Sampled' and SIZE_CLASS != '(1,4]'")
    frames = {
        "2007": early[["SITE_ID", "WGT_NLA", "ALBERS_X", "ALBERS_Y", "PTL"]],
        "2012": late[["SITEID_07", "WGT_ALL", "XCOORD", "YCOORD", "PTL_RESULT"]],
    }
    frames = {year: frame.set_axis(names, axis=1) for year, frame in frames.items()}
    frames = {year: frame.assign(y=np.log(frame.y), answered=1) for year, frame in frames.items()}
    keys = {"design": {"weight": "w", "coordinates": names[2:4]}, "variance": "stevens-olsen"}
    apart = trend_of(series_of(frames, **keys, revisits=[])).changes.iloc[1]
    assert (apart.change, apart.se) == approx((0.4570075, 0.0950810), abs=1e-7)
    assert 0.078 <= trend_of(series_of(frames, **keys)).changes.se[1] <= 0.080


def first_page(series):
    with collected_warnings():
        return TrendReport(series.path, series.name, series.values).finding()


def test_the_report_says_when_a_change_could_come_from_who_responded(series_of):
    frames = panel(size=400)
    frames["2002"]["y"] += 1
    steady = first_page(series_of(frames))
    rise = (frames["2002"].y - frames["2001"].y).mean()
    assert steady.startswith(f"From 2001 to 2002, the mean of y rose by **{rise:.3f}**")
    assert "who responded" not in steady
    frames["2002"]["answered"] = np.arange(400) % 2
    assert "Response went from 100.0% in 2001 to 50.0% in 2002" in first_page(series_of(frames))


def test_the_synthetic_coho_trend_holds_the_true_one():
    truth = pd.read_csv(DATA / "synthetic-coho-truth.csv")
    years = ",".join(map(str, truth.year))
    trend = trend_of(Series.of(ANALYSES / "coho-synthetic.yml", {"year": years}))
    trend.revisits.check()
    assert trend.slopes.lower[0] < np.polyfit(truth.year, truth.spawners, 1)[0]
    assert np.polyfit(truth.year, truth.spawners, 1)[0] < trend.slopes.upper[0] < 0


def trend_of_figures(series, *figures):
    """A trend whose runs have these figures: the estimate, its error, and its limits."""
    runs = {value: series.load(value) for value in series.values}
    names = ["estimate", "se", "lower", "upper"]
    estimates = {
        value: run.estimates().assign(**dict(zip(names, row, strict=True)))
        for (value, run), row in zip(runs.items(), figures, strict=True)
    }
    return Trend(series, Revisits(runs), estimates)


@pytest.mark.parametrize("interval", ["skewed", "symmetric"])
@pytest.mark.parametrize("earlier_se", [np.nan, 4])
def test_a_year_without_a_standard_error_lends_its_arms(series_of, interval, earlier_se):
    """The sites are the same, but nothing shows the correlation."""
    series = series_of(panel(), interval=interval)
    row = trend_of_figures(series, (30, earlier_se, 27, 76), (23, np.nan, 23, 63)).changes.iloc[0]
    assert np.isnan(row.se)
    assert (row.change, row.lower, row.upper) == approx((-7, -7 - 46, -7 + np.hypot(3, 40)))


def test_a_slope_takes_the_arms_that_face_each_way(series_of):
    series = series_of(panel(("1", "2", "3")), revisits=[])
    figures = (10, 2, 7, 22), (12, np.nan, np.nan, np.nan), (20, 3, 15, 24)
    trend = trend_of_figures(series, *figures)
    assert trend.slopes.loc[0, ["slope", "lower", "upper"]].tolist() == approx([5, -1.5, 7.5])
    assert trend.changes[["se", "lower", "upper"]].isna().all(axis=None)


def test_tied_limits_give_a_change_no_interval(series_of):
    changes = trend_of_figures(series_of(panel()), (2, np.nan, 2, 2), (3, 1, 1, 5)).changes
    assert changes[["se", "lower", "upper"]].isna().all(axis=None)


def test_arithmetic_does_not_move_a_limit_off_zero(series_of):
    figures = (0.1 + 0.2, 0, 0.1 + 0.2, 0.1 + 0.2), (0.2, np.nan, 0.1, 0.3)
    assert trend_of_figures(series_of(panel()), *figures).changes.upper[0] == 0


def owned_panel(size=60):
    """Synthetic sites in plots of four. An owner has three sites, and mostly keeps an answer."""
    frames, random = panel(size=size), np.random.default_rng(5)
    owner, mood = np.arange(size) // 3, random.random(size)
    for frame in frames.values():
        mood = np.where(random.random(size) < 0.8, mood, random.random(size))
        frame["owner"] = np.where(owner < 2, "", np.char.add("o", owner.astype(str)))
        frame["plot"], frame["answered"] = np.arange(size) // 4, (mood[owner] > 0.35) * 1
        frame["y"] += 3 * (owner % 4)
    return frames


TOGETHER = STATUS | {"together": "owner"}


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"interval": "symmetric"},
        {"variance": "jackknife"},
        {"status": TOGETHER, "design": {"population": 100}},
        {"status": TOGETHER, "design": {"population": "census"}},
        {"status": TOGETHER, "design": {"population": 30, "cluster": "plot"}},
        {"status": TOGETHER | {"unknown": 2}},
        {
            "status": TOGETHER,
            "design": {"population": 100, "coordinates": ["east", "north"], "balanced": True},
        },
    ],
)
def test_the_same_answers_twice_do_not_prove_that_nothing_changed(series_of, keys):
    frame = owned_panel()["2001"]
    if "unknown" in keys.get("status", ()):
        frame.loc[frame.owner.isin(["o3", "o7", "o8"]), "answered"] = 2
    series = series_of({"2001": frame, "2002": frame[::-1]}, **keys)
    trend = trend_of(series)
    year, change = trend.estimates["2001"].iloc[-1], trend.changes.iloc[-1]
    reach = np.hypot(year.estimate - year.lower, year.upper - year.estimate)
    assert np.isnan(change.se)
    assert (change.change, change.lower, change.upper) == approx((0, -reach, reach))
    assert first_page(series).startswith("There is no clear change")


def test_a_change_between_complete_censuses_is_exact(series_of):
    changes = trend_of(series_of(panel(), design={"population": "census"})).changes
    assert changes.se.tolist() == [0, 0]
    assert changes.lower.tolist() == changes.upper.tolist() == changes.change.tolist()


@pytest.mark.parametrize(
    ("revisits", "clustered", "start"),
    [("site", False, 16), ("site", True, 16), ("plot", True, 16), ("site", False, 44)],
)
def test_an_owners_sites_covary_between_years(series_of, revisits, clustered, start):
    """The reference sums over every pair of sites. With `start` 44, only owners are shared."""
    before, after = owned_panel(size=92).values()
    before.loc[39:44, "answered"] = after.loc[39:44, "answered"] = 1
    frames = {"2001": before[:44].copy(), "2002": after[start : start + 44].copy()}
    frames["2002"].loc[start + 3, "owner"] = "o2"  # One site is sold to a neighbour.
    first, second = frames.values()
    first.loc[6:8, "answered"] = second.loc[start + 3, "answered"] = 0
    design = {"population": 30, "cluster": "plot"} if clustered else {"population": 120}

    p, deltas, inflation, single_inflation, stayed = [], [], [], [], []
    for frame in first, second:
        answers = frame[frame.answered == 1]
        p.append(len(answers) / 44)
        residuals = (frame.y - answers.y.mean()) * frame.answered
        deltas.append(120 / 44 * residuals.to_numpy() / p[-1])
        groups = answers.owner.where(answers.owner != "", answers.site).nunique()
        inflation.append(groups / (groups - 1))
        single_inflation.append(len(answers) / (len(answers) - 1))
        stayed.append(frame[frame.owner != ""].groupby("owner").answered.mean() - p[-1])
    sd_product = np.sqrt(p[0] * (1 - p[0]) * p[1] * (1 - p[1]))
    residuals = pd.concat(stayed, axis=1).dropna().to_numpy().T
    shared_covariance = sd_product * (1 - cosine(*residuals))
    assert shared_covariance > 0

    def same(column):
        return np.equal.outer(first[column].to_numpy(), second[column].to_numpy())

    # Tam's correction, for 7 plots shared of 11 and 11, from 30.
    in_design = (1 - 11 * 11 / 30 / 7) * same("plot") * clustered
    pairs = np.sqrt(np.prod(inflation)) * (1 - in_design)
    if revisits == "site":
        pairs -= np.sqrt(np.prod(single_inflation)) * (1 - in_design) * same("site")
    pairs *= same("owner") * shared_covariance / (p[0] * p[1] + shared_covariance)

    def covariance(status):
        trend = trend_of(series_of(frames, design=design, status=status, revisits=revisits))
        errors = [
            table.query("statistic == 'total'").se.iloc[-1] for table in trend.estimates.values()
        ]
        return (errors[0] ** 2 + errors[1] ** 2 - trend.changes.se[0] ** 2) / 2

    expected = deltas[0] @ pairs @ deltas[1]
    assert abs(expected) > 1
    assert covariance(TOGETHER) - covariance(STATUS) == approx(expected)
