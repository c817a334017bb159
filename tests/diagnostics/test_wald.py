import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import nonresp as nr
from benchmarks.screening import CASES, indicators, rejections
from nonresp.reporting import tables
from tests.support import (
    ANSWERED,
    REFERENCE_DESIGNS,
    STATUS,
    mixed_frame,
    one,
    quiet,
    reference,
    small,
    with_nonresponse,
)


@pytest.mark.parametrize("expected", list(reference("wald").itertuples(index=False)), ids=str)
def test_a_large_sample_agrees_with_r_survey(expected):
    frame = with_nonresponse().assign(
        small=lambda f: f["size"] == "small", late=lambda f: f.psu > 2
    )
    copies = pd.concat([frame.assign(psu=frame.psu + 10 * copy) for copy in range(100)])
    survey = nr.Survey(copies.reset_index(), REFERENCE_DESIGNS[expected.design], ANSWERED)
    screening = survey.screen([expected.covariate, "colour"], "y")
    test = (screening.joint if expected.given else screening.outcome).iloc[0]
    assert (test.wald_F, test.wald_df) == approx((expected.statistic, expected.df), rel=0.005)


def balanced_clusters():
    """Synthetic: 8 clusters of 30, in which x has no bearing on y."""
    random = np.random.default_rng(4)
    frame = pd.DataFrame({"psu": np.arange(240) // 30})
    frame["x"] = frame.psu % 2
    return frame.assign(y=random.normal(size=8)[frame.psu] + random.normal(size=240))


def test_balanced_clusters_give_the_anova_of_their_means():
    frame = balanced_clusters()
    test = one(nr.Survey(frame, nr.Design(cluster="psu")).screen("x", "y").outcome)
    means = frame.groupby("psu").y.mean()
    exact = stats.f_oneway(means[::2], means[1::2])
    assert test.wald_F == approx(exact.statistic)
    assert (test.wald_denominator_df, test.p) == approx((6, exact.pvalue), rel=0.02)
    rows = stats.f_oneway(*(level for _, level in frame.groupby("x").y))
    assert (test.F, test.anova_p) == approx(tuple(rows))


def test_the_recommendation_and_the_tables_use_the_right_p():
    frame = balanced_clusters()
    frame["y"] = frame.psu // 2 + 0.5 * frame.x + np.resize([-0.1, 0, 0.1], 240)
    frame["answered"] = 1 * (frame.index % 30 < 15 + 12 * frame.x + frame.psu // 4)
    frame["y"] = frame.y.where(frame.answered == 1)
    ignored, clustered = (
        nr.Survey(frame, nr.Design(cluster=cluster), ANSWERED).screen("x", "y")
        for cluster in ((), "psu")
    )
    assert (ignored.recommended, clustered.recommended) == (("x",), ())
    test = one(clustered.outcome)
    assert max(clustered.response.p[0], test.anova_p) < 0.05 < test.p
    header, _, row, *_ = str(tables.anova(clustered.outcome, "a", "A.")).strip().splitlines()
    shown = dict(
        zip(*([c.strip() for c in line.split("|")] for line in (header, row)), strict=True)
    )
    assert float(shown["ANOVA p"]) == approx(test.anova_p, abs=0.005)
    assert float(shown["Wald p"]) == approx(test.p, abs=0.005)


@quiet
@pytest.mark.parametrize("cluster", [(), "psu"])
def test_counted_rows_are_tested_as_the_units_they_stand_for(cluster):
    frame, design = mixed_frame(), {"weight": "w", "strata": "stratum", "cluster": cluster}
    counted = nr.Survey(frame, nr.Design(count="units", **design), STATUS)
    expanded = frame.loc[frame.index.repeat(frame.units)].reset_index()
    spelt = nr.Survey(expanded, nr.Design(**design), STATUS)
    pd.testing.assert_frame_equal(
        *(survey.screen(["a", "b"], "y").joint for survey in (counted, spelt))
    )
    assert counted.r_indicator("a").corrected == approx(spelt.r_indicator("a").corrected)


@quiet
def test_a_small_level_of_zeros_is_no_evidence():
    y = np.r_[np.zeros(8), np.resize([1, 0, 0, 0, 0], 200)]
    test = one(small("R" * 208, c="a" * 8 + "b" * 200, y=y).screen("c", "y").outcome)
    assert test.p == approx(stats.ttest_ind(y[:8], y[8:]).pvalue, abs=0.03)  # Welch gives 2e-11


@quiet
@pytest.mark.parametrize(
    ("y", "c", "p"),
    [
        ([3] * 6, "aaabbb", np.nan),
        ([1, 2, 3, 4, 5, 6], "aaaaaa", np.nan),
        ([1, 2, 3, 4, 5, 6], "abcdef", np.nan),
        ([1, 1, 1, 2, 2, 2], "aaabbb", 0),
    ],
)
def test_degenerate_answers(y, c, p):
    assert one(small("R" * 6, y=y, c=c).screen("c", "y").outcome).p == approx(p, nan_ok=True)


def test_levels_that_are_single_clusters_cannot_be_tested():
    frame = balanced_clusters()
    assert np.isnan(nr.Survey(frame, nr.Design(cluster="psu")).screen("psu", "y").outcome.p[0])


def test_an_untested_covariate_is_not_called_unrelated():
    survey = small("R" * 30 + "N" * 30, c="a" * 40 + "b" * 20)
    words = survey.screen("c", "y").recommendation
    assert "No outcome could be tested against c" in words
    assert "the outcomes are not" not in words


@pytest.mark.parametrize(
    "expected", list(reference("r_indicator").itertuples(index=False)), ids=str
)
def test_the_corrected_r_indicator_agrees_with_r_survey(expected):
    result = nr.Survey(
        with_nonresponse(), REFERENCE_DESIGNS[expected.design], ANSWERED
    ).r_indicator("size")
    assert (result.r, result.corrected) == approx((expected.r, expected.corrected), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["12 clusters, cluster covariate", "8 clusters, 20 levels"])
def test_true_nulls_are_rejected_at_about_the_stated_level(name):
    assert 0.03 <= rejections(CASES[name], 150).p.mean() <= 0.08


@pytest.mark.slow
def test_the_correction_removes_the_noise():
    case = CASES["Simple random"]
    r, corrected = np.median(indicators(case, 0, 100), axis=0)
    assert r < 0.92 < 0.98 < corrected
    r, corrected = indicators(case, 0.1, 200).mean(axis=0)
    assert r < 0.785
    assert corrected == approx(0.8, abs=0.012)
