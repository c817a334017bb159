"""The first page's verdict: which way the headline estimate is probably still wrong."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from nonresp.digits import number, row_rounding
from nonresp.errors import InputError, collected_warnings
from nonresp.informative.direction import Indication, Verdict, from_benchmark, from_lateness, weigh
from nonresp.informative.scores.step import Scores
from nonresp.informative.sensitivity import at_half_and_twice, for_report
from nonresp.informative.tilt import Tilt
from nonresp.reporting import tables
from nonresp.reporting.section import Context
from nonresp.sampling.status import Disposition

LATE = {
    "waves": "late respondents",
    "follow-up": "those whom the follow-up reached",
    "earlier": "those whom another year's follow-up reached",
}


def indications(context: Context, headline: Any) -> Iterator[Indication]:
    """All that bears on the headline's row of the estimates."""
    options, study = context.options, context.study
    own, overall = study.adjusted, tables.overall_adjusted(context.estimates)
    overall = overall[overall.outcome == headline.outcome]
    for each in options.benchmarks:
        if not each.is_of(headline.outcome, own.sample.columns):
            continue
        rows = overall[overall.statistic == each.statistic]
        known = len(rows) and not each.where
        row = rows.iloc[0] if known else each.estimate(own, options.inference, options.categorical)
        if row["n"] >= tables.FEWEST_SHOWN:
            yield from from_benchmark(own, headline, each, row, options.confidence)
    # A tilt and scores already allow for a trend, and final weights hide the response rate.
    if own.sample.adjusted_elsewhere or any(isinstance(step, Tilt | Scores) for step in own.steps):
        return
    late = partial(from_lateness, own, headline, confidence=options.confidence)
    if own.sample.subsample:
        yield from late("follow-up", own, None)
        return
    if options.waves:
        yield from late("waves", own, options.waves.numbered(study.as_received))
    for other in options.other_years:
        yield from late("earlier", other.study.adjusted, None)


def verdict(context: Context) -> str:
    """Three sentences of plain text; or none, without a total, mean or proportion in doubt."""
    rows = context.headlines.head(2)
    rows = rows.assign(outcome=rows.raw_outcome)
    if not (rows.statistic.isin(["total", "mean", "proportion"]) & rows.estimate.notna())[1:].any():
        return ""
    after: Any = rows.iloc[1]
    shown = partial(number, decimals=row_rounding(after))
    with collected_warnings():  # which the estimates and the other sections give
        found = weigh(list(indications(context, after)), context.options.confidence)
        span = [] if found.leading else list(map(shown, _plausible_range(context, after)))
    own = context.study.adjusted
    step = "follow up a random sample of the nonrespondents"
    missed = own.sample.has(Disposition.NONRESPONDENT) or own.sample.has(Disposition.UNKNOWN)
    if not missed and not own.sample.adjusted_elsewhere:
        if not (found.leading or own.sample.subsample or own.sample.imputed_rows or own.has_gaps):
            return ""
        step = "look at blank answers, the frame's coverage and the question's wording"
    elif own.sample.subsample:
        step = "try again to reach those whom the follow-up missed"
    grounds = list(dict.fromkeys(map(_ground, found.indications)))
    grounds = grounds or ["no outside figure, follow-up or contact wave tests its assumption"]
    if shown(abs(moved := after.estimate - rows.estimate.iloc[0])) != shown(0):
        way = "raised" if moved > 0 else "lowered"
        grounds.append(f"adjustment {way} it by {shown(abs(moved))}")
    if len(set(span)) > 1:
        link = "a moderate link between responding and the outcome"
        grounds.append(f"{link} could put it at {' to '.join(span)}")
    what = f"the estimated {after.statistic} of {context.labels.name(after.outcome)}"
    opening, advice = _conclusion(found, what)
    sentences = opening, "; ".join(grounds), f"{advice} {step}"
    return " ".join(f"{words[0].upper()}{words[1:]}." for words in sentences)


def _plausible_range(context: Context, headline: Any) -> list[float]:
    """Empty where no sensitivity analysis can be made."""
    with suppress(InputError):
        statistic = headline.statistic.replace("proportion", "mean")
        own = for_report(context.adjusted.sensitivity(headline.outcome, statistic))
        return sorted(at_half_and_twice(own))
    return []


def _rough(value: float) -> str:
    """Its size, to two figures."""
    return number(abs(value), 1 - int(np.floor(np.log10(abs(value) or 10))))


def _conclusion(found: Verdict, what: str) -> tuple[str, str]:
    """The first sentence, and how the last begins."""
    either = f"on whether {what} is too high or too low"
    quote = "quote it with its assumption; to learn more,"
    if found.conflict:
        return f"the evidence conflicts {either}", "check what each source measures, and"
    if not found.indications:
        return f"there is no evidence {either}", quote
    if not (own := found.leading):
        return f"the evidence shows no clear bias in {what}, but cannot rule it out", quote
    way, other = ("high", "low") if own.sign > 0 else ("low", "high")
    size = _rough(own.bias)
    if own.kind != "benchmark":
        words = f"{what} is more likely too {way} than too {other}: by roughly {size}, if the same"
        return f"{words} pattern holds among the rest", "allow for that in any decision, and"
    least, most = map(_rough, sorted((own.lower, own.upper), key=abs))
    size += f" ({least} to {most}, allowing for chance)" if least != most else ""
    advice = "if the outside figure measures the same thing, prefer it to the estimate, and"
    return f"{what} is probably too {way}, by about {size}", advice


def _ground(own: Indication) -> str:
    if own.kind not in LATE:
        side = {0: "within chance of", 1: "above", -1: "below"}[own.sign]
        words = f"it is {side} the outside figure ({own.source})"
        if own.kind == "part":
            return f"for part of the population {words}"
        room = f", yet could be {_rough(own.lower)} too low or {_rough(own.upper)} too high"
        return words if own.sign else words + room
    if own.lower == own.upper == 0:
        return "every unit that was asked in the end responded"
    how = "even after weighting" if own.sign else "though after weighting too little to tell"
    if own.kind == "follow-up" and own.lower * own.upper > 0:
        rest = f"{_rough(own.bias)} too {'high' if own.bias > 0 else 'low'}"
        how = f"which it allows for, but it is about {rest} if those missed carry on that trend"
    return f"{LATE[own.kind]} report {'less' if own.bias > 0 else 'more'} than early ones, {how}"
