"""The linearized variance, against textbook cases and in simulation."""

import numpy as np
import pytest
from pytest import approx

import nonresp as nr
from benchmarks.coverage import CASES, simulate
from tests.support import ANSWERED, one, small, with_nonresponse


def test_one_class_is_a_simple_random_sample_of_its_respondents():
    frame = with_nonresponse()
    y = frame.y.dropna()
    mean = one(nr.Survey(frame, nr.Design(population=900), ANSWERED).mean("y"))
    assert mean.se**2 == approx((1 - len(y) / 900) * y.var() / len(y))
    assert mean.df == len(y) - 1


def test_a_census_is_a_stratified_sample_of_its_classes():
    frame = with_nonresponse()
    survey = nr.Survey(frame, nr.Design(population="census"), ANSWERED)
    y = frame.groupby("size").y
    expected = (y.size() ** 2 * (1 - y.count() / y.size()) * y.var() / y.count()).sum()
    assert one(survey.adjust(nr.Classes("size")).total("y")).se ** 2 == approx(expected)


def test_unknown_eligibility_counts_as_nonresponse_where_all_known_units_are_eligible():
    census = nr.Design(population="census")
    assert one(small("RRRR NNUUU", census).total("y")).se ** 2 == approx(
        9**2 * (1 - 4 / 9) * np.var([1, 2, 3, 4], ddof=1) / 4
    )


def test_a_census_does_not_know_how_many_unknown_units_are_eligible():
    survey = small("RRR III UUUU", nr.Design(population="census"), y=[2, 2, 2] + [None] * 7)
    # Half of 6 known units out of 10 are eligible: a share sampled without replacement.
    assert one(survey.total("y")).se ** 2 == approx(2**2 * 10**2 * (1 - 6 / 10) * 0.25 / 6)


@pytest.mark.parametrize("case", [case for case in CASES if case.quick], ids=lambda case: case.name)
@pytest.mark.slow
def test_standard_errors_and_intervals_hold_in_simulation(case):
    """The bounds allow three Monte Carlo errors at this number of draws."""
    for ratio, coverage in simulate(case, draws=500).values():
        assert 0.89 < ratio < 1.11
        assert 0.92 < coverage < 0.98
