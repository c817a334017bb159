"""A formula that is too large is refused before it is built."""

import numpy as np
import pandas as pd
import pytest

import nonresp as nr
from nonresp.sampling.columns import Columns
from nonresp.weighting import formula as formulas

RANDOM = np.random.default_rng(1)
ROWS = pd.DataFrame({name: RANDOM.integers(0, 30, 3000) for name in "abc"}).assign(
    x=RANDOM.random(3000), word=RANDOM.choice(list("pqr"), 3000)
)


def matrix(text):
    everyone = np.ones(len(ROWS), dtype=bool)
    return formulas.ModelMatrix.of(formulas.Formula.parse(text), Columns(ROWS), everyone)


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("C(a):C(b):C(c)", "27,000"),
        ("C(a):C(b + 1)", "900"),
        ("C(x * 2)", "3,000"),
        ("C(a):word:poly(x, 6)", "540"),
        ("(C(a) + C(b) + C(c)) * word * x", "528"),
        ("*".join(f"x{number}" for number in range(20)), "1,048,575"),
    ],
)
def test_the_size_is_known_beforehand(text, size, monkeypatch):
    build = formulas._model_matrix

    def only_single_factors(formula, terms, frame, output):
        assert terms is not formula.parsed
        return build(formula, terms, frame, output)

    monkeypatch.setattr(formulas, "_model_matrix", only_single_factors)
    with pytest.raises(nr.InputError, match=f"needs {size} coefficients"):
        matrix(text)


def test_a_model_just_within_the_limit_is_built():
    assert len(matrix("C(a) * word * poly(x, 4)").names) == 30 * 3 * 5
