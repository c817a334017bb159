"""Which items the respondents left blank."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nonresp.estimation.estimator import Estimator
from nonresp.sampling.groups import Groups, Mask


def _blank(estimator: Estimator, name: str) -> Mask:
    """Mark the respondents who were asked an item and gave no value, even if one was imputed."""
    sample = estimator.completion.schedule.sample if estimator.completion else estimator.sample
    skipped = sample.route(name).skipped
    return sample.columns.gaps(name, sample.responded) & sample.responded & ~skipped


def item_rates(estimator: Estimator, items: Sequence[str]) -> pd.DataFrame:
    """Count each item's observed, deduced, imputed and blank values, and give its response rate."""
    sample, rows = estimator.sample, []
    count, weights = sample.responding_count, sample.base_weights * sample.responded
    for name in items:
        blank, unanswered = _blank(estimator, name), sample.unanswered(name)
        still_blank = sample.columns.gaps(name, sample.responded) & unanswered
        deduced, imputed = blank & ~unanswered, unanswered & ~still_blank
        # A question that did not apply to someone is no part of its response rate.
        asked = ~deduced & ~sample.route(name, imputed=False).skipped
        observed = asked & ~blank
        counts = [count @ mask for mask in (observed, ~asked, imputed, still_blank)]
        rates = [size @ observed / (size @ asked or np.nan) for size in (count, weights)]
        rows.append((name, *counts, *rates))
    names = ["item", "observed", "deduced", "imputed", "blank", "rate", "weighted_rate"]
    return pd.DataFrame(rows, columns=names)


def item_patterns(estimator: Estimator, items: Sequence[str]) -> pd.DataFrame:
    """Count the respondents with each pattern of blank items, the commonest pattern first."""
    sample = estimator.sample
    blanks = {name: _blank(estimator, name) for name in items}
    patterns = Groups.whole(len(sample)).cross(*(Groups(mask * 1, 2) for mask in blanks.values()))
    table = pd.DataFrame({name: blank[patterns.example_row] for name, blank in blanks.items()})
    counts = patterns.sum(sample.responding_count)
    # An item may itself be called "respondents".
    table.insert(len(blanks), "respondents", counts, allow_duplicates=True)
    order = np.argsort(-counts, kind="stable")
    return table.iloc[order[counts[order] > 0]].reset_index(drop=True)
