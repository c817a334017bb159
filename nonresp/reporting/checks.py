"""The report's checks from beyond the frame: outside benchmarks, and contact waves."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from nonresp.diagnostics.benchmarks import Benchmark
from nonresp.diagnostics.rates import response_rates
from nonresp.diagnostics.waves import stopped_early
from nonresp.digits import level, number, percent, row_rounding, se_text
from nonresp.errors import BlankWarning, InputError, collected_warnings, listing, prefixed
from nonresp.estimation.request import Inference
from nonresp.estimation.requests import differences, statistics
from nonresp.estimation.study import Study
from nonresp.reporting import tables
from nonresp.reporting.markdown import Table
from nonresp.reporting.section import Context, Section
from nonresp.sampling.groups import Groups
from nonresp.sampling.sample import Sample


def benchmarks(section: Section, context: Context) -> None:
    """Write how the estimates compare with the analysis's outside figures."""
    outside_figures = context.options.benchmarks
    if not outside_figures:
        return
    rows = pd.DataFrame([_benchmark_row(benchmark, context) for benchmark in outside_figures])
    differing = rows.Figure[rows.Verdict == "Differs"]
    finding = "None of the outside figures can test the adjustment."
    if tested := rows.Verdict.isin(["Differs", "Agrees"]).sum():
        names = f": {listing(differing, 3)}" if len(differing) else ""
        count = f"{len(differing)} of {tested} outside figures"
        finding = f"The adjusted estimate differs by more than chance from {count}{names}."
    # The verdict already covers the first outcome, so only the others need a line on page one.
    first_outcome = set(context.shown.raw_outcome[:1])
    is_other = np.array([benchmark.outcome not in first_outcome for benchmark in outside_figures])
    if (is_other & (rows.Verdict == "Differs")).any():
        section.conclude("Benchmarks", finding)
    else:
        section.say(finding)
    formats = dict.fromkeys(rows.columns[1:-1], str)
    section.table(rows, "benchmarks", "Estimates against outside figures.", formats)


def _benchmark_row(benchmark: Benchmark, context: Context) -> dict[str, str]:
    """Return one benchmark's row of the table, as text under each heading."""
    options, labels = context.options, context.labels
    study, inference, categorical = context.study, options.inference, options.categorical
    with prefixed("benchmarks"), collected_warnings() as notes:
        before = benchmark.estimate(study.unadjusted, inference.for_unadjusted(), categorical)
        after = benchmark.estimate(study.adjusted, inference, categorical)
    # The other warnings are about frame variables or domains that the report does not estimate.
    for note in notes:
        if note.kind is BlankWarning:
            BlankWarning.warn(note)
    gap = benchmark.gap(after, options.confidence)
    all_counted = study.adjusted.sample.layout.is_census and study.adjusted.sample.is_complete
    verdict = "Agrees" if gap["lower"] <= 0 <= gap["upper"] else "Differs"
    if after["level"] and after["n"] < tables.FEWEST_SHOWN:
        verdict = "Too few answers"
    elif np.isnan(gap["lower"]):
        verdict = "No test"
    elif after["se"] == 0 and before["upper"] > before["lower"] and not all_counted:
        verdict = "Fixed by the weighting"
    elif gap["lower"] == gap["upper"] and np.isclose(after["estimate"], benchmark.value, rtol=1e-3):
        verdict = "Agrees"  # A complete census has no interval, and the benchmark may be rounded.
    size = max(abs(benchmark.value), abs(after["estimate"]))
    decimals = row_rounding({**after.to_dict(), "estimate": size})
    estimates = {"Unadjusted": before, "Adjusted": after, "Gap": gap}
    cells = {name: number(row["estimate"], decimals) for name, row in estimates.items()}
    limits = tables.interval(gap, decimals) if verdict in ("Agrees", "Differs") else ""
    cells[f"{level(options.confidence)} interval"] = limits
    subject = f"{benchmark.statistic.capitalize()} of {labels.name(benchmark.outcome)}"
    where = f", {labels.level(str(after['domain']), str(after['level']))}" if after["level"] else ""
    return {
        "Figure": f"{subject}{where} ({benchmark.source})",
        "Benchmark": number(benchmark.value, decimals),
        **(dict.fromkeys(cells, "") if verdict == "Too few answers" else cells),
        "Verdict": verdict,
    }


def waves(section: Section, context: Context) -> None:
    """Write how the means of the first outcomes differ between contact waves."""
    study, estimates, options = context.study, context.estimates, context.options
    if not options.waves:
        return
    groups, order = options.waves.groups(study.as_received)
    outcomes = list(dict.fromkeys(estimates.outcome[estimates.statistic == "total"]))
    if len(order) < 2 or not outcomes:
        section.say("Waves are not compared, since that takes two waves and an outcome.")
        return
    names = [groups.names[code] for code in order]
    samples = dict(zip(names, stopped_early(study.as_received, groups, order), strict=True))
    for position, outcome in enumerate(outcomes[: tables.MOST_EXAMINED], 1):
        # The warnings of surveys that stopped early do not apply to the real one.
        with collected_warnings():
            finding, columns = _by_wave(context, outcome, groups.title, samples)
        section.say(finding)
        caption = f"Mean of {context.labels.name(outcome)} by contact wave."
        section.table(columns, f"waves-{position}", caption)


def _by_wave(
    context: Context, outcome: str, wave_column: str, samples: dict[str, Sample]
) -> tuple[str, Table]:
    """Return the finding and the table that compare one outcome between waves.

    `samples` holds the sample as it stood after each wave, under that wave's name.
    """
    study, confidence = context.study, context.options.confidence
    name = context.labels.name(outcome)
    wave_names, whole = list(samples), Groups.whole(len(study.as_received))
    rates = [response_rates(sample, whole, None, False).RR1.iloc[1] for sample in samples.values()]
    by_wave = partial(statistics, outcomes=[outcome], wanted=["mean"], crossings=[[wave_column]])
    # As in the unadjusted estimate, deduced values count and imputed ones do not.
    unadjusted = partial(study.unadjusted.table, weighting="", inference=Inference(confidence))
    means = unadjusted(by_wave).set_index("level").reindex(wave_names).fillna({"n": 0})
    wave_labels = [context.labels.level(wave_column, wave) for wave in wave_names]
    columns = {"Wave": wave_labels, "Answers": means.n, "Response so far": (rates, percent)}
    if study.sample.unweighted_full_sample:
        del columns["Response so far"]
    if not means.n.iloc[[0, -1]].all():
        return f"The first or last wave has no answer to {name}.", columns
    gaps = unadjusted(lambda estimator: differences(by_wave(estimator), wave_names[0]))
    gap = gaps[gaps.level == f"{wave_names[-1]} - {wave_names[0]}"].iloc[0]
    decimals, too_few = tables.shared_places(means), means.n < tables.FEWEST_SHOWN
    columns["Mean in the wave"] = means.estimate.mask(too_few), decimals
    columns["SE"] = [se_text(se, decimals) for se in means.se.mask(too_few)], str
    if not study.adjusted.sample.subsample:
        if_stopped = [_adjusted_mean(study, sample, outcome) for sample in samples.values()]
        enough = means.n.cumsum() >= tables.FEWEST_SHOWN
        heading = "Adjusted mean, had it stopped here"
        columns[heading] = np.where(enough, if_stopped, np.nan), decimals
    if np.isnan(gap.lower) or too_few.iloc[[0, -1]].any():
        return f"The first or last wave has too few answers or clusters to test {name}.", columns
    if not round(gap.estimate, decimals):
        return f"The mean of {name} is the same in the last wave as in the first.", columns
    size = f"{number(abs(gap.estimate), decimals)} {'higher' if gap.estimate > 0 else 'lower'}"
    could_be_chance = gap.lower <= 0 <= gap.upper
    judgement = "small enough to be chance" if could_be_chance else "more than chance explains"
    finding = (
        f"Before weighting, the mean of {name} is {size} in the last wave than in the first. That"
        f" gap is {judgement}."
    )
    return finding, columns


def _adjusted_mean(study: Study, sample: Sample, outcome: str) -> float:
    """Return the adjusted mean in `sample`, or NaN if the steps cannot run on its respondents."""
    try:
        draws = replace(study, as_received=sample).adjusted.draws
        means = [next(statistics(draw, [outcome], ["mean"])).quantity.estimate[0] for draw in draws]
        return float(np.mean(means))
    except InputError:
        return np.nan
