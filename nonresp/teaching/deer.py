"""The lessons' synthetic deer hunters, whose truth is known, and samples from them."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import nonresp as nr
from nonresp.project import DATA

hunters = pd.read_csv(DATA / "synthetic-deer-population.csv")
"""Every licence holder. `mcar`, `mar` and `nmar` are their chances of responding."""

OUTCOMES = ["harvest", "days"]
DESIGN = nr.Design.of(population=len(hunters))
STATUS = nr.Status.of("status", "Returned", nonrespondent="No reply")
FOLLOW_UP = nr.Status.of("followup", "Answered", nonrespondent="Missed")

Chance = str | ArrayLike
"""A column of `hunters`, one number for all, or a number for each hunter."""


def sample(
    chance: Chance = "mar",
    size: int = 2000,
    seed: int = 1,
    follow_up: float = 0,
    follow_up_chance: Chance = 1,
) -> pd.DataFrame:
    """A simple random sample, in which only those who respond have outcomes.

    A share `follow_up` of the nonrespondents is then asked again.
    """
    random = np.random.default_rng(seed)
    rows = hunters.sample(size, random_state=random)

    def happens(chance: Chance) -> "pd.Series[bool]":
        chances = hunters[chance] if isinstance(chance, str) else chance
        own = np.broadcast_to(np.asarray(chances), len(hunters))[rows.index]
        return pd.Series(random.random(size) < own, rows.index)

    answered = happens(chance)
    rows["status"] = np.where(answered, "Returned", "No reply")
    if follow_up:
        asked = rows.index.isin(rows[~answered].sample(frac=follow_up, random_state=random).index)
        reached = asked & happens(follow_up_chance)
        rows["followup"] = np.select([reached, asked], ["Answered", "Missed"], "")
        answered |= reached
    rows[OUTCOMES] = rows[OUTCOMES].where(answered, axis=0)
    return rows.drop(columns=["mcar", "mar", "nmar"])


def as_survey(rows: pd.DataFrame) -> nr.Survey:
    return nr.Survey(rows, DESIGN, STATUS)
