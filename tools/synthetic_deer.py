"""Write the synthetic deer hunters: the lessons' population, and two years' samples as workbooks.

python -m tools.synthetic_deer
"""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from nonresp.project import DATA

AREAS = {"North": 40, "Central": 80, "South": 120}
HUNTERS_PER_AREA = 50
AGES = ["18 to 34", "35 to 54", "55 and over"]
ODDS_RATIO = 2.5


def population(seed: int = 0) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    area = np.repeat(np.arange(sum(AREAS.values())), HUNTERS_PER_AREA)
    region, size = np.repeat(list(AREAS), list(AREAS.values()))[area], len(area)
    age = random.choice(3, size, p=[0.35, 0.4, 0.25])
    visitor, rifle, draw = (
        random.random(size) < 0.2,
        random.random(size) < 0.65,
        random.random(size),
    )
    planned = np.clip(random.gamma(3.5, 2.8, size).round(), 1, 30).astype(int)
    game = random.uniform(-0.14, 0.14, area.max() + 1)[area] + 0.12 * (region == "North")
    success = 0.03 + 0.12 * age + 0.22 * visitor + 0.06 * rifle + 0.014 * planned + game
    harvest = random.random(size) < success
    # Within like hunters, alternate ones buy online, so that it is unrelated to harvest.
    online = np.lexsort([draw, harvest, visitor, age]).argsort() % 2 == 0
    keenness = -1 + 0.85 * age + 1.2 * visitor
    columns = {
        "licence": np.arange(size) + 1,
        "region": region,
        "area": area + 1,
        "age": np.array(AGES)[age],
        "residency": np.where(visitor, "Visitor", "Resident"),
        "weapon": np.where(rifle, "Rifle", "Bow"),
        "bought": np.where(online, "Online", "Shop"),
        "planned": planned,
        "harvest": harvest.astype(int),
        "days": random.poisson(0.7 * planned + 2 * age),
        "mcar": 0.5,
        "mar": expit(keenness).round(4),
        "nmar": expit(keenness - 0.35 + np.log(ODDS_RATIO) * harvest).round(4),
    }
    return pd.DataFrame(columns)


def returns(hunters: pd.DataFrame, year: int, reluctance: float) -> pd.DataFrame:
    """300 hunters from each region. Success raises response, and the keenest answer first."""
    random = np.random.default_rng(year)
    rows = hunters.groupby("region").sample(300, random_state=random).sort_index()
    keenness = logit(rows.nmar) - reluctance + random.logistic(size=len(rows))
    answered = keenness > 0
    excuse = random.choice(["No reply", "Refused", "Undeliverable"], len(rows), p=[0.8, 0.1, 0.1])
    skipped = random.random(len(rows)) < 0.1
    columns = {
        "id": rows.licence.map("{:05}".format),
        "region": rows.region,
        "weight": rows.region.map(hunters.region.value_counts()) / 300,
        **rows[["age", "residency", "weapon"]],
        "status": np.where(answered, "Returned", excuse),
        "wave": (3.0 - (keenness > 0.5) - (keenness > 1.4)).where(answered),
        "harvest": rows.harvest.map({1: "Yes", 0: "No"}).where(answered),
        "days": rows.days.where(answered & ~skipped),
    }
    return pd.DataFrame(columns)


def main() -> None:
    hunters = population()
    hunters.to_csv(DATA / "synthetic-deer-population.csv", index=False, lineterminator="\n")
    for year, reluctance in ((2024, -0.3), (2025, 0.1)):
        with pd.ExcelWriter(DATA / f"synthetic-deer-{year}.xlsx") as workbook:
            returns(hunters, year, reluctance).to_excel(
                workbook, sheet_name="Returns", startrow=2, index=False
            )
            workbook.sheets["Returns"]["A1"] = f"Deer harvest survey, {year} (synthetic data)"


if __name__ == "__main__":
    main()
