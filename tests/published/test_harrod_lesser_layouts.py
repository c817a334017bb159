"""Files laid out for Harrod and Lesser's R programs, against those programs' formulas."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.project import DATA

STATUS = "status: {column: surveyed, respondent: 1, nonrespondent: 0}\noutcomes: y\n"


def total(tmp_path, frame, settings):
    frame.to_csv(tmp_path / "m.txt", sep=" ", header=False, index=False)
    read = f"header: none, columns: [{', '.join(frame)}]"
    (tmp_path / "a.yml").write_text(f"data: m.txt\n{STATUS}{settings.replace('READ', read)}")
    return nr.load_analysis(tmp_path / "a.yml").estimates().iloc[1]


def test_the_elk_census_gives_their_tables_22_and_25(tmp_path):
    elk = pd.read_csv(DATA / "elk-2001.csv")
    elk = elk.loc[elk.index.repeat(elk.hunters)]
    columns = {"y": elk.harvest.fillna(0), "w": 1, "sampled": 1}
    frame = pd.DataFrame(columns | {"surveyed": elk.harvest.notna() * 1, "age": elk.age})
    settings = """read: {READ, where: {sampled: 1}}
design: {stage_weights: w}
variance: oh-scheuren
adjust: {poststratify: {by: age, totals: {file: m.txt, READ, tally: age}}}"""
    with pytest.warns(nr.SurveyWarning, match="Those values were ignored"):
        found = total(tmp_path, frame, settings)
    assert (found.estimate, found.se**2) == approx((14334.26, 23596.58), abs=0.02)


def test_two_stage_weights_give_the_textbook_variance(tmp_path):
    y = np.array([[1, 2, 6], [3, 3, 9], [0, 5, 7], [8, 9, 4]])
    frame = pd.DataFrame({"psu": np.repeat(range(4), 3), "y": y.ravel(), "w1": 5, "w2": 4})
    settings = "read: {READ}\ndesign: {cluster: psu, stage_weights: [w1, w2]}"
    found = total(tmp_path, frame.assign(surveyed=1), settings)
    between = 20**2 * (1 - 1 / 5) * (12 * y.mean(axis=1)).var(ddof=1) / 4
    within = 5 * (12**2 * (1 - 1 / 4) * y.var(axis=1, ddof=1) / 3).sum()
    assert (found.estimate, found.se**2) == approx((20 * y.sum(), between + within))


def test_unequal_weights_are_no_stage_weights():
    with pytest.raises(nr.InputError, match="name it as weight"):
        nr.Survey(pd.DataFrame({"w": [2, 3]}), nr.Design(stage_weights="w"))
