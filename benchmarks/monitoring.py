"""Are the standard errors honest on balanced samples and panels? On the synthetic coho network.

python -m benchmarks.monitoring [--draws N] [--only TEXT]
"""

import argparse
import sys
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import nonresp as nr
from nonresp.analysis.inputs import Data
from nonresp.analysis.loading import Analysis, LoadedAnalysis
from nonresp.analysis.revisits import Revisits
from nonresp.analysis.series import Series
from nonresp.analysis.trend import Trend
from nonresp.estimation.variance.intervals import critical_value
from tools import synthetic_coho as coho

SE_RATIO, COVERAGE = (0.93, 1.10), 0.93
PLACE = {"coordinates": ["easting", "northing"], "balanced": True}
STATUS = {"column": "status", "respondent": "Surveyed"}
STATUS |= {"nonrespondent": ["Denied", "Inaccessible"], "ineligible": "No habitat"}
YEARS = [2018, 2019, 2021]
COLUMNS = ["site", "land", "owner", "easting", "northing", "status", "spawners"]


@cache
def reaches() -> pd.DataFrame:
    return coho.population(np.random.default_rng(coho.SEED))


def _balanced(frame, chance, random):
    rows = coho.balanced_sample(frame[PLACE["coordinates"]].to_numpy(), chance, random)
    return frame.iloc[rows].assign(w=1 / chance[rows])


def _visited(sites, year, mood):
    """`mood` is uniform, and a site is denied if it is low."""
    codes = ["No habitat", "Denied"]
    status = np.select([~sites.habitat, mood < sites.land.map(coho.DENIAL)], codes, "Surveyed")
    return sites.assign(year=year, status=status, spawners=sites[year].where(status == "Surveyed"))


def equal(size, random):
    sites = _balanced(reaches(), np.full(coho.REACHES, size / coho.REACHES), random)
    return _visited(sites, 2019, random.random(size)), {"population": coho.REACHES}, {}


def unequal(random):
    """Fifty sites in each area, with chances of 1 to 2 to 4 by land."""
    parts = []
    for _, area in reaches().groupby("area"):
        size = area.land.map({"Public": 1, "Timber": 2, "Farm": 4}).to_numpy()
        parts.append(_balanced(area, 50 * size / size.sum(), random))
    design = {"weight": "w", "strata": "area", "replacement": False}
    return _visited(pd.concat(parts), 2019, random.random(200)), design, {}


def owners(random):
    """With 800 sites, an owner often has several."""
    sites, design, _ = equal(800, random)
    owner = pd.factorize(sites.owner.where(sites.owner != "", sites.site))[0]
    return _visited(sites, 2019, random.random(800)[owner]), design, {"together": "owner"}


CLASSES = [nr.Classes("land")]
ONE_YEAR = {
    "100 sites, classes": (partial(equal, 100), CLASSES),
    "200 sites, classes": (partial(equal, 200), CLASSES),
    "800 sites, classes": (partial(equal, 800), CLASSES),
    "200 sites, a response model": (partial(equal, 200), [nr.Propensity("C(land) + northing")]),
    "200 sites in strata, unequal chances": (unequal, CLASSES),
    "800 sites, owners who refuse together": (owners, CLASSES),
}
METHODS = {"Ours": None, "As spsurvey": "stevens-olsen", "Ignoring location": "linearized"}


def one_year(name, random):
    draw, steps = ONE_YEAR[name]
    frame, design, together = draw(random)
    survey = nr.Survey(frame, nr.Design(**design, **PLACE), nr.Status(**STATUS, **together))
    survey, habitat = survey.adjust(*steps), reaches()[reaches().habitat][2019]
    for heading, method in METHODS.items():
        for what, estimate in (("total", survey.total), ("mean", survey.mean)):
            row = estimate("spawners", variance=method).iloc[0]
            yield what, heading, row.estimate, row, habitat.agg(what.replace("total", "sum"))


def _years(panels, random, persistence=0.8, decider=None):
    """`decider` numbers whoever grants access to each reach. By default each has its own."""
    decider = np.arange(coho.REACHES) if decider is None else decider
    mood, years = random.random(coho.REACHES), []
    for year, rows in zip(YEARS, panels, strict=True):
        mood = np.where(random.random(len(mood)) < persistence, mood, random.random(len(mood)))
        years.append(_visited(reaches().iloc[rows], year, mood[decider[rows]]))
    return pd.concat(years)


def same_sites(random):
    rows = coho.balanced_order(reaches()[PLACE["coordinates"]].to_numpy(), 200, random)
    return _years([rows] * 3, random), {"design": {"population": coho.REACHES, **PLACE}}


def rotating(random):
    status = STATUS | {"together": "owner"}
    settings = {"design": {"population": coho.REACHES, **PLACE}, "status": status}
    return coho.programme(reaches(), random), settings


def simple(size, step, random):
    order = random.permutation(coho.REACHES)
    panels = [order[place * step :][:size] for place in range(3)]
    return _years(panels, random), {"design": {"population": coho.REACHES}}


def owned(step, place, random):
    """An owner decides for all their sites, and each year `step` sites are replaced."""
    frame = reaches()
    order = random.permutation(coho.REACHES)
    if place:
        order = coho.balanced_order(frame[PLACE["coordinates"]].to_numpy(), 800 + 2 * step, random)
    panels = [order[position * step :][:800] for position in range(3)]
    owner = pd.factorize(frame.owner.where(frame.owner != "", frame.site))[0]
    status = STATUS | {"together": "owner"}
    settings = {"design": {"population": coho.REACHES, **place}, "status": status}
    return _years(panels, random, decider=owner), settings


PANELS = {
    "Balanced, the same 200 sites": same_sites,
    "Balanced, rotating panels": rotating,
    "Simple random, 200 sites, three quarters kept": partial(simple, 200, 50),
    "Simple random, 40% of the network, three quarters kept": partial(simple, 1600, 400),
    "Owners, simple random, 800 sites, a quarter kept": partial(owned, 600, {}),
    "Owners, balanced, the same 800 sites": partial(owned, 0, PLACE),
    "A census": partial(simple, coho.REACHES, 0),
}


def _run(rows: pd.DataFrame, settings: dict) -> LoadedAnalysis:
    """An analysis of rows in memory, which spares writing and reading a file."""
    run = LoadedAnalysis(Path(), settings, Analysis.of(data="", **settings))
    run.__dict__.update(_data=Data(rows, [], []), id=())
    return run


def panel(name, random):
    frame, panel_settings = PANELS[name](random)
    steps = [{"classes": {"by": "land"}}]
    settings = {
        "status": STATUS,
        "outcomes": "spawners",
        "adjust": steps,
        "revisits": "site",
    } | panel_settings
    truth = reaches()[YEARS].sum()
    truths = {"change": truth[2019] - truth[2018], "slope": np.polyfit(YEARS, truth, 1)[0]}
    years = {str(year): frame.loc[frame.year == year, COLUMNS] for year in YEARS}
    trends, surveys = {}, {}
    for method in [None, "stevens-olsen"] if "balanced" in panel_settings["design"] else [None]:
        runs = {year: _run(rows, settings | {"variance": method}) for year, rows in years.items()}
        # The methods share one weighting, and so one search for neighbours.
        for year, run in runs.items():
            if year not in surveys:
                surveys[year] = run.adjusted
            run.__dict__["adjusted"] = surveys[year]
        estimates = {
            year: run.adjusted.total("spawners", variance=method) for year, run in runs.items()
        }
        trends["As spsurvey" if method else "Ours"] = Revisits(runs), estimates
    apart = {year: _run(rows, settings | {"revisits": []}) for year, rows in years.items()}
    trends["As independent"] = Revisits(apart), trends["Ours"][1]
    for heading, parts in trends.items():
        trend = Trend(Series(Path(), {}), *parts)
        for what, table in (("change", trend.change(1)), ("slope", trend.slopes)):
            yield what, heading, table[what].iloc[0], table.iloc[0], truths[what]


def simulate(name: str, draws: int, seed: int = 1) -> dict[tuple[str, str], tuple[float, ...]]:
    """By statistic and method: the root mean square SE over the true SD, the coverage, and the
    median of the interval's width over that of the symmetric one."""
    random, found = np.random.default_rng(seed), defaultdict(list)
    trial = one_year if name in ONE_YEAR else panel
    draws *= 2 if PANELS.get(name) is rotating else 1  # which lies nearest the bounds
    with warnings.catch_warnings(action="ignore", category=nr.SurveyWarning):
        for _ in range(draws):
            for what, heading, estimate, row, truth in trial(name, random):
                covered, width = row.lower <= truth <= row.upper, row.upper - row.lower
                found[what, heading].append((estimate, row.se, covered, width, row.df))
    results = {}
    for key, rows in found.items():
        estimate, se, covered, width, df = np.transpose(rows)
        se_ratio = np.sqrt(np.nanmean(se**2)) / estimate.std(ddof=1)
        width_ratio = np.nanmedian(width / (2 * critical_value(df, 0.95) * se))
        results[key] = se_ratio, covered.mean(), width_ratio
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--only", default="", help="run the cases whose name holds this text")
    options = parser.parse_args()
    names, missed = [name for name in ONE_YEAR | PANELS if options.only in name], False
    with ProcessPoolExecutor() as pool:
        every = pool.map(partial(simulate, draws=options.draws), names)
        for name, results in zip(names, every, strict=True):
            for what in dict.fromkeys(what for what, _ in results):
                by_method = {key[1]: figures for key, figures in results.items() if key[0] == what}
                cells = (
                    f"{key}: {ratio:.2f}, {hits:.1%}, {width:.2f}"
                    for key, (ratio, hits, width) in by_method.items()
                )
                print(f"| {name} | {what} | {' | '.join(cells)} |", flush=True)
                ratio, hits, _ = next(iter(by_method.values()))
                missed |= not (SE_RATIO[0] <= ratio <= SE_RATIO[1] and hits >= COVERAGE)
    sys.exit("Some case is out of bounds." if missed else 0)


if __name__ == "__main__":
    main()
