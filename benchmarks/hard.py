"""Do the intervals hold on hard populations? All are synthetic, and all have nonresponse.

python -m benchmarks.hard [--draws N] [--only TEXT]
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import nonresp as nr

SIZE = 20_000
MARGINS = {"a": 12, "b": 10, "d": 8, "e": 10}
"""Their 40 levels take 37 coefficients."""


def respond(frame: pd.DataFrame, random, together: str | None = None) -> pd.DataFrame:
    """65% of class 0 respond, and 85% of class 1. Each class has at least two who do."""
    units = pd.factorize(frame[together])[0] if together else np.arange(len(frame))
    while True:
        answered = random.random(len(frame))[units] < 0.65 + 0.2 * frame.c
        if np.bincount(frame.c[answered], minlength=2).min() > 1:
            return frame.assign(status=answered * 1)


def classed(frame: pd.DataFrame, design: nr.Design, random, together=None) -> nr.Survey:
    status = nr.Status("status", 1, 0, together=together)
    return nr.Survey(respond(frame, random, together), design, status).adjust(nr.Classes("c"))


@cache
def population() -> pd.DataFrame:
    random = np.random.default_rng(1992)
    frame = pd.DataFrame({"owner": np.arange(SIZE) // 5, "psu": np.arange(SIZE) // 100})
    frame["c"], frame["unit"] = frame.owner % 2, random.integers(0, 20, SIZE)
    level, noise = 1 + frame.c / 2, random.normal(size=SIZE)
    frame["counts"] = random.negative_binomial(0.25, 0.25 / (0.25 + 4 * level))
    frame["zeros"] = random.negative_binomial(2, 2 / (2 + 8 * level)) * (random.random(SIZE) < 0.25)
    frame["harvest"] = (random.random(SIZE) < 0.04 * level) * random.geometric(0.6, SIZE)
    frame["lognormal"] = level * random.lognormal(0, 2, SIZE)
    frame["patchy"] = random.poisson(3 * level * random.gamma(1, 1, SIZE)[frame.psu])
    frame["owned"] = 10 * level + 2 * random.normal(size=SIZE)[frame.owner] + 2 * noise
    frame["area"] = random.lognormal(0, 1, SIZE)
    frame["sized"] = frame.area * (10 * level + noise)
    for name, levels in MARGINS.items():
        frame[name] = random.integers(0, levels, SIZE)
    frame["linear"] = 20 + frame[list(MARGINS)].sum(axis=1) / 2 + 4 * noise
    return frame


def simple(size: int, frame: pd.DataFrame, random) -> nr.Survey:
    rows = frame.iloc[random.choice(len(frame), size, replace=False)]
    return classed(rows, nr.Design(population=len(frame)), random)


def clusters(drawn: int, frame: pd.DataFrame, random) -> nr.Survey:
    psus = random.choice(len(frame) // 100, drawn, replace=False)
    rows = np.concatenate([100 * psu + random.choice(100, 20, replace=False) for psu in psus])
    design = nr.Design(cluster="psu", population=[len(frame) // 100, 100])
    return classed(frame.iloc[rows], design, random)


def owners(kind: str, frame: pd.DataFrame, random) -> nr.Survey:
    """All the sites, half of them, or half of the clusters, each of four owners."""
    if kind == "census":
        return classed(frame, nr.Design(population="census"), random, "owner")
    units = frame.owner // 4 if kind == "clusters" else frame.index.to_series()
    size = units.nunique()
    rows = frame.assign(drawn=units)[units.isin(random.choice(size, size // 2, replace=False))]
    design = nr.Design(cluster="drawn" if kind == "clusters" else (), population=size)
    return classed(rows, design, random, "owner")


def by_size(size: int, frame: pd.DataFrame, random) -> nr.Survey:
    """Systematically from a shuffled list, by area. The largest are taken with certainty."""
    area, chance = frame.area.to_numpy(), np.zeros(len(frame))
    for _ in range(20):
        rest = chance < 1
        chance[rest] = np.minimum(area[rest] * (size - np.sum(~rest)) / area[rest].sum(), 1)
    order = random.permutation(len(frame))
    hits = np.diff(np.floor(np.cumsum([random.random(), *chance[order]]))) > 0
    rows = frame.assign(p=chance).iloc[order[hits]]
    rows = rows.assign(status=(random.random(len(rows)) < 0.8) * 1)
    survey = nr.Survey(
        rows, nr.Design(probability="p", replacement=False), nr.Status("status", 1, 0)
    )
    return survey.adjust(nr.Calibrate({"area": "sample"}))


@cache
def raked() -> nr.Rake:
    return nr.Rake({name: population()[name].value_counts().to_dict() for name in MARGINS})


def modelled() -> nr.Propensity:
    return nr.Propensity(" + ".join(f"C({name})" for name in MARGINS))


def margins(step: Callable, frame: pd.DataFrame, random) -> nr.Survey:
    """About 300 of 400 respond."""
    rows = frame.iloc[random.choice(len(frame), 400, replace=False)]
    rows = rows.assign(status=(random.random(400) < expit(0.3 + 0.15 * rows.a)) * 1)
    survey = nr.Survey(rows, nr.Design(population=len(frame)), nr.Status("status", 1, 0))
    return survey.adjust(step())


class Case(NamedTuple):
    """`least` is the coverage that it must reach; with `judged`, its SE must be right too."""

    name: str
    outcome: str
    draw: Callable[..., nr.Survey]
    least: float
    judged: bool = False
    rows: int = SIZE
    by: str | None = None
    variance: object = None
    mean: bool = False


SITES = {30: 0.92, 100: 0.935, 300: 0.935}
COUNTS = {"Negative binomial": "counts", "Zero-inflated": "zeros"}
OWNERS = {"census": "census", "half": "half the sites", "clusters": "half the clusters"}
MODELLED = partial(margins, modelled)
METHODS = {"": None, ", jackknife": nr.Jackknife(), ", bootstrap": nr.Bootstrap(100)}
CASES = [
    *(
        Case(f"{name} counts, {size} sites", outcome, partial(simple, size), least)
        for name, outcome in COUNTS.items()
        for size, least in SITES.items()
    ),
    Case("A rare harvest, by unit", "harvest", partial(simple, 1000), 0.93, by="unit"),
    Case("A lognormal tail, 200 units", "lognormal", partial(simple, 200), 0),
    *(Case(f"{size} clusters", "patchy", partial(clusters, size), 0.9) for size in (6, 12)),
    *(
        Case(f"Owners refuse together, {name}", "owned", partial(owners, kind), 0.93, True, 1000)
        for kind, name in OWNERS.items()
    ),
    *(
        Case(f"By size{name}", "sized", partial(by_size, 150), 0.925, True, 600, variance=method)
        for name, method in METHODS.items()
    ),
    Case("Raking with 37 coefficients", "linear", partial(margins, raked), 0.925, True),
    Case("A model with 37 coefficients, a mean", "linear", MODELLED, 0.925, True, mean=True),
    Case("A model with 37 coefficients", "linear", MODELLED, 0.925),
]


class Result(NamedTuple):
    """`low` is the share of intervals that lie wholly below the truth."""

    se_ratio: float
    coverage: float
    low: float
    high: float
    width: float
    """The median, over that of the symmetric intervals."""
    symmetric: float


def simulate(case: Case, draws: int, seed: int = 1) -> Result:
    random, frame = np.random.default_rng(seed), population().head(case.rows)
    truth = frame.groupby(case.by or np.zeros(len(frame)))[case.outcome]
    truth = (truth.mean() if case.mean else truth.sum()).to_numpy()
    rows = []
    with warnings.catch_warnings(action="ignore", category=nr.SurveyWarning):
        for draw in range(draws):
            method = case.variance
            if isinstance(method, nr.Bootstrap):
                method = nr.Bootstrap(method.replicates, draw)
            survey = case.draw(frame, random)
            estimated = survey.mean if case.mean else survey.total
            table = estimated(case.outcome, case.by, variance=method)
            rows.append(table[["estimate", "se", "lower", "upper", "df"]].to_numpy(float))
    estimate, se, lower, upper, df = np.transpose(rows, (2, 0, 1))
    se = np.nan_to_num(se)  # where every answer is 0, the symmetric interval is 0 to 0
    margin = stats.t.ppf(0.975, df) * se
    return Result(
        np.sqrt(np.mean(se**2) / estimate.var(axis=0, ddof=1).mean()),
        np.mean((lower <= truth) & (truth <= upper)),
        np.mean(upper < truth),
        np.mean(lower > truth),
        np.median(upper - lower) / np.median(2 * margin),
        np.mean(np.abs(estimate - truth) <= margin),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--only", default="", help="run the cases whose name holds this text")
    options = parser.parse_args()
    cases = [case for case in CASES if options.only in case.name]
    print("| Population | SE | Covers | Too low | Too high | Width | Symmetric covers |")
    print("|:------------|--:|--:|--:|--:|--:|--:|")
    missed = False
    with ProcessPoolExecutor() as pool:
        results = pool.map(partial(simulate, draws=options.draws), cases)
        for case, result in zip(cases, results, strict=True):
            shares = f"{result.coverage:.1%} | {result.low:.1%} | {result.high:.1%}"
            cells = (
                f"{result.se_ratio:.2f} | {shares} | {result.width:.2f} | {result.symmetric:.1%}"
            )
            print(f"| {case.name} | {cells} |", flush=True)
            missed |= result.coverage < case.least or (
                case.judged and abs(result.se_ratio - 1) > 0.07
            )
    sys.exit("Some case is out of bounds." if missed else 0)


if __name__ == "__main__":
    main()
