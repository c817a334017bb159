"""The ledger's figures, as the package computes them now.

Each function returns the figures of one study, under the keys that data/ledger.yml uses.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

import nonresp as nr
from nonresp import formulas
from nonresp.analysis.loading import LoadedAnalysis
from nonresp.errors import collected_warnings
from nonresp.project import ANALYSES, DATA
from nonresp.simulation import summaries
from nonresp.simulation.populations import PATTERN_SHARES, PATTERNS, SLOPES

Figures = dict[str, ArrayLike]


def figures() -> Figures:
    sources = coho, elk, electricity, followup, simulation, weighting, identities
    with collected_warnings():
        return {key: values for source in sources for key, values in source().items()}


def _analysis(name: str, **parameters: int) -> LoadedAnalysis:
    return nr.load_analysis(ANALYSES / f"{name}.yml", parameters)


def _total(survey: nr.Survey, outcome: str = "harvest") -> "pd.Series[float]":
    return survey.total(outcome).iloc[0]


def coho() -> Figures:
    """Return the figures of the coho spawner surveys."""
    sites, auc = _analysis("coho"), "reconstructed_auc"
    years = [_analysis("coho-status", year=year).survey for year in range(1998, 2002)]
    rates = pd.concat([survey.response_rates().head(1) for survey in [*years, sites.survey]])
    counts = rates.assign(sites=rates.respondents + rates.nonrespondents + rates.unknown)
    areas = nr.Survey(
        pd.read_csv(DATA / "coho-1999-areas.csv"), nr.Design.of(count="sites"), sites.survey.status
    )
    screening, mean = sites.survey.screen("landowners", auc), sites.survey.mean(auc).iloc[0]
    anova = screening.outcome.iloc[0]
    miles = nr.Poststratify(("landowners",), DATA / "coho-1999-stream-miles.csv")
    surveys = sites.survey, sites.adjusted, sites.survey.adjust(miles)
    variance = (anova["between"] + anova["within"]) / (mean.n - 1)
    return {
        "coho_rates": 100 * rates.RR1.iloc[:4],
        "coho_counts": counts.iloc[[1, 4]][["respondents", "sites"]],
        "coho_areas": areas.screen("area").response[["statistic", "p"]],
        "coho_owners": screening.response.statistic,
        "coho_moments": [mean.estimate, variance, mean.se],
        "coho_totals": [_total(survey, auc).estimate for survey in surveys],
        "coho_error": formulas.sarndal(sites.adjusted, auc) ** 0.5,
        "coho_anova": anova[["between", "within", "F"]],
    }


def elk() -> Figures:
    """Return the figures of Harrod and Lesser's (2006) census of elk hunters."""
    census = _analysis("elk")
    design, status = census.survey.design, census.survey.status
    returns = pd.read_csv(DATA / "elk-2001-returns.csv").groupby("covariate", sort=False)
    screening = census.survey.screen("age", "harvest")
    anova, total = screening.outcome.iloc[0], _total(census.adjusted)
    land = pd.read_csv(DATA / "elk-2001-published-anova.csv")["between"].iloc[-1]
    ages = census.survey.response_rates("age").query("basis == 'unweighted'").set_index("level")
    poststrata = census.survey.adjust(
        nr.Poststratify(("age",), ages.respondents + ages.nonrespondents)
    )
    terms = formulas.oh_scheuren(census.adjusted, "harvest", as_printed=True).sum()
    crossed = nr.Survey(pd.read_csv(DATA / "elk-2001-weapon-age.csv"), design, status)
    empty = crossed.response_rates(["weapon", "age"]).query("respondents == 0").iloc[0]
    return {
        "elk_tests": [
            nr.Survey(rows, design, status).screen("level").response.statistic[0]
            for _, rows in returns
        ],
        "elk_oldest": ages.loc[["65+"], ["nonrespondents", "respondents"]],
        "elk_age_test": screening.response.statistic,
        "elk_anova": anova[["between", "F"]],
        "elk_residual": anova["between"] + anova["within"] - land,
        "elk_totals": [total.estimate, _total(poststrata).estimate],
        "elk_terms": [*terms, terms.sum()],
        "elk_interval": total.estimate + np.array([-1.96, 1.96]) * terms.sum() ** 0.5,
        "elk_first_term": formulas.oh_scheuren(census.adjusted, "harvest").class_sizes.sum(),
        "elk_poststrata": formulas.oh_scheuren(poststrata, "harvest").to_numpy().sum(),
        "elk_error": total.se,
        "elk_empty_class": empty.nonrespondents,
    }


def electricity() -> Figures:
    """Return the figures of Chang and Butar's electricity survey."""
    town = _analysis("electricity")
    before, after = _total(town.survey, "kwh"), _total(town.adjusted, "kwh")
    conditional = formulas.chang_butar(town.adjusted, "kwh")
    return {
        "town_total": before.estimate,
        "town_error": before.se,
        "town_classes": after.estimate,
        "town_variances": [conditional.variance, conditional.mse],
        "town_sarndal": formulas.sarndal(town.adjusted, "kwh") ** 0.5,
        "town_linearized": after.se,
    }


def followup() -> Figures:
    """Return the figures of the elk hunters' follow-ups in Starcevich (2010)."""
    years = {year: _analysis("elk-followup", year=year) for year in (2001, 2003)}
    by_year, pooled = nr.compare_followups(
        {year: years[year].adjusted for year in years}, "harvest"
    )
    assert pooled is not None
    returns_2001, returns_2003 = (_total(year.survey) for year in years.values())
    double_sampling = [_total(year.adjusted) for year in years.values()]
    half_width = 1.96 * returns_2001.se / np.sqrt(1 - years[2001].survey.response_rates().RR1[0])
    tilted = _total(_analysis("elk-tilt").adjusted)
    crude = years[2003].survey.adjust(
        nr.Tilt.of("harvest", odds_ratio=by_year.table_odds_ratio.iloc[0])
    )
    return {
        "licences": [year.frame.hunters.astype(int).sum() for year in years.values()],
        "followup_tests": [*by_year.chi_square, pooled.chi_square],
        "odds_2001": by_year.table_odds_ratio.iloc[0],
        "odds_2003": by_year.table_odds_ratio.iloc[1],
        "equal_odds": pooled.equal_odds_p,
        "returns_2001": returns_2001.estimate + np.array([0, -half_width, half_width]),
        "returns_2003": returns_2003.estimate,
        "double_sampling": [[total.estimate, total.se] for total in double_sampling],
        "bounds": years[2001].survey.sensitivity("harvest", "total").bounds(),
        "carried": [tilted.estimate, _total(crude).estimate],
        "carried_error": tilted.se,
        "carried_gaps": [
            100 * (total.estimate / double_sampling[1].estimate - 1)
            for total in (tilted, returns_2003)
        ],
        "collapsed": [_intercept_only_totals(year) for year in years.values()],
    }


def _intercept_only_totals(year: LoadedAnalysis) -> list[float]:
    """Return two propensity estimators' totals, from score models that have no covariates."""
    options = {"followup": year.options.adjust[0], "firth": False, "weighted": False}
    recipes = nr.Scores.of("harvest", "1", "1", **options).recipes()
    return [_total(year.survey.adjust(*recipes[name])).estimate for name in ("PSAE R", "PSAE MAR")]


def simulation() -> Figures:
    """Return the figures of the simulation in Starcevich (2010)."""
    mcar = summaries.beside_published(summaries.stored("results")).query("estimator == 'MCAR'")
    first_year_gaps, later_gaps = mcar.gap[mcar.population == 1], mcar.gap[mcar.population > 1]
    printed, tilt = (
        summaries.performance(summaries.stored(name).query("population > 1")).set_index("Estimator")
        for name in ("published", "tilt")
    )
    return {
        "simulated_means": [
            PATTERN_SHARES @ expit(PATTERNS @ slopes) for slopes in SLOPES.values()
        ],
        "simulated_gaps": [first_year_gaps.mean(), first_year_gaps.max()],
        "simulated_misses": (later_gaps > 0.03).sum(),
        "simulated_worst": mcar.loc[
            [later_gaps.idxmax()], ["relative_bias", "relative_bias_printed"]
        ],
        "printed_best": printed.loc[["WC JCR"]].iloc[:, :4],
        "simulated_tilt": tilt.loc[["Tilt"]].iloc[:, :4],
    }


def weighting() -> Figures:
    """Return the figures of Zins and Sand's (2016) poststratification and raking."""
    cells, by = pd.read_csv(DATA / "zins-hair-eyes.csv"), ["hair", "eyes"]
    students = nr.Survey(cells, nr.Design.of(population=cells.population.sum(), count="sample"))
    poststrata = students.adjust(nr.Poststratify(tuple(by), cells.set_index(by).population))
    schools = nr.Survey(
        pd.read_csv(DATA / "zins-schools.csv"), nr.Design.of(weight="weight", count="schools")
    )
    totals = {"type": {"E": 4421, "H": 755, "M": 1018}, "met_target": {"No": 1072, "Yes": 5122}}
    passes = schools.adjust(nr.Rake(totals)).adjustments[0].tables["cells"]
    return {
        "hair_and_eyes": poststrata.weights / students.weights,
        **{f"raking_{number}": rows.weight for number, rows in passes.groupby("iteration")},
    }


def identities() -> Figures:
    """Return the figures of Platek and Gray's identities and tables.

    The identities hold for any data, so they are checked on seven synthetic units.
    """
    weights = np.arange(1.0, 8)
    units = {"status": list("RRRRRNN"), "weight": weights, "true": [5, 4, 7, 2, 9, 3, 8]}
    survey = nr.Survey(
        pd.DataFrame({**units, "y": [6, 4, None, 2, 4.4, None, None]}),
        nr.Design.of(weight="weight"),
        nr.Status.of("status", "R", nonrespondent="N"),
    ).impute(nr.Impute.of("y", "mean"))
    adjusted = [
        survey.adjust(nr.Classes.of(rate=rate, complete=complete))
        for rate in ("unweighted", "weighted")
        for complete in (None, "y")
    ]
    parts = formulas.error_components(adjusted[0], "y", "true")
    filled = [
        survey.completed.y.fillna(formulas.implicit_values(weighted, "y")) for weighted in adjusted
    ]
    counts = pd.read_csv(DATA / "platek-reinterview.csv", index_col="truth")
    factors = pd.read_csv(DATA / "platek-factors.csv")
    bands = formulas.factor_distribution(np.repeat(factors.factor, factors.cells), 1.05)
    return {
        "components": _total(adjusted[0], "y").estimate - parts.sum(),
        "implicit": [
            _total(weighted, "y").estimate - weights @ values
            for weighted, values in zip(adjusted, filled, strict=True)
        ],
        "reinterview": np.diag(formulas.misclassification(counts)),
        "critical_cells": bands.cells[bands.critical].sum(),
    }
