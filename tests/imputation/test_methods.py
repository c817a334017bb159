"""The values that each method imputes, worked by hand or by statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx

import nonresp as nr
from tests.support import STATUS, gappy_frame, one, quiet, small

NAN = np.nan
DESIGN = nr.Design(weight="w", strata="stratum")

EVERY_METHOD = [
    {"method": "mean", "by": "a"},
    {"method": "ratio", "formula": "x", "by": "a"},
    {"method": "regression", "formula": "x + a"},
    {"method": "regression", "formula": "x", "residual": True, "seed": 2},
    {"method": "hotdeck", "by": "a", "seed": 2},
    {"method": "hotdeck", "by": "a", "limit": 2},
    {"method": "nearest", "formula": "x + b", "limit": 1},
    {"method": "nearest", "formula": "b", "by": "a"},
    {"method": "hotdeck", "by": "a", "draws": 3},
    {"method": "regression", "formula": "x", "draws": 3},
    {"method": "pmm", "formula": "x", "by": "a", "draws": 3},
]


def filled(survey, *imputations, column="y"):
    return survey.impute(*imputations).completed[column].tolist()


def test_class_mean_uses_the_weights_and_leaves_nonrespondents():
    survey = small("RRRN RR", c="aaaa bb", w=[1, 3, 5, 5, 2, 2], y=[2, 6, NAN, NAN, 7, NAN])
    assert filled(survey, nr.Impute("y", "mean", "c")) == approx([2, 6, 5, NAN, 7, 7], nan_ok=True)


def test_ratio():
    survey = small("RRR", w=[1, 3, 5], x=[1, 3, 20], y=[4, 7, NAN])
    assert filled(survey, nr.Impute("y", "ratio", formula="x"))[2] == approx(20 * 25 / 10)


def test_regression_is_weighted_least_squares_in_each_class():
    frame = gappy_frame()
    survey = nr.Survey(frame, DESIGN, STATUS).impute(nr.Impute("y", "regression", "b", "x + a"))
    for _, rows in survey.completed.groupby("b"):
        donors, blanks = rows.dropna(subset="y_original"), rows[rows.y_imputed != ""]
        expected = smf.wls("y ~ x + a", donors, weights=donors.w).fit().predict(blanks)
        assert blanks.y.to_numpy() == approx(expected.to_numpy())


def test_a_residual_is_one_of_the_donors():
    survey = small("R" * 24, x=[0, 0, 1, 1] + [5] * 20, y=[-1, 1, 7, 13] + [NAN] * 20)
    values = filled(survey, nr.Impute("y", "regression", formula="x", residual=True))
    assert set(np.round(values[4:], 9)) == {47, 49, 51, 53}


def test_hot_deck_draws_from_the_class_by_weight():
    survey = small(
        "R" * 4003, c="aab" + "a" * 4000, w=[1, 3] + [1] * 4001, y=[0, 1, 9] + [NAN] * 4000
    )
    values = filled(survey, nr.Impute("y", "hotdeck", "c"))[3:]
    assert set(values) == {0, 1}
    assert np.mean(values) == approx(0.75, abs=4 * np.sqrt(0.75 * 0.25 / 4000))


@pytest.mark.parametrize("options", [{"method": "hotdeck"}, {"method": "nearest", "formula": "x"}])
@pytest.mark.parametrize("seed", range(5))
def test_no_donor_passes_its_limit_however_heavy(options, seed):
    survey = small(
        "R" * 12, w=[100] + [1] * 11, x=[0, 5, 6, 7] + [0] * 8, y=[1, 2, 3, 4] + [NAN] * 8
    )
    values = filled(survey, nr.Impute("y", limit=2, seed=seed, **options))[4:]
    assert sorted(values) == [1, 1, 2, 2, 3, 3, 4, 4]


def test_nearest_neighbour_stays_in_its_class_and_goes_to_the_closer_recipient():
    survey = small("RRRRR", c="aabaa", x=[0, 10, 3, 3, 1], y=[5, 6, 7, NAN, NAN])
    assert filled(survey, nr.Impute("y", "nearest", "c", "x"))[3:] == [5, 5]
    assert filled(survey, nr.Impute("y", "nearest", "c", "x", limit=1))[3:] == [6, 5]


def test_donors_at_the_same_distance_share_the_work():
    survey = small("R" * 404, x=[1, 1, 3, 3] + [2] * 400, y=[1, 2, 3, 4] + [NAN] * 400)
    uses = pd.Series(filled(survey, nr.Impute("y", "nearest", formula="x"))[4:]).value_counts()
    assert uses.to_numpy() == approx([100] * 4, abs=35)


def test_a_rule_comes_before_the_mean_and_counts_as_an_answer():
    survey = small("RRRRR", hunted=["no", "Yes", "Yes", "Yes", "No"], y=[NAN, 1, 2, NAN, NAN])
    rule = nr.Impute("y", "rule", when={"hunted": "No"}, value=0)
    with pytest.warns(nr.SurveyWarning, match="differ only in case"):
        imputed = survey.impute(rule, nr.Impute("y", "mean", "hunted"))
    assert imputed.completed.y.tolist() == [0, 1, 2, 1.5, 0]
    assert imputed.completed.y_imputed.tolist() == ["rule", "", "", "mean", "rule"]
    rates = one(imputed.item_rates("y"))
    assert (rates.observed, rates.deduced, rates.imputed, rates.rate) == approx((2, 2, 1, 2 / 3))


def test_a_rule_never_changes_an_answer():
    survey = small("RRR", hunted="NNY", y=[3, NAN, 1])
    with pytest.warns(nr.SurveyWarning, match="breaks the rule .* in 1 row"):
        assert filled(survey, nr.Impute("y", "rule", when={"hunted": "N"}, value=0)) == [3, 0, 1]


def test_donors_under_a_rule_are_pointed_out():
    survey = small("RRRR", hunted="NYYY", y=[NAN, 1, 2, NAN])
    with pytest.warns(nr.SurveyWarning, match="Add 'hunted' to by"):
        survey.impute(nr.Impute("y", "rule", when={"hunted": "N"}, value=0), nr.Impute("y", "mean"))


def test_cold_deck_matches_ids_as_typed_and_leaves_the_rest():
    survey = small("RRRR", id=["007", "7", "8", "9"], y=[NAN, NAN, 4, 6])
    earlier = pd.DataFrame({"id": ["8", "007", "gone"], "old": [40, 70, 1]})
    cold = nr.Impute("y", "colddeck", data=earlier, id="id", previous="old")
    assert filled(survey, cold, nr.Impute("y", "mean")) == [70, 5, 4, 6]


def test_wider_classes_take_over_where_narrow_ones_have_no_donor():
    survey = small("RRRRR", c="aaabc", y=[1, 3, NAN, 8, NAN])
    assert filled(survey, nr.Impute("y", "mean", "c"), nr.Impute("y", "mean")) == [1, 3, 2, 8, 4]


def test_a_class_variable_is_filled_for_nonrespondents_too_and_keeps_its_spelling():
    survey = small("RRNN RRN", area="aaaa bbb", c=["007", "007", None, "007", "x", None, None])
    imputed = survey.impute(nr.Impute("c", "hotdeck", "area"))
    assert imputed.completed.c.isna().sum() == 2
    adjusted = imputed.adjust(nr.Classes("c"))
    assert adjusted.completed.c.tolist() == ["007"] * 4 + ["x"] * 3
    assert adjusted.weights.tolist() == [20, 20, 0, 0, 15, 15, 0]


def test_followed_up_units_donate_only_to_each_other():
    survey = small(
        "RRR NNNN", again=[None] * 3 + ["R"] * 3 + [None], y=[1, 3, NAN, 10, 20, NAN, NAN]
    )
    followup = nr.Followup(nr.Status("again", respondent="R"))
    adjusted = survey.impute(nr.Impute("y", "mean")).adjust(followup)
    assert one(adjusted.total("y")).estimate == approx(30 * 2 + 40 * 15)


@pytest.mark.parametrize("options", EVERY_METHOD, ids=str)
def test_observed_values_stand_and_row_order_does_not_matter(options):
    frame = gappy_frame()
    kept = frame.copy()
    first, second = (
        nr.Survey(rows, DESIGN, STATUS).impute(nr.Impute("y", **options)).adjust(nr.Classes("b"))
        for rows in (frame, frame.sample(frac=1, random_state=1))
    )
    completed = first.completed
    blank = completed.y_original.isna()
    assert completed.y[~blank].equals(completed.y_original[~blank])
    assert ((completed.y_imputed != "") == (blank & (completed.status == "R"))).all()
    assert completed.y[completed.status == "R"].notna().all()
    pd.testing.assert_frame_equal(first.estimates("y"), second.estimates("y"), rtol=1e-7)
    pd.testing.assert_frame_equal(frame, kept)


def test_another_seed_draws_other_donors():
    survey = nr.Survey(gappy_frame(), DESIGN, STATUS)
    means = [survey.impute(nr.Impute("y", "hotdeck", seed=s)).mean("y").estimate[0] for s in (1, 2)]
    assert means[0] != means[1]


def test_too_few_items_make_a_nonrespondent():
    frame = pd.DataFrame({"status": "R", "p": [1, 1, NAN, NAN], "y": [2, 4, 90, NAN]})
    with pytest.warns(nr.SurveyWarning, match="2 rows .* fewer than 2 of 'p' and 'y'"):
        survey = nr.Survey(frame, status=nr.Status("status", "R", items=["p", "y"], minimum=2))
    assert survey.response_rates().RR1[0] == 0.5
    assert one(survey.mean("y")).estimate == 3


def test_the_pattern_of_gaps():
    survey = small("RRRRN", p=[1, NAN, NAN, NAN, NAN], y=[1, 2, 3, NAN, NAN])
    assert survey.item_patterns(["p", "y"]).to_numpy().tolist() == [[1, 0, 2], [0, 0, 1], [1, 1, 1]]


RULE = {"method": "rule", "when": {"c": "a"}}
TWICE = pd.DataFrame({"id": [1, 1], "y": [1, 2]})


@pytest.mark.parametrize(
    ("imputations", "message"),
    [
        ([{"method": "hotdeck", "by": "c"}], "no donor in class 'b' of 'c', for 1 blank"),
        ([{"method": "pmm", "by": "c"}], "no donor in class 'b'"),
        (
            [RULE | {"value": 0}, RULE | {"when": {"x": 3}, "value": 1}],
            "contradict each other in 1",
        ),
        (
            [{"method": "colddeck", "data": TWICE, "id": "id"}],
            "cold deck is blank or repeated: '1'",
        ),
        ([{"method": "colddeck", "data": TWICE[:1] + 9, "id": "id"}], "No id of the cold deck"),
        ([{"column": "empty", "method": "mean"}], "'empty' has no observed value"),
        ([{"column": "words", "method": "mean"}], "holds words"),
        ([{"column": "w", "method": "mean"}], "part of the design"),
        ([{"method": "mean", "by": "y"}], "from itself"),
        ([{"method": "mean", "by": "words"}], "'words' is blank in 1 row"),
        ([{"method": "ratio", "formula": "x + id"}], "one numeric column"),
        ([{"method": "ratio", "formula": "empty"}], "Predictor 'empty' is blank in 2 rows"),
        ([{"method": "regression", "formula": "c"}], "too few or too alike"),
        ([{"method": "regression", "formula": "x + I(x**2)"}], "too few or too alike"),
        ([{"method": "mean", "seed": 1}], "seed does not apply to method mean"),
        ([{"method": "regression", "formula": "x", "seed": 1}], "seed does not apply"),
        ([{"method": "hotdeck", "draws": 5, "limit": 2}], "neither limit"),
        ([{"method": "nearest"}], "needs formula"),
        ([{"method": "pmm", "draws": 2}, {"column": "x", "method": "pmm"}], "'2' and '20' draws"),
    ],
)
@quiet
def test_bad_input(imputations, message):
    columns = {"id": range(5), "x": [1, 2, 3, 4, 5], "words": ["p", "q", None, "p", "p"]}
    survey = small("RRRRR", c="aaaab", y=[1, 2, NAN, 5, NAN], empty=NAN, **columns)
    with pytest.raises(nr.InputError, match=message):
        survey.impute(*(nr.Impute(**{"column": "y"} | options) for options in imputations))


def test_a_limit_that_cannot_be_met():
    with pytest.raises(nr.InputError, match="Raise limit to 3"):
        small("RRRR", y=[1, NAN, NAN, NAN]).impute(nr.Impute("y", "hotdeck", limit=2))


def test_means_cannot_serve_as_classes_or_quantiles():
    imputed = small("RRRR", c=[1, 2, NAN, 2]).impute(nr.Impute("c", "mean"))
    with pytest.raises(nr.InputError, match="between its codes"):
        imputed.adjust(nr.Classes("c"))
    with pytest.raises(nr.InputError, match="bias its quantiles"):
        imputed.quantile("c")


def test_a_domain_left_out_of_the_imputation_is_pointed_out():
    imputed = nr.Survey(gappy_frame(), DESIGN, STATUS).impute(nr.Impute("y", "mean", "a"))
    with pytest.warns(nr.SurveyWarning, match="without regard to 'b'"):
        imputed.mean("y", by="b")
