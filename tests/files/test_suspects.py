import numpy as np
import pytest

from nonresp.files.suspects import likely_missing_codes


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([0, 1, 4, -9], ["-9"]),
        ([3.5, 7.1, -8, -9, 9999], ["-9", "-8", "9999"]),
        ([-20.5, 3, 14, -999], ["-999"]),
        ([1, 2] * 10 + [8, 9], ["8", "9"]),
        ([12, 30, 99.9], ["99.9"]),
        ([18, 64, 90, 99], []),
        ([-9, -4.5, 2, 11], []),
        ([-1, 0, 1], []),
        ([-2, -1, 0, 1, 2], []),
        (list(range(10)) * 3, []),
        ([99, 99], []),
        ([np.nan], []),
    ],
)
def test_only_codes_apart_from_the_rest_are_suspected(values, codes):
    assert likely_missing_codes(np.array(values, dtype=float)) == codes
