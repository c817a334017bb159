"""A response model's bias with and without calibration, and how often it warns of imbalance.

python -m benchmarks.propensity [DRAWS]

The Swiss municipalities and the NHIS sample are skipped unless they lie in ../shared.
"""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import nonresp as nr
from nonresp.errors import collected_warnings
from nonresp.project import ROOT
from nonresp.weighting.formula import Formula

SHARED = ROOT.parent / "shared"
SIZE, DRAWS = 500, 200
STATUS = nr.Status.of("answered", 1, 0)


class Scenario(NamedTuple):
    name: str
    population: pd.DataFrame
    """The units, with the outcome `y` and the true `chance` of responding."""
    formula: str


def by_size(label: str, units: pd.DataFrame, size: str) -> Iterator[Scenario]:
    """Yield wrong and right models of a response that depends on a skewed size."""
    fifth, logged = pd.qcut(units[size], 5, labels=False), np.log(units[size])
    logged, log_size = (logged - logged.mean()) / logged.std(), f"log({size})"
    mechanisms = [
        ("wrong: rises by fifths", np.linspace(0.35, 0.85, 5)[fifth], size),
        ("wrong: falls by fifths", np.linspace(0.85, 0.35, 5)[fifth], size),
        ("wrong: rises with log size", expit(0.5 + 0.8 * logged), size),
        ("wrong: falls with log size", expit(0.5 - 0.8 * logged), size),
        ("wrong: peaks in the middle fifth", np.array([0.4, 0.7, 0.8, 0.7, 0.4])[fifth], size),
        ("wrong: peaks in the middle fifth", np.array([0.4, 0.7, 0.8, 0.7, 0.4])[fifth], log_size),
        ("wrong: dips in the middle fifth", np.array([0.8, 0.5, 0.3, 0.5, 0.8])[fifth], log_size),
        ("right: constant", 0.6, size),
        ("right: rises with size", expit(units[size] / units[size].mean()), size),
        ("right: rises with log size", expit(0.5 + 0.8 * logged), log_size),
        ("right: falls with log size", expit(0.5 - 0.5 * logged), log_size),
    ]
    for name, chance, formula in mechanisms:
        yield Scenario(f"{label}, {name}", units.assign(chance=chance), formula)


def scenarios() -> Iterator[Scenario]:
    random = np.random.default_rng(0)
    x, group = random.normal(size=20_000), random.integers(0, 4, 20_000)
    units = pd.DataFrame({"x": x, "group": group, "y": 10 + 2 * x + random.normal(size=len(x))})
    linear, stepped = expit(0.8 * x + 0.3 * group), 0.85 - 0.55 * (x > 0)
    yield Scenario("Synthetic, right: linear", units.assign(chance=linear), "x + C(group)")
    yield Scenario("Synthetic, wrong: a step", units.assign(chance=stepped), "x + C(group)")
    if (path := SHARED / "populations" / "swiss.csv.gz").exists():
        yield from by_size("Swiss", pd.read_csv(path).rename(columns={"Airind": "y"}), "POPTOT")


def measure(scenario: Scenario, draws: int) -> dict[str, object]:
    """Return the rates of warnings, and the relative errors against each full sample's mean."""
    random, units = np.random.default_rng(1), scenario.population
    margins = [
        f"C({name})" if coded else name
        for name, coded in Formula.parse(scenario.formula).variables.items()
    ]
    model = nr.Propensity(scenario.formula)
    calibration = nr.Calibrate(dict.fromkeys(margins, "sample"), "raking")
    rows, refused = [], 0
    for _ in range(draws):
        drawn = units.iloc[random.choice(len(units), SIZE, replace=False)]
        answered = random.random(SIZE) < drawn.chance
        data = drawn.assign(answered=answered * 1, y=drawn.y.where(answered))
        survey = nr.Survey(data, nr.Design(population=len(units)), STATUS)
        try:
            with collected_warnings() as notes:
                plain = survey.adjust(model).weights
            with collected_warnings():
                calibrated = survey.adjust(model, calibration).weights
        except nr.InputError:
            refused += 1
            continue
        errors = [np.average(drawn.y, weights=w) - drawn.y.mean() for w in (plain, calibrated)]
        warned = [any(words in note for note in notes) for words in ("wrong shape", "calibrate:")]
        rows.append([*warned, *(error / units.y.mean() for error in errors)])
    figures = np.array(rows, dtype=float)
    of_imbalance, of_either, bias, calibrated_bias = figures.mean(axis=0)
    return {
        "Response": scenario.name,
        "Model": scenario.formula,
        "Warns of imbalance": f"{of_imbalance:.0%}",
        "Or of drift": f"{of_either:.0%}",
        "Bias": f"{bias:+.0%}",
        "Median error": f"{np.median(figures[:, 2]):+.0%}",
        "Bias, calibrated": f"{calibrated_bias:+.0%}",
        "Refused": refused,
    }


def main() -> None:
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else DRAWS
    table = pd.DataFrame([measure(scenario, draws) for scenario in scenarios()])
    print(table.to_string(index=False))
    if (path := SHARED / "surveys" / "nhis.csv").exists():
        design = nr.Design(weight="svywt", strata="stratum", cluster="psu")
        survey = nr.Survey(pd.read_csv(path), design, nr.Status.of("resp", 1, 0))
        with collected_warnings() as notes:
            model = nr.Propensity("age + C(hisp) + C(race) + C(parents_r) + C(educ_r)")
            survey.adjust(model).mean("age")
        print(f"Warnings on the NHIS model: {len(notes)}")


if __name__ == "__main__":
    main()
