"""Exported replicate weights, read back as replicate_design.yml says. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest
import yaml
from pytest import approx

import nonresp as nr
from nonresp.errors import PrecisionWarning, collected_warnings
from nonresp.reporting.exports import replicate_tables
from tests.support import quiet

STATUS = {"column": "s", "respondent": "R", "nonrespondent": "N"}
FOLLOWUP = {"status": {"column": "f", "respondent": "A", "nonrespondent": "B", "ineligible": "I"}}


def rows(size=96):
    random = np.random.default_rng(5)
    frame = pd.DataFrame({"id": [f"u{number}" for number in range(size)], "w": 10.0})
    frame["s"] = np.resize(list("RRN"), size)
    frame["f"] = ""
    frame.loc[frame.s == "N", "f"] = np.resize(["A", "A", "", "B", "A", "", "I", "A"], size // 3)
    frame["psu"] = np.arange(size) // 8
    frame["part"] = np.where(frame.psu < 4, "a", "b")
    return frame.assign(y=random.gamma(3, 5, size).round(3))


@pytest.fixture
def write(tmp_path):
    def written(frame, **keys):
        frame.to_csv(tmp_path / "d.csv", index=False)
        settings = {"data": "d.csv", "id": "id", "outcomes": "y", "status": STATUS}
        settings |= {"design": {"weight": "w"}, "variance": "jackknife"} | keys
        (tmp_path / "a.yml").write_text(yaml.safe_dump(settings))
        return tmp_path / "a.yml"

    return written


def before_and_after(run, path):
    assert run("replicates", path, "--out", path.parent).exit_code == 0
    settings = yaml.safe_load(path.read_text())
    settings = {key: settings[key] for key in settings.keys() - {"adjust", "variance"}}
    settings |= yaml.safe_load(path.with_name("replicate_design.yml").read_text())
    path.with_name("b.yml").write_text(yaml.safe_dump(settings))
    analyses = map(nr.load_analysis, (path, path.with_name("b.yml")))
    return [analysis.estimates().query("weighting == 'adjusted'") for analysis in analyses]


def assert_same(before, after):
    assert before.se.notna().all()
    assert [*after.estimate, *after.se] == approx([*before.estimate, *before.se])


@quiet
@pytest.mark.parametrize("place", ["same file", "second file", "joined file"])
def test_a_followups_answers_keep_their_weights(run, write, tmp_path, place):
    frame, keys = rows(), {"adjust": [{"followup": FOLLOWUP}], "domains": ["part"]}
    frame["y"] = frame.y.where((frame.s == "R") | (frame.f == "A"))
    if place != "same file":
        frame.loc[frame.f != "", ["id", "f", "y"]].to_csv(tmp_path / "f.csv", index=False)
        frame = frame.assign(y=frame.y.where(frame.s == "R")).drop(columns="f")
    if place == "second file":
        keys["adjust"] = [{"followup": FOLLOWUP | {"data": "f.csv", "id": "id"}}]
    if place == "joined file":
        keys["join"] = {"file": "f.csv", "id": "id"}
    assert_same(*before_and_after(run, write(frame, **keys)))


@quiet
@pytest.mark.parametrize("variance", ["jackknife", {"bootstrap": {"replicates": 40}}])
def test_the_degrees_of_freedom_and_a_quantiles_error_come_back(run, write, tmp_path, variance):
    frame = rows().assign(s="R", w=lambda frame: np.where(frame.psu < 4, 400.0, 10.0))
    design = {"weight": "w", "strata": "part", "cluster": "psu"}
    path = write(frame, design=design, variance=variance, quantiles={"y": 0.5}, domains=["part"])
    before, after = before_and_after(run, path)
    assert_same(before, after)
    assert list(after.df) == [12 - 2, 4 - 1, 8 - 1] * 3
    assert set(pd.read_csv(tmp_path / "replicate_scales.csv").df) == {10}


def test_python_passes_the_degrees_of_freedom_on():
    survey = nr.Survey(rows(), nr.Design("w", strata="part", cluster="psu"))
    assert survey.replicate_weights(nr.Bootstrap(50)).replicates["df"] == 12 - 2
    assert survey.replicate_weights(nr.Bootstrap(5)).df == 5 - 1


@quiet
@pytest.mark.parametrize("spelling", ["+{}", "-{}", "+1 {}", "+a{}", "={}", "-a{}", "@{}", "+0{}"])
def test_ids_that_look_like_formulas_join_back(run, write, spelling):
    frame = rows(24).assign(id=[spelling.format(number + 1) for number in range(24)])
    assert_same(*before_and_after(run, write(frame)))


def test_blanks_draw_a_warning_whose_advice_gives_one_weight_for_all(run, write):
    frame = rows().drop(columns="psu").assign(z=lambda frame: frame.y.where(frame.index % 5 > 0))
    keys = {"outcomes": ["y", "z"], "adjust": [{"classes": {"by": "part"}}]}
    advice = r"estimates of 'z', which.*items: \[\"z\"\] and minimum: 1 to the status"
    frame[["y", "z"]] = frame[["y", "z"]].where(frame.s == "R")
    with pytest.warns(PrecisionWarning, match=advice):
        replicate_tables(nr.load_analysis(write(frame, **keys)))

    path = write(frame, **keys, status=STATUS | {"items": ["z"], "minimum": 1})
    with collected_warnings() as notes:
        weights = replicate_tables(nr.load_analysis(path))["replicate_weights.csv"].weight
        before, after = before_and_after(run, path)
    assert not [note for note in notes if "One weight" in note]
    assert_same(before, after)
    totals = before.query("statistic == 'total'").estimate
    assert list(totals) == approx([(weights * frame[name]).sum() for name in "yz"])


def test_outcomes_without_blanks_export_quietly(write):
    frame = rows().assign(y=lambda frame: frame.y.where(frame.s == "R"), unused=np.nan)
    with collected_warnings() as notes:
        replicate_tables(nr.load_analysis(write(frame.drop(columns="psu"))))
    assert not notes


def test_imputing_the_blanks_also_gives_one_weight_for_all(write):
    frame = rows().assign(s="R", y=lambda frame: frame.y.where(frame.index % 5 > 0))
    analysis = nr.load_analysis(write(frame, impute=[{"column": "y", "method": "hotdeck"}]))
    with collected_warnings() as notes:
        weights = replicate_tables(analysis)["replicate_weights.csv"].weight
        total = analysis.estimates().query("weighting == 'adjusted'").estimate.iloc[0]
    assert not [note for note in notes if "One weight" in note]
    assert total == approx(weights @ analysis.adjusted.completed.y.astype(float))
