"""Repeating a survey many times, to see a method's bias and whether its intervals are honest."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import pandas as pd

from nonresp.errors import collected_warnings
from nonresp.survey import Survey
from nonresp.teaching.deer import Chance, as_survey, hunters, sample
from nonresp.weighting.base import Step

BIAS, NOISE, COVERAGE = "Bias", "Error of the bias", "Coverage"


def truth_of(estimates: pd.DataFrame) -> float:
    """Return the population's true value of the total or mean in the table's first row."""
    values = hunters[estimates.outcome.iloc[0]]
    return float(values.sum() if estimates.statistic.iloc[0] == "total" else values.mean())


def repeat(methods: Mapping[str, Callable[[int], pd.DataFrame]], times: int = 200) -> pd.DataFrame:
    """Run each method with many seeds, and summarize its estimates against the truth.

    Parameters
    ----------
    methods : mapping
        A function for each name. It takes a seed, and returns a table of one estimate.
    times : int
        The number of seeds.

    Returns
    -------
    DataFrame
        A row for each method, with its relative bias and that bias's Monte Carlo error, the
        standard deviation of its estimates, its root mean square standard error, and its coverage.
    """
    with collected_warnings():
        runs = [[method(seed) for method in methods.values()] for seed in range(times)]
    rows = [_summary(pd.concat(tables)) for tables in zip(*runs, strict=True)]
    return pd.DataFrame(rows, pd.Index(methods, name="Method"))


def _summary(runs: pd.DataFrame) -> dict[str, float]:
    truth = truth_of(runs)
    return {
        BIAS: runs.estimate.mean() / truth - 1,
        NOISE: float(runs.estimate.std()) / len(runs) ** 0.5 / truth,
        "Actual SD": float(runs.estimate.std()),
        "Typical SE": (runs.se**2).mean() ** 0.5,
        COVERAGE: ((runs.lower <= truth) & (truth <= runs.upper)).mean(),
    }


def trial(
    recipes: Mapping[str, Sequence[Step]],
    chance: Chance = "mar",
    outcome: str = "harvest",
    times: int = 200,
    **sampling: Any,
) -> pd.DataFrame:
    """Estimate a total under each list of steps, on the same repeated samples of hunters.

    Parameters
    ----------
    recipes : mapping
        A list of weighting steps for each name.
    chance : str, float or array
        The chance of responding: a column of `hunters`, one number, or a number for each hunter.
    outcome : str
        The column whose total is estimated.
    times : int
        The number of samples.
    **sampling
        Further arguments of `sample`, such as `size` or `follow_up`.

    Returns
    -------
    DataFrame
        A row for each recipe, with the columns that `repeat` gives.
    """

    @lru_cache(1)
    def survey(seed: int) -> Survey:
        return as_survey(sample(chance, seed=seed, **sampling))

    def total(steps: Sequence[Step], seed: int) -> pd.DataFrame:
        return survey(seed).adjust(*steps).total(outcome)

    return repeat({name: partial(total, steps) for name, steps in recipes.items()}, times)
