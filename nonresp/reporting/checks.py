"""The report's checks from beyond the frame: outside benchmarks, and contact waves."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from nonresp.analysis import Analysis
from nonresp.diagnostics.benchmarks import Benchmark
from nonresp.diagnostics.rates import response_rates
from nonresp.diagnostics.waves import stopped_early
from nonresp.digits import level, number, percent, rounding
from nonresp.errors import InputError, collected_warnings, listing, warn
from nonresp.estimation.estimator import Estimator
from nonresp.reporting import tables
from nonresp.reporting.markdown import Finding, escape, plain, table
from nonresp.sampling.groups import Groups
from nonresp.sampling.sample import Sample
from nonresp.survey import Survey

MOST_OUTCOMES = 3


def benchmarks(adjusted: Survey, options: Analysis) -> Iterator[str]:
    if not options.benchmarks:
        yield plain("The analysis gives no outside figure to compare with, under benchmarks.")
        return
    limits = f"{level(options.confidence)} interval"
    rows = pd.DataFrame([_against(each, adjusted, options) for each in options.benchmarks])
    verdicts = rows.pop("verdict")
    differing, tested = rows.Figure[verdicts == "Differs"], verdicts.isin(["Differs", "Agrees"])
    yield "### Benchmarks"
    yield Finding(
        "Benchmarks",
        f"The adjusted estimate differs by more than chance from {len(differing)} of"
        f" {tested.sum()} outside figures{f': {listing(differing, 3)}' * bool(len(differing))}."
        if tested.any()
        else "None of the outside figures can test the adjustment.",
    )
    yield plain(
        "A gap is the adjusted estimate less the benchmark, taken as independent. It can come from"
        " nonresponse, but also from coverage, timing or the wording of a question. A figure that"
        " the weighting used tests nothing."
    )
    shown = rows.rename(columns={"limits": limits}).assign(Verdict=verdicts)
    formats = dict.fromkeys(shown.columns[1:-1], str)
    yield table(shown, "benchmarks", "Estimates against outside figures.", formats)


def _against(benchmark: Benchmark, adjusted: Survey, options: Analysis) -> dict[str, str]:
    estimator, method = adjusted._estimator, options.variance
    sides = (adjusted._unadjusted, method.for_unadjusted()), (estimator, method)
    try:
        with collected_warnings() as notes:
            before, after = (benchmark.compare(*side, options.confidence).iloc[0] for side in sides)
    except InputError as error:
        raise InputError(f"benchmarks: {error}") from None
    for note in notes:
        if "not marked as respondents" not in note:  # which is no fault in a frame variable
            warn(note)
    verdict = "Agrees" if after.lower <= 0 <= after.upper else "Differs"
    if np.isnan(after.lower):
        verdict = "No test"
    elif abs(after.gap) <= 1e-6 * abs(benchmark.value) and after.se <= benchmark.se * (1 + 1e-9):
        verdict = "Used in weighting" if adjusted.steps else "Agrees"
    decimals, where = rounding(after.se, after.estimate), f", {after.level}" * bool(after.level)
    figures = {"Benchmark": benchmark.value, "Unadjusted": before.estimate}
    figures |= {"Adjusted": after.estimate, "Gap": after.gap}
    return {
        "Figure": f"{benchmark.statistic.capitalize()} of {benchmark.outcome}{where}"
        f" ({benchmark.source})",
        **{name: number(value, decimals) for name, value in figures.items()},
        "limits": tables.interval(after, decimals),
        "verdict": verdict,
    }


def waves(adjusted: Survey, estimates: pd.DataFrame, options: Analysis) -> Iterator[str]:
    if not options.waves:
        yield plain("The analysis does not say at which contact each unit answered, under waves.")
        return
    groups, order = options.waves.groups(adjusted._raw)
    yield "### Contact waves"
    if len(order) < 2:
        yield plain("Every respondent answered in the same wave, so there is nothing to compare.")
        return
    yield plain(
        "Late respondents would have been nonrespondents, had fieldwork stopped sooner. If they"
        " differ from the early ones, those who never answered may differ too. If the adjusted"
        " estimate drifts as waves are added, the weighting does not explain that difference."
    )
    names, samples = (
        [groups.names[code] for code in order],
        list(stopped_early(adjusted._raw, groups, order)),
    )
    whole = Groups.whole(len(adjusted._raw))
    reached = [response_rates(sample, whole, None, False).RR1.iloc[1] for sample in samples]
    outcomes = list(dict.fromkeys(estimates.outcome[estimates.statistic == "total"]))
    # What these hypothetical surveys warn of is not true of the real one.
    with collected_warnings():
        parts = [
            _by_wave(adjusted, outcome, groups.title, names, samples, options.confidence)
            for outcome in outcomes[:MOST_OUTCOMES]
        ]
    for place, (outcome, (words, rows)) in enumerate(zip(outcomes, parts, strict=False), 1):
        yield Finding("Contact waves", words) if place == 1 else escape(words)
        rows.insert(2, "Response so far", reached)
        formats = {**dict.fromkeys(rows.columns[3:], str), "Response so far": percent}
        yield table(rows, f"waves-{place}", f"Mean of {outcome} by contact wave.", formats)


def _by_wave(
    adjusted: Survey,
    outcome: str,
    column: str,
    names: list[str],
    samples: list[Sample],
    confidence: float,
) -> tuple[str, pd.DataFrame]:
    plain_survey = adjusted._with((), ())
    means = plain_survey.mean(outcome, column).set_index("level").loc[names]
    gaps = plain_survey.difference(outcome, column, reference=names[0], confidence=confidence)
    gap = gaps[gaps.level == f"{names[-1]} - {names[0]}"].iloc[0]
    decimals, few = tables.shared_places(means), means.n < tables.FEWEST_SHOWN
    shown = pd.DataFrame({"Wave": names, "Answers": means.n.to_numpy()})
    columns = {"Mean in the wave": means.estimate.mask(few), "SE": means.se.mask(few)}
    if not adjusted._estimator.sample.subsample:
        stopped = [_adjusted_mean(adjusted, sample, outcome) for sample in samples]
        columns["Adjusted mean, had it stopped here"] = pd.Series(stopped, names).mask(
            means.n.cumsum() < tables.FEWEST_SHOWN
        )
    for heading, values in columns.items():
        shown[heading] = [number(value, decimals) for value in values]
    if np.isnan(gap.lower) or few.iloc[[0, -1]].any():
        return f"Too few gave {outcome} in the first or last wave to compare them.", shown
    return (
        f"The mean of {outcome} is {number(abs(gap.estimate), decimals)}"
        f" {'higher' if gap.estimate > 0 else 'lower'} in the last wave than in the first,"
        f" {tables.verdict(gap)}."
    ), shown


def _adjusted_mean(adjusted: Survey, sample: Sample, outcome: str) -> float:
    """NaN if the steps cannot run on so few respondents."""
    try:
        estimator = Estimator.of(sample, adjusted.steps, adjusted.imputations, adjusted._covariates)
        requests = [
            draw.requests([outcome], ["mean"], [draw.domains(())]) for draw in estimator.draws
        ]
        return float(np.mean([request.quantity.estimate for (request,) in requests]))
    except InputError:
        return np.nan
