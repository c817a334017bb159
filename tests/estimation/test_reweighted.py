"""Bootstrap replicates whose classes are imputed afresh, so that their steps are bound again."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.imputation.completion import Completion
from tests.support import ANSWERED, quiet

ROWS, REPLICATES = 80, 6
SIZES = pd.Series({"p": 230, "q": 210})


@pytest.fixture
def check(monkeypatch):
    """Compare the variance with that from `weigh`, given each replicate's weights and classes."""
    seen, redone = [], Completion.redone

    def watched(self, replicate):
        fresh = redone(self, replicate)
        seen.append((replicate.multipliers.copy(), fresh.columns.frame.kind))
        return fresh

    def compare(survey, weigh):
        table, real = survey.total("y", variance=nr.Bootstrap(REPLICATES)), survey.completed
        assert len(seen) == REPLICATES
        assert any((classes != real.kind).any() for _, classes in seen)
        weights = np.array([weigh(real.w * multipliers, classes) for multipliers, classes in seen])
        errors = (weights - weigh(real.w, real.kind).to_numpy()) @ real.y.fillna(0)
        assert table.se.item() ** 2 == approx(np.mean(errors**2))

    monkeypatch.setattr(Completion, "redone", watched)
    return compare


def synthetic(kinds):
    random = np.random.default_rng(2)
    frame = pd.DataFrame({"w": random.uniform(2, 9, ROWS), "area": random.choice(["p", "q"], ROWS)})
    kind = pd.Series(kinds).sample(ROWS, replace=True, random_state=1, ignore_index=True)
    frame["kind"] = kind.mask(random.random(ROWS) < 0.3)
    frame["answered"] = (random.random(ROWS) < 0.65) * 1
    return frame.assign(y=np.where(frame.answered, random.gamma(3, size=ROWS), np.nan))


def imputed(frame):
    return nr.Survey(frame, nr.Design(weight="w"), ANSWERED).impute(nr.Impute("kind", "hotdeck"))


def by_class(base, answered, classes):
    sampled = base.groupby(classes).transform("sum")
    responding = (base * answered).groupby(classes).transform("sum")
    return (base * answered * sampled / responding).fillna(0)


@quiet
@pytest.mark.parametrize(
    ("response", "calibration"),
    [
        (nr.Classes("kind"), nr.Poststratify("area", SIZES)),
        (nr.Propensity("kind"), nr.Calibrate({"area": SIZES})),
    ],
)
@pytest.mark.parametrize("kinds", [["u", "v"], pd.Categorical([9, 1, 2], [9, 2, 1])])
def test_each_replicate_is_weighted_within_its_own_classes(check, kinds, response, calibration):
    frame = synthetic(kinds)

    def weigh(base, classes):
        weights = by_class(base, frame.answered, classes)
        return weights * frame.area.map(SIZES / weights.groupby(frame.area).sum())

    check(imputed(frame).adjust(response, calibration), weigh)


@quiet
def test_an_imputed_filter_does_not_change_which_records_are_complete(check):
    frame = synthetic(["u", "v"])
    frame["hunted"] = pd.Series(np.resize(["Yes", "No", None], ROWS)).where(frame.answered == 1)
    frame["days"] = np.where(frame.hunted == "Yes", 3, np.nan)
    survey = imputed(frame).asked(days={"when": {"hunted": "Yes"}})
    survey = survey.impute(nr.Impute("hunted", "hotdeck"))
    survey = survey.adjust(nr.Classes("kind", complete="days"))
    incomplete = (survey.completed.hunted == "Yes") & frame.days.isna()
    assert incomplete.any()
    check(survey, lambda base, classes: by_class(base, frame.answered, [classes, incomplete]))
