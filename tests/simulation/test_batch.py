"""The fast path on grouped counts, against the library's ordinary one on rows."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.informative.scores.schemes import CARRIED_FORWARD, CLASSES
from nonresp.simulation.batch_estimators import Batch
from nonresp.simulation.populations import SCENARIOS, Scenario
from tests.support import ANSWERED, FOLLOWUP_STEP, one, quiet

pytestmark = pytest.mark.slow


def survey_of(counts):
    units = np.repeat(np.arange(256), counts.ravel().astype(int))
    s, r, answered, y = np.unravel_index(units, counts.shape)
    frame = pd.DataFrame(
        {"s": s // 2, "t": s % 2, "q": r // 2, "r": r % 2, "answered": answered, "y": y}
    )
    frame["followup"] = np.where(answered, "", "answered")
    return nr.Survey(frame, nr.Design(population=1000), ANSWERED)


@quiet
@pytest.mark.parametrize("merge", ["neighbour", "rate"])
@pytest.mark.parametrize(
    "scenario",
    [Scenario(3.0, 0.3, 0.3, 1), Scenario(0.33, 0.6, 0.6, 4), Scenario(1.0, 0.3, 0.9, 2)],
    ids=str,
)
def test_every_estimator_equals_the_ordinary_path(scenario, merge):
    random = np.random.default_rng(8)
    counts, earlier = (
        year.draw(1, 2, random)[0] for year in (scenario, scenario._replace(population=1))
    )
    batch = Batch(counts, earlier, scenario.population > 1, merge)
    for position in range(2):
        survey, source = (
            survey_of(counts[position]),
            survey_of(earlier[position]).adjust(FOLLOWUP_STEP),
        )
        options = {
            "outcome": "y",
            "response": "C(q) + r",
            "success": "C(s) + t",
            "followup": FOLLOWUP_STEP,
            "merge": merge,
        }
        recipes = nr.Scores(**options).recipes() | {"Tilt": [nr.Tilt("y", source=source)]}
        if scenario.population > 1:
            carried = nr.Scores(**options, source=source).recipes()
            recipes |= {name: carried[name] for name in CARRIED_FORWARD}
        assert len(recipes) == 22
        for name, steps in recipes.items():
            adjusted, fast = survey.adjust(*steps), batch.estimate(name)
            total = one(adjusted.total("y"))
            variance = nr.formulas.sarndal(adjusted, "y") if name in CLASSES else total.se**2
            assert (fast.total[position], fast.variance[position]) == approx(
                (total.estimate, variance), rel=1e-4
            ), name
        # Only the degrees of freedom differ, and they are large.
        assert fast.limits[:, position] == approx([total.lower, total.upper], rel=5e-3)


def test_populations_have_the_stated_rates_and_odds_ratio():
    assert len(set(SCENARIOS)) == 180
    for scenario in SCENARIOS:
        shares = scenario.cell_shares()
        assert shares[..., 1].sum() == approx(
            scenario.success_rate * (0.7 if scenario.population > 2 else 1)
        )
        assert shares[..., 1, :].sum() == approx(
            scenario.response_rate * (1 if scenario.population % 2 else 0.7)
        )
        assert shares[..., 0, 0] * shares[..., 1, 1] / (
            shares[..., 0, 1] * shares[..., 1, 0]
        ) == approx(scenario.odds_ratio)
