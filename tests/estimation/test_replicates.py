import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from benchmarks import coverage
from nonresp.estimation.variance import replicates
from nonresp.project import ANALYSES
from tests.support import (
    CALIBRATION_STEPS,
    REFERENCE,
    REFERENCE_DESIGNS,
    STATUS,
    STRATIFIED_CLUSTER_DESIGN,
    mixed_frame,
    one,
    quiet,
    reference,
    small,
)

METHODS = [nr.Jackknife(), nr.Jackknife(groups=4), nr.Bootstrap(40)]


def test_the_jackknife_agrees_with_r_recalibrating_each_replicate():
    adjusted = nr.Survey(reference("sample"), STRATIFIED_CLUSTER_DESIGN).adjust(
        CALIBRATION_STEPS["raking"]
    )
    assert one(adjusted.mean("y", variance="jackknife")).se == approx(
        reference("jackknife").se[0], rel=1e-7
    )


@pytest.mark.parametrize("name", [name for name in REFERENCE_DESIGNS if "post" not in name])
@pytest.mark.slow
def test_replicates_give_the_designs_variance_of_a_total(name):
    expected = reference("designs").query("design == @name").se.iloc[0]
    survey = nr.Survey(reference("sample"), REFERENCE_DESIGNS[name])
    assert one(survey.total("y", variance="jackknife")).se == approx(expected, rel=1e-8)
    assert one(survey.total("y", variance=nr.Bootstrap(5000))).se == approx(expected, rel=0.035)
    grouped = [
        one(survey.total("y", variance=nr.Jackknife(8, seed))).se ** 2 for seed in range(150)
    ]
    assert np.sqrt(np.mean(grouped)) == approx(expected, rel=0.07)


@quiet
@pytest.mark.parametrize("lonely", ["centre", "merge"])
def test_lonely_strata_follow_the_designs_rule(lonely):
    survey = small("R" * 9, nr.Design(weight="w", strata="s", lonely=lonely), s="aaaabbbbc")
    expected = one(survey.total("y")).se
    assert one(survey.total("y", variance="jackknife")).se == approx(expected)
    assert one(survey.total("y", variance=nr.Bootstrap(5000))).se == approx(expected, rel=0.035)


def test_replicates_are_right_in_a_census():
    """Harrod and Lesser (2006), Table 23: the root of 23,580.92."""
    adjusted = nr.load_analysis(ANALYSES / "elk.yml").adjusted
    assert one(adjusted.total("harvest", variance="jackknife")).se == approx(153.56, abs=0.005)
    assert one(adjusted.total("harvest", variance=nr.Bootstrap(10_000))).se == approx(
        153.56, rel=0.025
    )


@quiet
@pytest.mark.parametrize("recipe", coverage.CHAINS)
@pytest.mark.parametrize("draw", [coverage.stratified, coverage.two_stage])
@pytest.mark.slow
def test_linearized_and_jackknife_agree_on_chains(draw, recipe):
    adjusted = coverage.adjusted_sample(coverage.Case(draw, recipe), np.random.default_rng(4))
    for statistic in (adjusted.total, adjusted.mean):
        assert one(statistic("y")).se == approx(
            one(statistic("y", variance="jackknife")).se, rel=0.02
        )


@quiet
def test_replicates_cover_unknown_eligibility_in_a_census():
    frame = mixed_frame(rows=600)
    adjusted = nr.Survey(frame, nr.Design(population="census"), STATUS).adjust(nr.Classes("a"))
    expected = one(adjusted.total("y")).se
    assert one(adjusted.total("y", variance="jackknife")).se == approx(expected, rel=0.02)
    assert one(adjusted.total("y", variance=nr.Bootstrap(4000))).se == approx(expected, rel=0.04)


@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize(
    "step",
    [
        nr.Classes("c"),
        nr.Poststratify("c", {"a": 80, "b": 40}),
        nr.Rake({"c": "sample"}),
        nr.Calibrate({"c": {"a": 80, "b": 40}}),
        nr.Propensity("c"),
        nr.Propensity("c", classes=4),
    ],
    ids=lambda step: type(step).__name__,
)
def test_a_replicate_that_empties_a_class_keeps_its_total(step, method):
    survey = small(
        "RRN RRN RRN RNR", nr.Design(weight="w", cluster="p"), p="111222333444", c="bbb aab aaa aaa"
    )
    with pytest.warns(nr.SurveyWarning) as notes:
        weights, _ = survey.adjust(step).replicate_weights(method)
    assert weights.sum().to_numpy() == approx(120)
    (note,) = (
        str(note.message) for note in notes if "lost all its respondents" in str(note.message)
    )
    if isinstance(method, nr.Jackknife):
        assert note.startswith("In 1 of 4 replicates")


def test_a_replicate_that_misses_its_totals_leaves_no_standard_error():
    survey = small("RRRRRR", x=[1, 2, 3, 4, 5, 30], c="aaaaaa")
    adjusted = survey.adjust(nr.Calibrate({"c": {"a": 60}, "x": 450}, "raking"))
    with pytest.warns(
        nr.SurveyWarning, match="In 1 of 6 replicates, calibration missed its totals"
    ):
        row = one(adjusted.mean("y", variance="jackknife"))
    assert np.isfinite(row.estimate)
    assert np.isnan([row.se, row.lower, row.upper]).all()
    assert one(adjusted.mean("y")).se > 0
    with pytest.raises(nr.InputError, match=r"In 1 of 6 replicates.*false standard errors"):
        adjusted.replicate_weights("jackknife")


@quiet
@pytest.mark.parametrize("method", METHODS[1:], ids=repr)
def test_a_seed_gives_the_same_replicates_in_blocks_of_any_width(method, monkeypatch):
    survey = nr.Survey(mixed_frame(), nr.Design(population=200), STATUS)
    first = survey.replicate_weights(method).weights
    monkeypatch.setattr(replicates, "BLOCK_ENTRIES", 3 * len(first))
    pd.testing.assert_frame_equal(survey.replicate_weights(method).weights, first)
    assert not survey.replicate_weights(method.model_copy(update={"seed": 5})).weights.equals(first)


@quiet
def test_a_lone_respondent_in_a_census_still_has_a_variance():
    adjusted = small("RRRN RNNNN", nr.Design(population="census"), c="aaaabbbbb").adjust(
        nr.Classes("c")
    )
    assert one(adjusted.total("y", variance="jackknife")).se ** 2 == approx(4 / 3 + 20)


@quiet
@pytest.mark.parametrize(
    "row", list(reference("replicates").itertuples()), ids=lambda row: row.analysis
)
def test_r_svrepdesign_gets_our_standard_errors_from_the_files(row):
    table = nr.load_analysis(REFERENCE / "replicates" / row.analysis).estimates()
    assert list(table.se[table.weighting == "adjusted"]) == approx([row.total, row.mean], rel=1e-7)


@quiet
def test_the_files_alone_give_the_standard_error(run, tmp_path):
    analysis = REFERENCE / "replicates" / "census-jackknife.yml"
    assert run("replicates", analysis, "--out", tmp_path).exit_code == 0
    weights, scales = (
        pd.read_csv(tmp_path / f"replicate_{name}.csv") for name in ("weights", "scales")
    )
    y = reference("sample").y
    errors = y @ weights[scales.replicate] - y @ weights.weight
    expected = reference("replicates").set_index("analysis").total[analysis.name]
    assert np.sqrt(errors.to_numpy() ** 2 @ scales.scale) == approx(expected, rel=1e-7)


def test_options_that_do_not_apply_stop():
    with pytest.raises(nr.InputError, match="only with groups"):
        nr.Jackknife(seed=1)
    with pytest.raises(nr.InputError, match="jackknife or bootstrap"):
        small("RRN").replicate_weights("linearized")
    with pytest.raises(nr.InputError, match="cannot be dealt"):
        small("RRN", nr.Design(count="w")).mean("y", variance=nr.Jackknife(groups=2))


@pytest.mark.parametrize(
    "method", [nr.Jackknife(), nr.Jackknife(groups=50), nr.Bootstrap(2000)], ids=repr
)
def test_trimming_in_a_census_depends_on_how_many_responded(method):
    statuses = "R" * 300 + "N" * 700 + "R" * 800 + "N" * 200
    y = np.where(np.array(list(statuses)) == "R", np.repeat([20.0, 10.0], 1000), np.nan)
    survey = small(statuses, nr.Design(population="census"), c="a" * 1000 + "b" * 1000, y=y)
    total = one(survey.adjust(nr.Classes("c"), nr.Trim(upper=2.2)).total("y", variance=method))
    # The total is 20,000 + 22 m, for a binomial number m of respondents in class a.
    assert total.se == approx(22 * np.sqrt(1000 * 0.3 * 0.7), rel=0.03)


def test_a_jackknife_of_many_single_rows_warns_before_its_first_replicate(monkeypatch):
    frame = pd.DataFrame({"y": np.arange(5000.0), "w": 2, "psu": np.arange(5000) // 100})
    survey = nr.Survey(frame, nr.Design(weight="w"))
    survey.total("y", variance=nr.Jackknife(groups=100))
    nr.Survey(frame, nr.Design(weight="w", cluster="psu")).total("y", variance="jackknife")
    monkeypatch.setattr(replicates, "Replay", None)
    with pytest.raises(nr.errors.WaitWarning, match=r"5,000 replicates.*square.*groups: 100"):
        survey.total("y", variance="jackknife")
