"""Seeded imputations do not depend on the order of the file's columns."""

import numpy as np
import pytest
from pytest import approx

import nonresp as nr
from tests.support import mixed_frame, quiet


@quiet
@pytest.mark.parametrize("ids", [[], ["id"], ["licence", "tag"]], ids=str)
@pytest.mark.parametrize(
    "imputation",
    [
        nr.Impute("y", "hotdeck", by="a"),
        nr.Impute("y", "nearest", formula="a + b"),
        nr.Impute("y", "pmm", formula="x", draws=2),
        nr.Impute("y", "regression", formula="x", residual=True),
    ],
    ids=lambda imputation: imputation.method,
)
def test_reversing_the_columns_changes_no_value(imputation, ids):
    random = np.random.default_rng(2)
    frame = mixed_frame().assign(**{name: random.permutation(120) for name in ids})
    first, second = (
        nr.Survey(rows, nr.Design(weight="w")).impute(imputation).completed.y
        for rows in (frame, frame.iloc[:, ::-1])
    )
    assert list(first) == approx(list(second))


@quiet
def test_beside_an_id_an_unused_column_changes_no_value():
    frame = mixed_frame().assign(hunter_id=np.arange(120))
    first, second = (
        nr.Survey(rows).impute(nr.Impute("y", "hotdeck")).completed.y
        for rows in (frame, frame.assign(account=np.arange(120)[::-1]))
    )
    assert list(first) == list(second)
