"""The warning that a response model needs calibration, on synthetic samples with a skewed size."""

import numpy as np
import pandas as pd
import pytest
import yaml
from pytest import approx
from scipy.special import expit

import nonresp as nr
from nonresp.errors import WeightingWarning, collected_warnings
from tests.support import ANSWERED

SIZE = np.random.default_rng(0).lognormal(0, 1.5, 1000)
FIFTH = pd.qcut(SIZE, 5, labels=False)
PEAKED = np.array([0.4, 0.7, 0.8, 0.7, 0.4])[FIFTH]


def survey_with(chance):
    random = np.random.default_rng(1)
    answered = random.random(1000) < chance
    frame = pd.DataFrame({"size": SIZE, "land use": np.arange(1000) % 3, "answered": answered * 1})
    frame["y"] = np.where(answered, 3 + 2 * SIZE, np.nan)
    return nr.Survey(frame, nr.Design(population=20_000), ANSWERED)


def warnings_of(survey, *steps):
    with collected_warnings() as notes:
        survey.adjust(*steps).mean("y")
    return notes


@pytest.mark.parametrize(
    ("chance", "formula"),
    [
        (np.linspace(0.35, 0.85, 5)[FIFTH], "size"),
        (np.linspace(0.85, 0.35, 5)[FIFTH], "size"),
        (PEAKED, "log(size) + C(`land use`)"),
    ],
)
def test_one_warning_gives_the_step_that_removes_the_bias(chance, formula):
    survey, model = survey_with(chance), nr.Propensity(formula)
    (note,) = warnings_of(survey, model)
    assert note.kind is WeightingWarning
    assert "unlike the full sample in 'size'" in note
    advised = nr.Calibrate(**yaml.safe_load(note.partition("the propensity: ")[2])["calibrate"])
    assert not warnings_of(survey, model, advised)
    assert survey.adjust(model, advised).mean("y").estimate.item() == approx(3 + 2 * SIZE.mean())


def test_calibrating_another_column_does_not_silence_the_warning():
    steps = nr.Propensity("log(size)"), nr.Rake({"land use": "sample"})
    assert any("wrong shape" in note for note in warnings_of(survey_with(PEAKED), *steps))


@pytest.mark.parametrize("options", [{}, {"weighted": False}, {"firth": True}, {"link": "probit"}])
@pytest.mark.parametrize("slope", [-0.3, 0, 0.5])
def test_a_model_of_the_right_shape_is_quiet(slope, options):
    survey = survey_with(expit(0.5 + slope * np.log(SIZE)))
    assert not warnings_of(survey, nr.Propensity("log(size) + C(`land use`)", **options))
