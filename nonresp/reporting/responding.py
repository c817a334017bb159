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
from nonresp.errors import InputError, PrecisionWarning, listing, plural
from nonresp.reporting import figures, tables
from nonresp.reporting.markdown import callout, plain, prose
from nonresp.reporting.section import Context, Section
from nonresp.sampling.covariates import covariate_groups
from nonresp.sampling.groups import divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import ASKED, ELIGIBLE


def overall(section: Section, context: Context) -> None:
    survey = context.analysis.survey
    weighed, rates = survey.study.sample, survey.response_rates()
    sample = weighed.unweighted_full_sample or weighed
    counts, weighted = rates.to_dict("records")
    finding = (
        f"Of {plural(sample.count.sum(), 'unit')}, {sample.responding_count.sum():,.0f} responded"
    )
    if counts["ineligible"]:
        finding += f" and {counts['ineligible']:,.0f} proved ineligible"
    rate, weighted_rate = percent(counts["RR1"]), percent(weighted["RR1"])
    finding += f". The response rate is {rate} unweighted"
    finding += "." if weighed.unweighted_full_sample else f" and {weighted_rate} weighted."
    section.say(_design(weighed, context.labels), *map(str, context.analysis.matches))
    if weighed.adjusted_elsewhere and not weighed.unweighted_full_sample:
        finding = "The data list no nonrespondent, so they do not show the survey's response rate."
    section.conclude("Response", finding)
    if weighed.adjusted_elsewhere:
        section.conclude("Final weights", _adjusted_elsewhere(weighed))
    _dispositions(section, context, sample)
    if weighed.adjusted_elsewhere and sample.is_complete:
        return
    rates = rates.dropna(subset="RR1")
    section.add(prose(*_other_rates("partial" in counts, bool(counts["unknown"]))))
    bases = list(rates.basis.str.capitalize())
    section.add(tables.response_rates(rates, bases, "Basis", "rates", "Response rates."))


def _adjusted_elsewhere(sample: Sample) -> str:
    errors = (
        "The standard errors treat the weights as fixed. They leave out that the adjustment and the"
        " number of eligible units were estimated, and any precision that the adjustment gained."
    )
    if sample.layout.replicated:
        errors = "The standard errors include it only if it was redone in each replicate weight."
    return (
        f"The adjustment for nonresponse was made elsewhere, and is part of the weights."
        f" So the estimates called unadjusted have it too, and no rate can be weighted. {errors}"
    )


def _dispositions(section: Section, context: Context, sample: Sample) -> None:
    cells, column = status_groups(sample), sample.status.column if sample.status else ""
    shown: dict[str, Any] = {
        "Meaning": [level[0] for level in cells.levels],
        "Status": [context.labels.level(column, " ".join(level[1:])) for level in cells.levels],
        "Units": list(cells.sum(sample.count)),
    }
    caption = "What became of the sample."
    if has_extents(sample) and not sample.layout.is_census:
        table = extents(sample, [()], context.options.inference)
        totals, shares = (table[table.statistic == own] for own in ("total", "proportion"))
        decimals, eligible = tables.shared_places(totals), sample.count @ sample.rows(ELIGIBLE)
        for name, last in zip(shown, (TARGET, "All together", eligible), strict=True):
            shown[name].append(last)
        shown |= {"Extent": (totals.estimate, decimals), "SE": (totals.se, decimals)}
        shown |= {"Share": (shares.estimate, percent), "SE of share": (shares.se, percent)}
        caption += (
            " An extent is the sum of the base weights: so much of the frame has that status."
        )
    section.table(shown, "status", caption)


def _other_rates(has_partial: bool, has_unknown: bool) -> Iterator[str]:
    if has_unknown:
        yield """RR3 counts only a share $e$ of the units of unknown eligibility, the eligible share
            of the known units, and RR5 counts none of them."""
    if has_partial:
        yield "RR2, RR4 and RR6 add the partial responses to the numerator."


def _design(sample: Sample, labels: Labels) -> str:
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
    words = f"The design has {listing(features)}."
    if design.balanced:
        words += " The sample was drawn spatially balanced."
    if sample.status and (owner := sample.status.together):
        words += f" Units with the same {labels.name(owner)} are taken to respond together."
    return words


def frame_variables(context: Context) -> list[str]:
    """Those listed; or else the strata and the steps' columns, if known for every unit."""
    study, listed = context.study, context.options.covariates
    sample = study.sample
    if sample.adjusted_elsewhere:
        return []
    if listed or sample.is_complete:
        return list(listed)
    used = [name for link in study.chain.fitted_steps for name in link.adjustment.covariates]
    named = [*sample.design.strata, *used]
    asked = sample.rows(ASKED)
    return [
        name
        for name in dict.fromkeys(map(sample.columns.name, filter(sample.columns.has, named)))
        if not sample.columns.gaps(name, asked)[asked].any()
        and 1 < covariate_groups(sample, name).size <= figures.MOST_ROWS
    ]


def by_covariate(section: Section, context: Context) -> None:
    sample, covariates = context.study.sample, frame_variables(context)
    caption = "Respondents against nonrespondents, who include units of unknown eligibility."
    if unweighted_full_sample := sample.unweighted_full_sample:
        sample = replace(
            unweighted_full_sample,
            layout=replace(
                unweighted_full_sample.layout, weight=np.ones(len(unweighted_full_sample))
            ),
        )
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
    whole = context.adjusted.response_rates().RR1.iloc[1]
    drawn = [part for part in parts if len(part) <= figures.MOST_ROWS]
    together = drawn and sum(map(len, drawn)) <= figures.MOST_ROWS
    for place, part in enumerate([pd.concat(drawn)] if together else drawn, 1):
        several = part.Variable.nunique() > 1
        names = list(part.Variable + ": " + part.Level if several else part.Level)
        rates = part["Response rate"].to_numpy()
        low, high = (f"{rates[row]:.0%} ({names[row]})" for row in (rates.argmin(), rates.argmax()))
        finding = f"Response runs from {low} to {high}."
        if rates.min() == rates.max():
            finding = f"Response is {rates[0]:.0%} in every group."
        draw = partial(figures.rates, names, list(rates), whole, "Weighted response rate (RR1)")
        section.figure(draw, f"response-{place}", finding, "Bar chart")


def _by_level(sample: Sample, name: str, labels: Labels) -> pd.DataFrame:
    groups = covariate_groups(sample, name)
    silent = sample.rows(ASKED) & ~sample.responded
    sizes = [groups.sum(sample.base_weights * rows) for rows in (sample.responded, silent)]
    rows = {
        "Variable": name,
        "level": groups.names,
        "Answered": groups.sum(sample.responding_count),
        "Did not": groups.sum(sample.count * silent),
        "Share of respondents": divide(sizes[0], sizes[0].sum(), np.nan),
        "Share of the others": divide(sizes[1], sizes[1].sum(), np.nan),
        "Response rate": response_rates(sample, groups, None, False).RR1.to_numpy()[1::2],
    }
    known = pd.DataFrame(rows).dropna(subset="Response rate")
    return labels.by_level(known, "Variable").rename(columns=tables.heading_of)


def _advice(screening: Screening, context: Context) -> str:
    """The recommendation, less what the weighting already does."""
    study, labels = context.study, context.labels
    columns, edits = study.adjusted.sample.columns, study.adjusted.sample.edits
    read = [name for link in study.chain.fitted_steps for name in link.adjustment.covariates]
    read = [columns.name(name) for name in read if columns.has(name)]
    used = set(read).union(*(edits.origins(columns, name) for name in read))
    met = [name for name in screening.recommended if columns.name(name) in used]
    if unmet := [name for name in screening.recommended if name not in met]:
        if met:
            return (
                f"The weighting already uses {labels.names(met)}. The tests point to"
                f" {labels.names(unmet)} as well: tied both to responding and to an outcome."
            )
    elif met:
        return f"The tests point to {labels.names(met)}, which the weighting already uses."
    sentences = screening.recommendation.removesuffix(f" {CAVEAT}").split(". ")
    tested = screening.response.covariate
    return ". ".join(own if "derive:" in own else labels.within(own, tested) for own in sentences)


def tests(section: Section, context: Context) -> None:
    adjusted, options, covariates = context.adjusted, context.options, frame_variables(context)
    if adjusted.study.sample.adjusted_elsewhere:
        section.say("No covariate was tested, since that takes the nonrespondents' base weights.")
        return
    if not covariates:
        section.say("No variable that is known for nonrespondents too was tested.")
        return
    screening = adjusted.screen(covariates, options.outcomes, categorical=options.categorical)

    def named(rows: pd.DataFrame) -> pd.DataFrame:
        columns = rows.columns.intersection(["covariate", "outcome"])
        return rows.assign(**{own: rows[own].map(context.labels.name) for own in columns})

    caption = "Response against each covariate."
    section.add(tables.response_tests(named(screening.response), "response-tests", caption))
    if len(screening.outcome):
        caption = "Each outcome against each covariate, among respondents (design-based Wald test)."
        section.add(tables.outcome_tests(named(screening.outcome), "anova", caption))
    if len(screening.joint):
        caption = "What each covariate adds to all the others (design-based Wald test)."
        section.add(tables.outcome_tests(named(screening.joint), "extra", caption))
    section.add(callout("note", "Recommendation", plain(_advice(screening, context))))
    try:
        result = adjusted.r_indicator(covariates)
    except InputError as error:
        PrecisionWarning.warn(f"The R-indicator is left out. {error}")
        return
    section.say(
        f"The R-indicator is {result.r:.3f}, where 1 would mean that these covariates have no"
        " bearing on who responds. Corrected for sampling noise, which pulls it down in a small"
        f" sample, it is {result.corrected:.3f}. The partial indicators, which are not corrected,"
        " show which covariates lower it: alone (unconditional), and beyond the others"
        " (conditional)."
    )
    shown = named(result.partial).rename(columns=tables.heading_of)
    caption = "Partial R-indicators. Larger means less representative."
    section.table(shown, "r-indicator", caption, {"Unconditional": 3, "Conditional": 3})
