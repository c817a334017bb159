"""Do the intervals hold on real populations? They lie outside the project, in ../shared.

python -m benchmarks.real [--draws N] [--only TEXT]

About 60% respond, at random given the fifth of a size measure and a group.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import nonresp as nr
from nonresp.diagnostics.publishable import Publishable

SHARED = Path(__file__).absolute().parents[2] / "shared"
STATUS = nr.Status("answered", 1, 0)


class Population(NamedTuple):
    file: str
    outcome: str
    size_measure: str
    group: str
    domain: str


POPULATIONS = {
    "Schools": Population("populations/schools.csv.gz", "api00", "meals", "stype", "cname"),
    "Farms": Population("populations/farms.csv.gz", "acres92", "largef82", "region", "state"),
    "Swiss": Population("populations/swiss.csv.gz", "Airind", "POPTOT", "REG", "CT"),
    "Hospitals": Population("surveys/smho_N874.csv", "EXPTOTAL", "BEDS", "hosp.type", "hosp.type"),
    "Belgium": Population(
        "populations/belgium.csv.gz", "TaxableIncome", "Tot03", "Province", "Province"
    ),
}


@cache
def load(name: str) -> pd.DataFrame:
    """Return the population under common column names, with each unit's chance of responding."""
    population = POPULATIONS[name]
    raw = pd.read_csv(SHARED / population.file)
    raw = raw[raw[population.outcome] >= 0]
    fifth = pd.qcut(raw[population.size_measure].rank(method="first"), 5, labels=False)
    group = pd.factorize(raw[population.group], sort=True)[0] % 2
    frame = pd.DataFrame(
        {
            "y": raw[population.outcome],
            "size": raw[population.size_measure],
            "fifth": fifth,
            "group": group,
            "domain": raw[population.domain].astype(str),
            "district": raw.get("dnum", 0),
            "chance": expit(0.45 - 0.35 * (fifth - 2) + 0.5 * (group - 0.5)),
        }
    )
    return frame.reset_index(drop=True)


def steps_of(weighting: str, frame: pd.DataFrame) -> list:
    classes = nr.Classes(["fifth", "group"], collapse=2)
    if weighting == "classes":
        return [classes]
    if weighting == "raking":
        return [
            nr.Rake({name: frame[name].value_counts().to_dict() for name in ("fifth", "group")})
        ]
    if weighting == "a propensity":
        return [nr.Propensity("fifth + group")]
    return [classes, nr.Calibrate({"size": float(frame["size"].sum())}, size=len(frame))]


class Case(NamedTuple):
    population: str
    sampled: int
    weighting: str
    least: float
    """The coverage that the case must reach."""
    by_domain: bool = False
    districts: bool = False

    @property
    def name(self) -> str:
        sample = f"{self.sampled} whole districts" if self.districts else self.sampled
        return f"{self.population}, {sample}, {self.weighting}"


SAMPLES = [
    ("Schools", 500, "classes"),
    ("Farms", 500, "classes"),
    ("Swiss", 500, "raking"),
    ("Hospitals", 200, "a propensity"),
    ("Belgium", 150, "raking"),
]
CALIBRATED = "classes and calibration to size"
CASES = [
    *(Case(*sample, least=0.9, by_domain=True) for sample in SAMPLES),
    *(Case(*sample, least=0.85) for sample in SAMPLES),
    Case("Schools", 40, "classes", 0.9, districts=True),
    Case("Belgium", 150, CALIBRATED, 0.92),
    Case("Swiss", 500, CALIBRATED, 0.92),
]
LEAST_IF_FIT_TO_PUBLISH = 0.93


def draw(case: Case, random: np.random.Generator) -> nr.Survey:
    frame = load(case.population)
    if case.districts:
        districts = frame.district.unique()
        rows = frame[frame.district.isin(random.choice(districts, case.sampled, replace=False))]
        design = nr.Design(cluster="district", population=len(districts))
    else:
        rows = frame.iloc[random.choice(len(frame), case.sampled, replace=False)]
        design = nr.Design(population=len(frame))
    answered = random.random(len(rows)) < rows.chance
    rows = rows.assign(answered=answered * 1, y=rows.y.where(answered))
    return nr.Survey(rows, design, STATUS).adjust(*steps_of(case.weighting, frame))


def simulate(case: Case, draws: int, seed: int = 1) -> pd.DataFrame:
    """Return a row for each interval of a mean, with the truth and the symmetric margin."""
    random, frame, tables = np.random.default_rng(seed), load(case.population), []
    truth = frame.groupby("domain").y.mean() if case.by_domain else {"": frame.y.mean()}
    with warnings.catch_warnings(action="ignore", category=nr.SurveyWarning):
        for _ in range(draws // 4 if case.by_domain else draws):
            tables.append(draw(case, random).mean("y", "domain" if case.by_domain else None))
    rows = pd.concat(tables, ignore_index=True).dropna(subset="lower")
    rows["truth"] = rows.level.map(truth)
    rows["margin"] = stats.t.ppf(0.975, rows.df) * rows.se.fillna(0)
    rows["covered"] = (rows.lower <= rows.truth) & (rows.truth <= rows.upper)
    rows["fit"] = ~Publishable().flags(rows)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000, help="a quarter as many by domain")
    parser.add_argument("--only", default="", help="run the cases whose name holds this text")
    options = parser.parse_args()
    if not SHARED.is_dir():
        print("The real populations are absent, so there is nothing to measure.")
        return
    cases = [case for case in CASES if options.only in case.name]
    print("| Sample | Means | Covers | Width | Symmetric covers | Fit to publish | Those cover |")
    print("|:------------|:---|--:|--:|--:|--:|--:|")
    missed, fit_rows = False, []
    with ProcessPoolExecutor() as pool:
        results = pool.map(partial(simulate, draws=options.draws), cases)
        for case, rows in zip(cases, results, strict=True):
            width = ((rows.upper - rows.lower) / (2 * rows.margin)).median()
            symmetric = ((rows.estimate - rows.truth).abs() <= rows.margin).mean()
            cells = f"{rows.covered.mean():.1%} | {width:.2f} | {symmetric:.1%}"
            cells += f" | {rows.fit.mean():.0%} | {rows.covered[rows.fit].mean():.1%}"
            means = "By domain" if case.by_domain else "The whole"
            print(f"| {case.name} | {means} | {cells} |", flush=True)
            missed |= rows.covered.mean() < case.least
            fit_rows += [rows[rows.fit]] if case.by_domain else []
    if fit_rows:
        coverage = pd.concat(fit_rows).covered.mean()
        print(f"\nDomain means that are fit to publish cover {coverage:.1%} over all populations.")
        missed |= coverage < LEAST_IF_FIT_TO_PUBLISH and not options.only
    sys.exit("Some case is out of bounds." if missed else 0)


if __name__ == "__main__":
    main()
