"""Is the table by unit right after a follow-up? The seasons are synthetic.

python -m benchmarks.units [--draws N] [--only TEXT]

Every hunter has one tag, for one of 40 units of very unequal size. About 55% report, and more of
the successful ones do. Some of the rest are telephoned, at a rate that depends on age, and 55%
answer.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import nonresp as nr
from nonresp.estimation.variance.combination import combined_arms

UNITS = 40
CALLED = np.array([0.3, 0.1, 0.15])
"""The share of the nonrespondents who are telephoned, in each of three age groups."""
TOTALS = ["harvest", "antlerless", "days"]
KEYS = ["outcome", "statistic", "level"]


class Case(NamedTuple):
    name: str
    hunters: int
    unit_on_tag: bool
    """Whether a nonrespondent's unit is known. Otherwise only an answer gives it."""
    sampled: float = 1.0


CASES = [
    Case("A census of 30,000", 30_000, unit_on_tag=False),
    Case("A census of 8,000, with the unit on the tag", 8_000, unit_on_tag=True),
    Case("A quarter of 40,000", 40_000, unit_on_tag=False, sampled=0.25),
]


class State(NamedTuple):
    """What stays the same from year to year. Each array has an entry for each unit."""

    share_of_hunters: np.ndarray
    success: np.ndarray
    habit: np.ndarray
    """What the unit adds to the log odds of reporting."""

    @classmethod
    def draw(cls, random: np.random.Generator) -> "State":
        size = random.lognormal(0, 1.1, UNITS)
        return cls(
            size / size.sum(), 0.22 * random.uniform(0.6, 1.4, UNITS), random.normal(0, 0.3, UNITS)
        )


def season(case: Case, state: State, random: np.random.Generator) -> pd.DataFrame:
    """Return one year's hunters, with the truth and what became of the report and the call."""
    size = case.hunters
    unit = random.choice(UNITS, size, p=state.share_of_hunters)
    age = random.choice(3, size, p=[0.1, 0.65, 0.25])
    hunted = random.random(size) < 0.82
    harvest = hunted & (random.random(size) < state.success[unit])
    log_odds = -0.25 + 0.9 * harvest + 0.3 * hunted + 0.4 * (age == 2) + state.habit[unit]
    reported = random.random(size) < expit(log_odds)
    called = ~reported & (random.random(size) < CALLED[age])
    columns = {
        "unit": unit,
        "age": age,
        "hunted": hunted * 1.0,
        "harvest": harvest * 1.0,
        "antlerless": harvest * (random.random(size) < 0.15) * 1.0,
        "days": hunted * (1.0 + random.negative_binomial(2, 0.4, size)),
        "report": reported * 1,
        "phone": np.where(called, random.random(size) < 0.55, np.nan),
    }
    return pd.DataFrame(columns)


def estimated(case: Case, hunters: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Return the table by unit, with each row's `truth`, and the `least` and `most` it could be."""
    rows = hunters.sample(frac=case.sampled, random_state=random)
    answered = (rows.report == 1) | (rows.phone == 1)
    unknown = ["hunted", *TOTALS] + ([] if case.unit_on_tag else ["unit"])
    seen = rows.assign(**{name: rows[name].where(answered) for name in unknown})
    design = nr.Design(population="census" if case.sampled == 1 else case.hunters)
    followup = nr.Followup(nr.Status("phone", 1, 0), nr.Design(strata="age"))
    survey = nr.Survey(seen, design, nr.Status("report", 1, 0)).adjust(followup)
    tables = [
        survey.total(TOTALS, "unit"),
        survey.ratio("harvest", "hunted", "unit"),
        survey.mean("days", "unit"),
    ]
    table = pd.concat(tables).query("n > 1").astype({"level": int}).set_index(KEYS)

    totals, counted = hunters.groupby("unit").sum(), rows[answered].groupby("unit").sum()
    tags = hunters.groupby("unit").size()
    truth = {(name, "total"): totals[name] for name in TOTALS}
    truth["harvest/hunted", "ratio"] = totals.harvest / totals.hunted
    truth["days", "mean"] = totals.days / tags
    table["truth"] = pd.concat(truth, names=KEYS)
    table["least"] = pd.concat({(name, "total"): counted[name] for name in TOTALS}, names=KEYS)
    table["most"] = np.where(table.index.get_level_values("statistic") == "ratio", 1, np.inf)
    return table.fillna({"least": 0}).dropna(subset="estimate")


def changes(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """Return each row's change between two independent years, as a trend report gives it."""
    before, after = before.align(after, join="inner")
    years = np.stack(
        [table[["estimate", "lower", "upper"]].to_numpy().T for table in (before, after)], -1
    )
    coefficients = np.tile([-1.0, 1.0], (len(after), 1))
    independent = np.tile(np.eye(2), (len(after), 1, 1))
    below, above = combined_arms(coefficients, np.abs(years[1:] - years[0]), independent)
    change = after.estimate - before.estimate
    truth = after.truth - before.truth
    return pd.DataFrame({"lower": change - below, "upper": change + above, "truth": truth})


def simulate(case: Case, draws: int, seed: int = 1) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tables by unit and their changes, over pairs of years in states drawn afresh."""
    random, tables, changed = np.random.default_rng(seed), [], []
    with warnings.catch_warnings(action="ignore", category=nr.SurveyWarning):
        for _ in range(draws // 2):
            state = State.draw(random)
            years = [estimated(case, season(case, state, random), random) for _ in range(2)]
            tables += years
            changed.append(changes(*years))
    return pd.concat(tables), pd.concat(changed)


def coverage(rows: pd.DataFrame) -> float:
    return ((rows.lower <= rows.truth + 1e-9) & (rows.truth - 1e-9 <= rows.upper)).mean()


def impossible(rows: pd.DataFrame) -> "pd.Series[bool]":
    """Return the rows with a limit beyond what is certain, or a false claim to be exact."""
    is_wrongly_exact = (rows.upper - rows.lower < 1e-9) & ~np.isclose(rows.estimate, rows.truth)
    return (rows.lower < rows.least - 1e-9) | (rows.upper > rows.most + 1e-9) | is_wrongly_exact


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200, help="the number of seasons")
    parser.add_argument("--only", default="", help="run the cases whose name holds this text")
    options = parser.parse_args()
    cases = [case for case in CASES if options.only in case.name]
    print("| Season | By unit | Covers | Impossible | Median width | Total width | Changes cover |")
    print("|:------------|:------|--:|--:|--:|--:|--:|")
    missed = False
    with ProcessPoolExecutor() as pool:
        results = pool.map(partial(simulate, draws=options.draws), cases)
        for case, (tables, changed) in zip(cases, results, strict=True):
            for key, rows in tables.groupby(["outcome", "statistic"], sort=False):
                width, of_changes = rows.upper - rows.lower, coverage(changed.sort_index().loc[key])
                cells = f"{coverage(rows):.1%} | {impossible(rows).mean():.1%}"
                cells += f" | {(width / rows.truth).median():.2f}"
                cells += f" | {width.sum() / rows.truth.sum():.2f} | {of_changes:.1%}"
                print(f"| {case.name} | {key[1].capitalize()} {key[0]} | {cells} |", flush=True)
                missed |= coverage(rows) < 0.93 or of_changes < 0.92 or impossible(rows).any()
                # A sample's smallest units expect under one event, and then any interval covers.
                missed |= key[1] == "total" and coverage(rows) > (
                    0.98 if case.sampled == 1 else 0.99
                )
    sys.exit("Some case is out of bounds." if missed else 0)


if __name__ == "__main__":
    main()
