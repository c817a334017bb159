"""Replicates in which a step fails to converge, or blows up, give no standard error."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.errors import collected_warnings
from tests.support import ANSWERED, STATUS, one, small


def estimate(adjusted, **options):
    with collected_warnings() as notes:
        row = one(adjusted().total("y", **options))
    return row, [note for note in notes if "standard errors and intervals are empty" in note]


@pytest.mark.parametrize("variance", ["jackknife", nr.Bootstrap(40)])
def test_raking_that_cannot_meet_its_margins(variance):
    """Without the one unit in a and t, the margins ask for both 50 and 30 in the cell a and s."""
    survey = small("R" * 9, c="aaaaa bbbb", d="sssst tttt")
    rake = nr.Rake({"c": {"a": 50, "b": 40}, "d": {"s": 30, "t": 60}})
    row, (note,) = estimate(lambda: survey.adjust(rake), variance=variance)
    assert "raking missed its totals" in note
    assert "use the default variance" in note
    assert np.isnan([row.se, row.lower, row.upper]).all()
    assert estimate(lambda: survey.adjust(rake))[0].se > 0


def with_supplied(statuses, x, first_replicate):
    frame = pd.DataFrame({"status": list(statuses), "x": x, "w": 10.0, "r1": first_replicate})
    frame = frame.assign(
        r2=10.0 + np.arange(len(frame)) % 2,
        y=np.where(frame.status == "R", 1 + frame.index, np.nan),
    )
    design = nr.Design("w", replicates={"prefix": "r", "scale": 1})
    return nr.Survey(frame, design, STATUS)


def test_a_calibration_that_meets_its_totals_only_by_cancelling():
    """Without its last unit, x is all but constant, and only weights of ±10⁴ reach its total."""
    survey = with_supplied("RRRR", [1, 1, 1.001, 3], [10, 15, 15, 0])
    row, (note,) = estimate(lambda: survey.adjust(nr.Calibrate({"x": 60}, size=40)))
    assert "In 1 of 2 replicates, a step gave weights of absurd size" in note
    assert "default variance" not in note
    assert np.isnan(row.se)


def test_a_response_model_that_leaves_a_respondent_almost_no_chance():
    """The first replicate makes response fall steeply with x, and keeps one respondent far out."""
    x = [0] * 4 + [1] * 4 + [6]
    survey = with_supplied("RRNNRRNNR", x, [19, 19, 1, 1, 1, 1, 19, 19, 0.1])
    row, (note,) = estimate(lambda: survey.adjust(nr.Propensity("x")))
    assert "absurd size" in note
    assert np.isnan(row.se)


@pytest.mark.parametrize(("seed", "population"), [(1, "census"), (2, "census"), (2, 120)])
def test_a_response_model_that_diverges_in_a_finite_population(seed, population):
    """Varying the response can give a small level more respondents than units, or fewer than 0."""
    random = np.random.default_rng(seed)
    level, x = random.choice(4, 80, p=[0.06, 0.14, 0.3, 0.5]), random.lognormal(0, 1.5, 80)
    y, answered = random.normal(10, 2, 80), random.random(80) < 0.6
    frame = pd.DataFrame({"level": level, "x": x, "y": np.where(answered, y, np.nan)})
    survey = nr.Survey(
        frame.assign(answered=answered * 1), nr.Design(population=population), ANSWERED
    )
    model = nr.Propensity("x + C(level)")
    row, (_,) = estimate(lambda: survey.adjust(model), variance=nr.Bootstrap(32 * seed))
    assert np.isnan(row.se)


def test_a_huge_cluster_drawn_many_times_is_no_blow_up():
    """Of 100 replicates, the first has six times the weight."""
    replicates = {f"r{number}": 9.0 + number % 3 for number in range(2, 101)} | {"r1": 60.0}
    design = nr.Design("w", replicates={"prefix": "r", "scale": 0.01})
    survey = small("RRN RRN", design, x=[0, 0, 0, 1, 1, 1], **replicates)
    row, notes = estimate(lambda: survey.adjust(nr.Propensity("x")))
    assert row.se == approx(row.estimate * np.sqrt(0.01 * (5**2 + 66 * 0.1**2)))
    assert not notes


def test_an_emptied_class_keeps_its_standard_error():
    survey = small(
        "RRN RRN RRN RNR", nr.Design(weight="w", cluster="p"), p="111222333444", c="bbb aab aaa aaa"
    )
    for step in nr.Classes("c"), nr.Propensity("c"):
        row, notes = estimate(lambda step=step: survey.adjust(step), variance="jackknife")
        assert row.se > 0
        assert not notes
