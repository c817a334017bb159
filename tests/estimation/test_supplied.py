"""Replicate weights that come with the data."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from nonresp.errors import DesignWarning, PrecisionWarning
from tests.support import (
    ANSWERED,
    SURVEYS,
    needs_surveys,
    one,
    quiet,
    reference,
    replicate_design,
    with_nonresponse,
    with_replicate_weights,
)

SIZES = {"large": 250, "medium": 300, "small": 350}
STEPS = {
    "classes": nr.Classes("size"),
    "poststratify": nr.Poststratify("size", SIZES),
    "rake": nr.Rake({"size": SIZES, "colour": {"blue": 280, "green": 300, "red": 320}}),
    "calibrate": nr.Calibrate({"one": 900, "x": 3700}),
}


def survey(method, status=None):
    frame = with_replicate_weights(method, with_nonresponse() if status else None)
    return nr.Survey(frame, replicate_design(method), status)


@pytest.mark.parametrize("row", list(reference("supplied").itertuples(index=False)), ids=str)
def test_the_standard_errors_are_those_of_r_survey(row):
    supplied = survey(row.method, ANSWERED if row.step == "classes" else None)
    if row.step == "north":
        supplied = supplied.subpopulation(stratum="north")
    elif row.step != "none":
        supplied = supplied.adjust(STEPS[row.step])
    assert (one(supplied.total("y")).se, one(supplied.mean("y")).se) == approx(
        (row.total, row.mean), 1e-6
    )


@quiet
@pytest.mark.parametrize("row", list(reference("supplied").query("step == 'none'").itertuples()))
def test_the_degrees_of_freedom_and_the_test_of_response_are_close_to_r(row):
    df = one(survey(row.method).mean("y")).df
    # R also counts directions that carry under a hundredth of the strongest one's variance.
    assert df == row.df or (row.method in ("sdr", "bootstrap") and row.df - 3 <= df < row.df)
    test = survey(row.method, ANSWERED).screen("size").response.iloc[0]
    assert (test.method, test.statistic) == ("Rao-Scott", approx(row.F, rel=0.1))


def test_a_domain_has_the_degrees_of_freedom_of_its_own_strata():
    assert list(survey("fay").mean("y", "stratum").df) == [4, 4, 3]
    stated = nr.Survey(with_replicate_weights("fay"), replicate_design("fay", df=9))
    assert list(stated.mean("y", "stratum").df) == [9, 9, 9]


def test_a_mean_within_one_hidden_cluster_has_no_standard_error():
    frame = with_replicate_weights("fay")
    frame["part"] = frame.half == "north 1 a"
    with pytest.warns(PrecisionWarning, match="in one cluster"):
        table = nr.Survey(frame, replicate_design("fay")).mean("y", "part")
    assert list(table.se.isna()) == [False, True]


@needs_surveys
def test_the_energy_survey_agrees_with_r_survey():
    frame = pd.read_csv(SURVEYS / "recs-2015-northeast.csv.gz")
    replicates = {"prefix": "brrwt", "method": "fay", "rho": 0.5}
    homes = nr.Survey(frame, nr.Design("NWEIGHT", replicates=replicates))
    assert one(homes.mean("TOTALDOL")).se == approx(34.6567482313)
    assert one(homes.total("ACUsed")).se == approx(419807.780631)
    assert list(homes.mean("TOTALDOL", "Division").se) == approx([41.6898261985, 61.3194858594])
    # Within this region the 96 replicates repeat a pattern of 16.
    assert one(homes.mean("TOTALDOL")).df == 15


def test_the_interval_leans_by_the_units_skew_whatever_the_replicates_add():
    frame = with_replicate_weights("brr").assign(y=lambda rows: rows.y**3)
    tables = [
        nr.Survey(frame, nr.Design("w", replicates={"prefix": "r", "scale": scale})).mean("y")
        for scale in (1 / 12, 1 / 1200)
    ]
    reach = [one(table).upper - one(table).estimate for table in tables]
    assert reach[0] == approx(10 * reach[1])
    assert reach[0] > one(tables[0]).estimate - one(tables[0]).lower


def test_columns_factors_scales_and_a_number_0_all_give_the_same():
    frame, expected = with_replicate_weights("brr"), one(survey("brr").total("y")).se
    names = list(frame.filter(regex=r"^r\d"))
    factors = frame.assign(**frame[names].div(frame.w, axis=0))
    for rows, stated in (
        (frame, nr.Design("w", replicates={"columns": names, "scale": 1 / len(names)})),
        (frame, nr.Design("w", replicates={"prefix": "R", "scale": [1 / 12] * len(names)})),
        (frame.assign(r0=frame.w).astype(str), replicate_design("brr")),
        (factors, replicate_design("brr", multipliers=True)),
    ):
        assert one(nr.Survey(rows, stated).total("y")).se == approx(expected)


@quiet
@pytest.mark.parametrize(
    "change",
    [
        lambda start: start.adjust(nr.Propensity("x + size"), nr.Trim(upper=12)),
        lambda start: start.adjust(nr.Tilt("y", odds_ratio=1.1)),
        lambda start: start.impute(nr.Impute("gappy", "mean", by="size")),
        lambda start: start.impute(nr.Impute("gappy", "hotdeck", by="size")),
    ],
)
def test_a_supplied_jackknife_does_all_that_our_own_does(change):
    frame = with_replicate_weights("jkn", with_nonresponse())
    frame["gappy"] = frame.y.mask(frame.index % 5 == 0)
    supplied = change(nr.Survey(frame, replicate_design("jkn"), ANSWERED))
    drawn = change(nr.Survey(frame, nr.Design("w", strata="stratum", cluster="half"), ANSWERED))
    expected = drawn.estimates(["y", "gappy"], quantiles={"y": 0.5}, variance="jackknife")
    estimates = supplied.estimates(["y", "gappy"], quantiles={"y": 0.5})
    assert list(estimates.se) == approx(list(expected.se), rel=1e-3)


@quiet
def test_a_negative_replicate_weight_does_not_upset_the_steps():
    frame, steps = (
        with_replicate_weights("sdr", with_nonresponse()),
        (nr.Propensity("x"), nr.Trim(upper=14)),
    )
    names = list(frame.filter(regex=r"^r\d"))
    errors = [
        one(nr.Survey(rows, replicate_design("sdr"), ANSWERED).adjust(*steps).total("y")).se
        for rows in (frame, frame.assign(**frame[names].clip(lower=0)))
    ]
    assert errors[0] == approx(errors[1], rel=0.02)


def test_the_sensitivity_curve_and_the_diagnostics_use_the_replicates():
    frame = with_replicate_weights("fay", with_nonresponse())
    supplied = nr.Survey(frame, replicate_design("fay"), ANSWERED)
    frame = frame.filter(regex=r"^\D+$")
    drawn = nr.Survey(frame, nr.Design("w", strata="site", cluster="half"), ANSWERED)
    assert one(supplied.sensitivity("y").curve(0)).se == approx(one(supplied.mean("y")).se)
    by_replicates, by_design = (
        version.screen("size").response.iloc[0] for version in (supplied, drawn)
    )
    assert (by_replicates.statistic, by_replicates.p) == approx((by_design.statistic, by_design.p))
    corrected = [version.r_indicator("size").corrected for version in (supplied, drawn)]
    assert corrected[0] == approx(corrected[1])
    by_replicates, by_design = (
        one(version.screen("stratum", "y").outcome) for version in (supplied, drawn)
    )
    assert by_replicates.wald_F == approx(by_design.wald_F, rel=0.25)
    assert by_replicates.wald_denominator_df <= 2 * 11


def test_a_lone_respondent_that_no_replicate_leaves_out_borrows_its_variance():
    frame = with_replicate_weights("fay")
    frame["group"] = np.where(frame.index == 0, "alone", "rest")
    adjusted = nr.Survey(frame, replicate_design("fay")).adjust(
        nr.Poststratify("group", {"alone": 100, "rest": 800})
    )
    with pytest.warns(PrecisionWarning, match="borrowed"):
        total = one(adjusted.total("y"))
    with pytest.warns(PrecisionWarning, match="cannot carry the variance that lone"):
        weights, scales = adjusted.replicate_weights(None)
    plain = scales @ (frame.y @ weights - total.estimate) ** 2
    assert total.se**2 - plain == approx(100**2 * frame.y[1:].var())


@quiet
def test_imputation_that_they_cannot_follow_stops():
    frame = with_replicate_weights("fay")
    frame = frame.assign(y=frame.y.mask(frame.ssu == 3), size=frame["size"].mask(frame.x > 7))
    supplied = nr.Survey(frame, replicate_design("fay"))
    with pytest.raises(nr.InputError, match="cannot follow the imputation of 'y'"):
        supplied.impute(nr.Impute("y", "nearest", formula="x")).mean("y")
    with pytest.raises(nr.InputError, match="cannot follow the imputation of 'size'"):
        supplied.impute(nr.Impute("size", "hotdeck")).mean("x", "size")
    with pytest.warns(DesignWarning, match="multiple imputation cannot use them"):
        supplied.impute(nr.Impute("y", "hotdeck", draws=3)).mean("y")


def test_another_variance_is_warned_of_unless_the_clusters_are_named():
    with pytest.warns(DesignWarning, match="ignores the design's replicates"):
        survey("brr").mean("y", variance="jackknife")
    both = nr.Design(
        "w", strata="site", cluster="half", replicates=replicate_design("brr").replicates
    )
    supplied = nr.Survey(with_replicate_weights("brr"), both)
    assert one(supplied.total("y", variance="linearized")).se == approx(one(supplied.total("y")).se)


@pytest.mark.parametrize(
    ("actual", "named"), [("fay", "brr"), ("brr", "jk1"), ("jkn", "bootstrap")]
)
def test_a_method_that_the_weights_belie_is_warned_of(actual, named):
    frame = with_replicate_weights(actual)
    if actual == "fay":
        frame = frame.assign(**frame.filter(regex=r"^r\d").add(frame.w, axis=0) / 2)
    with pytest.warns(DesignWarning, match=f"as much as those of {named}"):
        nr.Survey(frame, replicate_design(named))


@quiet
def test_replicates_of_the_adjusted_weight_beside_a_base_weight_are_warned_of():
    frame = with_replicate_weights("fay")
    factor = frame.answered / frame.answered.mean()
    frame = frame.assign(**frame.filter(regex=r"^r\d").mul(factor, axis=0))
    with pytest.warns(DesignWarning, match="do not seem to be replicates of it"):
        nr.Survey(frame, replicate_design("fay"), ANSWERED)


@pytest.mark.parametrize(
    ("change", "stated", "message"),
    [
        (lambda f: f.drop(columns="r5"), replicate_design("brr"), "no gap.*'r1 to r12'"),
        (lambda f: f, replicate_design("brr", prefix="rep"), "named 'rep'.*'r1 to r12'"),
        (
            lambda f: f.assign(r3=f.r3.mask(f.index < 2)),
            replicate_design("brr"),
            "'r3' is blank in 2 rows",
        ),
        (lambda f: f.assign(r3="none"), replicate_design("brr"), "'r3'"),
        (lambda f: f.assign(w=f.w * 100), replicate_design("brr"), "sum to 0.01 times 'w'"),
        (lambda f: f, replicate_design("jk1", scale=[1, 2]), "2 numbers for 12 replicates"),
        (lambda f: f.assign(r1=f.r1 * f.x), replicate_design("jkn"), "jkn needs each replicate's"),
        (lambda f: f, replicate_design("brr", prefix=None, columns=["w", "r1"]), "not the weight"),
    ],
)
@quiet
def test_unsound_columns_stop(change, stated, message):
    with pytest.raises(nr.InputError, match=message):
        nr.Survey(change(with_replicate_weights("brr")), stated)


BRR = {"prefix": "r", "method": "brr"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicates": {"prefix": "r"}}, "give the method"),
        ({"replicates": {"method": "brr"}}, "either the prefix"),
        ({"replicates": BRR | {"method": "fay"}}, "needs rho"),
        ({"replicates": BRR | {"rho": 0.5}}, "no other method"),
        ({"replicates": BRR | {"scale": 2}}, "scale of its own"),
        ({"replicates": BRR, "weight": None}, "Name weight"),
        ({"replicates": BRR, "population": 900}, "none of population"),
        ({"replicates": BRR, "balanced": True, "coordinates": ["x", "y"]}, "and balanced"),
    ],
)
def test_unsound_options_stop(options, message):
    with pytest.raises(nr.InputError, match=message):
        nr.Design(**{"weight": "w"} | options)


def test_together_and_replicates_of_a_follow_up_stop():
    with pytest.raises(nr.InputError, match="drop together"):
        nr.Survey(
            with_replicate_weights("brr"),
            replicate_design("brr"),
            nr.Status("answered", 1, 0, together="site"),
        )
    with pytest.raises(nr.InputError, match="survey's own design"):
        nr.Followup(ANSWERED, replicate_design("brr"))


@pytest.mark.parametrize("method", ["brr", "fay", "jk1", "jkn", "bootstrap", "sdr"])
def test_unnamed_replicates_are_warned_of(method):
    with pytest.warns(DesignWarning, match=r"'r1' to 'r\d+' look like.*replicates: {prefix: r,"):
        nr.Survey(with_replicate_weights(method), nr.Design("w"))


def test_their_names_are_enough_without_a_weight():
    with pytest.warns(DesignWarning, match="prefix: REPWT,"):
        nr.Survey(
            with_replicate_weights("brr").rename(columns=lambda name: name.replace("r", "REPWT"))
        )


@pytest.mark.parametrize("prefix", ["q", "weight", "rep"])
@pytest.mark.parametrize("weight", [1, 3, 40])
def test_numbered_items_draw_no_warning(prefix, weight):
    random = np.random.default_rng(1)
    for items in (
        random.integers(1, 6, (50, 40)),
        random.integers(0, 3, (50, 40)),
        random.gamma(2, 8, (50, 40)),
        random.choice(["yes", "no", ""], (50, 40)),
        np.full((50, 40), None),
    ):
        frame = pd.DataFrame(items).rename(columns=lambda number: f"{prefix}{number + 1}")
        for rows in (frame, pd.concat([frame, frame], axis=1)):
            assert nr.Survey(rows.assign(w=weight), nr.Design("w")).weights.sum() == 50 * weight
