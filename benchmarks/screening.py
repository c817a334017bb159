"""How often the test of an outcome rejects a true null, and the R-indicator's bias.

python -m benchmarks.screening [TEXT]    # TEXT picks cases by name
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import nonresp as nr

DRAWS = 1000
TOLERATED = 0.02, 0.09
"""The aim is 3% to 8%; this allows for Monte Carlo error."""
OUTCOMES = ["normal", "count", "binary", "category"]
STATUS = nr.Status("answered", respondent=1, nonrespondent=0)


class Case(NamedTuple):
    """A synthetic sample in which the covariate has no bearing on any outcome's mean."""

    rows: int = 400
    levels: int = 4
    clusters: int = 0
    strata: int = 1
    covariate: str = "unit"
    """What it describes: a unit, a cluster, a stratum, or ("mixed") a cluster in one level."""
    weighted: bool = False
    by_size: bool = False
    """Whether units of low weight have the more variable normal outcomes."""
    census: bool = False
    first_share: float | None = None
    """The share of the first level, if the levels are not alike."""
    first_spread: float = 1.0
    """What multiplies the normal outcome's standard deviation in the first level."""
    beyond: bool = False
    """Whether the test is of what it adds to a related covariate that does bear on outcomes."""

    @property
    def design(self) -> nr.Design:
        if self.census:
            return nr.Design.of(population="census")
        return nr.Design.of(weight="w", strata="stratum", cluster="psu" if self.clusters else ())

    def draw(self, random: np.random.Generator) -> pd.DataFrame:
        rows, units = self.rows, self.clusters or self.rows
        psu = np.arange(rows)
        if self.clusters:
            sizes = random.uniform(0.5, 1.5, units)
            psu = random.choice(units, rows, p=sizes / sizes.sum())
        stratum = psu % self.strata
        shares = np.full(self.levels, 1 / self.levels)
        if self.first_share:
            shares[:] = (1 - self.first_share) / (self.levels - 1)
            shares[0] = self.first_share
        places = (random.permutation(units) + 0.5) / units
        of_cluster = np.searchsorted(shares.cumsum(), places)[psu]
        of_unit = random.choice(self.levels, rows, p=shares)
        mixed = np.where(of_cluster == 0, 0, random.integers(1, self.levels, rows))
        kinds = {"unit": of_unit, "cluster": of_cluster, "stratum": stratum, "mixed": mixed}
        x = kinds[self.covariate]
        other = np.where(random.random(rows) < 0.4, x % 2, random.integers(0, 2, rows))

        effect = random.normal(0, 0.6, units)[psu] * bool(self.clusters) + self.beyond * other
        if self.covariate != "stratum":
            effect = effect + stratum / self.strata
        w = random.lognormal(0, 0.7 * self.weighted, rows)
        noise = random.normal(size=rows) * np.where(x == 0, self.first_spread, 1) / w**self.by_size
        w *= (1 + stratum % 4) ** (1 if self.clusters else 2)
        outcomes = {
            "normal": effect + noise,
            "count": random.poisson(np.exp(effect) * random.gamma(0.3, 1 / 0.3, rows)),
            "binary": 1 * (effect + random.logistic(size=rows) > 2),
            "category": np.digitize(effect + random.logistic(size=rows), [0, 1.5]),
        }
        answered = random.random(rows) < np.where(x % 2, 0.8, 0.6)
        columns = {name: np.where(answered, values, np.nan) for name, values in outcomes.items()}
        columns |= {"x": x, "other": other, "answered": 1 * answered}
        return pd.DataFrame(columns | {"w": w, "stratum": stratum, "psu": psu})


CASES = {
    "Simple random": Case(),
    "Simple random, 40 units": Case(40, 3),
    "Census": Case(census=True),
    "Stratified": Case(strata=4),
    "Stratified, testing the strata": Case(strata=4, covariate="stratum"),
    "Unequal weights": Case(weighted=True),
    "Unequal weights, 20 levels": Case(levels=20, weighted=True),
    "Unequal weights, by size": Case(weighted=True, by_size=True),
    "A level of 6 answers": Case(levels=2, first_share=0.025),
    "A level of 24 answers": Case(levels=2, first_share=0.1),
    "A level of 60 answers, with twice the spread": Case(1000, 2, first_share=0.1, first_spread=2),
    "A level of 6 answers, with twice the spread": Case(400, 2, first_share=0.025, first_spread=2),
    "60 clusters, unit covariate": Case(1200, clusters=60),
    "60 clusters, cluster covariate": Case(1200, clusters=60, covariate="cluster"),
    "60 clusters, one level clustered": Case(1200, 6, 60, covariate="mixed"),
    "60 clusters, a level of 6 answers": Case(1200, 2, 60, first_share=0.008),
    "60 clusters, a level of 3 clusters": Case(1200, 2, 60, covariate="cluster", first_share=0.05),
    "8 clusters, unit covariate": Case(clusters=8),
    "8 clusters, cluster covariate of 2 levels": Case(400, 2, 8, covariate="cluster"),
    "12 clusters, cluster covariate": Case(clusters=12, covariate="cluster"),
    "8 clusters, 20 levels": Case(levels=20, clusters=8),
    "15 strata of 2 clusters, weights, unit covariate": Case(600, 4, 30, 15, weighted=True),
    "15 strata of 2 clusters, weights, cluster covariate": Case(
        600, 4, 30, 15, "cluster", weighted=True
    ),
    "15 strata of 2 clusters, weights, testing the strata": Case(
        600, 4, 30, 15, "stratum", weighted=True
    ),
    "Beyond another covariate, unequal weights": Case(weighted=True, beyond=True),
    "Beyond another covariate, 20 clusters": Case(600, 4, 20, covariate="cluster", beyond=True),
}
LIMITS = {
    "A level of 6 answers, with twice the spread",
    "60 clusters, a level of 3 clusters",
    "15 strata of 2 clusters, weights, testing the strata",
}
"""Where the test is known not to hold its level."""
R_CASES = ["Simple random", "Census", "Unequal weights", "60 clusters, cluster covariate"]


def rejections(case: Case, draws: int = DRAWS) -> pd.DataFrame:
    """By outcome, the share of `p` and of `anova_p` that is under 5%."""
    random, design, tests = np.random.default_rng(1), case.design, []
    covariates = ["other", "x"] if case.beyond else ["x"]
    with warnings.catch_warnings(action="ignore", category=nr.SurveyWarning):
        for _ in range(draws):
            survey = nr.Survey(case.draw(random), design, STATUS)
            found = survey.screen(covariates, OUTCOMES, categorical="category")
            table = found.joint[1::2] if case.beyond else found.outcome
            tests.append(table[["outcome", "p", "anova_p"]])
    every = pd.concat(tests)
    outcome = every.pop("outcome").str.split("=").str[0]
    return (every < 0.05).groupby(outcome.to_numpy(), sort=False).mean()


def indicators(case: Case, gap: float, draws: int = DRAWS) -> np.ndarray:
    """By draw, `r` and `corrected`. Chances are 0.6 plus or minus `gap`, so R is 1 - 2 `gap`."""
    random, design, found = np.random.default_rng(1), case.design, []
    for _ in range(draws):
        frame = case.draw(random)
        chance = 0.6 + gap * np.where(frame.x % 2, 1, -1)
        frame["answered"] = 1 * (random.random(len(frame)) < chance)
        result = nr.Survey(frame, design, STATUS).r_indicator(["x", "other"])
        found.append((result.r, result.corrected))
    return np.array(found)


def main(text: str = "") -> bool:
    held = True
    print("| Case | Normal | Count | 0/1 | Category |\n|:------------|---:|---:|---:|---:|")
    for name in (name for name in CASES if text in name):
        rates = rejections(CASES[name])
        held &= name in LIMITS or bool(rates.p.between(*TOLERATED).all())
        cells = [f"{row.p:.1%} ({row.anova_p:.0%})" for row in rates.itertuples()]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print("\n| Case | True R = 1 | 0.8 | 0.6 |\n|:------------|---:|---:|---:|")
    for name in (name for name in R_CASES if text in name):
        means = [indicators(CASES[name], gap).mean(axis=0) for gap in (0, 0.1, 0.2)]
        cells = [f"{corrected:.3f} ({r:.3f})" for r, corrected in means]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    return held


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
