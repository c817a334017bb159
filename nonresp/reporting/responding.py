"""The report's account of who responded, and of the covariates that bear on it."""

from collections.abc import Iterator, Sequence

import pandas as pd

from nonresp.diagnostics.covariates import covariate_groups
from nonresp.diagnostics.rates import response_rates
from nonresp.diagnostics.representativeness import Representativeness
from nonresp.diagnostics.screening import CAVEAT, Screening
from nonresp.digits import percent
from nonresp.errors import listing, plural
from nonresp.reporting import figures, tables
from nonresp.reporting.markdown import callout, figure, plain, table
from nonresp.sample import Sample
from nonresp.survey import Survey

STATUSES = {
    "respondents": "Respondents",
    "partial": "Partial respondents",
    "nonrespondents": "Eligible nonrespondents",
    "unknown": "Eligibility unknown",
    "ineligible": "Ineligible",
}


def overall(survey: Survey) -> Iterator[str]:
    sample, rates = survey._sample, survey.response_rates()
    counts, weighted = rates.to_dict("records")
    ineligible = f" and {counts['ineligible']:,.0f} proved ineligible" * bool(counts["ineligible"])
    yield plain(
        f"{_design(sample)} Of {plural(sample.count.sum(), 'unit')},"
        f" {sample.responding_count.sum():,.0f} responded{ineligible}. The response rate (AAPOR"
        f" RR1) is {percent(counts['RR1'])} unweighted and {percent(weighted['RR1'])} weighted."
    )
    rows = [
        (name, counts[kind], weighted[kind]) for kind, name in STATUSES.items() if counts.get(kind)
    ]
    yield table(
        pd.DataFrame(rows, columns=["Status", "Units", "Sum of base weights"]),
        "status",
        "What became of the sample.",
    )
    formula = "RR1 is complete responses over all units not known to be ineligible."
    if counts["unknown"]:
        formula += (
            " RR3 counts only a share e of the units of unknown eligibility, where e is the "
            "eligible share of the known units. RR5 counts none of them."
        )
    else:
        formula += " No unit's eligibility is unknown, so RR3 and RR5 are the same, whatever e is."
    if "partial" in counts:
        formula += " RR2, RR4 and RR6 also count partial responses."
    if counts["unknown"] or "partial" in counts:
        yield tables.response_rates(
            rates, ["Unweighted", "Weighted"], "Basis", "rates", "Response rates."
        )
    yield plain(formula)


def _design(sample: Sample) -> str:
    design, layout = sample.design, sample.layout
    if layout.is_census:
        return "The survey is a census, so all its variance comes from nonresponse."
    features = []
    if design.strata:
        features.append(
            f"{plural(layout.strata.size, 'stratum', 'strata')} of {layout.strata.title}"
        )
    if clusters := layout.stages[0].clusters:
        features.append(f"{plural(clusters.size, 'cluster')} of {design.cluster[0]}")
    features.append(
        f"{'equal' if layout.weight.min() == layout.weight.max() else 'unequal'} base weights"
    )
    corrected = design.population or design.stage_weights
    features.append(f"{'a' if corrected else 'no'} finite-population correction")
    return f"The design has {listing(features)}."


def by_covariate(survey: Survey, covariates: Sequence[str]) -> Iterator[str]:
    sample, whole = survey._sample, survey.response_rates().RR1.iloc[1]
    for place, name in enumerate(covariates, 1):
        rates = response_rates(sample, covariate_groups(sample, name), None, False).dropna(
            subset="RR1"
        )
        counts, weighted = (
            rates[rates.basis == basis].reset_index() for basis in ("unweighted", "weighted")
        )
        columns = ["level", "respondents", "nonrespondents"] + ["unknown"] * bool(
            counts.unknown.any()
        )
        shown = (
            counts[columns]
            .rename(columns=str.capitalize)
            .assign(**{"RR1": counts.RR1, "Weighted RR1": weighted.RR1})
        )
        shown, caption = tables.shortened(shown, f"Response by {name}.")
        yield table(shown, f"response-{place}", caption, {"RR1": percent, "Weighted RR1": percent})
        if len(weighted) <= figures.MOST_ROWS:
            drawing = figures.rates(
                list(weighted.level), list(weighted.RR1), whole, "Weighted response rate (RR1)"
            )
            finding = (
                f"By {name}, response runs from {weighted.RR1.min():.0%} to"
                f" {weighted.RR1.max():.0%}."
            )
            yield figure(drawing, f"response-{place}", finding, f"Bar chart. {finding}")


def tests(screening: Screening | None) -> Iterator[str]:
    if screening is None:
        yield plain(
            "The analysis lists no covariates, so none was tested. List some to screen them for"
            " classes and to see their balance.",
            CAVEAT,
        )
        return
    yield plain(
        "A covariate removes bias only if it is tied both to responding and to the outcome."
    )
    yield tables.response_tests(
        screening.response, "response-tests", "Response against each covariate."
    )
    if len(screening.outcome):
        yield tables.anova(
            screening.outcome,
            "anova",
            "Each outcome against each covariate, among respondents (one-way ANOVA).",
        )
    if len(screening.joint):
        yield tables.anova(
            screening.joint,
            "extra",
            "What each covariate adds to all the others (extra sum of squares).",
        )
    if len(screening.outcome) and (screening.response.method == "Rao-Scott").any():
        yield plain(
            "The analysis of variance ignores weights and clusters, so read its p-values as a"
            " guide."
        )
    yield callout("note", "Recommendation", plain(screening.recommendation))


def r_indicator(result: Representativeness | None) -> Iterator[str]:
    if result is None:
        return
    yield plain(
        f"The R-indicator is {result.r:.3f}, where 1 would mean that these covariates have no"
        " bearing on who responds. It is not corrected for sampling noise, which pulls it down in"
        " a small sample. The partial indicators show which covariates lower it: alone"
        " (unconditional), and beyond the others (conditional)."
    )
    shown = result.partial.rename(columns=str.capitalize)
    yield table(
        shown,
        "r-indicator",
        "Partial R-indicators. Larger means less representative.",
        {"Unconditional": 3, "Conditional": 3},
    )
