import numpy as np
import pytest

from nonresp.files.suspects import likely_missing_codes


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([0, 1, 4, -9, -9], ["-9"]),
        ([3.5, 7.1, 5.2, -8, -9, -9, 9999, 9999], ["-9", "-8", "9999"]),
        ([-20.5, 3, 14, -999, -999], ["-999"]),
        ([1, 2] * 10 + [8, 9, 9], ["8", "9"]),
        ([*range(12, 30), 99.9, 99.9], ["99.9"]),
        ([*range(40), -1, -1], ["-1"]),
        ([*range(40), 32767, 32767], ["32767"]),
        ([*range(20), 777, 777, 888, 888, 999, 999], ["777", "888", "999"]),
        ([*range(40), 999], ["999"]),
        ([*range(40), 5210], []),
        ([0, 1, 4, -9], ["-9"]),
        ([1, 2, 3] * 9 + [98, 99] * 2, ["98", "99"]),
        ([3, 49, 50], []),
        ([12, 30, 99.9], ["99.9"]),
        ([18, 64, 90, 99, 99], []),
        ([-9, -9, -4.5, 2, 11], []),
        ([-1, 0, 1] * 5, []),
        ([-2, -1, 0, 1, 2] * 5, []),
        ([0] * 50 + list(range(100, 120)), []),
        ([0] * 50 + [1] * 9 + [2, 5, 5], []),
        ([112, 340, 371, 905, 4200] * 20, []),
        (list(range(10)) * 3, []),
        ([99, 99], []),
        ([np.nan], []),
    ],
)
def test_only_repeated_values_apart_from_the_rest_are_suspected(values, codes):
    assert likely_missing_codes(np.array(values, dtype=float)) == codes


@pytest.mark.parametrize("size", [30, 300, 3000])
def test_skewed_and_heaped_answers_are_seldom_suspected(size):
    random = np.random.default_rng(1)
    amounts = random.lognormal(1, 1.3, (100, size))
    heaped = np.where(amounts > 10, amounts.round(-1), amounts.round())
    counts = random.negative_binomial(0.3, 0.2, (100, size)).astype(float)
    assert sum(bool(likely_missing_codes(row)) for row in (*amounts, *heaped, *counts)) <= 3
