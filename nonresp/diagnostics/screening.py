"""Choosing class variables: those tied both to responding and to the outcome."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from nonresp.diagnostics import association, wald
from nonresp.errors import DesignWarning, InputError, listing, plural
from nonresp.estimation.estimator import Estimator
from nonresp.estimation.requests import statistics
from nonresp.progress import announce
from nonresp.sampling.covariates import as_fifths, covariate_groups, is_measurement
from nonresp.sampling.groups import Floats, Groups, Mask
from nonresp.sampling.status import ASKED, RESPONDENTS

SIGNIFICANCE = 0.05
MOST_TESTED_LEVELS = 500
CHANCE_OF_BLANKS = 0.001
"""Blanks that would gather among nonrespondents less often than this are not put down to chance."""

CAVEAT = (
    "These tests can show that data are not missing completely at random. No test on the sample "
    "alone can tell missing at random (MAR) from not missing at random (NMAR): that takes answers "
    "from nonrespondents."
)


@dataclass(frozen=True)
class Screening:
    """The tests of each covariate, and what they recommend.

    Attributes
    ----------
    response : DataFrame
        The test of response against each covariate.
    outcome : DataFrame
        Each outcome against each covariate, among respondents. `p` is that of the design-based
        Wald test, with `wald_F`, `wald_df` and `wald_denominator_df`. The one-way ANOVA, which
        ignores the design, has `between`, `within`, `df`, `residual_df`, `F` and `anova_p`.
    joint : DataFrame
        With several covariates, the tests of what each adds to all the others. The columns are
        those of `outcome`.
    recommended : tuple of str
        The covariates from which to form weighting classes, the strongest first.
    recommendation : str
        The advice in words, with a caveat on what the tests cannot show.
    """

    response: pd.DataFrame
    outcome: pd.DataFrame
    joint: pd.DataFrame
    recommended: tuple[str, ...]
    recommendation: str


def screen(
    estimator: Estimator,
    covariates: Sequence[str],
    outcomes: Sequence[str],
    categorical: Sequence[str] = (),
) -> Screening:
    """Test each covariate against response and each outcome, and recommend some for classes."""
    if not covariates:
        raise InputError("Name at least one covariate to screen.")
    sample = estimator.sample
    sample.require_base_weights("Screening")
    groups = {name: _testable_levels(estimator, name) for name in covariates}
    tests = [(name, *association.response_test(sample, levels)) for name, levels in groups.items()]
    response = pd.DataFrame(tests, columns=["covariate", *association.ResponseTest._fields])

    def both_tests(
        values: Floats, count: Floats, added: Groups, others: list[Groups]
    ) -> list[float]:
        """Return the figures of the ANOVA and the Wald test, in the order of the columns."""
        *anova, anova_p = association.extra_sum_of_squares(values, count, added, others)
        return [*anova, *wald.wald_test(sample, values, count, [*others, added]), anova_p]

    alone, jointly, answers = [], [], {}
    for request in statistics(estimator, outcomes, ["mean"], categorical=categorical):
        quantity = request.quantity
        values = quantity.numerator
        count = quantity.chain.sample.responding_count * quantity.domains.population
        if not count.any():
            continue
        answers[request.outcome] = values, count
        announce(f"Testing '{request.outcome}' against the covariates")
        for name, levels in groups.items():
            alone.append((request.outcome, name, *both_tests(values, count, levels, [])))
            if others := [other for other in groups.values() if other is not levels]:
                jointly.append((request.outcome, name, *both_tests(values, count, levels, others)))
    *anova_columns, anova_p = association.Anova._fields
    columns = ["outcome", "covariate", *anova_columns, *wald.Wald._fields, anova_p]
    outcome, joint = pd.DataFrame(alone, columns=columns), pd.DataFrame(jointly, columns=columns)

    tied = list(response.covariate[response.p < SIGNIFICANCE])
    strong = outcome[outcome.covariate.isin(tied) & (outcome.p < SIGNIFICANCE)]
    # Sort in single precision, so that rounding cannot put a covariate behind its own copy.
    order = np.lexsort(np.array([-strong.wald_F, strong.p], dtype=np.float32))
    strongest_first = strong.covariate.iloc[order]
    candidates = list(dict.fromkeys(strongest_first)) if answers else tied
    # Add candidates strongest first, each only if it explains more than those already chosen.
    chosen: list[str] = []
    for name in candidates:
        factors = [groups[covariate] for covariate in (*chosen, name)]
        gains = (
            wald.wald_test(sample, values, count, factors) for values, count in answers.values()
        )
        if not (answers and chosen) or any(gain.p < SIGNIFICANCE for gain in gains):
            chosen.append(name)
    untested = [
        name for name in tied if answers and outcome.p[outcome.covariate == name].isna().all()
    ]
    with_outcomes = bool(answers) and untested != tied
    words = _recommendation(chosen, candidates, tied, with_outcomes, bool(response.p.count()))
    if untested:
        words += (
            f" No outcome could be tested against {listing(untested)}: that takes answers that"
            " vary, in two levels or more, and from more than one unit or cluster in a level."
        )
    if measured := [name for name in chosen if is_measurement(sample, name)]:
        names, entries = zip(*(as_fifths(sample, name) for name in measured), strict=True)
        words += (
            f" For {listing(measured)}, a measurement, that means the fifths that were tested, not"
            f" each value: use {listing(names)}, with derive: {{{', '.join(entries)}}}."
        )
    return Screening(response, outcome, joint, tuple(chosen), f"{words} {CAVEAT}")


def _testable_levels(estimator: Estimator, name: str) -> Groups:
    """Return a covariate's levels. Refuse too many of them, and warn of telling blanks."""
    sample = estimator.sample
    groups = covariate_groups(sample, name)
    if groups.size > MOST_TESTED_LEVELS:
        raise InputError(
            f"Covariate '{name}' has {groups.size:,} levels, too many to test or to form classes. "
            f"Group them into at most {MOST_TESTED_LEVELS}."
        )
    responding = sample.count_units(groups, RESPONDENTS)
    missing = sample.count_units(groups, ASKED) - responding
    blank = groups.blank()
    if _blanks_follow_nonresponse(responding, missing, blank):
        DesignWarning.warn(
            f"Covariate '{name}' is blank for {plural(missing[blank].sum(), 'nonrespondent')} and"
            f" {plural(responding[blank].sum(), 'respondent')}. The diagnostics treat a blank as a"
            " level, so they overstate the link with response if the value was learnt from the"
            " units themselves. If it was, take it out of covariates, and form no classes from it."
        )
    return groups


def _blanks_follow_nonresponse(responding: Floats, missing: Floats, blank: Mask) -> bool:
    """Return whether most nonrespondents are blank, or more of them than chance would explain.

    The arguments are (levels,): the respondents, the nonrespondents, and the blank level's mask.
    """
    blank_missing = missing[blank].sum()
    blanks = blank_missing + responding[blank].sum()
    share_missing = missing.sum() / (missing.sum() + responding.sum())
    if blank_missing <= share_missing * blanks:
        return False
    chance = bdtrc(round(blank_missing) - 1, round(blanks), share_missing)
    return bool(blank_missing > missing.sum() / 2 or chance < CHANCE_OF_BLANKS)


def _recommendation(
    chosen: list[str], candidates: list[str], tied: list[str], with_outcomes: bool, tested: bool
) -> str:
    """Put the advice into words.

    The covariates in `tied` predict responding. The `candidates` among them also predict an
    outcome, and the `chosen` are the candidates that add to those before them.
    """
    if not tested:
        return "There was no response pattern to test."
    if not tied:
        return (
            f"No covariate is tied to responding at the {SIGNIFICANCE:.0%} level, so none is"
            " recommended for classes."
        )
    if not with_outcomes:
        return (
            f"Responding is tied to {listing(tied)}. Form classes from those that also predict the"
            " outcome."
        )
    if not chosen:
        return (
            f"Responding is tied to {listing(tied)}, but the outcomes are not, so classes would add"
            " variance and remove little bias. None is recommended."
        )
    words = (
        f"Form classes from {listing(chosen)}: tied both to responding and to an outcome, at the"
        f" {SIGNIFICANCE:.0%} level."
    )
    if redundant := [name for name in candidates if name not in chosen]:
        words += f" Beyond that, nothing is gained from {listing(redundant)}."
    return words
