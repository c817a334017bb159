"""Which way an adjusted estimate is probably still wrong, by a rule that is fixed in advance."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from nonresp.diagnostics.benchmarks import Benchmark
from nonresp.diagnostics.waves import reached, trend
from nonresp.digits import implied_se
from nonresp.errors import InputError
from nonresp.estimation.estimator import Estimator
from nonresp.estimation.variance.intervals import symmetric
from nonresp.sampling.groups import Groups

NEGLIGIBLE_BIAS = 0.5
"""The largest bias that may be ignored, in standard errors. A 95% interval then covers 92%."""


class Indication(NamedTuple):
    """What one check implies for the bias, which is the estimate less the truth.

    Only the kind "benchmark" measures the bias. The other kinds extrapolate to it.
    """

    kind: str
    bias: float
    lower: float
    upper: float
    source: str = ""
    decisive: bool = True
    """Whether the check may name a direction."""
    slope: float = 0.0
    """For a trend, the outcome's slope on lateness. The bias may be 0 although the slope is not."""

    @property
    def sign(self) -> int:
        """The direction: 1 for too high, -1 for too low, and 0 if the check shows neither."""
        return int(self.lower > 0) - int(self.upper < 0) if self.decisive else 0


class Verdict(NamedTuple):
    """The `leading` indication gives the direction and the size, unless there is a `conflict`."""

    indications: list[Indication]
    leading: Indication | None = None
    conflict: bool = False


def weigh(indications: Sequence[Indication], confidence: float) -> Verdict:
    """Combine the indications into a verdict.

    The intervals are first widened by Bonferroni's rule: the benchmarks share one allowance for
    chance, and the other checks share another. Of the indications that then show a direction, the
    narrowest benchmark leads, or failing that, the narrowest of the others. There is a conflict if
    any points the other way, or if a benchmark that shows no bias rules out the leading one's size.
    """
    is_benchmark = [check.kind == "benchmark" for check in indications]
    tail = (1 - confidence) / 2
    widened = []
    for check, family in zip(indications, is_benchmark, strict=True):
        stretch = ndtri(tail / is_benchmark.count(family)) / ndtri(tail)
        lower = check.bias + stretch * (check.lower - check.bias)
        upper = check.bias + stretch * (check.upper - check.bias)
        widened.append(check._replace(lower=lower, upper=upper))
    widened.sort(key=lambda check: (check.kind != "benchmark", check.upper - check.lower))
    if not (leading := next((check for check in widened if check.sign), None)):
        return Verdict(widened)
    agreeing = (check for check in widened if check.kind == "benchmark" and not check.sign)
    ruled_out = any(not check.lower <= leading.bias <= check.upper for check in agreeing)
    opposed = any(check.sign == -leading.sign for check in widened)
    return Verdict(widened, leading, ruled_out or opposed)


def _to_headline(estimator: Estimator, headline: Any, statistic: str) -> float:
    """Return the factor that turns this statistic of the outcome into the headline's statistic.

    The factor is the population's size from a mean to a total, its inverse from a total to a mean,
    and otherwise 1.
    """
    chain = estimator.answers(headline.outcome, imputed=True).chain
    population_size = chain.weights @ estimator.population(headline.outcome)
    power = (headline.statistic == "total") - (statistic == "total")
    return float(population_size**power)


def from_benchmark(
    estimator: Estimator, headline: Any, benchmark: Benchmark, row: Any, confidence: float
) -> Iterator[Indication]:
    """Yield the bias in the headline that a benchmark implies, if it implies any figure.

    `row` is the survey's estimate of the benchmark. If the benchmark describes one domain, its gap
    is scaled up to the whole population in proportion.
    """
    gap = benchmark.gap(row, confidence)
    if not benchmark.where:
        gap *= _to_headline(estimator, headline, benchmark.statistic)
    elif min(headline.estimate, row.estimate) > 0:
        gap *= headline.estimate / row.estimate
    else:
        return
    # A figure that the weighting fixes, or that a complete census repeats, tests nothing.
    exact = row.se == 0 and np.isclose(row.estimate, benchmark.value, rtol=1e-3)
    if gap.notna().all() and not exact:
        (bias, lower, upper), kind = gap, "part" if benchmark.where else "benchmark"
        figure = "" if benchmark.where else f", a {benchmark.statistic} of {benchmark.value:,.10g}"
        yield Indication(kind, bias, lower, upper, benchmark.source + figure)


def _phases(estimator: Estimator) -> Groups:
    """Group the rows by phase: 0 for the first, and 1 for the pool of any follow-up."""
    sample = estimator.sample
    return Groups(sample.subsample.pool * 1, 2) if sample.subsample else Groups.whole(len(sample))


def from_lateness(
    estimator: Estimator,
    headline: Any,
    kind: str,
    source: Estimator,
    waves: Groups | None,
    confidence: float,
) -> Iterator[Indication]:
    """Yield the bias in the headline if the trend in lateness goes on among the nonrespondents.

    The trend is measured in `source`, over its `waves`, or without waves over its two phases. The
    source may be `estimator` itself, or another year's survey.
    """
    # Another year's survey may lack the outcome, or the weighting's columns.
    with suppress(InputError):
        waves = waves or _phases(source)
        slope, se, df = trend(source, headline.outcome, waves, estimator.chain)[:, None]
        if not (se > 0 and df > 0):
            return
        slopes = np.append(slope, symmetric(slope, se, df, confidence)[::-1])
        # The last phase's respondents, with lateness from `start` to `rate`, stand in for the units
        # from `rate` to 1. The middles of those two ranges are (1 − start) / 2 apart.
        *_, start, rate = reached(estimator.chain, phases := _phases(estimator))
        chain, (values,) = estimator.answers(headline.outcome)
        weights = chain.weights * estimator.population(headline.outcome)
        answers = values[weights != 0]
        weights = weights * (phases.codes == phases.size - 1)
        mean = weights @ values / weights.sum()
        # The missing units' mean cannot lie beyond every answer.
        gaps = (-slopes * (1 - start) / 2).clip(mean - answers.max(), mean - answers.min())
        bias, lower, upper = gaps * round(1 - rate, 9) * _to_headline(estimator, headline, "mean")
        # A follow-up that removed all the bias shows the same trend as one that left some.
        headline_se = implied_se(headline, confidence) if np.isnan(headline.se) else headline.se
        decisive = kind != "follow-up" and abs(bias) > NEGLIGIBLE_BIAS * headline_se
        yield Indication(kind, bias, lower, upper, decisive=decisive, slope=float(slope[0]))
