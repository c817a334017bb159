"""Nonresponse-adjusted survey estimates, with standard errors that include the adjustment."""

from nonresp import formulas
from nonresp.analysis import load_analysis
from nonresp.errors import InputError, SurveyWarning
from nonresp.followups import compare_followups
from nonresp.imputation.options import Impute
from nonresp.sampling.design import Design
from nonresp.sampling.status import Status
from nonresp.scores.step import Scores
from nonresp.steps.calibrate import Calibrate
from nonresp.steps.classes import Classes
from nonresp.steps.eligibility import Eligibility
from nonresp.steps.followup import Followup
from nonresp.steps.poststratify import Poststratify
from nonresp.steps.propensity import Propensity
from nonresp.steps.rake import Rake
from nonresp.steps.tilt import Tilt
from nonresp.steps.trim import Trim
from nonresp.survey import Survey
from nonresp.variance.replicates import Bootstrap, Jackknife

__version__ = "0.1.0"

__all__ = [
    "Bootstrap",
    "Calibrate",
    "Classes",
    "Design",
    "Eligibility",
    "Followup",
    "Impute",
    "InputError",
    "Jackknife",
    "Poststratify",
    "Propensity",
    "Rake",
    "Scores",
    "Status",
    "Survey",
    "SurveyWarning",
    "Tilt",
    "Trim",
    "compare_followups",
    "formulas",
    "load_analysis",
]
