"""The levels of a categorical outcome that some runs of a series have, and others lack.

A level that nobody gave in a run has a share and a count of 0 there. The run's own table has no row
for the level, since that run alone cannot know of it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from nonresp.analysis.loading import LoadedAnalysis
from nonresp.errors import ReadingWarning, collected_warnings, quoted
from nonresp.estimation.estimator import Estimator
from nonresp.estimation.request import Request

FEWEST_MISSED = 5
"""The fewest answers at which a level's absence from a like sample is unlikely to be chance."""

Levels = dict[str, str]
"""Outcomes such as "condition=poor", keyed by their lower case."""


@dataclass(frozen=True, eq=False)
class AbsentLevels:
    """The runs of a series and their tables of estimates, both keyed by the parameter's value."""

    runs: Mapping[str, LoadedAnalysis]
    estimates: Mapping[str, pd.DataFrame]

    def _levels(self, value: str) -> dict[str, Levels]:
        """Return the levels in one run's table, by the outcome's column."""
        table = self.estimates[value]
        names = table.outcome[table.statistic == "proportion"].unique()
        if not len(names):
            return {}
        options = self.runs[value].options
        return {
            column: {name.casefold(): name for name in names if name.startswith(f"{column}=")}
            for column in (*options.outcomes, *options.categorical)
        }

    def completed(self) -> dict[str, pd.DataFrame]:
        """Return each run's table, with rows of 0 for the levels that only other runs have."""
        levels_by_run = {value: self._levels(value) for value in self.estimates}
        tables = {}
        for value, table in self.estimates.items():
            parts = [table]
            for column, levels in levels_by_run[value].items():
                absent = {
                    key: name
                    for in_other_run in levels_by_run.values()
                    for key, name in in_other_run.get(column, {}).items()
                    if key not in levels
                }
                if levels and absent:
                    parts += _rows_of_zero(self.runs[value], min(levels.values()), absent)
            tables[value] = pd.concat(parts, ignore_index=True)
        return tables

    def warn_if_renamed(self) -> None:
        """Warn if a common level vanishes from one run to the next, and another one appears."""
        for earlier, later in pairwise(self.estimates):
            earlier_levels, later_levels = self._levels(earlier), self._levels(later)
            for column in filter(later_levels.__contains__, earlier_levels):
                vanished = self._common(earlier, earlier_levels[column], later_levels[column])
                appeared = self._common(later, later_levels[column], earlier_levels[column])
                if vanished and appeared:
                    ReadingWarning.warn(
                        f"{earlier} has {quoted(vanished)} and {later} has {quoted(appeared)}, each"
                        " taken as a share of 0 in the other run. If a level was only renamed, give"
                        f" it one name with read: {{recode: {{{column}: {{OLD: NEW}}}}}}."
                    )

    def _common(self, value: str, levels: Levels, other_levels: Levels) -> list[str]:
        """Return those of a run's `levels` that many gave, and that `other_levels` lacks."""
        table = self.estimates[value]
        shares = table[(table.statistic == "proportion") & (table.domain == "")]
        common = set(shares.outcome[shares.estimate * shares.n >= FEWEST_MISSED])
        return [name for key, name in levels.items() if key not in other_levels and name in common]


def _rows_of_zero(run: LoadedAnalysis, present: str, absent: Levels) -> list[pd.DataFrame]:
    """Return the run's rows for the `absent` levels, which are like those of a `present` one."""

    def requests(estimator: Estimator) -> Iterator[Request]:
        for request in run.options.requests(estimator):
            if request.outcome == present:
                yield from (_given_by_nobody(request, name) for name in absent.values())

    study, inference = run.study, run.options.inference
    with collected_warnings():  # The run has already given its warnings.
        return [
            study.unadjusted.table(requests, "unadjusted", inference.for_unadjusted()),
            study.adjusted.table(requests, "adjusted", inference),
        ]


def _given_by_nobody(request: Request, outcome: str) -> Request:
    """Return a level's request, changed into that of a level that no respondent gave."""
    zeros = np.zeros_like(request.quantity.numerator)
    quantity = replace(request.quantity, numerator=zeros, imputation=None)
    compared = _given_by_nobody(request.compared, outcome) if request.compared else None
    return request._replace(outcome=outcome, quantity=quantity, compared=compared)
