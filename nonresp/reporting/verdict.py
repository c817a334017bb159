"""The first page's verdict: which way the headline estimate is probably still wrong."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from nonresp.digits import number, row_rounding
from nonresp.errors import InputError, collected_warnings, plural
from nonresp.informative.direction import Indication, Verdict, from_benchmark, from_lateness, weigh
from nonresp.informative.scores.step import Scores
from nonresp.informative.sensitivity import range_around
from nonresp.informative.tilt import Tilt
from nonresp.reporting import tables
from nonresp.reporting.section import Context
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import Disposition

LATE_RESPONDENTS = {
    "waves": "Late respondents",
    "follow-up": "Those who answered the follow-up",
    "earlier": "Those who answered another year's follow-up",
}
"""The words for those who answered late, by the kind of indication."""


def indications(context: Context, headline: Any) -> Iterator[Indication]:
    """Yield what each check implies for the bias of `headline`, a row of the estimates."""
    options, study = context.options, context.study
    estimator, overall = study.adjusted, tables.overall_adjusted(context.estimates)
    overall = overall[overall.outcome == headline.outcome]
    for benchmark in options.benchmarks:
        if not benchmark.is_of(headline.outcome, estimator.sample.columns):
            continue
        rows = overall[overall.statistic == benchmark.statistic]
        if len(rows) and not benchmark.where:
            row = rows.iloc[0]
        else:
            row = benchmark.estimate(estimator, options.inference, options.categorical)
        if row["n"] >= tables.FEWEST_SHOWN:
            yield from from_benchmark(estimator, headline, benchmark, row, options.confidence)
    # A tilt and scores already allow for a trend, and final weights hide the response rate.
    allows_for_a_trend = any(isinstance(step, Tilt | Scores) for step in estimator.steps)
    if estimator.sample.adjusted_elsewhere or allows_for_a_trend:
        return
    from_trend = partial(from_lateness, estimator, headline, confidence=options.confidence)
    if estimator.sample.subsample:
        yield from from_trend("follow-up", estimator, None)
        return
    if options.waves:
        yield from from_trend("waves", estimator, options.waves.numbered(study.as_received))
    for other_year in options.other_years:
        yield from from_trend("earlier", other_year.study.adjusted, None)


def verdict(context: Context) -> str:
    """Return the verdict as plain text: the conclusion, its grounds, and what to do next.

    The text is empty unless the first estimate is a total, mean or proportion that is in doubt.
    """
    rows = context.headlines.head(2)
    rows = rows.assign(outcome=rows.raw_outcome)
    can_be_judged = rows.statistic.isin(["total", "mean", "proportion"]) & rows.estimate.notna()
    if not can_be_judged[1:].any():
        return ""
    headline: Any = rows.iloc[1]
    rounded = partial(number, decimals=row_rounding(headline))
    with collected_warnings():  # The estimates and the other sections give these warnings.
        evidence = weigh(list(indications(context, headline)), context.options.confidence)
        span = [] if evidence.leading else list(map(rounded, _plausible_range(context, headline)))
    estimator = context.study.adjusted
    sample = estimator.sample
    next_step = "follow up a random sample of the nonrespondents"
    some_missing = sample.has(Disposition.NONRESPONDENT) or sample.has(Disposition.UNKNOWN)
    if not some_missing and not sample.adjusted_elsewhere:
        if not (evidence.leading or sample.subsample or sample.imputed_rows or estimator.has_gaps):
            return ""
        next_step = "look at blank answers, the frame's coverage and the question's wording"
    elif sample.subsample:
        next_step = "try again to reach those whom the follow-up missed"
    grounds = list(dict.fromkeys(_ground(check, sample) for check in evidence.indications))
    grounds = grounds or ["No outside figure, follow-up or contact wave tests its assumption."]
    movement = headline.estimate - rows.estimate.iloc[0]
    if np.isfinite(movement) and rounded(abs(movement)) != rounded(0):
        verb = "raised" if movement > 0 else "lowered"
        grounds.append(f"Adjustment {verb} the estimate by {rounded(abs(movement))}.")
    if span:
        grounds.append(
            "A moderate link between responding and the outcome, together with chance, could put"
            f" the true {headline.statistic} at {' to '.join(span)}."
        )
    subject = f"estimated {headline.statistic} of {context.labels.name(headline.outcome)}"
    conclusion, advice = _conclusion_and_advice(evidence, subject, next_step)
    return " ".join([conclusion, *grounds, advice])


def _plausible_range(context: Context, headline: Any) -> list[float]:
    """Return the range for a moderate link, around the interval that the report prints.

    The list is empty where no sensitivity analysis can be made, or a link would change nothing.
    """
    interval = headline.lower, headline.upper
    with suppress(InputError):
        statistic = headline.statistic.replace("proportion", "mean")
        sensitivity = context.adjusted.sensitivity(headline.outcome, statistic)
        span = range_around(sensitivity, headline, context.options.limits.get(headline.outcome))
        if not np.allclose(span, interval, rtol=1e-9, atol=0, equal_nan=True):
            return list(span)
    return []


def _rough_size(value: float) -> str:
    """Return the absolute value, written to two significant figures."""
    return number(abs(value), 1 - int(np.floor(np.log10(abs(value) or 10))))


def _conclusion_and_advice(evidence: Verdict, subject: str, next_step: str) -> tuple[str, str]:
    """Return the text that opens the verdict, and the text that closes it."""
    question = f"on whether the {subject} is too high or too low"
    if evidence.conflict:
        advice = f"Check what each source measures, and {next_step}."
        return f"The evidence conflicts {question}.", advice
    advice = f"Quote the estimate with its assumption. To learn more, {next_step}."
    if not evidence.indications:
        return f"There is no evidence {question}.", advice
    if not (leading := evidence.leading):
        return f"The evidence shows no clear bias in the {subject}, but cannot rule it out.", advice
    direction, opposite = ("high", "low") if leading.sign > 0 else ("low", "high")
    size = _rough_size(leading.bias)
    if leading.kind != "benchmark":
        conclusion = (
            f"The {subject} is more likely too {direction} than too {opposite}: by roughly {size},"
            " if the pattern below holds for the rest of the population."
        )
        return conclusion, f"Allow for this bias in any decision, and {next_step}."
    least, most = map(_rough_size, sorted((leading.lower, leading.upper), key=abs))
    if least != most:
        size += f" ({least} to {most}, allowing for chance)"
    advice = (
        "If the outside figure measures the same thing, prefer it to the estimate."
        f" Also {next_step}."
    )
    return f"The {subject} is probably too {direction}, by about {size}.", advice


def _ground(indication: Indication, sample: Sample) -> str:
    """Return a sentence or two on what one check shows."""
    if indication.kind in LATE_RESPONDENTS:
        return _lateness_ground(indication, sample)
    return _benchmark_ground(indication)


def _benchmark_ground(indication: Indication) -> str:
    side = {0: "within chance of", 1: "above", -1: "below"}[indication.sign]
    comparison = f"is {side} the outside figure ({indication.source})"
    if indication.kind == "part":
        return f"For part of the population, the estimate {comparison}."
    if indication.sign:
        return f"The estimate {comparison}."
    too_low, too_high = _rough_size(indication.lower), _rough_size(indication.upper)
    return f"The estimate {comparison}, yet could be {too_low} too low or {too_high} too high."


def complete_followup(sample: Sample) -> str:
    """Return the sentence for a follow-up of some nonrespondents, in which no one was missed."""
    others = sample.count @ (sample.disposition == Disposition.NOT_FOLLOWED_UP)
    return (
        "Every eligible unit that the data mark as followed up answered, and they stand for the"
        f" {plural(others, 'other nonrespondent')}."
    )


def _lateness_ground(indication: Indication, sample: Sample) -> str:
    if sample.is_complete:
        return "In the end, every unit that was asked responded."
    if not (sample.has(Disposition.NONRESPONDENT) or sample.has(Disposition.UNKNOWN)):
        return complete_followup(sample)
    # The slope holds the weighting's classes fixed, so the raw gap may run the other way.
    late = LATE_RESPONDENTS[indication.kind].lower()
    if not indication.slope:
        return f"After weighting, {late} reported the same as early respondents."
    amount = "less" if indication.slope < 0 else "more"
    gap = f"After weighting, {late} reported {amount} than early respondents"
    if indication.sign:
        return f"{gap}."
    if indication.lower == indication.upper == 0:
        return f"{gap}. Continuing that trend would not change the estimate."
    beyond_chance = indication.lower * indication.upper > 0
    if not beyond_chance:
        return f"{gap}. That gap is small enough to be chance."
    if indication.kind == "follow-up":
        bias = f"{_rough_size(indication.bias)} too {'high' if indication.bias > 0 else 'low'}"
        return (
            f"{gap}. The estimate allows for that, but is about {bias} if those missed continue"
            " the trend."
        )
    # The gap is real, but the bias that it implies is at most half a standard error.
    return f"{gap}. That gap implies too little bias to matter."
