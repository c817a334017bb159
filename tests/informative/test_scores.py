import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.stats.mstats import hdquantiles

import nonresp as nr
from nonresp.informative.scores.fifths import DECILES, deciles, inverse
from nonresp.informative.scores.schemes import CARRIED_FORWARD
from nonresp.project import ANALYSES
from nonresp.weighting.collapse import runs
from tests.support import ANSWERED, FOLLOWUP_STEP, one, quiet, reference

pytestmark = quiet
VALUES, COUNTS = np.array([[5.0, 1, 9, 2, 3]]), np.array([[3.0, 1, 2, 4, 0]])
SORTED = np.sort(np.repeat(VALUES, COUNTS[0].astype(int)))


def test_harrell_davis_agrees_with_scipy():
    assert deciles(VALUES, COUNTS, "harrell-davis")[0] == approx(
        np.asarray(hdquantiles(SORTED, DECILES))
    )


def test_sv3_follows_its_definition():
    chances = stats.binom.pmf(np.arange(11)[:, None], 10, DECILES)
    assert deciles(VALUES, COUNTS, "sv3")[0] == approx(
        np.r_[2 * SORTED[0] - SORTED[1], SORTED] @ chances
    )


def binary(**changes):
    frame = reference("sample")
    frame = frame.assign(y=(frame.y > 16) * 1, followup=np.where(frame.answered, "", "answered"))
    return nr.Survey(frame.assign(**changes), nr.Design(population=900), ANSWERED)


def test_variance_5_4_with_its_squares():
    frame = reference("sample").query("answered == 1")
    adjusted = binary().adjust(nr.Scores("y", "x", "size", "PSAE MAR"))
    y, pi = (frame.y > 16).to_numpy(), 165 / 900
    theta = adjusted.weights[frame.index].to_numpy() * pi
    squares = (theta**2 * y**2 / pi**2 * (1 - pi / theta)).sum()
    pairs = ((theta @ y) ** 2 - theta**2 @ y) * (1 / pi**2 - 1 / (pi * 164 / 899))
    assert one(adjusted.total("y")).se ** 2 == approx(squares + pairs)


def test_the_mar_estimator_is_the_propensity_step():
    scored = binary().adjust(
        nr.Scores("y", "x", "size + colour", "PSAE MAR", firth=False, stepwise=True)
    )
    assert scored.weights.to_numpy() == approx(
        binary().adjust(nr.Propensity("x + size + colour", stepwise=True)).weights
    )


def test_which_estimators_the_options_allow():
    def names(**options):
        return set(nr.Scores("y", "x", "size", **options).recipes())

    alone = {"WC JC", "WC IVR", "PSAE MAR", "PSAE MAR*", "MCAR", "MCAR2"}
    assert names() == alone
    assert names(source=binary().adjust(FOLLOWUP_STEP)) == alone | {
        "WC INT",
        "WC SUCC",
        *CARRIED_FORWARD,
    }
    assert len(names(followup=FOLLOWUP_STEP)) == 21


def test_a_carried_model_needs_no_follow_up_of_its_own():
    refitted = binary().adjust(nr.Scores("y", "x", "size", "WC JCR", followup=FOLLOWUP_STEP))
    carried = binary(followup="").adjust(
        nr.Scores("y", "x", "size", "WC JCR", source=binary().adjust(FOLLOWUP_STEP))
    )
    pd.testing.assert_series_equal(carried.weights, refitted.weights)
    assert carried.adjustments[0].tables["classes"].respondents.min() >= 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "WC JRC"}, "Did you mean"),
        ({}, "needs a method"),
        ({"method": "WC R"}, "needs a followup"),
        ({"method": "WC JC", "outcome": "psu"}, "0/1 outcome"),
        (
            {"method": "WC SUCC", "source": binary(size="small").adjust(FOLLOWUP_STEP)},
            "do not occur",
        ),
    ],
)
def test_bad_input_stops(options, message):
    with pytest.raises(nr.InputError, match=message):
        binary().adjust(nr.Scores(**{"outcome": "y", "response": "x", "success": "size"} | options))


def test_from_an_analysis_file_and_the_balance_that_chapter_3_proves():
    analysis = nr.load_analysis(ANALYSES / "elk-synthetic.yml")
    totals = analysis.comparison().query("statistic == 'total'").set_index("weighting").estimate
    assert len(totals) == 21
    assert list(totals[["MCAR", "MCAR2", "DSS"]]) == approx(
        [38211 * 4181 / 11258, 4181, 4181 + 26953 * 517 / 2375]
    )
    balance = analysis.options.scores.balance(analysis.survey).set_index(["score", "variable"])
    left = balance.within_fifths / balance.overall
    assert left["response", "outcome"] > 0.9
    assert left.drop(("response", "outcome")).max() < 0.4


def test_small_classes_join_their_neighbours():
    assert runs(np.array([[5.0, 15, 30, 0, 25, 3], [1, 1, 1, 1, 1, 1]]), 20).tolist() == [
        [0, 0, 1, 2, 2, 2],
        [0] * 6,
    ]


def test_a_coarse_weight_cannot_exceed_its_fifth():
    assert list(inverse(np.array([1e-9, 0.5]), "conditional response*", 300)) == [60, 2]
