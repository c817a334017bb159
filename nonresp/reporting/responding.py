"""The report's account of who responded, and of the covariates that bear on it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nonresp.analysis.labels import Labels
from nonresp.diagnostics.extents import TARGET, extents, has_extents, status_groups
from nonresp.diagnostics.rates import response_rates
from nonresp.diagnostics.screening import CAVEAT, Screening
from nonresp.digits import percent
from nonresp.errors import InputError, PrecisionWarning, condensed, listing, plural
from nonresp.estimation.asides import set_aside
from nonresp.estimation.study import Study
from nonresp.reporting import figures, tables
from nonresp.reporting.markdown import callout, plain, prose
from nonresp.reporting.section import Context, Section
from nonresp.sampling.covariates import covariate_groups
from nonresp.sampling.groups import divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import ASKED, ELIGIBLE


def overall(section: Section, context: Context) -> None:
    """Write the design, what became of the sample, and the response rates."""
    survey = context.analysis.survey
    weighted_sample, rates = survey.study.sample, survey.response_rates()
    sample = weighted_sample.unweighted_full_sample or weighted_sample
    counts = rates.to_dict("records")[0]
    section.say(
        _design_sentences(weighted_sample, context.labels), *map(str, context.analysis.matches)
    )
    finding = "The data list no nonrespondent, so they do not show the survey's response rate."
    if shows_response(weighted_sample):
        finding = _response_finding(context, sample, rates)
    section.conclude("Response", finding)
    if weighted_sample.adjusted_elsewhere:
        section.conclude("Final weights", _final_weights_finding(weighted_sample))
    _dispositions(section, context, sample)
    if not sample.status or (weighted_sample.adjusted_elsewhere and sample.is_complete):
        return
    rates = rates.dropna(subset="RR1")
    section.add(prose(*_rate_definitions("partial" in counts, bool(counts["unknown"]))))
    bases = list(rates.basis.str.capitalize())
    caption = f"Response rates{_before_followup(context.study)}."
    section.add(tables.response_rates(rates, bases, "Basis", "rates", caption))


def shows_response(sample: Sample) -> bool:
    """Return whether the data show a response rate, as a file of respondents alone does not."""
    if sample.unweighted_full_sample:
        return True
    return bool(sample.status) and not sample.adjusted_elsewhere


def later_answers(study: Study) -> float:
    """Count the follow-up's answers that the survey's own status leaves out."""
    sample = study.adjusted.sample
    return float(sample.responding_count @ ~study.sample.responded)


def _before_followup(study: Study) -> str:
    """Return the end of a caption, for a table that leaves out the follow-up's answers."""
    return ", before the follow-up" if later_answers(study) else ""


def _response_finding(context: Context, sample: Sample, rates: pd.DataFrame) -> str:
    """Return the sentences on how many responded, and on the rate that this makes."""
    counts, weighted_counts = rates.to_dict("records")
    finding = (
        f"Of {plural(sample.count.sum(), 'unit')}, {sample.responding_count.sum():,.0f} responded"
    )
    subject, followup_answers = "The response rate", later_answers(context.study)
    if followup_answers:
        finding += " at first"
        subject = "Before the follow-up, the response rate"
    elif context.study.adjusted.sample.subsample:
        subject = "With the follow-up, the response rate"
    if partial_answers := counts.get("partial"):
        finding += f" ({partial_answers:,.0f} of them in part)"
        subject += " for complete answers"
    if counts["ineligible"]:
        finding += f" and {counts['ineligible']:,.0f} proved ineligible"
    if followup_answers:
        finding += f". Another {followup_answers:,.0f} answered the follow-up"
    finding += f". {subject} is {percent(counts['RR1'])} unweighted"
    if context.study.sample.unweighted_full_sample:
        return f"{finding}."
    return f"{finding} and {percent(weighted_counts['RR1'])} weighted."


def _final_weights_finding(sample: Sample) -> str:
    about_ses = (
        "The standard errors treat the weights as fixed. So they miss both the uncertainty in the"
        " adjustment and in the number of eligible units, and any precision that the"
        " adjustment gained."
    )
    if sample.layout.replicated:
        about_ses = (
            "The standard errors include the adjustment only if it was redone in each replicate"
            " weight."
        )
    was_made = "was made" if sample.unweighted_full_sample else "is taken to have been made"
    return (
        f"The adjustment for nonresponse {was_made} elsewhere, and is part of the weights. Even the"
        " estimates called unadjusted include it, and no response rate can be weighted."
        f" {about_ses}"
    )


def _dispositions(section: Section, context: Context, sample: Sample) -> None:
    """Add the table of statuses, with their estimated extents where the sample has them."""
    cells, column = status_groups(sample), sample.status.column if sample.status else ""
    columns: dict[str, Any] = {
        "Meaning": [level[0] for level in cells.levels],
        "Status": [context.labels.level(column, " ".join(level[1:])) for level in cells.levels],
        "Units": list(cells.sum(sample.count)),
    }
    caption = f"What became of the sample{_before_followup(context.study)}."
    if has_extents(sample) and not sample.layout.is_census:
        table = extents(sample, [()], context.options.inference)
        totals, shares = table[table.statistic == "total"], table[table.statistic == "proportion"]
        decimals, eligible = tables.shared_places(totals), sample.count @ sample.rows(ELIGIBLE)
        for heading, last_cell in zip(columns, (TARGET, "All together", eligible), strict=True):
            columns[heading].append(last_cell)
        columns |= {"Extent": (totals.estimate, decimals), "SE": (totals.se, decimals)}
        columns |= {"Share": (shares.estimate, percent), "SE of share": (shares.se, percent)}
        caption += (
            " An extent, the sum of base weights, estimates how much of the frame has a status."
        )
    section.table(columns, "status", caption)


def _rate_definitions(has_partial: bool, has_unknown: bool) -> Iterator[str]:
    if has_unknown:
        yield """RR3 takes a share $e$ of the units of unknown eligibility to be eligible, where $e$
            is the eligible share among the other units. RR5 takes none of them to be eligible."""
    if has_partial:
        yield "RR2, RR4 and RR6 add the partial responses to the numerator."


def _design_sentences(sample: Sample, labels: Labels) -> str:
    design, layout, strata = sample.design, sample.layout, sample.layout.strata
    if layout.is_census:
        return "The survey is a census, so all its variance comes from nonresponse."
    features = []
    if design.strata:
        count = plural(strata.size, "stratum", "strata")
        features.append(f"{count} of {labels.name(strata.title)}")
    if clusters := layout.stages[0].clusters:
        features.append(f"{plural(clusters.size, 'cluster')} of {labels.name(design.cluster[0])}")
    kind = "final" if sample.adjusted_elsewhere else "base"
    features.append(f"{'unequal' if np.ptp(layout.weight) else 'equal'} {kind} weights")
    corrected = design.population or design.stage_weights or design.replacement is False
    if layout.replicated and design.replicates:
        method = design.replicates.method or "with a stated scale"
        features.append(f"{len(layout.replicated.scales):,} replicate weights ({method})")
    else:
        features.append(f"{'a' if corrected else 'no'} finite-population correction")
    if certain := layout.stages[0].unequal_probabilities and layout.count @ (layout.fraction == 1):
        features.append(f"{plural(certain, 'unit')} taken with certainty")
    text = f"The design has {listing(features)}."
    if design.balanced:
        text += " The sample was drawn spatially balanced."
    if sample.status and (group_column := sample.status.together):
        text += f" Units with the same {labels.name(group_column)} are taken to respond together."
    return text


def frame_variables(context: Context) -> list[str]:
    """Return the columns on which respondents are compared with nonrespondents.

    They are the analysis's `covariates`. Without those, they are the strata and the steps' columns
    that are known for every unit asked, and have from 2 to `figures.MOST_ROWS` levels. Final
    weights allow no comparison, so they give an empty list.
    """
    study, listed = context.study, context.options.covariates
    sample = study.sample
    if sample.adjusted_elsewhere:
        return []
    if listed or sample.is_complete:
        return list(listed)
    used = [name for fitted in study.chain.fitted_steps for name in fitted.adjustment.covariates]
    candidates = [*sample.design.strata, *used]
    asked = sample.rows(ASKED)
    return [
        name
        for name in dict.fromkeys(map(sample.columns.name, filter(sample.columns.has, candidates)))
        if not sample.columns.gaps(name, asked)[asked].any()
        and 1 < covariate_groups(sample, name).size <= figures.MOST_ROWS
    ]


def by_covariate(section: Section, context: Context) -> None:
    """Write how respondents and nonrespondents compare in each level of each frame variable."""
    sample, covariates = context.study.sample, frame_variables(context)
    caption = (
        "Respondents against nonrespondents, who include units of unknown"
        f" eligibility{_before_followup(context.study)}."
    )
    if unweighted_full_sample := sample.unweighted_full_sample:
        equal_weights = np.ones(len(unweighted_full_sample))
        layout = replace(unweighted_full_sample.layout, weight=equal_weights)
        sample = replace(unweighted_full_sample, layout=layout)
        covariates = list(context.options.covariates)
    if not (parts := [_by_level(sample, name, context.labels) for name in covariates]):
        return
    rows = pd.concat(parts)
    rows["Variable"] = tables.first_of_each(rows.Variable)
    basis = "are unweighted" if unweighted_full_sample else "use base weights"
    caption += f" The shares and rates {basis}."
    section.table(rows, "response", caption, dict.fromkeys(rows.columns[4:], percent))
    if unweighted_full_sample:
        return
    overall_rate = context.adjusted.response_rates().RR1.iloc[1]
    drawn = [part for part in parts if len(part) <= figures.MOST_ROWS]
    fit_one_figure = drawn and sum(map(len, drawn)) <= figures.MOST_ROWS
    for position, part in enumerate([pd.concat(drawn)] if fit_one_figure else drawn, 1):
        several = part.Variable.nunique() > 1
        names = list(part.Variable + ": " + part.Level if several else part.Level)
        rates = part["Response rate"].to_numpy()
        low, high = (f"{rates[row]:.0%} ({names[row]})" for row in (rates.argmin(), rates.argmax()))
        finding = f"Response runs from {low} to {high}."
        if rates.min() == rates.max():
            finding = f"Response is {rates[0]:.0%} in every group."
        draw = partial(
            figures.rates, names, list(rates), overall_rate, "Weighted response rate (RR1)"
        )
        section.figure(draw, f"response-{position}", finding, "Bar chart")


def _by_level(sample: Sample, name: str, labels: Labels) -> pd.DataFrame:
    """Return one frame variable's rows of the table that `by_covariate` shows."""
    groups = covariate_groups(sample, name)
    nonrespondents = sample.rows(ASKED) & ~sample.responded
    responding_weight = groups.sum(sample.base_weights * sample.responded)
    nonresponding_weight = groups.sum(sample.base_weights * nonrespondents)
    rows = {
        "Variable": name,
        "level": groups.names,
        "Answered": groups.sum(sample.responding_count),
        "Did not": groups.sum(sample.count * nonrespondents),
        "Share of respondents": divide(responding_weight, responding_weight.sum(), np.nan),
        "Share of the others": divide(nonresponding_weight, nonresponding_weight.sum(), np.nan),
        "Response rate": response_rates(sample, groups, None, False).RR1.to_numpy()[1::2],
    }
    known = pd.DataFrame(rows).dropna(subset="Response rate")
    return labels.by_level(known, "Variable").rename(columns=tables.heading_of)


def _advice(screening: Screening, context: Context) -> str:
    """Return the screening's recommendation, allowing for what the weighting already uses."""
    study, labels = context.study, context.labels
    columns, edits = study.adjusted.sample.columns, study.adjusted.sample.edits
    inputs = [name for fitted in study.chain.fitted_steps for name in fitted.adjustment.covariates]
    inputs = [columns.name(name) for name in inputs if columns.has(name)]
    # A step that uses a derived column also uses the columns that it was derived from.
    used = set(inputs).union(*(edits.origins(columns, name) for name in inputs))
    in_use = [name for name in screening.recommended if columns.name(name) in used]
    unused = [name for name in screening.recommended if name not in in_use]
    if in_use and unused:
        return (
            f"The weighting already uses {labels.names(in_use)}. The tests also find"
            f" {labels.names(unused)} to be related both to responding and to an outcome."
        )
    if in_use:
        return f"The tests point to {labels.names(in_use)}, which the weighting already uses."
    sentences = screening.recommendation.removesuffix(f" {CAVEAT}").split(". ")
    tested = screening.response.covariate
    # A sentence that tells the reader what to type keeps the columns' own names.
    return ". ".join(
        sentence if "derive:" in sentence else labels.within(sentence, tested)
        for sentence in sentences
    )


def tests(section: Section, context: Context) -> None:
    """Write the tests of each frame variable, a recommendation, and the R-indicator."""
    adjusted, options, covariates = context.adjusted, context.options, frame_variables(context)
    if adjusted.study.sample.adjusted_elsewhere:
        section.say("No covariate was tested, since that takes the nonrespondents' base weights.")
        return
    if not covariates:
        section.say("No covariate was tested. List under covariates those known for all units.")
        return
    # A rough p-value bears on no estimate, so it is noted beside its test and not on page one.
    with set_aside(PrecisionWarning) as rough_tests:
        screening = adjusted.screen(covariates, options.outcomes, categorical=options.categorical)

    def labelled(rows: pd.DataFrame) -> pd.DataFrame:
        columns = rows.columns.intersection(["covariate", "outcome"])
        return rows.assign(**{name: rows[name].map(context.labels.name) for name in columns})

    caption = "Response against each covariate."
    section.add(tables.response_tests(labelled(screening.response), "response-tests", caption))
    section.say(*map(context.labels.message, condensed(rough_tests)))
    if len(screening.outcome):
        caption = "Each outcome against each covariate, among respondents (design-based Wald test)."
        section.add(tables.outcome_tests(labelled(screening.outcome), "anova", caption))
    if len(screening.joint):
        caption = "What each covariate adds to all the others (design-based Wald test)."
        section.add(tables.outcome_tests(labelled(screening.joint), "extra", caption))
    section.add(callout("note", "Recommendation", plain(_advice(screening, context))))
    try:
        indicator = adjusted.r_indicator(covariates)
    except InputError as error:
        PrecisionWarning.warn(f"The R-indicator is left out. {error}")
        return
    section.say(
        f"The R-indicator is {indicator.r:.3f}, where 1 would mean that these covariates have no"
        " bearing on who responds. Sampling noise lowers it in a small sample. Corrected for that,"
        f" it is {indicator.corrected:.3f}. The partial indicators, which are not corrected, show"
        " how much each covariate matters: alone (unconditional), and beyond the others"
        " (conditional)."
    )
    table = labelled(indicator.partial).rename(columns=tables.heading_of)
    caption = "Partial R-indicators. Larger means less representative."
    section.table(table, "r-indicator", caption, {"Unconditional": 3, "Conditional": 3})
