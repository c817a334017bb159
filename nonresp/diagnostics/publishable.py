"""Which estimates need caution, and which are too imprecise to publish."""

from collections.abc import Collection
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import betaincinv, ndtri

from nonresp.digits import implied_se, level
from nonresp.errors import InputError
from nonresp.estimation.variance.intervals import EDGE, critical_value
from nonresp.options import Natural, Options, Several
from nonresp.sampling.groups import Mask, divide

Share = Annotated[float, Field(gt=0, le=1)]
DEFAULT_MARGIN = 0.6
TIERS = ["suppress", "caution"]


class Publishable(Options):
    """The precision that an estimate needs. The report flags any estimate that falls short.

    Parameters
    ----------
    answers : int
        The fewest answers on which an estimate may rest.
    margin : float, optional
        The widest margin of error, half the interval, as a share of the estimate: at most 1.
        The default is 0.6, or no limit if `cv` is given.
    cv : list of float, optional
        The coefficient of variation over which an estimate needs caution, and the one over which
        it is not to be published. A single number is the limit for publishing. The CV follows the
        interval: it is at least half the interval's width over the normal critical value, as a
        share of the estimate.
    proportions : {"nchs"}, optional
        Judge proportions by NCHS's standard (Parker et al. 2017), in place of `margin` and `cv`.
    """

    answers: Natural = 10
    margin: Share | None = None
    cv: Several[Share] = ()
    proportions: Literal["nchs"] | None = None

    def _check(self) -> None:
        if len(self.cv) > 2 or list(self.cv) != sorted(set(self.cv)):
            raise InputError(
                "cv: give the limit for caution, then a higher one for not publishing, as in"
                f" [0.3, 0.5], but got {list(self.cv)}."
            )

    @property
    def _widest_margin(self) -> float | None:
        # The default margin is a CV of about 0.3, which would leave no room for caution.
        return self.margin or (None if self.cv else DEFAULT_MARGIN)

    @property
    def withholds(self) -> bool:
        """Whether the rule is an agency's, whose figures must not show, rather than a hint."""
        return bool(self.cv or self.proportions)

    def tiers(
        self, rows: pd.DataFrame, binary: Collection[str] = (), confidence: float = 0.95
    ) -> "pd.Series[str]":
        """Return the tier of each row of estimates: "", "caution" or "suppress".

        The means of the `binary` outcomes are judged as proportions. `confidence` is the level of
        the rows' intervals.
        """
        margin = (rows.upper - rows.lower) / 2
        # A difference near 0 may be precise, so no limit relative to its size applies.
        size = rows.estimate.abs().mask(is_difference(rows), np.inf)
        caution = too_wide = np.zeros(len(rows), bool)
        if self.cv:
            cv = coefficient_of_variation(rows, confidence).to_numpy()
            caution, too_wide = cv > self.cv[0], cv > self.cv[-1]
        if self._widest_margin:
            too_wide = too_wide | (margin > self._widest_margin * size).to_numpy()
        if self.proportions:
            is_binary_mean = (rows.statistic == "mean") & rows.outcome.isin(binary)
            by_nchs = (is_binary_mean | (rows.statistic == "proportion")) & (margin > 0)
            caution, too_wide = np.where(by_nchs, _nchs(rows, confidence), [caution, too_wide])
        # A figure that has no error needs no minimum of answers.
        unsupported = margin.isna() | ((rows.n < self.answers) & (margin > 0))
        return pd.Series(np.select([unsupported | too_wide, caution], TIERS, ""), rows.index)

    def flags(
        self, rows: pd.DataFrame, binary: Collection[str] = (), confidence: float = 0.95
    ) -> "pd.Series[bool]":
        """Mark the rows of estimates that are not to be published."""
        return self.tiers(rows, binary, confidence) == "suppress"

    def describe(self, tier: str = "suppress") -> str:
        """List in words the faults that put an estimate in a tier. Return "" if none can."""
        if tier == "caution":
            faults = [f"a CV over {level(self.cv[0])}"] if len(self.cv) == 2 else []
            nchs = "fewer than 8 degrees of freedom, or answers that are all alike"
        else:
            faults = [f"fewer than {self.answers} answers", "no interval"]
            if self._widest_margin:
                faults.append(
                    f"a margin of error over {level(self._widest_margin)} of the estimate"
                )
            faults += [f"a CV over {level(limit)}" for limit in self.cv[-1:]]
            nchs = (
                "an effective sample under 30, or a Korn-Graubard interval that is 30 points wide,"
                " or over both 5 points and 130% of the proportion"
            )
        words = ", or ".join(filter(None, [", ".join(faults[:-1]), *faults[-1:]]))
        nchs = f"{nchs} (NCHS's standard, for proportions)" if self.proportions else ""
        return "; or ".join(filter(None, [words, nchs]))


def is_difference(rows: pd.DataFrame) -> "pd.Series[bool]":
    return rows.statistic.astype(str).str.endswith("difference")


def coefficient_of_variation(rows: pd.DataFrame, confidence: float) -> "pd.Series[float]":
    """Return each row's CV, max(se, half the interval's width / z) / |estimate|.

    It is infinite for an estimate of 0 that is not exact, and missing for an exact 0 and for a
    difference, which may be precise although it is near 0.
    """
    figures = rows[["estimate", "se", "lower", "upper"]].astype(float)
    cv: pd.Series[float] = implied_se(figures, confidence) / figures.estimate.abs()
    return cv.mask(is_difference(rows))


def _nchs(rows: pd.DataFrame, confidence: float) -> tuple[Mask, Mask]:
    """Mark the proportions that NCHS would send for review, and those that it would not present.

    The standard (Parker et al. 2017) judges the width of Korn and Graubard's 95% interval. That is
    the exact binomial interval at the effective sample size, lowered for few degrees of freedom.

    A proportion with no standard error takes the one that its interval implies, and is judged by
    its own interval where that is the wider. No proportion passes if its own is 30 points wide.
    """
    share, se, df, n = rows[["estimate", "se", "df", "n"]].to_numpy(float).T
    share, has_se = share.clip(0, 1), se > 0
    from_interval = implied_se(rows.assign(se=np.nan), confidence).to_numpy(float)
    width_at_95 = 2 * ndtri(0.975) * from_interval
    se = np.where(has_se, se, from_interval)
    all_alike = (share <= EDGE) | (share >= 1 - EDGE)
    effective_size = np.where(all_alike, n, divide(share * (1 - share), se**2, np.inf))
    # An interval already allows for its degrees of freedom.
    t_ratio = np.where(has_se, critical_value(n - 1, 0.95) / critical_value(df, 0.95), 1)
    size = np.minimum(np.where(all_alike, n, effective_size * t_ratio**2), n)
    events = size * share
    lower = np.where(share <= EDGE, 0, betaincinv(events, size - events + 1, 0.025))
    upper = np.where(share >= 1 - EDGE, 1, betaincinv(events + 1, size - events, 0.975))
    width = np.where(has_se, upper - lower, np.maximum(upper - lower, width_at_95 - EDGE))
    narrow = ((width <= 0.05) | (width <= 1.3 * share)) & (np.maximum(width, width_at_95) < 0.3)
    return all_alike | (df < 8), ~(narrow & (np.minimum(effective_size, n) >= 30))
