"""Skip patterns, bins and subpopulations. Expected values are worked out in each test."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from pytest import approx

import nonresp as nr
from nonresp.reporting.report import Report
from tests.support import STATUS, followed_up, mixed_frame, one, quiet, small

NAN = np.nan
HUNTERS = {"when": {"hunted": "y"}}
ZERO = HUNTERS | {"otherwise": 0}
CENSUS = nr.Design(population="census")


def hunters(design=None):
    """Of 8 respondents, 4 did not hunt, 3 took 2, 4 and 9, and one did not say."""
    y = [NAN] * 4 + [2, 4, 9, NAN, NAN, NAN]
    return small("RRRR RRRR NN", design, hunted=[*"nnnnyyyy", None, None], y=y)


@quiet
def test_blanks_among_those_asked_are_made_up_by_those_asked():
    survey = hunters().asked(y=ZERO)
    assert one(survey.total("y")).estimate == approx(12.5 * 4 * 5)
    assert (one(survey.mean("y")).estimate, one(survey.mean("y")).n) == approx((2.5, 7))


@quiet
def test_without_otherwise_the_outcome_describes_those_asked():
    survey = hunters().asked(y=HUNTERS)
    assert (one(survey.mean("y")).estimate, one(survey.mean("y")).n) == approx((5, 3))
    assert one(survey.total("y")).estimate == approx(250)
    assert one(survey.quantile("y")).estimate == 4
    assert one(survey.distribution("y", 3)).estimate == approx(1 / 3)


@quiet
@pytest.mark.parametrize("variance", [None, "jackknife"])
def test_in_a_census_only_the_blanks_leave_doubt(variance):
    y = [NAN] * 4 + [2, 4, 9, 5, 1, 3, 7, 1] * 5 + [NAN] * 20
    survey = small("R" * 64, CENSUS, hunted="n" * 4 + "y" * 60, y=y).asked(y=ZERO)
    expected = 60**2 * (1 - 40 / 60) * np.nanvar(y, ddof=1) / 40
    assert one(survey.total("y", variance=variance)).se ** 2 == approx(expected, rel=0.01)


@quiet
def test_blanks_stay_in_their_class_and_a_blank_filter_is_nonresponse():
    survey = small(
        "RRRRR RRRR",
        c="aaaaa bbbb",
        hunted=[*"nyyy", None, *"nnyy"],
        y=[NAN, 1, 3, NAN, 50, NAN, NAN, 10, 20],
    )
    total = one(survey.asked(y=ZERO).adjust(nr.Classes("c")).total("y"))
    assert total.estimate == approx(12.5 * 3 * 2 + 10 * 30)


@quiet
def test_nested_skips_are_made_up_from_the_inside_out():
    survey = small(
        "R" * 9,
        hunted="nnn yyyyyy",
        took=[None] * 3 + [*"nnyyy", None],
        y=[NAN] * 5 + [2, 4, NAN, NAN],
    ).asked(y={"when": {"took": "y"}, "otherwise": 0}, took=HUNTERS)
    assert one(survey.total("y")).estimate == approx(10 * 6 * 3 / 5 * 3)
    assert survey.proportion("took").estimate.tolist() == approx([0.4, 0.6])


@quiet
def test_a_text_item_and_the_bins_of_an_item_follow_its_skip_pattern():
    survey = hunters().asked(y=ZERO).derive(many={"bin": "y", "breaks": 3})
    assert survey.total("many").estimate.tolist() == approx([12.5 * (4 + 4 / 3), 12.5 * 8 / 3])


@quiet
@pytest.mark.parametrize("method", ["hotdeck", "mean", "pmm"])
@pytest.mark.parametrize("pattern", [ZERO, HUNTERS])
def test_imputation_keeps_within_those_asked(method, pattern):
    hunted = [*"ny" * 20, *[None] * 10]
    y = [NAN, 7.0] * 15 + [NAN] * 20
    imputations = nr.Impute("hunted", "hotdeck"), nr.Impute("y", method)
    done = small("R" * 50, hunted=hunted, y=y).asked(y=pattern).impute(*imputations).completed
    assert (done.y[done.hunted == "y"] - 7).abs().max() < 1e-9
    assert done.y[done.hunted == "y"].notna().all()
    others = done.y[done.hunted == "n"]
    assert (others == 0).all() if pattern is ZERO else others.isna().all()


def test_answers_from_those_not_asked_are_replaced_aloud():
    survey = small("RRRR", hunted="nnyy", y=[0, -1, 2, 4])
    with pytest.warns(nr.SurveyWarning, match="1 row that should have skipped.*replaced by 0"):
        assert one(survey.asked(y=ZERO).total("y")).estimate == approx(60)


@quiet
def test_those_not_asked_missed_no_item():
    frame = pd.DataFrame({"s": 1, "hunted": [*"nnyyy"], "y": [NAN, NAN, 2, 4, NAN]})
    survey = nr.Survey(frame, status=nr.Status("s", 1, items="y")).asked(y=HUNTERS)
    assert list(survey.weights > 0) == [True] * 4 + [False]
    assert one(hunters().asked(y=ZERO).item_rates("y")).rate == approx(3 / 4)


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ({"y": {"when": {"hunted": "yy"}}}, "No row has 'yy' in 'hunted'. Did you mean 'y'"),
        ({"y": {"when": {"hunter": "y"}}}, "no column 'hunter'"),
        ({"z": HUNTERS}, "no column 'z'"),
        ({"y": HUNTERS, "hunted": {"when": {"y": 2}}}, "depends on itself"),
        ({"y": {"otherwise": 0}}, "when: this option is required"),
    ],
)
def test_a_mistaken_skip_pattern_stops(items, message):
    with pytest.raises(nr.InputError, match=message):
        hunters().asked(items)


@quiet
def test_a_tilt_never_spreads_a_hunters_blank_over_everyone():
    with pytest.raises(nr.InputError, match="Impute it"):
        hunters().asked(y=ZERO).adjust(nr.Tilt("y", odds_ratio=2))
    with pytest.raises(nr.InputError, match="give it an otherwise"):
        hunters().asked(y=HUNTERS).adjust(nr.Tilt("y", odds_ratio=2))


def skipping(seed=0, rows=120):
    random = np.random.default_rng(seed)
    days = random.poisson(1.5, rows)
    noise = {f"x{n}": random.integers(0, 2 + n, rows) for n in range(20)}
    return pd.DataFrame({**noise, "days": days, "y": random.gamma(2, 2, rows)}), random


@quiet
@pytest.mark.parametrize("imputed", [False, True])
def test_a_skip_pattern_is_pointed_out(imputed):
    frame, random = skipping()
    blank = (frame.days == 0) | (random.random(len(frame)) < 0.1)
    survey = nr.Survey(frame.assign(y=frame.y.mask(blank)))
    with pytest.warns(nr.SurveyWarning, match="blank where 'days' is '0'.*asked: {y: {when: {days"):
        (survey.impute(nr.Impute("y", "mean")) if imputed else survey).mean("y")


def test_blanks_at_random_are_no_skip_pattern():
    for seed in range(60):
        frame, random = skipping(seed)
        blank = random.random(len(frame)) < (0.05, 0.3, 0.6)[seed % 3]
        frame[["y", "x3"]] = frame[["y", "x3"]].mask(pd.Series(blank), axis=0)
        nr.Survey(frame).impute(nr.Impute(["x3", "y"], "mean")).mean("y")


def test_each_break_starts_a_bin_and_a_blank_stays_blank():
    x = np.array([0.1, 0.7, 0.8, 4, 9, NAN], dtype=np.float32)  # This 0.7 is just below 0.7.
    survey = small("R" * 6, x=x).derive(size={"bin": "x", "breaks": [0.7, 4]})
    rates = survey.response_rates("size").query("basis == 'unweighted'")
    assert list(zip(rates.level, rates.respondents, strict=True)) == [
        ("under 0.7", 1),
        ("0.7 to under 4", 2),
        ("4 and over", 2),
        ("(blank)", 1),
    ]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"s": {"bin": "y", "breaks": [4, 4]}}, "must rise"),
        ({"s": {"bin": "y", "breaks": 4, "labels": ["a", "A"]}}, "2 different names"),
        ({"W": {"bin": "y", "breaks": 4}}, "already have 'W'"),
        ({"s": {"bin": "status", "breaks": 4}}, "derive: s: Column 'status' must hold finite"),
    ],
)
def test_mistaken_bins_stop(columns, message):
    with pytest.raises(nr.InputError, match=message):
        small("RRN").derive(columns)


def test_classes_of_a_measurement_get_the_bins_that_were_tested(tmp_path):
    random = np.random.default_rng(1)
    area = random.lognormal(2, 1, 400).round(3)
    answered = random.random(400) < 0.9 - 0.6 * (area > 8)
    frame = pd.DataFrame({"area": area, "r": answered * 1, "y": np.where(answered, area, NAN)})
    survey = nr.Survey(frame, status=nr.Status("r", 1, 0))
    with pytest.raises(nr.InputError, match="'area' looks like a measurement.*derive") as error:
        survey.adjust(nr.Classes("area"))
    with pytest.warns(nr.SurveyWarning, match="derive") as caught:
        survey.adjust(nr.Classes("area", collapse=20))
    assert max(len(str(said)) for said in [error.value, *(w.message for w in caught)]) < 500
    entry = re.search("derive: {.*?}}", survey.screen("area", "y").recommendation)[0]
    binned = survey.derive(yaml.safe_load(entry)["derive"]).response_rates("area_fifths")[::2]
    assert list(binned.respondents + binned.nonrespondents) == [80] * 5


def test_numbered_units_are_no_measurement():
    survey = small("RRRN" * 60, unit=np.arange(240) // 4)
    assert one(survey.adjust(nr.Classes("unit")).total("y")).n == 180


STEPS = nr.Classes("a"), nr.Rake({"b": "sample"})
FIGURES = ["estimate", "se", "lower", "upper", "df", "n"]


@quiet
@pytest.mark.parametrize("variance", [None, "jackknife", nr.Bootstrap(20)])
@pytest.mark.parametrize("imputed", [False, True])
@pytest.mark.slow
def test_a_subpopulation_is_a_domain_of_the_whole_design(variance, imputed):
    frame = mixed_frame().assign(x=lambda rows: rows.x.round(), big=lambda rows: rows.y > 10)
    survey = nr.Survey(
        frame.assign(y=frame.y.mask(frame.index % 7 == 0)), nr.Design(weight="w"), STATUS
    )
    survey = (survey.impute(nr.Impute("y", "hotdeck", "a")) if imputed else survey).adjust(*STEPS)
    more = {"ratios": [["y", "x"]], "quantiles": {"x": 0.5}, "variance": variance}
    part = survey.subpopulation(b="s").estimates(["y", "big"], ["a"], **more)
    whole = survey.estimates(["y", "big"], ["b", ["b", "a"]], **more)
    expected = whole[whole.level.str.startswith("s")]
    # An amount's limits also draw on the spread of the table's other domains, which differ here.
    is_pooled = part.outcome.isin(["y", "y/x"]).to_numpy()
    found, expected = (table[FIGURES].to_numpy(copy=True) for table in (part, expected))
    for figures in (found, expected):
        figures[is_pooled, FIGURES.index("lower") : FIGURES.index("df")] = NAN
    assert found == approx(expected, nan_ok=True)
    assert set(part.level) == {"", "p", "q", "r"}


@quiet
def test_all_else_describes_the_subpopulation_too():
    frame = followed_up(mixed_frame())
    survey = nr.Survey(frame, nr.Design(weight="w"), STATUS)
    part, by_b = survey.subpopulation(a=["p", "q"]), survey.mean("y", "a")
    assert one(part.difference("y", "a")).estimate == approx(np.diff(by_b.estimate)[0])
    curve = part.sensitivity("y").curve(0)
    assert one(curve).estimate == approx(one(part.mean("y")).estimate)
    followed = part.adjust(nr.Followup(nr.Status("followup", "R", ["N", " "], "I")))
    first = frame[(frame.status == "R") & (frame.a != "r")]
    compared = one(nr.compare_followups(followed, "y").surveys)
    assert compared.first_mean == approx(np.average(first.y, weights=first.w))


def test_worst_case_bounds_leave_out_those_known_to_be_outside():
    survey = small("RRRNN", g="aabab", y=[1, 0, 1, NAN, NAN]).subpopulation(g="a")
    assert survey.sensitivity("y", "total").bounds() == approx((10, 20))


def test_a_doubtful_subpopulation_is_named():
    survey = small("RRRRN", g=[*"aab", None, "c"])
    with pytest.raises(nr.InputError, match="No row has 'x' in 'g'"):
        survey.subpopulation(g="x")
    with pytest.raises(nr.InputError, match="No respondent is in the subpopulation where g is c"):
        survey.subpopulation(g="c").total("y")
    with pytest.warns(nr.SurveyWarning, match="blank for 1 respondent, who were left out"):
        assert one(survey.subpopulation(g="a").total("y")).estimate == approx(12.5 * 3)


@pytest.mark.slow
def test_the_report_says_whom_it_describes(tmp_path):
    frame = mixed_frame(rows=300).assign(wave=np.arange(300) % 3)
    frame.assign(y=frame.y.mask((frame.a == "r") | (frame.index % 9 == 0))).to_csv(
        tmp_path / "d.csv"
    )
    (tmp_path / "a.yml").write_text(
        """data: d.csv
design: {weight: w}
status: {column: status, respondent: R, nonrespondent: N, ineligible: I, unknown: U}
derive: {size: {bin: x, breaks: [3, 5]}}
asked: {y: {when: {a: [p, q]}}}
subpopulation: {b: s}
outcomes: y
domains: size
covariates: size
waves: wave
limits: {y: [0, 50]}
threshold: 10
adjust: {classes: {by: size}}"""
    )
    report = Report(tmp_path / "a.yml")
    assert "mean of y where b is s and a is p or q is" in report.answer()
    assert "No more can be said" not in report.how_wrong()


@quiet
def test_an_outcome_that_only_the_subpopulation_has_was_asked_only_there():
    assert one(hunters().subpopulation(hunted="y").total("y")).estimate == approx(250)


def test_bins_follow_their_imputed_measurement():
    survey = small("RRRRRRNN", x=[1, 2, NAN, 7, 8, 9, NAN, 9], g="aaabbbab")
    imputed = survey.derive(size={"bin": "x", "breaks": 5}).impute(nr.Impute("x", "hotdeck", "g"))
    assert list(imputed.adjust(nr.Classes("size")).weights[:6]) == approx([40 / 3] * 6)
