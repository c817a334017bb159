"""Helpers that let a case study's notebook run on another survey, and still say true things."""

from collections.abc import Sequence

import pandas as pd

from nonresp.analysis.loading import LoadedAnalysis
from nonresp.digits import number, places
from nonresp.errors import InputError, Note, collect_later_warnings, collected_warnings
from nonresp.reporting.markdown import Markdown, bullets, callout, plain
from nonresp.weighting.base import Step


def begin(study: LoadedAnalysis, kind: type[Step]) -> list[Note]:
    """Refuse an analysis that does not fit the case study, and start collecting its warnings.

    Parameters
    ----------
    study : LoadedAnalysis
        The analysis on which the notebook is to run.
    kind : type
        The step that the case study is about, such as `nr.Classes`.

    Returns
    -------
    list of str
        Gathers each `SurveyWarning` that the rest of the notebook raises.
    """
    with collected_warnings() as of_reading:
        survey, first_outcome = study.survey, study.options.outcomes[:1]
    with collected_warnings():  # The study's own estimates will give any warnings that apply.
        levels = len(survey.total(first_outcome)) if first_outcome else 0
    if not any(isinstance(step, kind) for step in study.steps):
        need = f"a {kind.__name__.lower()} step under adjust"
    elif levels != 1 or first_outcome[0] in study.options.categorical:
        need = "a number as its first outcome, or one level of a column, as in 'answer=Yes'"
    else:
        return collect_later_warnings(of_reading)
    raise InputError(
        f"For this study '{study.path.name}' needs {need}. report.ipynb takes any analysis."
    )


def rerun(study: LoadedAnalysis) -> Markdown:
    """Say whose data a rerun uses, and all that was done to them.

    Parameters
    ----------
    study : LoadedAnalysis
        The analysis that stands in for the published one.

    Returns
    -------
    Markdown
        A callout for the top of the case study.
    """
    options, steps = study.options, [step.title for step in study.adjusted.adjustments]
    done = "; ".join(["Imputation", *steps] if options.impute else steps)
    words = f"Every figure below is from {study.path.name}: {options.title}. {options.description}"
    method = f"The outcome is {options.outcomes[0]}. The adjusted total has these steps: {done}."
    return callout("important", "A rerun on other data", plain(words, method))


def moved(totals: pd.DataFrame) -> str:
    """Say how far the adjustment moved a total.

    Parameters
    ----------
    totals : DataFrame
        A table of estimates, with the unadjusted total first and the adjusted total second.

    Returns
    -------
    str
    """
    before, after = totals.iloc[0], totals.iloc[1]
    start, end = (number(row.estimate, places(after.se, after.estimate)) for row in (before, after))
    change = "leaves it at" if start == end else f"takes it from {start} to"
    return f"The study estimates the total of {after.outcome}. The adjustment {change} {end}."


def cautions(notes: Sequence[str]) -> str:
    """List a run's warnings, each once.

    Parameters
    ----------
    notes : list of str
        The warnings that `begin` collected.

    Returns
    -------
    str
        A callout, in Markdown.
    """
    return callout("warning", "Notes on this run", bullets(dict.fromkeys(notes)))
