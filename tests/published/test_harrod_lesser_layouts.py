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
        result = total(tmp_path, frame, settings)
    assert (result.estimate, result.se**2) == approx((14334.26, 23596.58), abs=0.02)


def test_two_stage_weights_give_the_textbook_variance(tmp_path):
    y = np.array([[1, 2, 6], [3, 3, 9], [0, 5, 7], [8, 9, 4]])
    frame = pd.DataFrame({"psu": np.repeat(range(4), 3), "y": y.ravel(), "w1": 5, "w2": 4})
    settings = "read: {READ}\ndesign: {cluster: psu, stage_weights: [w1, w2]}"
    result = total(tmp_path, frame.assign(surveyed=1), settings)
    between = 20**2 * (1 - 1 / 5) * (12 * y.mean(axis=1)).var(ddof=1) / 4
    within = 5 * (12**2 * (1 - 1 / 4) * y.var(axis=1, ddof=1) / 3).sum()
    assert (result.estimate, result.se**2) == approx((20 * y.sum(), between + within))


def test_two_stage_poststrata_from_a_file_of_the_whole_population(tmp_path):
    """Appendix H: 3 of 5 clusters, and 6 of the 10 units in each, 4 young and 6 old."""
    unit = np.tile(range(10), 5)
    frame = pd.DataFrame({"psu": np.repeat(range(5), 10), "y": np.arange(50) ** 2 % 11})
    frame = frame.assign(
        w1=5 / 3, w2=10 / 6, sampled=frame.psu.isin([0, 2, 3]) & (abs(unit - 3.5) < 3)
    )
    frame = frame.assign(surveyed=frame.sampled & (unit != 2), age=unit > 3) * 1
    frame["y"] = frame.y.astype(str).where(frame.surveyed == 1, ".")
    settings = """read: {READ, where: {sampled: 1}}
design: {cluster: psu, stage_weights: [w1, w2]}
variance: oh-scheuren
adjust: {poststratify: {by: [psu, age], totals: {file: m.txt, READ, tally: [psu, age]}}}"""
    with (
        pytest.warns(nr.SurveyWarning, match="dropped 32 of 50 rows"),
        pytest.warns(nr.SurveyWarning, match="2 clusters outside the sample"),
    ):
        result = total(tmp_path, frame, settings)
    cells = frame[frame.surveyed == 1].astype({"y": float}).groupby(["psu", "age"]).y
    sizes, expected = np.array([4, 6]), 6 / 10 * np.array([4 * 2 / 3, 6])
    totals = cells.mean().unstack() @ sizes
    factors = sizes**2 * ((1 - expected / sizes) / expected + (1 - expected / 6) / expected**2)
    variance = 5 * (5 - 3) * totals.var() / 3 + 5 / 3 * (cells.var().unstack() @ factors).sum()
    assert (result.estimate, result.se**2) == approx((5 / 3 * totals.sum(), variance))


def test_a_sampled_cluster_must_meet_all_its_totals():
    frame = pd.DataFrame(
        {"stratum": list("aaaabbbb"), "psu": [1, 1, 2, 2, 2, 2, 3, 3], "age": "old"}
    )
    survey = nr.Survey(frame, nr.Design(strata="stratum", cluster="psu"))
    totals = {(stratum, psu, "old"): 5 for stratum in "ab" for psu in (1, 2, 3)}
    with pytest.warns(nr.SurveyWarning, match="2 clusters outside the sample"):
        assert (survey.adjust(nr.Poststratify(list(frame), totals)).weights == 1).all()
    with pytest.raises(nr.InputError, match="No respondent has the level 'b / 3 / young'"):
        survey.adjust(nr.Poststratify(list(frame), totals | {("b", 3, "young"): 2}))


def test_unequal_weights_are_no_stage_weights():
    with pytest.raises(nr.InputError, match="name it as weight"):
        nr.Survey(pd.DataFrame({"w": [2, 3]}), nr.Design(stage_weights="w"))
