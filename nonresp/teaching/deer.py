"""The lessons' synthetic deer hunters, whose truth is known, and samples from them."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import nonresp as nr
from nonresp.project import DATA

hunters = pd.read_csv(DATA / "synthetic-deer-population.csv")
"""Every licence holder. The columns `mcar`, `mar` and `nmar` hold chances of responding."""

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
    """Draw a simple random sample of hunters, in which only those who respond have outcomes.

    Parameters
    ----------
    chance : str, float or array
        The chance of responding: a column of `hunters`, one number, or a number for each hunter.
    size : int
        The number of hunters to draw.
    seed : int
        The seed of the random draws.
    follow_up : float
        The share of the nonrespondents who are asked again.
    follow_up_chance : str, float or array
        The chance of answering the follow-up, in any form that `chance` takes.

    Returns
    -------
    DataFrame
        A row for each sampled hunter, with a `status` column, and a `followup` column if there is a
        follow-up.
    """
    random = np.random.default_rng(seed)
    rows = hunters.sample(size, random_state=random)

    def draw_responses(chance: Chance) -> "pd.Series[bool]":
        chances = hunters[chance] if isinstance(chance, str) else chance
        sampled_chances = np.broadcast_to(np.asarray(chances), len(hunters))[rows.index]
        return pd.Series(random.random(size) < sampled_chances, rows.index)

    answered = draw_responses(chance)
    rows["status"] = np.where(answered, "Returned", "No reply")
    if follow_up:
        asked = rows.index.isin(rows[~answered].sample(frac=follow_up, random_state=random).index)
        reached = asked & draw_responses(follow_up_chance)
        rows["followup"] = np.select([reached, asked], ["Answered", "Missed"], "")
        answered |= reached
    rows[OUTCOMES] = rows[OUTCOMES].where(answered, axis=0)
    return rows.drop(columns=["mcar", "mar", "nmar"])


def as_survey(rows: pd.DataFrame) -> nr.Survey:
    """Return a sample of hunters as a survey, with the lessons' design and status.

    Parameters
    ----------
    rows : DataFrame
        A sample, as `sample` returns it.

    Returns
    -------
    Survey
        The survey, not yet adjusted.
    """
    return nr.Survey(rows, DESIGN, STATUS)
