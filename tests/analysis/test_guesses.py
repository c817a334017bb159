"""What `init` makes of synthetic files with an agency's names, and of real surveys."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.linalg import hadamard

import nonresp as nr
from tests.support import SURVEYS, edit, needs_surveys, one, quiet

ROWS = 120
RANDOM = np.random.default_rng(1)
ANSWERED = np.arange(ROWS) % 5 < 3
ZONE = np.arange(ROWS) // 40
WEIGHT = np.array([31, 58, 97])[ZONE] / 7
DAYS = np.where(ANSWERED, RANDOM.integers(1, 30, ROWS), np.nan)
HUNTED = np.arange(ROWS) % 4 > 0
EAST, NORTH = RANDOM.random((2, ROWS))
FORMS = pd.DataFrame(
    {
        "zone": np.array(["hills", "coast", "plain"])[ZONE],
        "wgt": WEIGHT,
        "status": np.where(ANSWERED, "Returned", "Refused"),
        "days": DAYS,
    }
)
ANALYSIS = Path("a.yml")


def line(key):
    return next(text for text in ANALYSIS.read_text().splitlines() if text.strip().startswith(key))


def estimate(outcome, statistic="mean", weighting="adjusted"):
    table = nr.load_analysis(ANALYSIS).estimates().query("outcome == @outcome")
    return one(table[(table.statistic == statistic) & (table.weighting == weighting)])


def total(values):
    """Estimate with the respondents taken as a random subsample."""
    return WEIGHT.sum() * np.average(values[ANSWERED], weights=WEIGHT[ANSWERED])


@pytest.mark.parametrize(
    "name", ["PWGTP", "_LLCPWT", "WTINT2YR", "sampleWeight", "Expansion factor", "k"]
)
def test_a_weight_is_found_by_name_or_by_its_values(init, name):
    settings = init(FORMS.rename(columns={"wgt": name}))
    assert settings["design"] == {"weight": name, "strata": "zone"}
    assert estimate("days", "total").estimate == approx(total(DAYS))


def test_a_base_weight_comes_before_final_ones_which_are_no_outcomes(init):
    final = np.where(ANSWERED, WEIGHT / 0.6, np.nan)
    settings = init(pd.DataFrame({"wt2": final, "wt_adj": np.nan_to_num(final)}).join(FORMS))
    assert (settings["design"]["weight"], settings["outcomes"]) == ("wgt", ["days"])
    assert line("weight").endswith("Also possible: wt2 and wt_adj")


@quiet
@pytest.mark.parametrize("none", [0, np.nan])
def test_final_weights_alone_are_the_weights(init, none):
    frame = FORMS.assign(wgt=np.where(ANSWERED, WEIGHT / 0.6, none))
    init(frame)
    assert estimate("days", "total").estimate == approx(np.nansum(DAYS * WEIGHT) / 0.6)
    ANALYSIS.unlink()
    assert init(frame.drop(columns="status"))["design"]["weight"] == "wgt"


@pytest.mark.parametrize(
    ("name", "values"),
    [("weight_kg", DAYS), ("weight", DAYS / 10), ("weight", np.where(HUNTED, DAYS, np.nan))],
)
def test_what_was_put_on_the_scales_is_an_outcome(init, name, values):
    settings = init(FORMS.drop(columns="wgt").assign(**{name: values}))
    assert settings["outcomes"] == ["days", name]
    assert settings["design"] == {"replacement": "true"}
    with pytest.warns(nr.SurveyWarning) as caught:
        assert estimate("days").estimate == approx(np.nanmean(DAYS))
    assert any("no weight or population" in str(text.message) for text in caught)


def test_ids_are_no_outcomes_even_where_nothing_is_blank(init):
    ids = {
        "CASENUM": np.arange(ROWS) * 3 + 1000,
        "PERSONID": RANDOM.permutation(9000)[:ROWS],
        "HHID": np.arange(ROWS) // 2,
    }
    amounts = {"lipid": EAST, "income": RANDOM.permutation(90000)[:ROWS], "owns": HUNTED * 1}
    settings = init(pd.DataFrame(ids | amounts | {"wgt": WEIGHT}))
    assert (settings["id"], settings["outcomes"]) == ("PERSONID", list(amounts))
    assert line("id").endswith("Also possible: CASENUM")


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"UTM_N": 5e6 + NORTH * 1e4, "UTM_E": 4e5 + EAST * 1e4}, ["UTM_E", "UTM_N"]),
        ({"x": EAST, "y": NORTH}, ["x", "y"]),
        (
            {"SiteLat": 44 + NORTH, "SiteLon": EAST - 123},
            {"longitude": "SiteLon", "latitude": "SiteLat"},
        ),
        ({"x": EAST, "y": DAYS + 0.5}, None),
        ({"trips_x": ZONE, "trips_y": HUNTED * 1}, None),
    ],
)
def test_coordinates_are_a_guess_and_balance_is_never_assumed(init, columns, expected):
    settings = init(FORMS.assign(**columns))
    assert settings["design"].get("coordinates") == expected
    assert "balanced" not in settings["design"]
    assert ("# balanced: true" in ANALYSIS.read_text()) == bool(expected)
    assert not expected or (settings["outcomes"] == ["days"] and "GUESS" in line("coordinates"))
    assert estimate("days", "total").estimate == approx(total(DAYS))


def test_a_status_is_known_by_its_codes_and_not_by_a_like_name(init):
    codes = ["Eligible - complete", "Eligible - ill", "Not completed", "Business"]
    frame = pd.DataFrame(
        {"marital_status": np.where(HUNTED, "Married", "Single"), "v9": np.resize(codes, ROWS)}
    )
    assert init(frame.assign(rent=EAST))["status"] == {
        "column": "v9",
        "respondent": codes[:1],
        "nonrespondent": codes[1:3],
        "ineligible": codes[3:],
        "unknown": [],
    }


@pytest.mark.parametrize(("asked", "skipped"), [("Yes", "No"), ("Rifle", "Stayed home")])
def test_a_question_that_others_follow_is_no_status(init, asked, skipped):
    columns = {"hunted": np.where(HUNTED, asked, skipped), "deer": np.where(HUNTED, EAST, np.nan)}
    settings = init(pd.DataFrame(columns | {"wgt": WEIGHT}))
    assert "status" not in settings
    assert settings["asked"] == {"deer": {"when": {"hunted": [asked]}}}


def test_a_skip_pattern_is_written_so_that_the_total_is_right(init):
    hunted = np.where(ANSWERED, np.where(HUNTED, "yes: once", "no"), None)
    init(FORMS.assign(**{"Q1: {you} hunted?": hunted, "days": np.where(HUNTED, DAYS, np.nan)}))
    assert estimate("days", "total").estimate == approx(total(DAYS * HUNTED))


def test_random_blanks_and_plain_values_draw_no_suggestion(init):
    settings = init(FORMS.assign(days=np.where(EAST < 0.2, np.nan, DAYS)))
    assert not settings.keys() & {"asked", "read"}


def test_a_code_for_no_answer_is_declared_and_counts_as_a_blank(init):
    frame = FORMS.assign(days=np.nan_to_num(DAYS, nan=-99), status=np.where(ANSWERED, 4, 7))
    settings = init(frame)
    assert settings["read"] == {"missing": {"days": ["-99"]}}
    assert estimate("days", "total").estimate == approx(total(DAYS))


@pytest.mark.parametrize(
    ("mark", "boxes"), [(";", ["rod", "net", "rod;net"]), (",", ["1", "3", "1,3"])]
)
def test_ticked_boxes_are_declared(init, mark, boxes):
    gear = np.where(ANSWERED, np.resize(boxes, ROWS), None)
    assert init(FORMS.assign(gear=gear))["read"] == {"multiple": {"gear": mark}}
    assert estimate(f"gear={boxes[0]}", "total").estimate == approx(total(gear != boxes[1]))


@quiet
def test_durations_are_outcomes_and_dates_are_not(init):
    times = [f"{day:.0f}:30" if day > 0 else "" for day in DAYS]
    dates = [f"{day:.0f}.11.2024" if day > 0 else "" for day in DAYS]
    assert init(FORMS.assign(fished=times, posted=dates))["outcomes"] == ["days", "fished"]
    assert estimate("fished", "total").estimate == approx(total(DAYS + 0.5))


def test_a_table_of_counts_is_told_from_a_sample(init):
    units = FORMS[["zone", "status"]].assign(deer=np.where(ANSWERED, HUNTED, np.nan))
    counts = units.value_counts(dropna=False).reset_index(name="hunters")
    assert init(counts)["design"] == {"count": "hunters"}
    ANALYSIS.unlink()
    assert "count" not in init(units.assign(count=np.arange(ROWS) % 50 + 1))["design"]


@quiet
@pytest.mark.parametrize("tallied", [False, True])
@pytest.mark.parametrize("numbered", [False, True])
def test_a_follow_up_gets_its_step(init, tallied, numbered):
    """Of 48 nonrespondents, 12 are pursued and 9 answer. The other 36 may share one row."""
    later = np.arange(1, 10)
    first = pd.DataFrame({"status": "Returned", "days": DAYS[ANSWERED]})
    second = pd.DataFrame({"Follow-up": ["A"] * 9 + ["B"] * 3, "days": [*later, *[None] * 3]})
    rest = pd.DataFrame({"count": [36] if tallied else [1] * 36})
    frame = pd.concat([first, second, rest]).fillna({"status": "No reply", "count": 1})
    if numbered:
        frame = frame.assign(id=range(len(frame)), status=(frame.status == "Returned") * 1)
    settings = init(frame if tallied else frame.drop(columns="count"))
    assert settings["outcomes"] == ["days"]
    status = {"column": "Follow-up", "respondent": ["A"], "nonrespondent": ["B"]}
    assert settings["adjust"] == [{"followup": {"status": status}}]
    assert estimate("days").estimate == approx((first.days.sum() + 48 * later.mean()) / ROWS)


@pytest.mark.parametrize("rows", [ANSWERED, ~ANSWERED, ZONE >= 0])
def test_a_column_that_is_only_named_like_a_follow_up_gets_none(init, rows):
    settings = init(FORMS.assign(followup=np.where(rows, np.where(HUNTED, "Yes", "No"), "")))
    assert "adjust" not in settings
    assert "days" in settings["outcomes"]


def test_a_follow_up_in_a_file_of_its_own_is_not_joined(run, tmp_path):
    first, second = tmp_path / "first.csv", tmp_path / "second.csv"
    FORMS.to_csv(first, index=False)
    FORMS[["days"]].dropna().to_csv(second, index=False)
    result = run("init", first, second, "--out", tmp_path / ANALYSIS)
    assert result.exit_code == 2
    assert "Put its rows under the sample's" in result.stderr


def test_a_sample_by_size_is_offered_its_size_and_its_correction(init):
    beds = RANDOM.integers(10, 500, ROWS)
    settings = init(FORMS.drop(columns="wgt").assign(beds=beds, prob=beds / 600, zip=beds + 97000))
    assert settings["covariates"] == ["zone"]
    assert line("covariates").endswith("Also possible: beds")
    assert "replacement" not in settings["design"]
    edit(ANALYSIS, "# replacement: false", "replacement: false")
    assert nr.load_analysis(ANALYSIS).options.design.replacement is False


SIGNS = hadamard(32)[np.arange(ROWS) % 30 + 1]
NEXT_SIGNS = hadamard(32)[np.arange(ROWS) % 30 + 2]
OWN_GROUP = np.eye(30)[np.arange(ROWS) % 30]
OWN_STRATUM = np.repeat(np.eye(10), 3, axis=1)[np.arange(ROWS) % 30 // 3]


@pytest.mark.parametrize(
    ("factors", "expected"),
    [
        (1 + SIGNS, {"method": "brr"}),
        (1 + 0.7 * SIGNS, {"method": "fay", "rho": "0.3"}),
        (1 + (SIGNS - NEXT_SIGNS) / 8**0.5, {"method": "sdr"}),
        ((1 - OWN_GROUP) * 30 / 29, {"method": "jk1"}),
        ((1 - OWN_GROUP) * (1 + OWN_STRATUM / 2), {"method": "jkn"}),
        (RANDOM.binomial(2, 1 / 3, (ROWS, 200)) * 1.5, {"method": "bootstrap"}),
        (RANDOM.uniform(0.4, 1.6, (ROWS, 40)), {}),
    ],
)
def test_replicates_show_their_method_and_their_weight(init, factors, expected):
    replicates = pd.DataFrame(factors * WEIGHT[:, None]).rename(columns=lambda n: f"wt{n + 1}")
    settings = init(replicates.assign(base_wt=WEIGHT / 2, wt=WEIGHT, rent=EAST))
    assert settings["design"] == {"weight": "wt", "replicates": {"prefix": "wt"} | expected}
    assert settings["outcomes"] == ["rent"]
    if not expected:
        with pytest.raises(nr.InputError, match="give the method"):
            nr.load_analysis(ANALYSIS)


SAMPLE = FORMS[["zone", "wgt"]].assign(licence=np.arange(ROWS) + 1)
ANSWERS = pd.DataFrame({"days": DAYS, "licence": SAMPLE.licence})[ANSWERED][::-1]
TRIPS = pd.concat([ANSWERS[ANSWERS.days > 9].rename(columns={"days": "fish"})] * 2)


@pytest.mark.parametrize("key", ["licence", "LICENCE", "Hunter no."])
def test_a_sample_is_joined_to_its_answers_and_their_trips(init, key):
    forms = ANSWERS.rename(columns={"licence": key}).set_index(np.arange(len(ANSWERS)) + 1)
    settings = init(SAMPLE, forms.reset_index(names="form_id"), TRIPS.assign(trip_id=1))
    assert (settings["status"]["column"], settings["outcomes"]) == ("returned", ["days", "fish"])
    assert estimate("days", "total").estimate == approx(total(DAYS))
    assert estimate("fish", "total").estimate == approx(total(2 * DAYS * (DAYS > 9)))


def test_the_answers_own_status_comes_before_having_a_row(init):
    refused = pd.DataFrame({"licence": SAMPLE.licence[~ANSWERED][:9], "result": "Refused"})
    settings = init(SAMPLE, pd.concat([ANSWERS.assign(result="Complete"), refused]))
    assert settings["status"]["nonrespondent"] == ["Refused", ""]
    assert estimate("days", "total").estimate == approx(total(DAYS))


def test_a_code_for_no_answer_is_found_before_it_is_summed(init):
    trips = TRIPS.assign(fish=np.r_[-9, TRIPS.fish[1:]])
    assert init(SAMPLE.join(FORMS.status), trips)["read"] == {"missing": {"fish": ["-9"]}}


@pytest.mark.parametrize(
    ("extra", "question"), [(ANSWERS[:1], "Remove the copies"), (ANSWERS[:1] + 900, "data lacks")]
)
def test_a_second_form_or_a_strangers_is_left_for_the_user(init, run, extra, question):
    init(SAMPLE, pd.concat([ANSWERS, extra]))
    assert question in " ".join(run("estimate", ANALYSIS).stderr.split())


def test_every_joined_file_follows_the_year(init):
    SAMPLE.to_csv("sample-2024.csv", index=False)
    ANSWERS.to_csv("forms-2024.csv", index=False)
    assert init("sample-2024.csv", "forms-2024.csv")["join"][0]["file"] == "forms-{year}.csv"


def test_tables_with_no_id_in_common_are_refused(init, run):
    SAMPLE.to_csv("sample.csv", index=False)
    (ANSWERS + 500).to_csv("forms.csv", index=False)
    result = run("init", "sample.csv", "forms.csv")
    assert (result.exit_code, Path("sample.yml").exists()) == (2, False)
    assert "No column of 'forms.csv'" in result.stderr


def test_what_a_file_cannot_say_is_given_as_an_option(init, run):
    FORMS.assign(zone=FORMS.zone + "ы").to_csv("forms.csv", index=False, encoding="cp1251")
    assert run("init", "forms.csv", "--read", "encoding=cp1251").exit_code == 0
    assert "hillsы" in set(nr.load_analysis("forms.yml").frame.zone)
    assert "encoding" in run("init", "forms.csv", "--read", "encodng=cp1251").stderr


def with_classes(by):
    edit(ANALYSIS, "# adjust:", "adjust:")
    edit(ANALYSIS, line("#   - classes"), f"  - classes: {{by: {by}}}")


# The figures are from the surveys' README. Its standard errors are R's jackknife.
@quiet
@needs_surveys
def test_florida_lakes(init):
    init(SURVEYS / "FL_lakes.csv")
    with_classes("Basin")
    edit(ANALYSIS, line("# domains"), "derive: {low: {bin: Oxygen, breaks: [5]}}")
    edit(ANALYSIS, "outcomes: [Oxygen, ", "outcomes: [Oxygen, low=under 5, ")
    assert estimate("Oxygen", weighting="unadjusted").estimate == approx(6.477253)
    mean = estimate("Oxygen")
    assert (mean.estimate, mean.se) == (approx(6.513074), approx(0.19879, rel=0.02))
    assert nr.load_analysis(ANALYSIS).adjusted.weights.sum() == approx(2062.3269)
    low = estimate("low=under 5", "total")
    assert (low.estimate, low.se) == (approx(545.1995), approx(75.307, rel=0.02))


@quiet
@needs_surveys
def test_the_health_interview_survey(init):
    init(SURVEYS / "nhis.csv")
    with_classes("age_r")
    assert estimate("age", weighting="unadjusted").estimate == approx(44.806313)
    mean = estimate("age")
    assert (mean.estimate, mean.se) == (approx(45.541928), approx(0.35749, rel=0.02))


@quiet
@needs_surveys
def test_indiana_streams(init):
    init(SURVEYS / "indiana.csv.gz")
    assert "PLACE THIS CODE" in line("#   Chemistry_Only")
    edit(ANALYSIS, "nonrespondent: [", "nonrespondent: [Chemistry_Only, ")
    with_classes("Strahler_Cat")
    sites = pd.read_csv(SURVEYS / "indiana.csv.gz")
    # A site of unknown status is as likely to be in the target as the others of its class.
    sites["target"] = (sites.Status != "NonTarget").where(sites.Status != "Unknown").astype(float)
    classes = sites.groupby("Strahler_Cat")
    length = classes.wgt.sum() * classes.target.mean()
    expected = np.average(classes.IBI_Score.mean(), weights=length)
    assert estimate("IBI_Score").estimate == approx(expected)


@quiet
@needs_surveys
def test_the_lakes_assessment_gives_epas_final_weights(init):
    assert init(SURVEYS / "nla-2022-sites.csv")["outcomes"] == ["AREA_HA"]
    with_classes("WGT_CAT_NR_NLA")
    final = pd.read_csv(SURVEYS / "nla-2022-sites.csv").WGT_TP_CORE_NLA.to_numpy()
    assert nr.load_analysis(ANALYSIS).adjusted.weights.to_numpy() == approx(final)
    mean = estimate("AREA_HA")
    assert mean.estimate == approx(35.860121)
    assert 7.6 < mean.se < 7.98 * 1.02


@quiet
@needs_surveys
def test_the_energy_survey_uses_its_replicates(init):
    file = SURVEYS / "recs-2015-northeast.csv.gz"
    assert init(file)["outcomes"] == ["TOTALDOL", "ACUsed"]
    homes = pd.read_csv(file)
    weights = homes.filter(regex="NWEIGHT|BRRWT")
    full, *replicates = homes.TOTALDOL @ weights / weights.sum()
    se = np.sqrt(np.mean((np.array(replicates) - full) ** 2)) / (1 - 0.5)
    mean = estimate("TOTALDOL")
    assert (mean.estimate, mean.se) == (approx(full), approx(se))
