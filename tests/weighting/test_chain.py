"""Every backward pass, against a numerical derivative of the forward passes."""

import numpy as np
import pytest
from pytest import approx

import nonresp as nr
from nonresp.estimation.variance.perturbations import Layer
from nonresp.estimation.variance.replay import Replay
from nonresp.sampling.groups import Groups
from nonresp.weighting.chain import Chain
from tests.support import STATUS, followed_up, mixed_frame, quiet

A = {"p": 330, "q": 400, "r": 420}
MARGINS = {"a": A, "b": {"s": 600, "t": 550}}
FOLLOWED = nr.Status("followup", "R", "N", "I")
BY_CLUSTER = {psu: {"s": 10 + psu, "t": 20} for psu in range(5)}
CHAINS = {
    "none": [],
    "weighted classes": [nr.Classes("a")],
    "unweighted classes": [nr.Classes("a", rate="unweighted")],
    "own eligibility classes": [nr.Eligibility("b"), nr.Classes("a")],
    "two class steps": [nr.Classes("a", rate="unweighted"), nr.Classes("b")],
    "poststrata": [nr.Poststratify("a", A)],
    "poststratum shares": [nr.Classes("b"), nr.Poststratify("a", A, shares=True)],
    "poststrata within clusters": [nr.Poststratify(["psu", "b"], BY_CLUSTER)],
    "poststrata first": [nr.Poststratify("a", A), nr.Classes("b", rate="unweighted")],
    "raking": [nr.Rake(MARGINS)],
    "raking to shares": [nr.Classes("a", rate="unweighted"), nr.Rake(MARGINS, shares=True)],
    "raking to the sample and a known size": [nr.Rake({"a": A, "b": "sample"})],
    "linear, scaled": [nr.Calibrate({"a": A, "x": 4500}, scale="w")],
    "linear, truncated": [
        nr.Classes(),
        nr.Calibrate({"a": "sample", "x": "sample"}, bounds=[0.9, 1.3]),
    ],
    "exponential": [nr.Calibrate({"x by b": "sample"}, "raking")],
    "logit": [nr.Calibrate({"a": A, "x": 4500}, "logit", [0.5, 4])],
    "poststrata of the frame": [nr.Classes("b"), nr.Poststratify("a", A, of="frame")],
    "shares of the frame, alone": [nr.Poststratify("a", A, shares=True, of="frame")],
    "the frame first": [nr.Rake(MARGINS, of="frame"), nr.Propensity("x")],
    "the frame and its sample": [nr.Calibrate({"x": "sample", "a": A}, of="frame")],
    "a size": [nr.Calibrate({"x": 4500}, size=1150)],
    "trimming": [nr.Classes("a"), nr.Trim(upper=11, lower=5)],
    "trimming first": [nr.Trim(upper=8), nr.Propensity("x")],
    "propensity classes": [nr.Propensity("x + a", classes=3)],
    "follow-up": [nr.Followup(FOLLOWED, by="b"), nr.Rake(MARGINS)],
    "stratified follow-up": [
        nr.Followup(FOLLOWED, nr.Design(weight="w", strata="b"), by="stratum")
    ],
    "tilt": [nr.Tilt("y", "a", odds_ratio=1.3)],
    "tilt after a model": [nr.Propensity("x"), nr.Tilt("y", odds_ratio=0.7), nr.Rake(MARGINS)],
    "tilt with gaps": [nr.Tilt("gappy", "b", odds_ratio=1.3)],
    "a long chain": [
        nr.Eligibility("b"),
        nr.Propensity("x + a"),
        nr.Calibrate({"b": "sample", "x": "sample"}),
        nr.Trim(12),
    ],
} | {
    f"{link}, firth {firth}, weighted {weighted}": [nr.Propensity("x + a", link, firth, weighted)]
    for link in ("logit", "probit", "cloglog", "loglog")
    for firth in (False, True)
    for weighted in (False, True)
}


@quiet
@pytest.mark.parametrize("name", CHAINS)
def test_backward_is_the_derivative_by_each_multiplier(name):
    frame = followed_up(mixed_frame())
    frame["gappy"] = frame.y.where(frame.index % 7 > 0)
    survey = nr.Survey(frame, nr.Design(weight="w", cluster="psu", count="units"), STATUS)
    sample = survey.adjust(*CHAINS[name]).study.adjusted.sample
    y, domains, single_rows = (
        frame.y.fillna(0).to_numpy(),
        sample.columns.groups(["b"]),
        Groups.singletons(120),
    )
    chain = Chain.fit(sample, CHAINS[name])

    def totals(step):
        replay = Replay(chain)
        layers = replay.factors([Layer(single_rows, 1 + step * np.eye(120))], 120)
        return replay.totals([(y, domains)], layers, 120)[0].T

    assert totals(0)[0] == approx(domains.sum(chain.weights * y))
    analytic = chain.influence(domains, y, np.eye(2)).sum_by(single_rows)
    assert analytic == approx((totals(0.001) - totals(-0.001)) / 0.002, rel=1e-4, abs=2e-3)
