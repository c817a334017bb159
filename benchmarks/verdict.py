"""How often the report's verdict names the right direction, on synthetic surveys of known truth.

python -m benchmarks.verdict [DRAWS]
"""

import sys
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import nonresp as nr
from nonresp.analysis.loading import Analysis
from nonresp.errors import collected_warnings
from nonresp.informative.direction import weigh
from nonresp.reporting.verdict import indications

SIZE, POPULATION, DRAWS = 1000, 50_000, 500
STATUS = nr.Status.of("answered", 1, 0)


class Scenario(NamedTuple):
    evidence: tuple[str, ...]
    pull: float = 0.0
    """The log odds ratio of responding for having any of the outcome. At 0 there is no bias."""
    haste: float | None = None
    """The same for answering early, or answering a follow-up. By default the keenest do."""
    kind: str = ""


BOTH = "benchmark", "waves"
SCENARIOS = {
    "Benchmark, no bias": Scenario(("benchmark",)),
    "Benchmark, small bias": Scenario(("benchmark",), 0.3),
    "Benchmark, too high": Scenario(("benchmark",), 1),
    "Benchmark, too low": Scenario(("benchmark",), -1),
    "Waves, no bias": Scenario(("waves",)),
    "Waves, no bias, in a census": Scenario(("waves",), kind="census"),
    "Waves, no bias, skewed counts": Scenario(("waves",), kind="skewed"),
    "Waves, no bias, in clusters": Scenario(("waves",), kind="clusters"),
    "Waves, no bias, by a response model": Scenario(("waves",), kind="model"),
    "Waves, small bias": Scenario(("waves",), 0.3),
    "Waves, too high": Scenario(("waves",), 1),
    "Waves, too low": Scenario(("waves",), -1),
    "Waves that hide a bias": Scenario(("waves",), 1, 0),
    "Waves that mislead, no bias": Scenario(("waves",), 0, 1),
    "Waves that mislead, too high": Scenario(("waves",), 1, -1),
    "Benchmark and waves, no bias": Scenario(BOTH),
    "Benchmark and waves, too high": Scenario(BOTH, 1),
    "Benchmark and waves that mislead, no bias": Scenario(BOTH, 0, 1),
    "Benchmark and waves that mislead, too high": Scenario(BOTH, 1, -1),
    "Follow-up, no bias": Scenario(("follow-up",)),
    "Follow-up, still too high": Scenario(("follow-up",), 1),
    "Follow-up that removed the bias": Scenario(("follow-up",), 1, 0),
    "Another year's follow-up, no bias": Scenario(("earlier",)),
    "Another year's follow-up, too high": Scenario(("earlier",), 1),
}


def population(kind: str, random: np.random.Generator) -> pd.DataFrame:
    """Age bears on the outcome and on responding, so unadjusted waves always differ."""
    size = SIZE if kind == "census" else POPULATION
    age, village = random.normal(size=size), np.arange(size) // 25
    shared = random.normal(size=(2, size // 25))[:, village] * (kind == "clusters")
    band = np.digitize(age, [-0.5, 0.5])
    cause = age if kind == "model" else band - 1
    y = 1.0 * (
        random.random(size) < expit(0.6 * cause + shared[0] - (3 if kind == "skewed" else 0.5))
    )
    if kind == "skewed":
        y *= np.ceil(random.lognormal(1, 1, size))
    ease = 0.3 + 0.7 * cause + shared[1]
    return pd.DataFrame({"age": age, "band": band, "village": village, "y": y, "ease": ease})


def survey(
    units: pd.DataFrame, scenario: Scenario, followed_up: bool, random: np.random.Generator
) -> nr.Survey:
    if scenario.kind == "clusters":
        rows = units[units.village.isin(random.choice(POPULATION // 25, SIZE // 25, False))]
        design = nr.Design.of(cluster="village", population=POPULATION // 25)
    else:
        rows, design = units.sample(SIZE, random_state=random), nr.Design.of(population=len(units))
    keenness = rows.ease + scenario.pull * (rows.y > 0) + random.logistic(size=SIZE)
    answered, order = keenness > 0, keenness
    if scenario.haste is not None:
        order = rows.ease + scenario.haste * (rows.y > 0) + random.logistic(size=SIZE)
    wave = np.digitize(order.where(answered).rank(pct=True, ascending=False), [0.5, 0.8]) + 1
    asked = ~answered & followed_up & (random.random(SIZE) < 0.5)
    reached = asked & (order.where(~answered).rank(pct=True) > 0.5)
    rows = rows.assign(
        answered=answered * 1,
        wave=np.where(answered, wave, np.nan),
        again=(reached * 1).where(asked),
        y=rows.y.where(answered | reached),
    )
    steps: list[Any] = [
        nr.Propensity.of("age") if scenario.kind == "model" else nr.Classes.of("band")
    ]
    if followed_up:
        steps = [nr.Followup.of(nr.Status.of("again", 1, 0), by="band")]
    return nr.Survey(rows, design, STATUS).adjust(*steps)


def draw(units: pd.DataFrame, scenario: Scenario, random: np.random.Generator) -> list[float]:
    """The direction named, whether the evidence conflicts, the size named, and the true error."""
    evidence, truth = scenario.evidence, units.y.mean()
    adjusted = survey(units, scenario, "follow-up" in evidence, random)
    options = Analysis.of(
        data="",
        outcomes="y",
        benchmarks={"outcome": "y", "mean": truth} if "benchmark" in evidence else None,
        waves="wave" if "waves" in evidence else None,
        other_years=[survey(units, scenario, True, random)] if "earlier" in evidence else None,
    )
    estimates = adjusted.mean("y")
    context: Any = SimpleNamespace(
        options=options, adjusted=adjusted, study=adjusted.study, estimates=estimates
    )
    found = weigh(list(indications(context, estimates.iloc[0])), options.confidence)
    named = None if found.conflict else found.leading
    sign, size = (named.sign, named.bias / truth) if named else (0, np.nan)
    return [sign, found.conflict, size, estimates.estimate.iloc[0] / truth - 1]


def measure(name: str, draws: int) -> pd.DataFrame:
    scenario, random = SCENARIOS[name], np.random.default_rng(list(SCENARIOS).index(name))
    units = population(scenario.kind, random)
    with collected_warnings():
        found = [draw(units, scenario, random) for _ in range(draws)]
    return pd.DataFrame(found, columns=["sign", "conflict", "size", "error"])


def main(draws: int) -> None:
    print("| Evidence and truth | True bias | Says too high | Too low | Conflict | Size named |")
    print("|:------------|--:|--:|--:|--:|--:|")
    for name in SCENARIOS:
        verdicts = measure(name, draws)
        shares = [
            (verdicts.sign == 1).mean(),
            (verdicts.sign == -1).mean(),
            verdicts.conflict.mean(),
        ]
        size = f"{verdicts['size'].median():z.0%}" if verdicts["size"].count() > draws / 10 else ""
        cells = [name, f"{verdicts.error.mean():z.0%}", *(f"{share:.1%}" for share in shares), size]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else DRAWS)
