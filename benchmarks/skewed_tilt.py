"""A carried-forward tilt on synthetic skewed counts, by score, with and without `drift`.

python -m benchmarks.skewed_tilt
"""

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import nbinom

import nonresp as nr
from nonresp.errors import collected_warnings

UNITS, FOLLOWED, DRAWS = 1000, 150, 400
DRIFT = 1.5
COUNTS = nbinom(0.4, 0.4 / 2.4)
"""A mean of 2 and a standard deviation of 3.5, with 49% zeros."""
SCORES = {
    "any": lambda y: y > 0,
    "rank": lambda y: COUNTS.cdf(y - 1) + COUNTS.cdf(y),
    "value": lambda y: y / COUNTS.std(),
}
DESIGN, STATUS = nr.Design(population=100 * UNITS), nr.Status("answered", 1, 0)


def draw(truth: str, odds_ratio: float, random: np.random.Generator) -> pd.DataFrame:
    """A sample in which the odds of responding follow the score named `truth`."""
    y = COUNTS.rvs(UNITS, random_state=random)
    score = SCORES[truth](y)
    answered = random.random(UNITS) < expit(np.log(odds_ratio) * (score - score.mean()))
    return pd.DataFrame({"y": y, "answered": answered * 1})


def surveys(
    truth: str, odds_ratio: float, change: float, random: np.random.Generator
) -> tuple[nr.Survey, nr.Survey]:
    """An earlier survey with its follow-up, and this year's without one."""
    then, now = draw(truth, odds_ratio, random), draw(truth, odds_ratio * change, random)
    followed = then.index.isin(then.index[then.answered == 0][:FOLLOWED])
    then["followup"] = np.where(followed, "yes", None)
    then["y"], now["y"] = then.y.where(followed | then.answered), now.y.where(now.answered == 1)
    source = nr.Survey(then, DESIGN, STATUS).adjust(nr.Followup(nr.Status("followup", "yes")))
    return source, nr.Survey(now, DESIGN, STATUS)


def measure(truth: str, odds_ratio: float, drift: float, tilts: list[tuple[str, float]]) -> None:
    """A row for each score and `drift`. The true change is lognormal, within `drift` in 95%."""
    random, rows = np.random.default_rng(0), []
    for _ in range(DRAWS):
        change = drift ** (random.normal() / 1.96)
        source, survey = surveys(truth, odds_ratio, change, random)
        for score, allowed in tilts:
            with collected_warnings() as notes:
                tilt = nr.Tilt("y", source=source, score=score, drift=allowed)
                mean = survey.adjust(tilt).mean("y").iloc[0]
            warned = any("extreme values" in note for note in notes)
            rows.append((score, allowed, mean.estimate, mean.lower, mean.upper, warned))
    table = pd.DataFrame(rows, columns=["score", "drift", "estimate", "lower", "upper", "warned"])
    for (score, allowed), fits in table.groupby(["score", "drift"], sort=False):
        error, width = fits.estimate / COUNTS.mean() - 1, (fits.upper - fits.lower) / COUNTS.mean()
        covered = (fits.lower <= COUNTS.mean()) & (COUNTS.mean() <= fits.upper)
        print(
            f"| {truth}, {odds_ratio:g} | {drift:g} | {score} | {allowed:g} | {error.mean():z.1%} |"
            f" {np.sqrt((error**2).mean()):.1%} | {covered.mean():.1%} | {width.median():.0%} |"
            f" {fits.warned.mean():.0%} |",
            flush=True,
        )


def main() -> None:
    print("| Truth | True drift | `score` | `drift` | Bias | RMSE | Coverage | Width | Warned |")
    print("|:---|--:|:---|--:|--:|--:|--:|--:|--:|")
    each_score = [(score, 1.0) for score in ("value", "any", "rank")]
    for truth, odds_ratio in (("any", 2), ("rank", 2), ("rank", 0.5), ("value", 0.7)):
        measure(truth, odds_ratio, 1, each_score)
    for drift in (DRIFT, 2):
        measure("rank", 2, drift, [("rank", 1), ("rank", drift)])


if __name__ == "__main__":
    main()
