"""Write data/elk-synthetic.csv: made-up hunters who match the printed margins of 2001.

Returns by weapon and age, by land, residency and gender, and the respondents' harvest by age are
as Harrod and Lesser (2006) print them. The follow-up's counts, and so the nonrespondents' success
rate, are those of Starcevich (2010). Everything else is invented here.
"""

from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(__file__).parent.parent / "data"
LOG_ODDS_OF_SUCCESS = {"Private": 1.3, "Nonresident": 0.5, "Bow": -0.9, "Muzzle-loader": -0.2}


def pick(hunters: pd.DataFrame, size: int, random: np.random.Generator) -> pd.Index:
    """Exactly `size` successful hunters, the likelier for their covariates."""
    covariates = hunters[["weapon", "land", "residency"]]
    luck = covariates.map(lambda level: LOG_ODDS_OF_SUCCESS.get(level, 0.0)).sum(axis=1)
    return (luck + random.logistic(size=len(luck))).nlargest(size).index


def synthetic_hunters(seed: int = 2001) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    crossed, returns, harvest, followup = (
        pd.read_csv(DATA / f"elk-{name}.csv")
        for name in ("2001-weapon-age", "2001-returns", "2001", "followup-2001")
    )
    hunters = (
        crossed.loc[crossed.index.repeat(crossed.hunters)]
        .drop(columns="hunters")
        .reset_index(drop=True)
    )
    for (covariate, status), rows in returns.groupby(["covariate", "status"]):
        if covariate not in crossed:
            hunters.loc[hunters.status == status, covariate] = random.permutation(
                rows.level.repeat(rows.hunters).to_numpy(dtype=object)
            )
    hunters["true_harvest"], hunters["followup"] = 0, ""
    for row in harvest[harvest.harvest == 1].itertuples():
        alike = hunters[(hunters.status == "Returned") & (hunters.age == row.age)]
        hunters.loc[pick(alike, row.hunters, random), "true_harvest"] = 1

    missing, answers = (
        hunters[hunters.status == "Not returned"],
        followup[followup.followup == "Answered"],
    )
    rate = np.average(answers.harvest, weights=answers.hunters)
    hunters.loc[pick(missing, round(rate * len(missing)), random), "true_harvest"] = 1
    for row in followup.dropna(subset="followup").itertuples():
        free = hunters[(hunters.status == "Not returned") & (hunters.followup == "")]
        free = free if np.isnan(row.harvest) else free[free.true_harvest == row.harvest]
        hunters.loc[random.choice(free.index, row.hunters, replace=False), "followup"] = (
            row.followup
        )
    seen = (hunters.status == "Returned") | (hunters.followup == "Answered")
    hunters["synthetic_harvest"] = hunters.true_harvest.astype(str).where(seen, "")
    return hunters.groupby(list(hunters.columns)).size().rename("hunters").reset_index()


if __name__ == "__main__":
    synthetic_hunters().to_csv(DATA / "elk-synthetic.csv", index=False, lineterminator="\n")
