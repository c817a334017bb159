"""Nonrespondents who have no class, because they left before it was asked."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from tests.support import STATUS, quiet


def survey(blank_respondents=0, blank_others=100, others="N"):
    """A tenth of those with a class are widowed, and y marks them."""
    rows = [("R", "other", 0)] * 243 + [("R", "widowed", 1)] * 24
    rows += [("N", "other", np.nan)] * 27 + [("N", "widowed", np.nan)] * 6
    rows += [("R", None, 1)] * blank_respondents + [(others, None, np.nan)] * blank_others
    frame = pd.DataFrame(rows, columns=["status", "marital", "y"])
    frame = frame.assign(w=10, region=np.arange(len(frame)) % 2)
    return nr.Survey(frame, nr.Design(weight="w"), STATUS)


@pytest.mark.parametrize("by", ["marital", ["region", "marital"]])
@pytest.mark.parametrize("missing", ["stop", "class"])
@pytest.mark.parametrize(("respondents", "collapse"), [(0, None), (0, 2), (1, 2)])
def test_they_join_no_class_and_are_not_advised_to(by, missing, respondents, collapse):
    with pytest.raises(nr.InputError, match="no 'marital'.*earlier stage.*hotdeck") as error:
        survey(respondents).adjust(nr.Classes(by, missing=missing, collapse=collapse))
    assert "collapse" not in str(error.value)
    assert "missing" not in str(error.value)


def test_a_few_respondents_who_stand_in_for_them_draw_a_warning():
    with pytest.warns(nr.SurveyWarning, match="earlier stage"):
        survey(3).adjust(nr.Classes("marital", missing="class"))


def test_units_of_unknown_eligibility_likewise():
    with pytest.raises(nr.InputError, match="earlier stage"):
        survey(others="U").adjust(nr.Eligibility("marital"))


@quiet
def test_the_advice_leads_to_the_share_among_those_with_a_class():
    imputed = survey().impute(nr.Impute("marital", "hotdeck", draws=20))
    # The draws' own standard error is about 0.002.
    assert imputed.adjust(nr.Classes("marital")).mean("y").estimate[0] == approx(0.1, abs=0.008)


def test_blanks_that_are_unrelated_to_responding_form_a_class_quietly():
    adjusted = survey(40, 10).adjust(nr.Classes("marital", missing="class"))
    assert adjusted.mean("y").estimate[0] == approx((30 + 50) / 350)


@quiet
def test_respondents_who_skipped_both_the_class_and_an_item_do_not_stop_the_run():
    frame = survey(40, 10).study.frame
    frame = frame.assign(days=frame.y.where(frame.marital.notna()) * 0 + 3)
    step = nr.Classes("marital", missing="class", collapse=2)
    adjusted = nr.Survey(frame, nr.Design(weight="w"), STATUS).adjust(step)
    assert adjusted.mean("days").estimate[0] == approx(3)
