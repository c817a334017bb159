"""The report's checks from beyond the frame: outside benchmarks, and contact waves."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from nonresp.diagnostics.benchmarks import Benchmark
from nonresp.diagnostics.rates import response_rates
from nonresp.diagnostics.waves import stopped_early
from nonresp.digits import implied_se, level, number, percent, rounding
from nonresp.errors import BlankWarning, InputError, collected_warnings, listing, prefixed
from nonresp.estimation.estimates import Inference
from nonresp.estimation.requests import differences, statistics
from nonresp.estimation.study import Study
from nonresp.reporting import tables
from nonresp.reporting.markdown import Table
from nonresp.reporting.section import Context, Section
from nonresp.sampling.groups import Groups
from nonresp.sampling.sample import Sample


def benchmarks(section: Section, context: Context) -> None:
    if not context.options.benchmarks:
        return
    rows = pd.DataFrame([_against(each, context) for each in context.options.benchmarks])
    differing = rows.Figure[rows.Verdict == "Differs"]
    finding = "None of the outside figures can test the adjustment."
    if tested := rows.Verdict.isin(["Differs", "Agrees"]).sum():
        named = f": {listing(differing, 3)}" if len(differing) else ""
        count = f"{len(differing)} of {tested} outside figures"
        finding = f"The adjusted estimate differs by more than chance from {count}{named}."
    # The first page's verdict weighs those for the first outcome.
    first = set(context.shown.raw_outcome[:1])
    others = np.array([each.outcome not in first for each in context.options.benchmarks])
    if (others & (rows.Verdict == "Differs")).any():
        section.conclude("Benchmarks", finding)
    else:
        section.say(finding)
    formats = dict.fromkeys(rows.columns[1:-1], str)
    section.table(rows, "benchmarks", "Estimates against outside figures.", formats)


def _against(benchmark: Benchmark, context: Context) -> dict[str, str]:
    options, labels = context.options, context.labels
    study, inference, codes = context.study, options.inference, options.categorical
    with prefixed("benchmarks"), collected_warnings() as notes:
        before = benchmark.estimate(study.unadjusted, inference.for_unadjusted(), codes)
        after = benchmark.estimate(study.adjusted, inference, codes)
    # The other warnings are about frame variables or domains that the report does not estimate.
    for note in notes:
        if note.kind is BlankWarning:
            BlankWarning.warn(note)
    gap = benchmark.gap(after, options.confidence)
    verdict = "Agrees" if gap["lower"] <= 0 <= gap["upper"] else "Differs"
    if after["level"] and after["n"] < tables.FEWEST_SHOWN:
        verdict = "Too few answers"
    elif np.isnan(gap["lower"]):
        verdict = "No test"
    elif after["se"] == 0 < before["se"]:
        verdict = "Fixed by the weighting"
    elif gap["lower"] == gap["upper"] and np.isclose(after["estimate"], benchmark.value, rtol=1e-3):
        verdict = "Agrees"  # A complete census has no interval, and the benchmark may be rounded.
    size = max(abs(benchmark.value), abs(after["estimate"]))
    decimals = rounding(implied_se(after), size)
    own = {"Unadjusted": before, "Adjusted": after, "Gap": gap}
    cells = {name: number(row["estimate"], decimals) for name, row in own.items()}
    limits = tables.interval(gap, decimals) if verdict in ("Agrees", "Differs") else ""
    cells[f"{level(options.confidence)} interval"] = limits
    what = f"{benchmark.statistic.capitalize()} of {labels.name(benchmark.outcome)}"
    where = f", {labels.level(str(after['domain']), str(after['level']))}" if after["level"] else ""
    return {
        "Figure": f"{what}{where} ({benchmark.source})",
        "Benchmark": number(benchmark.value, decimals),
        **(dict.fromkeys(cells, "") if verdict == "Too few answers" else cells),
        "Verdict": verdict,
    }


def waves(section: Section, context: Context) -> None:
    study, estimates, options = context.study, context.estimates, context.options
    if not options.waves:
        return
    groups, order = options.waves.groups(study.as_received)
    outcomes = list(dict.fromkeys(estimates.outcome[estimates.statistic == "total"]))
    if len(order) < 2 or not outcomes:
        section.say("Waves are not compared, since that takes two of them, and an outcome.")
        return
    names = [groups.names[code] for code in order]
    samples = dict(zip(names, stopped_early(study.as_received, groups, order), strict=True))
    for place, outcome in enumerate(outcomes[: tables.MOST_EXAMINED], 1):
        # What these hypothetical surveys warn of is not true of the real one.
        with collected_warnings():
            words, shown = _by_wave(context, outcome, groups.title, samples)
        section.say(words)
        caption = f"Mean of {context.labels.name(outcome)} by contact wave."
        section.table(shown, f"waves-{place}", caption)


def _by_wave(
    context: Context, outcome: str, column: str, samples: dict[str, Sample]
) -> tuple[str, Table]:
    """The finding and the table. `samples` are as they stood after each wave."""
    study, confidence = context.study, context.options.confidence
    name = context.labels.name(outcome)
    names, whole = list(samples), Groups.whole(len(study.as_received))
    reached = [response_rates(each, whole, None, False).RR1.iloc[1] for each in samples.values()]
    by_wave = partial(statistics, outcomes=[outcome], wanted=["mean"], crossings=[[column]])
    # As in the unadjusted estimate, deduced values count and imputed ones do not.
    observed = partial(study.unadjusted.table, weighting="", inference=Inference(confidence))
    means = observed(by_wave).set_index("level").reindex(names).fillna({"n": 0})
    waves = [context.labels.level(column, own) for own in names]
    shown = {"Wave": waves, "Answers": means.n, "Response so far": (reached, percent)}
    if study.sample.unweighted_full_sample:
        del shown["Response so far"]
    if not means.n.iloc[[0, -1]].all():
        return f"The first or last wave has no answer to {name}.", shown
    gaps = observed(lambda own: differences(by_wave(own), names[0]))
    gap = gaps[gaps.level == f"{names[-1]} - {names[0]}"].iloc[0]
    decimals, few = tables.shared_places(means), means.n < tables.FEWEST_SHOWN
    shown["Mean in the wave"] = means.estimate.mask(few), decimals
    shown["SE"] = means.se.mask(few), decimals
    if not study.adjusted.sample.subsample:
        stopped = [_adjusted_mean(study, sample, outcome) for sample in samples.values()]
        enough = means.n.cumsum() >= tables.FEWEST_SHOWN
        shown["Adjusted mean, had it stopped here"] = np.where(enough, stopped, np.nan), decimals
    if np.isnan(gap.lower) or few.iloc[[0, -1]].any():
        return f"The first or last wave has too few answers or clusters to test {name}.", shown
    if not round(gap.estimate, decimals):
        return f"The mean of {name} is the same in the last wave as in the first.", shown
    size = f"{number(abs(gap.estimate), decimals)} {'higher' if gap.estimate > 0 else 'lower'}"
    words = f"Before weighting, the mean of {name} is {size} in the last wave than in the first"
    return f"{words}, {tables.verdict(gap)}.", shown


def _adjusted_mean(study: Study, sample: Sample, outcome: str) -> float:
    """NaN if the steps cannot run on so few respondents."""
    try:
        draws = replace(study, as_received=sample).adjusted.draws
        means = [next(statistics(draw, [outcome], ["mean"])).quantity.estimate[0] for draw in draws]
        return float(np.mean(means))
    except InputError:
        return np.nan
