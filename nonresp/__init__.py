"""Nonresponse-adjusted survey estimates, with standard errors that include the adjustment."""

from nonresp import formulas
from nonresp.analysis import load_analysis
from nonresp.design import Design
from nonresp.errors import InputError, SurveyWarning
from nonresp.status import Status
from nonresp.steps.classes import Classes
from nonresp.steps.eligibility import Eligibility
from nonresp.steps.poststratify import Poststratify
from nonresp.survey import Survey

__version__ = "0.1.0"

__all__ = [
    "Classes",
    "Design",
    "Eligibility",
    "InputError",
    "Poststratify",
    "Status",
    "Survey",
    "SurveyWarning",
    "formulas",
    "load_analysis",
]
