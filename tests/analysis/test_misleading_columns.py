"""Synthetic columns that `init` could take for something else, and designs left undeclared."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.errors import collected_warnings
from nonresp.project import ANALYSES
from tests.support import SURVEYS, edit, needs_surveys, quiet

ROWS = 240
RANDOM = np.random.default_rng(6)
ROW = np.arange(ROWS)
CLUSTER = ROW // 10
STRATUM = CLUSTER // 4
WEIGHT = RANDOM.uniform(20, 90, 24).round(3)[CLUSTER]
UNEVEN_WEIGHT = RANDOM.uniform(20, 90, ROWS).round(3)
AGE = RANDOM.integers(20, 60, 24)[CLUSTER] + RANDOM.integers(0, 20, ROWS)
ANSWERED = ROW % 5 < 3
DAYS = np.where(ANSWERED, RANDOM.integers(1, 30, ROWS), np.nan)
FORMS = pd.DataFrame({"status": np.where(ANSWERED, "Complete", "Refused"), "days": DAYS})
ANALYSIS = Path("a.yml")


def doubts():
    return "\n".join(line for line in ANALYSIS.read_text().splitlines() if "# UNSURE:" in line)


def estimate(outcome, statistic="mean"):
    table = nr.load_analysis(ANALYSIS).estimates()
    chosen = (table.outcome == outcome) & (table.statistic == statistic)
    return table[chosen & (table.weighting == "adjusted")].iloc[0]


def visits(strata="CSTRATM", cluster="CPSUM", weight=WEIGHT):
    codes = {cluster: 100001 + CLUSTER, strata: 10119101 + 100 * STRATUM}
    return pd.DataFrame(codes | {"PATWT": weight, "AGE": AGE})


def clustered_se(weight):
    """Return the textbook standard error of a weighted mean, with 4 clusters in each stratum."""
    residuals = weight * (AGE - np.average(AGE, weights=weight)) / weight.sum()
    totals = np.bincount(CLUSTER, residuals).reshape(6, 4)
    return np.sqrt(4 * totals.var(axis=1, ddof=1).sum())


@quiet
@pytest.mark.parametrize("weight", [WEIGHT, UNEVEN_WEIGHT])
@pytest.mark.parametrize(
    "names", [("CSTRATM", "CPSUM"), ("STRAT_P", "PSU_P"), ("_STSTR", "_PSU"), ("ESTRATO", "UPM")]
)
def test_a_design_is_found_where_its_shape_bears_out_its_names(init, names, weight):
    settings = init(visits(*names, weight).sample(frac=1, random_state=1))
    assert settings["design"] == {"weight": "PATWT", "strata": names[0], "cluster": names[1]}
    assert (settings["outcomes"], doubts()) == (["AGE"], "")
    assert estimate("AGE").se == approx(clustered_se(weight), rel=0.03)


def test_clusters_may_be_numbered_afresh_in_each_stratum(init):
    design = init(visits(weight=UNEVEN_WEIGHT).assign(CPSUM=CLUSTER % 4 + 1))["design"]
    assert (design["strata"], design["cluster"]) == ("CSTRATM", "CPSUM")


def test_a_design_that_only_its_shape_shows_is_listed_and_not_guessed(init):
    settings = init(visits("V1", "V2"))
    assert (settings["design"], settings["outcomes"]) == ({"weight": "PATWT"}, ["AGE"])
    assert "cluster: V2" in doubts()
    assert "strata: V1" in doubts()


def test_words_that_only_contain_strat_or_psu_are_no_design(init):
    columns = {"registration": STRATUM, "substrate": STRATUM, "capsules": CLUSTER % 7}
    settings = init(pd.DataFrame(columns | {"wgt": UNEVEN_WEIGHT, "age": AGE}))
    assert (settings["design"], doubts()) == ({"weight": "wgt"}, "")


@pytest.mark.parametrize("name", ["language", "Response language", "Q2"])
@pytest.mark.parametrize("codes", [("EN", "ES"), ("SV", "NO"), (1, 2)])
def test_a_language_is_no_status(init, name, codes):
    columns = {name: np.where(ANSWERED, *codes), "years_here": DAYS, "age": AGE}
    settings = init(pd.DataFrame(columns))
    assert "status" not in settings
    assert "age" in settings["outcomes"]


def test_a_flag_that_may_be_a_status_or_a_filter_is_taken_as_neither(init):
    settings = init(pd.DataFrame({"took_part": ANSWERED * 1, "days": DAYS}))
    assert not settings.keys() & {"status", "asked"}
    assert "took_part" in doubts()


CALLED = ~ANSWERED & (ROW % 3 == 0)
REACHED = CALLED & (ROW % 4 > 0)
PHONE = np.where(REACHED, "Complete", np.where(CALLED, "No answer", ""))


@quiet
@pytest.mark.parametrize("name", ["phone", "followup_status"])
@pytest.mark.parametrize(
    ("first", "codes"),
    [("report", ("Reported", "Not reported")), ("resp", (1, 0)), ("status", (1, 2))],
)
def test_a_follow_up_is_not_the_status(init, name, first, codes):
    days = np.where(ANSWERED | REACHED, AGE, np.nan)
    settings = init(pd.DataFrame({name: PHONE, first: np.where(ANSWERED, *codes), "days": days}))
    assert (settings["status"]["column"], settings["outcomes"]) == (first, ["days"])
    two_phase = (AGE[ANSWERED].sum() + (~ANSWERED).sum() * AGE[REACHED].mean()) / ROWS
    assert estimate("days").estimate == approx(two_phase)


def test_a_follow_up_that_spells_out_who_was_not_called_is_not_the_status(init):
    phone = np.where(CALLED, PHONE, "Not called")
    report = np.where(ANSWERED, "Reported", "Not reported")
    days = np.where(ANSWERED | REACHED, AGE, np.nan)
    settings = init(pd.DataFrame({"result": phone, "report": report, "days": days}))
    assert settings["status"]["column"] == "report"
    with collected_warnings():
        mean = estimate("days").estimate
    assert mean == approx((AGE[ANSWERED].sum() + (~ANSWERED).sum() * AGE[REACHED].mean()) / ROWS)


@pytest.mark.parametrize("uneven", [True, False])
def test_a_follow_up_at_uneven_rates_names_what_may_be_its_strata(init, uneven):
    young = ROW < 120
    called = ~ANSWERED & ((ROW % 3 == 0) | (young & uneven))
    columns = {"phone": np.where(called, np.where(ROW % 4, "Complete", "No answer"), "")}
    init(FORMS.assign(**columns, group=np.where(young, "Youth", "Adult")))
    assert ("design: {strata: group}" in doubts()) == uneven


def test_a_later_waves_status_is_no_outcome_and_no_filter(init):
    stayed = ANSWERED & (ROW % 4 > 0)
    later = np.where(stayed, "R", np.where(ANSWERED, "NR", ""))
    settings = init(FORMS.assign(s3=later, days3=np.where(stayed, AGE, np.nan)))
    assert (settings["outcomes"], "asked" in settings) == (["days", "days3"], False)
    assert "s3" in doubts()


@pytest.mark.parametrize("names", [("Q5_x", "Q5_y"), ("gear_long", "gear_lat")])
@pytest.mark.parametrize(
    "boxes", [["1", "3", "1,3"], ["rod", "net", "rod;net"], ["Checked", "Unchecked"], [0, 1, 9999]]
)
def test_ticked_boxes_are_no_coordinates(init, names, boxes):
    ticks = np.where(ANSWERED, np.resize(boxes, ROWS), None)
    settings = init(FORMS.assign(**dict.fromkeys(names, ticks)))
    assert "coordinates" not in settings["design"]
    assert set(names) < set(settings["outcomes"])


@pytest.mark.parametrize(
    ("name", "first"), [("unit", 1), ("GMU", 7), ("hunt_code", 3), ("q4", 101)]
)
def test_a_units_code_is_no_outcome(init, name, first):
    settings = init(FORMS.assign(**{name: np.where(ANSWERED, first + CLUSTER, np.nan)}))
    assert settings["outcomes"] == ["days"]
    assert name in doubts()


def test_a_units_code_is_not_summed(init):
    hunts = pd.DataFrame({"hunter": ROW // 2 + 1, "unit": 101 + CLUSTER, "days": AGE})
    licences = pd.DataFrame({"hunter": ROW + 1, "report": np.where(ROW < 150, "Reported", "No")})
    assert init(licences, hunts)["join"][0]["sum"] == ["days"]
    assert "unit" in doubts()


def test_amounts_far_from_zero_are_still_outcomes(init):
    amounts = {"height": 130 + AGE, "units": CLUSTER % 9, "income": 10000 + 5000 * CLUSTER}
    settings = init(FORMS.assign(**{k: np.where(ANSWERED, v, np.nan) for k, v in amounts.items()}))
    assert (settings["outcomes"], doubts()) == (["days", *amounts], "")


@pytest.mark.parametrize(
    ("code", "meaning"),
    [
        ("Insufficient partial", "nonrespondent"),
        ("Partial - not usable", "nonrespondent"),
        ("Break-off", "nonrespondent"),
        ("Sufficient partial", "partial"),
        ("Incomplete", None),
    ],
)
def test_a_form_with_too_few_answers_is_no_response(init, code, meaning):
    settings = init(FORMS.assign(status=FORMS.status.mask(ROW % 5 == 0, code)))
    placed = [key for key, codes in settings["status"].items() if code in codes]
    assert (placed, settings["outcomes"]) == ([meaning] if meaning else [], ["days"])


@pytest.mark.parametrize("answers", [(1, 2), ("Yes", "No")])
def test_a_code_for_no_answer_is_no_filter(init, answers):
    gave_up = ROW % 4 == 0
    licence = np.where(gave_up, -9, np.where(ROW % 3, *answers).astype(object))
    columns = {"owns": licence, "days": DAYS + np.where(gave_up, np.nan, 0)}
    frame = FORMS.assign(**columns)
    assert "asked" not in init(frame.assign(owns=frame.owns.where(ANSWERED)))


def test_a_true_filter_leaves_out_its_code_for_no_answer(init):
    hunted = pd.Series(np.resize([1, 1, 2, -9], ROWS), dtype="Int64").where(ANSWERED)
    settings = init(FORMS.assign(hunted=hunted, days=FORMS.days.where(ROW % 4 < 2)))
    assert settings["asked"] == {"days": {"when": {"hunted": ["1"]}}}
    assert settings["read"]["missing"] == {"hunted": ["-9"]}


@quiet
@needs_surveys
def test_visits_to_doctors(init):
    """The figures are from R's survey."""
    assert not {"CPSUM", "CSTRATM"} & set(init(SURVEYS / "namcs-2019.csv.gz")["outcomes"])
    mean = estimate("AGE")
    assert (mean.estimate, mean.se) == (approx(50.977676), approx(1.039249, rel=0.02))


def design_warnings(path):
    with collected_warnings() as notes:
        nr.load_analysis(path).survey  # noqa: B018
    return [note for note in notes if "no strata or clusters" in note]


@pytest.fixture
def warnings_for(tmp_path, monkeypatch):
    """Return the warnings of an undeclared design that a table draws."""
    monkeypatch.chdir(tmp_path)

    def found(frame, design="weight: PATWT", outcomes="AGE"):
        frame.to_csv("visits.csv", index=False)
        ANALYSIS.write_text(f"data: visits.csv\ndesign: {{{design}}}\noutcomes: [{outcomes}]\n")
        return design_warnings(ANALYSIS)

    return found


@quiet
@pytest.mark.parametrize("names", [("CSTRATM", "CPSUM"), ("V1", "V2")])
def test_the_advice_on_an_undeclared_design_gives_the_right_standard_error(warnings_for, names):
    [warning] = warnings_for(visits(*names).sample(frac=1, random_state=1))
    advice = "strata: {}, cluster: {}".format(*names)
    assert advice in warning
    edit(ANALYSIS, "weight: PATWT", f"weight: PATWT, {advice}")
    assert not design_warnings(ANALYSIS)
    assert estimate("AGE").se == approx(clustered_se(WEIGHT), rel=0.03)


def test_a_design_that_was_made_an_outcome_is_noticed(warnings_for):
    assert warnings_for(visits(), outcomes="CPSUM, CSTRATM, AGE")


def test_a_design_is_noticed_in_a_long_file(warnings_for):
    cluster = np.arange(30_000) // 500
    columns = {"V2": cluster, "PATWT": RANDOM.uniform(20, 90, 60)[cluster], "AGE": cluster % 7}
    assert "cluster: V2" in warnings_for(pd.DataFrame(columns))[0]


@pytest.mark.parametrize(
    "design", ["weight: PATWT, cluster: CPSUM", "weight: PATWT, cluster: []", "population: 9000"]
)
def test_a_declared_design_draws_no_warning(warnings_for, design):
    assert not warnings_for(visits(), design)


@pytest.mark.parametrize(
    "columns",
    [
        {"PATWT": 5000 / (100 + 9 * CLUSTER), "beds": 100 + 9 * CLUSTER},
        {"PATWT": 10 + RANDOM.permutation(AGE) // 20, "state": [f"S{n}" for n in CLUSTER]},
        {"PATWT": 10 + ROW * 7 % 60 // 20, "years": 18 + ROW * 7 % 60},
        {"PATWT": 10 + ROW % 2, "sex": ROW % 2},
        {"PATWT": 10, "county": 101 + CLUSTER},
        {"PATWT": UNEVEN_WEIGHT, "psu": ROW, "stratum": 1, "strategy": STRATUM},
        {"PATWT": UNEVEN_WEIGHT, "cluster_headache": ROW % 2, "psu_size": 5 + CLUSTER},
    ],
    ids=[
        "by size",
        "geography",
        "age classes",
        "poststrata",
        "equal weights",
        "idle names",
        "others",
    ],
)
def test_a_sample_with_no_strata_or_clusters_draws_no_warning(warnings_for, columns):
    assert not warnings_for(pd.DataFrame(columns | {"AGE": AGE}))


@pytest.mark.parametrize("path", sorted(ANALYSES.glob("*.yml")), ids=lambda path: path.stem)
def test_the_shipped_analyses_draw_no_warning_of_a_design(path):
    assert not design_warnings(path)
