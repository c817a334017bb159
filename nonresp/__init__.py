"""Nonresponse-adjusted survey estimates, with standard errors that include the adjustment.

The public names load on first use, so that the command can answer Ctrl-C while NumPy and pandas
are still being imported.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from nonresp.project import __version__ as __version__

if TYPE_CHECKING:
    from nonresp import formulas
    from nonresp.analysis.loading import Scores, Tilt, load_analysis
    from nonresp.errors import InputError, SurveyWarning
    from nonresp.estimation.variance.replicates import Bootstrap, Jackknife
    from nonresp.imputation.options import Impute
    from nonresp.informative.comparison import compare_followups
    from nonresp.informative.followup import Followup
    from nonresp.sampling.design import Design
    from nonresp.sampling.status import Status
    from nonresp.survey import Survey
    from nonresp.weighting.calibrate import Calibrate
    from nonresp.weighting.classes import Classes
    from nonresp.weighting.eligibility import Eligibility
    from nonresp.weighting.poststratify import Poststratify
    from nonresp.weighting.propensity import Propensity
    from nonresp.weighting.rake import Rake
    from nonresp.weighting.trim import Trim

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

_MODULES_BY_NAME = {
    "Scores": "nonresp.analysis.loading",
    "Tilt": "nonresp.analysis.loading",
    "load_analysis": "nonresp.analysis.loading",
    "InputError": "nonresp.errors",
    "SurveyWarning": "nonresp.errors",
    "Bootstrap": "nonresp.estimation.variance.replicates",
    "Jackknife": "nonresp.estimation.variance.replicates",
    "Impute": "nonresp.imputation.options",
    "compare_followups": "nonresp.informative.comparison",
    "Followup": "nonresp.informative.followup",
    "Design": "nonresp.sampling.design",
    "Status": "nonresp.sampling.status",
    "Survey": "nonresp.survey",
    "Calibrate": "nonresp.weighting.calibrate",
    "Classes": "nonresp.weighting.classes",
    "Eligibility": "nonresp.weighting.eligibility",
    "Poststratify": "nonresp.weighting.poststratify",
    "Propensity": "nonresp.weighting.propensity",
    "Rake": "nonresp.weighting.rake",
    "Trim": "nonresp.weighting.trim",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # A type checker that saw this function would accept any misspelt name.

    def __getattr__(name: str) -> object:
        if name in _MODULES_BY_NAME:
            globals()[name] = getattr(import_module(_MODULES_BY_NAME[name]), name)
            return globals()[name]
        if name.isidentifier() and find_spec(f"{__name__}.{name}"):
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
