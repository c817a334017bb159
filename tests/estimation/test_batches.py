"""Outcomes with blanks of their own, when only a few of their weights are held at a time."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.estimation import estimator
from tests.support import quiet

ROWS = 40


@quiet
@pytest.mark.parametrize("chains_kept", [1, 2])
def test_each_outcome_keeps_its_own_respondents(monkeypatch, chains_kept):
    monkeypatch.setattr(estimator, "HELD_ROWS", chains_kept * ROWS)
    random = np.random.default_rng(5)
    frame = pd.DataFrame(random.gamma(3, size=(ROWS, 7)), columns=list("abcdefg"))
    frame = frame.mask(random.random(frame.shape) < [0.2, 0.3, 0, 0.2, 0.4, 0.1, 0])
    frame["g"] = frame.g.where(frame.a.notna())  # g has a's blanks, whose weights were dropped.
    survey = nr.Survey(frame, nr.Design(population=200))
    table = survey.mean(list(frame))
    answers = frame.count().to_numpy()
    assert table.outcome.tolist() == list(frame)
    assert table.index.tolist() == list(range(7))
    assert table.n.tolist() == answers.tolist()
    assert table.estimate.to_numpy() == approx(frame.mean().to_numpy())
    # Those who answered are a simple random sample.
    variances = (1 - answers / 200) * frame.var().to_numpy() / answers
    assert table.se.to_numpy() ** 2 == approx(variances, rel=0.02)
    assert len(survey.study.adjusted._chains) <= chains_kept + 2
