"""Comparing estimates with figures from outside the survey."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import ndtri

from nonresp.errors import InputError, quoted, suggestion
from nonresp.estimation.estimator import Estimator
from nonresp.estimation.request import Inference
from nonresp.estimation.requests import statistics
from nonresp.options import Options
from nonresp.sampling.columns import Columns
from nonresp.sampling.labels import find


class Benchmark(Options):
    """A figure from outside the survey, to compare with its estimate.

    Parameters
    ----------
    outcome : str
        A numeric column, or one level of a column, as in `sex=Female`.
    total, mean : float
        The outside figure. Give one of the two. A share is a mean, from 0 to 1.
    se : float
        The outside figure's standard error, if it comes from another sample.
    where : mapping, optional
        The domain that the figure describes, as a level of each column.
    source : str
        The figure's name in the report.
    """

    outcome: str
    total: float | None = None
    mean: float | None = None
    se: Annotated[float, Field(ge=0)] = 0.0
    where: dict[str, str] = {}
    source: str = "Benchmark"

    def _check(self) -> None:
        if (self.total is None) == (self.mean is None):
            raise InputError("give the outside figure as either total or mean.")

    @property
    def statistic(self) -> str:
        return "mean" if self.total is None else "total"

    @property
    def value(self) -> float:
        return float(getattr(self, self.statistic))

    def is_of(self, outcome: str, columns: Columns) -> bool:
        """Return whether the benchmark measures this outcome, however either name is spelt."""
        with suppress(InputError):  # raised for a name that is not a column, such as `y<=1`
            names, rows = (self.outcome, outcome), np.zeros(len(columns), bool)
            if len({columns.split(name)[0] for name in names}) == 1:
                benchmark_values, values = (columns.numbers(name, rows) for name in names)
                return np.array_equal(benchmark_values, values, equal_nan=True)
        return False

    def gap(self, estimate: "pd.Series[float]", confidence: float) -> "pd.Series[float]":
        """Return the estimate less the benchmark, with the limits of that difference.

        The two figures are taken as independent, so each arm of the estimate's interval combines
        with the benchmark's margin of error as a root sum of squares. The arms are used, and not
        the standard error, since the interval may be lopsided, or have no such error.
        """
        benchmark_margin = self.se * ndtri((1 + confidence) / 2)
        gap = estimate["estimate"] - self.value
        limits = estimate[["lower", "upper"]].to_numpy(float)
        below, above = np.hypot(limits - estimate["estimate"], benchmark_margin)
        return pd.Series({"estimate": gap, "lower": gap - below, "upper": gap + above})

    def estimate(
        self, estimator: Estimator, inference: Inference, categorical: Sequence[str] = ()
    ) -> "pd.Series[float]":
        """Return the survey's estimate of the benchmark's figure, as a row of estimates."""
        by = list(self.where)
        request, *_ = statistics(estimator, [self.outcome], ["mean"], [by], categorical)
        if request.outcome != self.outcome:
            raise InputError(f"'{self.outcome}' has levels. Name one, as in '{request.outcome}'.")
        if request.binary and self.mean is not None and not 0 <= self.mean <= 1:
            raise InputError(f"The mean of '{self.outcome}' is a share. Give it from 0 to 1.")
        make_requests = partial(
            statistics, outcomes=[self.outcome], wanted=[self.statistic], crossings=[by]
        )
        table = estimator.table(make_requests, "", inference)
        as_shown = estimator.sample.columns.as_shown
        level = " / ".join(as_shown(name, [code])[0] for name, code in self.where.items())
        row = table.iloc[find([level], list(table.level))[0]] if by else table
        if len(row) != 1:
            raise InputError(f"{quoted(by)} has no '{level}'. {suggestion(level, table.level)}")
        return row.iloc[0]
