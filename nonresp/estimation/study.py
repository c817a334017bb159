"""All that a survey's estimates follow from, as one immutable object."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from nonresp.errors import BlankWarning, PrecisionWarning, prefixed
from nonresp.estimation.asides import set_aside
from nonresp.estimation.estimates import COLUMNS
from nonresp.estimation.estimator import Estimator
from nonresp.estimation.request import Inference
from nonresp.estimation.requests import Estimands
from nonresp.imputation.completion import Completion
from nonresp.imputation.options import Impute
from nonresp.imputation.schedule import Schedule
from nonresp.options import as_tuple
from nonresp.sampling.groups import Floats
from nonresp.sampling.sample import Sample
from nonresp.weighting.base import Step
from nonresp.weighting.chain import Chain, check_order


@dataclass(frozen=True, eq=False)
class Study:
    """The data, how they were gathered, what they mean, and how they are to be adjusted.

    Users hold a `Survey`, which wraps a study. All other code works on the study itself.
    """

    frame: pd.DataFrame
    as_received: Sample
    """The checked rows as they came, before any imputation or step."""
    imputations: tuple[Impute, ...] = ()
    steps: tuple[Step, ...] = ()
    is_adjusted: bool = False
    covariates: tuple[str, ...] = ()
    """Columns that the diagnostics need for nonrespondents too."""
    categorical: tuple[str, ...] = ()
    """Columns whose numbers are codes."""
    earlier_completion: Completion | None = None
    """The completed data that these imputations gave under other steps, kept for reuse."""

    def with_steps(self, steps: Sequence[Step], more: Sequence[Impute] = ()) -> "Study":
        """Return the study with its steps replaced, and with `more` imputations added."""
        check_order(steps)
        earlier = None if more else self.adjusted.completion
        imputations = (*self.imputations, *more)
        return replace(
            self,
            steps=tuple(steps),
            imputations=imputations,
            is_adjusted=True,
            earlier_completion=earlier,
        )

    @cached_property
    def adjusted(self) -> Estimator:
        """The estimator with every step. A follow-up's answers are added before imputing."""
        sample = self.as_received
        for step in self.steps:
            sample = step.recruit(sample)
        if not self.imputations:
            return Estimator.of(sample, self.steps)
        needed = (*self.covariates, *(name for step in self.steps for name in step.covariates))
        classes = [name for step in self.steps for name in step.class_columns]
        schedule = Schedule.of(sample, self.imputations, needed, (*self.categorical, *classes))
        completion = self.earlier_completion
        if not (completion and schedule.repeats(completion.schedule)):
            completion = Completion.of(schedule)
        completion.require_labels(classes)
        return Estimator.of(completion.sample, self.steps, completion)

    @cached_property
    def unadjusted(self) -> Estimator:
        """The estimator that takes the first phase's respondents as a random subsample."""
        if not self.is_adjusted:
            return self.adjusted
        sample = replace(self.as_received, followed_up=self.adjusted.sample.followed_up)
        return Estimator(sample, ()).without_steps(self.adjusted.completion)

    @property
    def sample(self) -> Sample:
        """The first phase's sample, with any imputed classes and domains."""
        return self.unadjusted.sample

    @property
    def chain(self) -> Chain:
        return self.adjusted.chain

    def on_frame(self, weights: Floats) -> Floats:
        """Return one unit's weight for each row of the frame, or 0 outside the sample."""
        placed = np.zeros((len(self.frame), *weights.shape[1:]))
        placed[self.as_received.present] = (weights.T / self.as_received.count).T
        return placed

    def estimates(self, estimands: Estimands, inference: Inference) -> pd.DataFrame:
        """Return the table of estimates, with each unadjusted row above its adjusted one.

        The unadjusted rows are there for comparison, so their blanks and precision draw no warning.
        """
        baseline_kinds = (BlankWarning, PrecisionWarning) if self.is_adjusted else ()
        with set_aside(*baseline_kinds):
            before = self.unadjusted.table(
                estimands.requests, "unadjusted", inference.for_unadjusted()
            )
        return _interleaved(
            [before, self.adjusted.table(estimands.requests, "adjusted", inference)]
        )

    def compare(
        self, estimands: Estimands, recipes: Mapping[str, Sequence[Step]], inference: Inference
    ) -> pd.DataFrame:
        tables = []
        for name, steps in recipes.items():
            with prefixed(f"In recipe '{name}'"):
                estimator = self.with_steps(as_tuple(steps)).adjusted
                tables.append(estimator.table(estimands.requests, str(name), inference))
        return _interleaved(tables or [pd.DataFrame(columns=COLUMNS)])


def _interleaved(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


class HasStudy(Protocol):
    """A survey, or a loaded analysis."""

    @property
    def study(self) -> Study: ...
