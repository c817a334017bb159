"""Which items the respondents left blank."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nonresp.estimation.estimator import Estimator
from nonresp.sampling.groups import Groups, Mask


def _blank(estimator: Estimator, name: str) -> Mask:
    """The respondents who gave no value, whatever was imputed."""
    sample = estimator.completion.schedule.sample if estimator.completion else estimator.sample
    skipped = sample.route(name).skipped
    return sample.columns.gaps(name, sample.responded) & sample.responded & ~skipped


def item_rates(estimator: Estimator, items: Sequence[str]) -> pd.DataFrame:
    sample, rows = estimator.sample, []
    count, base = sample.responding_count, sample.base_weights * sample.responded
    for name in items:
        blank, unanswered = _blank(estimator, name), sample.unanswered(name)
        left = sample.columns.gaps(name, sample.responded) & unanswered
        # A question that did not apply to someone is no part of its response rate.
        asked = ~(blank & ~unanswered) & ~sample.route(name, imputed=False).skipped
        observed = asked & ~blank
        counts = [count @ own for own in (observed, ~asked, unanswered & ~left, left)]
        rates = [size @ observed / (size @ asked or np.nan) for size in (count, base)]
        rows.append((name, *counts, *rates))
    names = ["item", "observed", "deduced", "imputed", "blank", "rate", "weighted_rate"]
    return pd.DataFrame(rows, columns=names)


def item_patterns(estimator: Estimator, items: Sequence[str]) -> pd.DataFrame:
    sample = estimator.sample
    blanks = {name: _blank(estimator, name) for name in items}
    patterns = Groups.whole(len(sample)).cross(*(Groups(each * 1, 2) for each in blanks.values()))
    table = pd.DataFrame({name: blank[patterns.example_row] for name, blank in blanks.items()})
    table.insert(len(blanks), "respondents", patterns.sum(sample.responding_count), True)
    counts = table.iloc[:, -1].to_numpy()
    order = np.argsort(-counts, kind="stable")
    return table.iloc[order[counts[order] > 0]].reset_index(drop=True)
