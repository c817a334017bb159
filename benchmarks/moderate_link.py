"""How often the range for a moderate link holds the truth, and its width over the interval's.

python -m benchmarks.moderate_link [DRAWS]

The real populations are skipped unless they lie in ../shared/populations.
"""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

import nonresp as nr
from nonresp.errors import collected_warnings
from nonresp.informative.sensitivity import range_around
from nonresp.project import ROOT

POPULATIONS = ROOT.parent / "shared" / "populations"
DRAWS = 500
STATUS = nr.Status.of("answered", 1, 0)
REAL = {
    "School scores": ("schools", "api00", "meals", 500),
    "Farm acres": ("farms", "acres92", "largef82", 500),
    "Swiss industrial area": ("swiss", "Airind", "POPTOT", 500),
    "Belgian income": ("belgium", "TaxableIncome", "Tot03", 150),
}
"""Each population's file, outcome, covariate of the classes, and sample size."""


class Scenario(NamedTuple):
    name: str
    population: pd.DataFrame
    """The units, with the outcome `y` and the weighting class `band`, from 0 to 2."""
    size: int


def scenarios() -> Iterator[Scenario]:
    random = np.random.default_rng(0)
    for design, units, size in (("sample", 20_000, 600), ("census", 2000, 2000)):
        band = random.integers(0, 3, units)
        outcomes = {
            "normal": 10 + band + random.normal(0, 2, units),
            "skewed counts": random.negative_binomial(0.5, 1 / (2 + 2 * band)),
            "0/1": (random.random(units) < 0.2 + 0.1 * band) * 1,
        }
        for name, y in outcomes.items():
            yield Scenario(
                f"Synthetic {name}, {design}", pd.DataFrame({"y": y, "band": band}), size
            )
    for name, (file, outcome, covariate, size) in REAL.items():
        if (path := POPULATIONS / f"{file}.csv.gz").exists():
            table = pd.read_csv(path).dropna(subset=[outcome, covariate])
            band = pd.qcut(table[covariate].rank(method="first"), 3, labels=False)
            yield Scenario(name, pd.DataFrame({"y": table[outcome], "band": band}), size)


def links(y: "pd.Series[float]") -> dict[str, np.ndarray]:
    """Return each mechanism's addition to the log odds of responding.

    The last two are a step, and not a line in the normal score: the odds double or halve for values
    above the median.
    """
    score = np.log(2) * ndtri((y.rank().to_numpy() - 0.5) / len(y))
    step = np.log(2) * ((y > y.median()).to_numpy() - 0.5)
    return {"None": 0 * score, "Up": score, "Down": -score, "Step up": step, "Step down": -step}


def measure(scenario: Scenario, link: np.ndarray, draws: int) -> str:
    """Return the range's coverage of the mean, the interval's, and the median ratio of widths."""
    random, units = np.random.default_rng(1), scenario.population
    chance, truth = expit(0.4 * units.band.to_numpy() + link), units.y.mean()
    rows = []
    for _ in range(draws):
        chosen = random.choice(len(units), scenario.size, replace=False)
        answered = random.random(scenario.size) < chance[chosen]
        drawn = units.iloc[chosen]
        data = drawn.assign(answered=answered * 1, y=drawn.y.where(answered))
        with collected_warnings():
            survey = nr.Survey(data, nr.Design(population=len(units)), STATUS)
            adjusted = survey.adjust(nr.Classes("band"))
            row = adjusted.mean("y").iloc[-1]
            # This is `range()`, without working the interval out a second time.
            lower, upper = range_around(adjusted.sensitivity("y"), row)
        widening = (upper - lower) / (row.upper - row.lower)
        rows.append((lower <= truth <= upper, row.lower <= truth <= row.upper, widening))
    covered, by_interval, widenings = np.array(rows, dtype=float).T
    return f"{covered.mean():.0%} ({by_interval.mean():.0%}) x{np.median(widenings):.1f}"


def main() -> None:
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else DRAWS
    table = {
        scenario.name: {
            name: measure(scenario, link, draws)
            for name, link in links(scenario.population.y).items()
        }
        for scenario in scenarios()
    }
    print("The range's coverage (the interval's), and the range's width over the interval's")
    print(pd.DataFrame(table).T.to_string())


if __name__ == "__main__":
    main()
