"""The reports' account, in plain words, of how the standard errors and intervals were made.

The sentences on intervals describe the rules in `nonresp.estimation.limits.rules`.
"""

from collections.abc import Iterator

import pandas as pd

from nonresp.analysis.loading import LoadedAnalysis
from nonresp.errors import collected_warnings
from nonresp.estimation.variance.methods import suited_to_imputation
from nonresp.estimation.variance.spatial import StevensOlsen


def variance_methods(analysis: LoadedAnalysis) -> str:
    """Return the words that follow "by" to name the methods that gave the standard errors.

    They can differ from the analysis's own method, which some imputations rule out.
    """
    options = analysis.options
    with collected_warnings():  # The estimates have already given these warnings.
        method = options.inference.method
        requests = options.requests(analysis.study.adjusted) if options.impute else []
        used = [suited_to_imputation(method, request.quantity.imputation) for request in requests]
    names = dict.fromkeys(method.describe() for method in used or [method])
    return ", or for some estimates by ".join(names)


def about_intervals(analysis: LoadedAnalysis) -> Iterator[str]:
    """Yield a sentence for each rule that can shape this analysis's intervals."""
    options, sample = analysis.options, analysis.study.adjusted.sample
    if isinstance(options.inference.method, StevensOlsen):
        yield (
            "Intervals are spsurvey's: symmetric, but for quantiles and where a share meets 0 or 1."
            " On skewed outcomes they miss too often."
        )
        return
    if options.interval == "symmetric":
        yield (
            "Intervals are symmetric, as asked, but for quantiles, yes-or-no outcomes and estimates"
            " with no SE. On skewed outcomes they miss too often."
        )
        return
    yield "An interval is not simply the estimate plus or minus two SEs, and may be lopsided."
    if sample.subsample:
        yield (
            "The follow-up's answers stand for the other nonrespondents, so the interval allows for"
            " answers that the follow-up happened to miss, even in a group where it has none."
        )
    else:
        yield "Where an outcome has a long tail, its interval reaches further on that side."
        if any(options.domains):
            yield (
                "A small group can miss that tail and so look precise. Its interval may then be"
                " widened, to reflect the spread in the other groups."
            )
    if not sample.layout.replicated:
        yield "An interval is wider where a few units or clusters dominate the estimate."
    yield (
        "The interval of a total or a mean stops at what is certain, such as the amount that"
        " respondents have already reported."
    )


def empty_se_note(rows: pd.DataFrame) -> str:
    """Return a note on the rows that have an interval and no standard error, or "" if none has."""
    if not (rows.se.isna() & rows.lower.notna()).any():
        return ""
    return (
        "An empty SE beside an interval means that no answers there stand for the unobserved units,"
        " or that those that do are all alike. The figure is not exact: quote its interval."
    )
