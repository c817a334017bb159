"""Whether those who answered a follow-up differ from those who answered at first."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr

from nonresp.errors import InputError
from nonresp.estimation.estimates import tabulate
from nonresp.estimation.request import Inference, Request
from nonresp.estimation.requests import is_binary
from nonresp.estimation.study import HasStudy
from nonresp.estimation.variance.quantity import Quantity
from nonresp.informative.followup import PHASES, by_phase
from nonresp.informative.odds import log_odds, require_variation
from nonresp.progress import working
from nonresp.sampling.domains import Domains
from nonresp.sampling.groups import Floats, Groups


class FollowupComparison(NamedTuple):
    """The tests of first respondents against follow-ups."""

    surveys: pd.DataFrame
    """A row for each survey."""
    pooled: "pd.Series[float] | None"
    """Mantel and Haenszel's test, and Breslow and Day's, for a 0/1 outcome in several surveys."""


@working("Comparing the follow-ups")
def compare_followups(
    surveys: Mapping[Any, HasStudy] | HasStudy, outcome: str, confidence: float = 0.95
) -> FollowupComparison:
    """Test the first respondents against the follow-up, in one survey or in several by name.

    The means, their difference and `odds_ratio` (of responding, per unit of the outcome) follow
    the design. For a 0/1 outcome, `table_odds_ratio`, `chi_square` (with continuity correction)
    and the pooled tests use the unweighted two-by-two tables.

    The pooled tests are those of Mantel and Haenszel (1959), and of Breslow and Day (1980).

    Parameters
    ----------
    surveys : Survey or mapping
        A survey adjusted by a follow-up, or several by name, such as `{2023: first, 2024: second}`.
    outcome : str
        The column to compare.
    confidence : float
        The level of the odds ratio's interval, from `lower` to `upper`.

    Returns
    -------
    FollowupComparison
        Its `surveys` is a table with a row for each survey. Its `pooled` holds the common
        `odds_ratio`, with `chi_square` and `p`, and `equal_odds_p` for the test that the surveys
        share one odds ratio. `pooled` is None unless there are several surveys, and each has a
        two-by-two table.

    Examples
    --------
    >>> import pandas as pd
    >>> import nonresp as nr
    >>> rows = pd.DataFrame({
    ...     "first": ["yes", "yes", "no", "no", "no", "no"],
    ...     "second": [None, None, "yes", "yes", None, None],
    ...     "y": [7, 9, 1, 3, None, None],
    ... })
    >>> survey = nr.Survey(rows, nr.Design(population=60), nr.Status("first", "yes", "no"))
    >>> adjusted = survey.adjust(nr.Followup(nr.Status("second", "yes")))
    >>> table = nr.compare_followups(adjusted, "y").surveys
    >>> table[["first_mean", "followup_mean", "difference"]].iloc[0].round(6).to_dict()
    {'first_mean': 8.0, 'followup_mean': 2.0, 'difference': 6.0}
    """
    from statsmodels.stats.contingency_tables import StratifiedTable  # loads slowly

    named = surveys if isinstance(surveys, Mapping) else {"": surveys}
    rows, tables = [], []
    for name, survey in named.items():
        row, table = _compare(survey, outcome, confidence)
        rows.append({"survey": str(name), **row})
        if table is not None:
            tables.append(table)
    pooled = None
    if len(tables) == len(rows) > 1:
        stacked = StratifiedTable(tables, shift_zeros=True)
        null, equal = stacked.test_null_odds(correction=True), stacked.test_equal_odds()
        figures = stacked.oddsratio_pooled, null.statistic, null.pvalue, equal.pvalue
        pooled = pd.Series(figures, ["odds_ratio", "chi_square", "p", "equal_odds_p"])
    return FollowupComparison(pd.DataFrame(rows), pooled)


def _compare(
    survey: HasStudy, outcome: str, confidence: float
) -> tuple[dict[str, float], Floats | None]:
    """Return one survey's row of figures, and its counts if they form a two-by-two table.

    The table has the outcomes 1 and 0 down, and the two phases across.
    """
    from scipy.stats import chi2_contingency

    if not (hasattr(survey, "study") and survey.study.adjusted.sample.subsample):
        raise InputError(
            "Give a survey adjusted by a followup step, or a mapping of names to them."
        )
    chain, (values,) = survey.study.adjusted.answers(outcome)
    sample = chain.sample
    require_variation(outcome, values[sample.responded], "this survey")
    inside = survey.study.adjusted.population(outcome)
    # The domains are the first respondents, the follow-up, and those outside the population.
    codes = np.where(inside, by_phase(sample, Groups.whole(len(sample))).codes, 2)
    phases = Domains(
        codes, 3, {"phase": [*PHASES, ""]}, {"phase": np.arange(3)}, inside=lambda _: inside
    )
    by_phase_means = Request(
        outcome, "mean", Quantity(chain, phases, values, chain.answered), is_binary(values)
    )
    means = by_phase_means.quantity.estimate
    contrast = Quantity(chain, phases, values, chain.answered, np.array([[1.0], [-1.0], [0.0]]))
    request = Request(outcome, "mean difference", contrast, compared=by_phase_means)
    difference = tabulate([request], "adjusted", Inference(confidence)).iloc[0]
    t = abs(difference.estimate) / difference.se if difference.se else np.nan
    row = {
        "first_mean": means[0],
        "followup_mean": means[1],
        "difference": difference.estimate,
        "se": difference.se,
        "p": 2 * stdtr(difference.df, -t),
    }
    try:
        gamma, se = log_odds(survey.study.adjusted, outcome, inside=inside)
    except InputError:
        gamma = se = np.nan  # the follow-up's mean lies beyond every first respondent's value
    ratios = np.exp(gamma + np.array([0, -1, 1]) * ndtri((1 + confidence) / 2) * se)
    row |= dict(zip(["odds_ratio", "lower", "upper"], ratios, strict=True))
    if not is_binary(values):
        return row, None
    table = np.array([phases.sum(sample.responding_count * (values == value)) for value in (1, 0)])
    table = table[:, :2]
    if not (table.sum(axis=0).all() and table.sum(axis=1).all()):
        return row, None
    test, off_diagonal = chi2_contingency(table), table[0, 1] * table[1, 0]
    crude = table[0, 0] * table[1, 1] / off_diagonal if off_diagonal else np.inf
    row |= {"table_odds_ratio": crude, "chi_square": test.statistic, "chi_square_p": test.pvalue}
    return row, table
