"""Intervals where a few units dominate, or where a small domain could have missed a long tail."""

import numpy as np
import pandas as pd
from pytest import approx
from scipy import stats

import nonresp as nr
from tests.support import one, quiet


def clustered(sizes, seed=1):
    random = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    y = random.normal(size=len(sizes))[cluster] + random.normal(size=len(cluster))
    return pd.DataFrame({"cluster": cluster, "y": y, "w": 10})


def test_a_dominant_cluster_gets_the_jackknifes_residual_and_few_degrees_of_freedom():
    frame = clustered([60] + [4] * 19)
    row = one(nr.Survey(frame, nr.Design("w", cluster="cluster")).mean("y"))
    residuals = (frame.y - frame.y.mean()).groupby(frame.cluster).sum().to_numpy() / len(frame)
    assert row.se == approx(np.sqrt(20 / 19 * residuals @ residuals))
    # Deleting the large cluster moves the mean by its residual over 1 - h.
    residuals[0] = (frame.y.mean() - frame.y[frame.cluster > 0].mean()) * 19 / 20
    margin = stats.t.ppf(0.975, 5) * np.sqrt(20 / 19 * residuals @ residuals)
    assert min(row.estimate - row.lower, row.upper - row.estimate) == approx(margin)


def test_clusters_of_one_size_are_left_alone():
    survey = nr.Survey(clustered([5] * 6), nr.Design("w", cluster="cluster"))
    row = one(survey.mean("y"))
    means = survey.study.frame.groupby("cluster").y.mean().to_numpy()
    residuals = (means - means.mean()) / np.sqrt(30)
    skew, t = (residuals**3).sum() / row.se**3, stats.t.ppf(0.975, 5)
    hall = row.estimate - row.se * 3 / skew * (
        np.cbrt(1 + skew * (np.array([t, -t]) - skew / 6)) - 1
    )
    assert (row.lower, row.upper) == approx(hall)


@quiet
def test_a_calibration_to_a_skewed_size_widens_the_interval_and_keeps_the_standard_error():
    random = np.random.default_rng(2)
    x = np.r_[random.uniform(1, 3, 39), 12.0]
    frame = pd.DataFrame({"x": x, "y": x * random.normal(size=40), "w": 10})
    frame.loc[39, "y"] = 30.0  # The giant lies far from the line, so its leverage matters.
    step = nr.Calibrate({"x": 10 * x.sum()}, size=400)
    row = one(nr.Survey(frame, nr.Design("w")).adjust(step).total("y"))
    matrix = np.column_stack([np.ones(40), x])
    hat = matrix @ np.linalg.pinv(matrix)
    residuals = 10 * (frame.y - hat @ frame.y).to_numpy()
    assert row.se == approx(np.sqrt(40 * residuals.var(ddof=1)))
    residuals[-1] *= (1 - 2 / 40) / (1 - min(hat[-1, -1], 0.75))
    margin = stats.t.ppf(0.975, 5) * np.sqrt(40 * residuals.var(ddof=1))
    assert min(row.estimate - row.lower, row.upper - row.estimate) == approx(margin)


def by_domain(answers, **options):
    frame = pd.concat(pd.DataFrame({"d": name, "y": y, "w": 50}) for name, y in answers.items())
    return nr.Survey(frame, nr.Design("w", strata="d")).mean("y", "d", **options).set_index("level")


def test_a_domain_that_missed_the_tail_reaches_as_far_as_the_others_spread_implies():
    tail = stats.lognorm.ppf((np.arange(40) + 0.5) / 40, 1.2)
    row = by_domain({"a": tail, "b": tail, "c": tail, "lucky": tail[15:27]}).loc["lucky"]
    # The pooled CV is at least that of three long tails and one domain with no spread.
    pooled_cv = stats.variation(tail, ddof=1) * np.sqrt(3 * 39 / (3 * 39 + 11))
    assert row.upper > row.estimate * np.exp(1.96 * pooled_cv / np.sqrt(12))
    assert row.upper < row.estimate * np.exp(1.96 * 1.5 * pooled_cv / np.sqrt(12))


def test_domains_with_other_means_lend_no_spread_to_an_outcome_without_skew():
    noise = stats.norm.ppf((np.arange(30) + 0.5) / 30)
    answers = {"low": 5 + noise, "middle": 20 + noise, "high": 100 + noise}
    table, symmetric = by_domain(answers), by_domain(answers, interval="symmetric")
    assert list(table.upper) == approx(list(symmetric.upper))


def test_rare_counts_elsewhere_do_not_swamp_a_domain_of_common_ones():
    shares = (np.arange(60) + 0.5) / 60
    answers = {str(mean): stats.poisson.ppf(shares, mean) for mean in (0.1, 0.3, 1, 20)}
    row = by_domain(answers).loc["20"]
    assert row.upper - row.estimate < 1.5 * 1.96 * np.sqrt(20 / 60)


def test_a_sample_by_size_keeps_the_degrees_of_freedom_of_its_respondents():
    size = np.geomspace(1, 300, 60)
    frame = pd.DataFrame({"w": 1000 / size, "answered": np.arange(60) % 3 > 0})
    noise = np.random.default_rng(3).normal(10, 1, 60)
    frame = frame.assign(by_size=size * noise, level=noise - 10)
    survey = nr.Survey(frame, nr.Design("w"), nr.Status("answered", True, False))
    by_size, level = survey.total(["by_size", "level"]).df
    assert by_size == approx(39)
    assert level < 20
