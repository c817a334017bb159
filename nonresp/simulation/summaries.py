"""Simulation results, summed up over scenarios and set beside the published ones."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from nonresp.project import DATA
from nonresp.simulation.populations import Scenario
from nonresp.simulation.run import Settings, simulate

KEYS = [*Scenario._fields, "estimator"]
PERFORMANCE_DIGITS = {
    "Mean bias": 3,
    "Worst bias": 3,
    "Mean coverage": 3,
    "Worst coverage": 3,
    "Mean RMSE": 1,
}


def stored(name: str) -> pd.DataFrame:
    """Return simulation results that ship with the package.

    Parameters
    ----------
    name : str
        The table's name, such as "results" for our run, or "published" for the thesis's figures.

    Returns
    -------
    DataFrame
        A row for each scenario and estimator.
    """
    return pd.read_csv(DATA / f"simulation-{name}.csv")


def fresh(populations: int, seed: int, out: str) -> pd.DataFrame:
    """Run the simulation, or resume it, and return its results.

    Parameters
    ----------
    populations : int
        The number of populations drawn in each scenario.
    seed : int
        The seed of the random draws.
    out : str
        The folder that keeps the results.

    Returns
    -------
    DataFrame
        A row for each scenario and estimator.
    """
    return simulate(Settings(populations=populations, seed=seed), Path(out))


def performance(results: pd.DataFrame) -> pd.DataFrame:
    """Summarize each estimator over the scenarios.

    Parameters
    ----------
    results : DataFrame
        A row for each scenario and estimator.

    Returns
    -------
    DataFrame
        Each estimator's mean and worst absolute relative bias, mean and worst coverage, and mean
        RMSE.
    """
    by_estimator = results.assign(bias=results.relative_bias.abs()).groupby("estimator", sort=False)
    table = by_estimator.agg({"bias": ["mean", "max"], "coverage": ["mean", "min"], "rmse": "mean"})
    return table.set_axis(list(PERFORMANCE_DIGITS), axis=1).reset_index(names="Estimator")


def stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Stack several tables of performance into one.

    Parameters
    ----------
    tables : mapping
        Tables from `performance`, each keyed by a note to append to its estimators' names.

    Returns
    -------
    DataFrame
        The tables, one below another.
    """
    return pd.concat(
        [table.assign(Estimator=table.Estimator + note) for note, table in tables.items()]
    )


def beside_published(results: pd.DataFrame) -> pd.DataFrame:
    """Join simulation results to the figures that the thesis prints.

    Parameters
    ----------
    results : DataFrame
        A row for each scenario and estimator.

    Returns
    -------
    DataFrame
        The rows that both have. The thesis's columns end in `_printed`, and `gap` is the absolute
        difference in relative bias.
    """
    both = results.merge(stored("published"), on=KEYS, suffixes=("", "_printed"))
    return both.assign(gap=(both.relative_bias - both.relative_bias_printed).abs())


def gaps(both: pd.DataFrame) -> pd.DataFrame:
    """Summarize how far each estimator's results are from the thesis's.

    Parameters
    ----------
    both : DataFrame
        The result of `beside_published`.

    Returns
    -------
    DataFrame
        For each estimator, the mean gap in bias in each population. For population 1, it also has
        the mean difference in coverage and the median ratio of RMSEs.
    """
    table = both.pivot_table("gap", "estimator", "population", sort=False).add_prefix("Bias ")
    first = both[both.population == 1]
    table["Coverage"] = (first.coverage - first.coverage_printed).groupby(first.estimator).mean()
    table["RMSE"] = (first.rmse / first.rmse_printed).groupby(first.estimator).median()
    return table.rename_axis(index="Estimator", columns=None)
