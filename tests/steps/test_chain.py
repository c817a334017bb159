"""Every backward pass, against a numerical derivative of the forward passes."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import nonresp as nr
from nonresp.groups import Groups
from nonresp.steps.chain import Chain
from tests.support import STATUS, mixed_frame, quiet

A = {"p": 330, "q": 400, "r": 420}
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
}


@quiet
@pytest.mark.parametrize("name", CHAINS)
def test_backward_is_the_derivative_by_each_multiplier(name):
    frame = mixed_frame()
    sample = nr.Survey(frame, nr.Design(weight="w", cluster="psu", count="units"), STATUS)._sample
    y, domains = frame.y.fillna(0).to_numpy(), sample.columns.groups(["b"])

    def totals(row, multiplier):
        count = sample.count.copy()
        count[row] *= multiplier
        moved = replace(sample, layout=replace(sample.layout, count=count))
        return domains.sum(Chain.fit(moved, CHAINS[name]).weights * y)

    influence = Chain.fit(sample, CHAINS[name]).influence(domains, y, np.eye(2))
    analytic = influence.sum_by(Groups.each(len(frame)))
    rows = frame.groupby(["status", "a"]).head(2).index
    numerical = [(totals(row, 1.0001) - totals(row, 0.9999)) / 0.0002 for row in rows]
    assert analytic[rows] == approx(np.array(numerical), rel=1e-5, abs=1e-4)
