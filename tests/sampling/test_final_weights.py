"""Files whose weights were adjusted elsewhere, our own exports among them."""

import numpy as np
import pandas as pd
import pytest
import yaml
from pytest import approx

import nonresp as nr
from nonresp.errors import DesignWarning, WeightingWarning
from nonresp.reporting.report import CELLS, Report
from tests.support import (
    ANSWERED,
    STATUS,
    SURVEYS,
    edit,
    mixed_frame,
    needs_surveys,
    one,
    quiet,
    replicate_design,
    small,
    with_nonresponse,
    with_replicate_weights,
)

STATUSES = "RNRR NIUR"


def final(nothing=0.0, **more):
    weights = np.array([20, nothing, 20, 30, nothing, nothing, nothing, 30], dtype=object)
    return small(STATUSES, w=weights, a="pppq qqpq", **more)


@pytest.mark.parametrize("nothing", [0.0, np.nan, "", "NA", "0"])
def test_they_give_what_the_respondents_alone_would(nothing):
    with pytest.warns(DesignWarning, match="0 or blank for 4 rows.*adjusted elsewhere"):
        survey = final(nothing)
    weighted = np.array([20 * 1, 20 * 3, 30 * 4, 30 * 8])
    total = one(survey.total("y"))
    assert (total.estimate, total.se, total.df) == approx((440, 2 * weighted.std(ddof=1), 3))
    assert list(survey.weights) == [20, 0, 20, 30, 0, 0, 0, 30]


@quiet
def test_only_the_unweighted_rates_are_given():
    rates = final().response_rates("a").set_index("basis")
    assert list(rates.RR1["unweighted"]) == approx([2 / 4, 2 / 3])
    assert rates.loc["weighted"].filter(regex="RR|respondents").isna().all(axis=None)


@quiet
@pytest.mark.parametrize(
    "ask",
    [
        lambda survey: survey.balance("a"),
        lambda survey: survey.screen("a"),
        lambda survey: survey.r_indicator("a"),
        lambda survey: survey.sensitivity("y"),
        lambda survey: survey.plan_followup("y"),
        lambda survey: survey.adjust(nr.Propensity("a")),
        lambda survey: survey.adjust(nr.Tilt("y", odds_ratio=2)),
        lambda survey: survey.adjust(nr.Followup(nr.Status("a", "p", "q"))),
    ],
)
def test_what_needs_the_nonrespondents_weights_stops(ask):
    with pytest.raises(nr.InputError, match="needs the nonrespondents' weights, but 'w' holds"):
        ask(final())


@pytest.mark.filterwarnings("ignore::nonresp.errors.DesignWarning")
def test_classes_are_warned_of_and_known_totals_are_met():
    with pytest.warns(WeightingWarning, match="classes make up only for blank answers"):
        final().adjust(nr.Classes("a"))
    adjusted = final().adjust(nr.Poststratify("a", {"p": 44, "q": 56}))
    assert list(adjusted.weights) == approx([22, 0, 22, 28, 0, 0, 0, 28])


@pytest.mark.parametrize(
    "weights", [[np.nan, 0, 9, 0], [9, 9, 9, 0], [9, -1, 9, -1], [9, 9, 9, np.nan]]
)
@quiet
def test_other_rows_without_a_weight_stop(weights):
    with pytest.raises(nr.InputError, match="a positive weight for every sampled unit"):
        small("RNRN", w=weights)


@quiet
def test_the_correction_is_for_the_respondents_fraction_or_refused():
    plain, corrected = (final(design=nr.Design("w", population=size)) for size in (None, 100))
    assert one(corrected.total("y")).se == approx(one(plain.total("y")).se * np.sqrt(1 - 4 / 100))
    for corrected_design in (
        nr.Design("w", population="census"),
        nr.Design("w", cluster="a", population=9),
    ):
        with pytest.raises(nr.InputError, match="would remove the variance from nonresponse"):
            final(design=corrected_design)


@quiet
def test_counts_bins_and_imputation_keep_to_their_rows():
    counted = nr.Design("w", count="n")
    survey = final(design=counted, n=[1, 2, 0, 2, 1, 0, 1, 1], x=[1, 1, 1, 5, 5, 5, 5, None])
    survey = survey.derive(size={"bin": "y", "breaks": [4]}).impute(nr.Impute("x", "mean"))
    assert list(survey.weights) == [20, 0, 0, 30, 0, 0, 0, 30]
    assert list(survey.total("y", "size").estimate[:2]) == approx([20, 2 * 30 * 4 + 30 * 8])
    assert survey.completed.x.iloc[7] == approx((20 * 1 + 60 * 5) / 80)
    assert survey.response_rates().RR1[0] == approx(4 / 8)


@needs_surveys
@quiet
def test_the_lakes_assessment_gives_its_published_mean():
    frame = pd.read_csv(SURVEYS / "nla-2022-sites.csv")
    others = [code for code in frame.EVAL_CAT.unique() if not code.startswith("Target")]
    status = nr.Status("EVAL_CAT", "Target_Sampled", ["Target_Denied", "Target_Inacc"], others)
    lakes = nr.Survey(frame, nr.Design("WGT_TP_CORE_NLA"), status)
    assert one(lakes.mean("AREA_HA")).estimate == approx(35.860121)
    assert lakes.response_rates().RR1[0] == approx(981 / (981 + 687 + 277))


def words(path):
    report = Report(path)
    cells = [name for name in CELLS if name != "thresholds"]  # where an item's rate is 100%
    return " ".join((report.answer() + report.section(*cells)).split())


def test_the_report_says_so_and_shows_no_weighted_rate(analysis):
    data = analysis.parent / "survey-2003.csv"
    frame = pd.read_csv(data).assign(w=[15, 15, 0, 40, 40, 0, 0], wave=[1, 2, 2, 1, 2, 2, 2])
    frame.to_csv(data, index=False)
    edit(analysis, "adjust:\n  - classes: {by: region}", "covariates: region\nwaves: wave")
    text = words(analysis)
    for said in ("was made elsewhere", "treat the weights as fixed", "57.1% unweighted.", "66.7%"):
        assert said in text.replace("\\", "")
    for unsaid in ("100.0%", "needs no assumption", "R-indicator is", "gave an answer", "nan"):
        assert unsaid not in text.replace("\\", "").replace("provenance", "")


def test_a_public_use_file_is_not_said_to_have_full_response(tmp_path):
    with_replicate_weights("brr").to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "a.yml").write_text(
        "data: d.csv\noutcomes: y\ndesign: {weight: w, replicates: {prefix: r, method: brr}}"
    )
    text = words(tmp_path / "a.yml").replace("\\", "")
    assert "12 replicate weights" in text
    assert "only if it was redone in each replicate" in text
    assert "100.0%" not in text
    assert "needs no assumption" not in text


@pytest.mark.parametrize("variance", ["jackknife", nr.Jackknife(7), nr.Bootstrap(40)], ids=repr)
@pytest.mark.parametrize(
    "base_design",
    [
        nr.Design("w", strata="stratum", cluster="psu"),
        nr.Design(cluster="psu", population=[9, 60]),
        nr.Design(population="census"),
    ],
    ids=["clusters", "two stages", "census"],
)
def test_our_replicates_read_back_to_the_same_standard_errors(base_design, variance):
    frame = mixed_frame()
    adjusted = nr.Survey(frame, base_design, STATUS).adjust(
        nr.Classes("a"), nr.Rake({"b": "sample"})
    )
    exported = adjusted.replicate_weights(variance)
    rows = frame.assign(final=adjusted.weights).join(exported.weights)
    again = nr.Survey(rows, nr.Design("final", replicates=exported.replicates), STATUS)
    for statistic in (nr.Survey.total, nr.Survey.mean):
        expected, read_back = (
            statistic(adjusted, "y", "a", variance=variance),
            statistic(again, "y", "a"),
        )
        assert [*read_back.estimate, *read_back.se] == approx([*expected.estimate, *expected.se])


@pytest.mark.parametrize("name", ["site", "row"])
@pytest.mark.parametrize("variance", ["jackknife", "{bootstrap: {replicates: 20}}"])
@quiet
def test_the_exported_files_say_how_to_read_them_back(run, tmp_path, name, variance):
    frame = mixed_frame().rename(columns={"w": "weight"})
    frame.assign(**{name: [f"0{n}" for n in frame.index]}).to_csv(tmp_path / "d.csv", index=False)
    shared = f"data: d.csv\nid: {name}\noutcomes: y\ndomains: b\n"
    shared += yaml.safe_dump({"status": STATUS.model_dump(mode="json", exclude_defaults=True)})
    (tmp_path / "a.yml").write_text(
        f"{shared}design: {{weight: weight, strata: stratum, count: units}}\n"
        f"adjust: [classes: {{by: a}}]\nvariance: {variance}"
    )
    assert "replicate_design.yml" in run("replicates", tmp_path / "a.yml", "--out", tmp_path).stdout
    (tmp_path / "b.yml").write_text(shared + (tmp_path / "replicate_design.yml").read_text())
    expected, read_back = (
        nr.load_analysis(tmp_path / file_name).estimates().query("weighting == 'adjusted'")
        for file_name in ("a.yml", "b.yml")
    )
    assert [*read_back.estimate, *read_back.se] == approx([*expected.estimate, *expected.se])


def test_a_files_own_replicates_are_exported_with_the_steps_redone():
    frame = with_replicate_weights("brr", with_nonresponse())
    adjusted = nr.Survey(frame, replicate_design("brr"), ANSWERED).adjust(nr.Classes("size"))
    weights, scales = adjusted.replicate_weights(None)
    rate = (frame.r3 * frame.answered).groupby(frame["size"]).sum() / frame.groupby("size").r3.sum()
    assert list(weights.replicate_3) == approx(
        list(frame.r3 * frame.answered / frame["size"].map(rate))
    )
    assert list(scales) == approx([1 / 12] * 12)
