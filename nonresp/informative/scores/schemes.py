"""The scores and the estimators, as tables that the step and the simulation both read."""

from typing import Literal, NamedTuple

RESPONDED, OUTCOME = "responded", "outcome"
COARSE = "*"
"""The suffix of a coarse score, in which the median of a unit's fifth replaces its own score."""


class Score(NamedTuple):
    """A logistic model of `target` on one or both sets of covariates, and one more predictor."""

    target: Literal["responded", "outcome"]
    covariates: tuple[str, ...]
    """The options that hold its formulas: "response", "success" or both."""
    extra: str = ""
    """The further predictor, if any: the outcome, whether the unit responded, or another score."""

    @property
    def needs_outcomes(self) -> bool:
        return OUTCOME in (self.target, self.extra)


BOTH = ("response", "success")
SCORES = {
    "response": Score("responded", ("response",)),
    "response on all": Score("responded", BOTH),
    "NMAR response": Score("responded", ("response",), OUTCOME),
    "NMAR response on all": Score("responded", BOTH, OUTCOME),
    "success": Score("outcome", ("success",)),
    "instrumented success": Score("outcome", ("success",), "response"),
    "conditional success": Score("outcome", ("success",), RESPONDED),
    "conditional response": Score("responded", ("response",), "conditional success"),
    "coarse conditional response": Score("responded", ("response",), "conditional success*"),
}

CLASSES = {
    "WC JC": ("success", "response"),
    "WC IVR": ("instrumented success", "response"),
    "WC INT": ("conditional success", "response"),
    "WC R": ("NMAR response",),
    "WC CR": ("conditional response",),
    "WC QCR": ("coarse conditional response",),
    "WC SUCC": ("conditional success",),
    "WC JR": ("conditional success", "NMAR response"),
    "WC JCR": ("conditional success", "conditional response"),
    "WC JQCR": ("conditional success", "coarse conditional response"),
}
"""The weighting-class methods, each with the scores whose fifths it crosses."""

PROPENSITIES = {
    f"PSAE {name}{coarse}": score + coarse
    for name, score in (
        ("R", "NMAR response on all"),
        ("CR", "conditional response"),
        ("QCR", "coarse conditional response"),
        ("MAR", "response on all"),
    )
    for coarse in ("", COARSE)
}
"""The propensity methods, each with the score by which it divides the weights."""

USES = CLASSES | {method: (score,) for method, score in PROPENSITIES.items()}
"""The scores behind each method that has any."""

METHODS = (*USES, "DSS", "MCAR", "MCAR2")

CARRIED_FORWARD = tuple(method for method in METHODS if "CR" in method)
"""The methods for which the thesis takes the success model from an earlier survey."""

FEWEST_RESPONDENTS = 20
Merge = Literal["neighbour", "rate"]
"""Where a small class goes. The thesis does not say, and its neighbour in score is most like it."""
