"""Balanced samples, against EPA's figures and Stevens and Olsen's (2003) formula written out."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import nonresp as nr
from tests.support import (
    ANSWERED,
    SURVEYS,
    dense_local_variance,
    needs_surveys,
    one,
    quiet,
    spatial_frame,
)

PLACED = {"weight": "w", "coordinates": ["east", "north"]}
BALANCED = nr.Design(**PLACED, balanced=True)


@needs_surveys
@quiet
def test_stevens_olsen_gives_all_372_of_epas_standard_errors():
    lakes = pd.read_csv(SURVEYS / "nla-2012.csv").query("STATUS.str.startswith('Target')")
    origin = lakes.LAKE_ORIGIN.fillna("not_assigned").str.title()
    lakes = lakes.assign(
        National="National",
        Lake_Origin=origin,
        Size_Class=lakes.SIZE_CLASS,
        WSA9_Ecoregions=lakes.AGGR_ECO9_2015,
        Lake_Origin_by_Size_Class=origin + "_" + lakes.SIZE_CLASS,
        WSA9_by_Lake_Origin=lakes.AGGR_ECO9_2015 + "_" + origin,
        Total=1,
    )
    epa = pd.read_csv(SURVEYS / "nla-2012-epa-extent-estimates.csv")
    epa = epa[epa.Type.isin(lakes.columns)]
    survey = nr.Survey(lakes, nr.Design("WGT_ALL", coordinates=["XCOORD", "YCOORD"]))
    ours = survey.estimates(["STATUS", "TNT", "Total"], epa.Type.unique(), variance="stevens-olsen")
    ours = ours.query("weighting == 'adjusted'").assign(total=ours.statistic == "total")
    ours = ours.set_index(["total", "domain", "level", ours.outcome.str.split("=").str[-1]])
    assert len(epa) == 372
    for total, end, scale in ((True, "U", 1), (False, "P", 100)):
        keys = [(total, *row) for row in epa[["Type", "Subpopulation", "Category"]].to_numpy()]
        figures = ours.loc[keys, ["estimate", "se", "lower", "upper"]].to_numpy() * scale
        names = [f"{name}.{end}" for name in ("Estimate", "StdError", "LCB95Pct", "UCB95Pct")]
        assert figures == approx(epa[names].to_numpy(), rel=1e-6, abs=1e-6)


def test_stevens_olsen_works_within_strata_on_the_final_weights():
    frame = spatial_frame()
    frame = frame.assign(y=frame.y.where(frame.answered == 1))
    design = nr.Design(**PLACED, strata="part")
    survey = nr.Survey(frame, design, ANSWERED).adjust(nr.Classes("part"))
    answered = frame.assign(w=survey.weights).query("w > 0")
    total = mean = 0
    for _, stratum in answered.groupby("part"):
        w, y = stratum.w, stratum.y
        total += dense_local_variance(stratum, w * y, w)
        mean += dense_local_variance(stratum, w * (y - np.average(y, weights=w)), w)
    assert one(survey.total("y", variance="stevens-olsen")).se == approx(total**0.5)
    row = one(survey.mean("y", variance="stevens-olsen"))
    assert row.se == approx(mean**0.5 / answered.w.sum())
    assert row.upper - row.estimate == approx(1.959964 * row.se)


def test_stevens_olsen_keeps_and_flags_a_standard_error_of_zero():
    frame = spatial_frame()
    survey = nr.Survey(frame.assign(y=frame.y.mask(frame.part == "a", 0.1)), BALANCED)
    with pytest.warns(nr.SurveyWarning, match="standard errors in 'a' of 'part' are 0"):
        assert survey.mean("y", "part", variance="stevens-olsen").se[0] == 0
    with pytest.warns(nr.SurveyWarning, match="Every answer"):
        ours = survey.mean("y", "part")
    assert ours.upper[0] > 0.2


def test_the_local_variance_takes_every_sampled_sites_influence_and_adds_response():
    frame, size = spatial_frame(), 200
    r, d = frame.answered, size / len(frame)
    design = nr.Design(population=size, coordinates=["east", "north"], balanced=True)
    survey = nr.Survey(frame.assign(y=frame.y.where(r == 1)), design, ANSWERED)
    p, mean, f = r.mean(), frame.y[r == 1].mean(), 1 / d
    lost = r * d * (frame.y - mean) / p * np.sqrt(r.sum() / (r.sum() - 1))
    z = d * mean + lost * np.sqrt(1 - 1 / len(frame))
    variance = (1 - f) * dense_local_variance(frame, z, np.ones(len(frame)), corrected=True)
    assert one(survey.total("y")).se == approx((variance + f * (1 - p) * lost @ lost) ** 0.5)


def test_a_domain_is_part_of_the_whole_balanced_sample():
    frame = spatial_frame()
    z = frame.w * frame.y * (frame.part == "b")
    expected = dense_local_variance(frame, z, frame.w, corrected=True) ** 0.5
    assert nr.Survey(frame, BALANCED).total("y", "part").se[1] == approx(expected)


def test_a_small_stratum_keeps_the_usual_variance_and_a_cluster_is_one_site():
    frame = spatial_frame().assign(part=["small"] * 3 + ["large"] * 57, site=range(60))
    z = frame.w * frame.y
    variance = 3 * z[:3].var() + dense_local_variance(frame[3:], z[3:], frame.w[3:], corrected=True)
    design = nr.Design(**PLACED, balanced=True, strata="part", cluster="site")
    halves = pd.concat([frame.assign(y=frame.y / 2)] * 2)
    assert one(nr.Survey(halves, design).total("y")).se == approx(variance**0.5)


def test_coordinates_alone_change_nothing():
    frame = spatial_frame()
    plain = nr.Survey(frame, nr.Design("w")).estimates("y", "part")
    pd.testing.assert_frame_equal(
        nr.Survey(frame, nr.Design(**PLACED)).estimates("y", "part"), plain
    )
    assert one(nr.Survey(frame, BALANCED).total("y", variance="linearized")).se == plain.se[0]


@pytest.mark.parametrize("variance", ["local", "stevens-olsen"])
def test_ties_and_sites_at_one_spot_do_not_depend_on_the_order_of_rows(variance):
    frame = spatial_frame(90)
    frame[["east", "north"]] = (frame[["east", "north"]] // 170) * 0.1
    assert frame.duplicated(["east", "north"]).sum() > 40
    orders = [frame.sample(frac=1, random_state=seed) for seed in range(3)]
    errors = [nr.Survey(rows, BALANCED).mean("y", "part", variance=variance).se for rows in orders]
    assert np.ptp(errors, axis=0) == approx(0, abs=1e-12)
    assert np.min(errors) > 0.01


def test_degrees_give_distances_on_the_globe_across_the_date_line():
    frame = spatial_frame()
    east, north = frame.east / 111_195, frame.north / 111_195  # metres, at 60° north
    placed = frame.assign(lon=(359.995 + 2 * east) % 360 - 180, lat=60 + north)
    assert placed.lon.min() < 0 < placed.lon.max()
    design = nr.Design("w", coordinates={"longitude": "lon", "latitude": "lat"}, balanced=True)
    expected = dense_local_variance(frame, frame.w * frame.y, frame.w, corrected=True) ** 0.5
    assert one(nr.Survey(placed, design).total("y")).se == approx(expected)


DEGREES = {"longitude": "a", "latitude": "b"}


@pytest.mark.parametrize(
    ("coordinates", "slip", "message"),
    [
        (DEGREES, (np.nan, 44), "is blank in 1 row"),
        (DEGREES, (44.5, -123.5), "latitude beyond 90"),
        (DEGREES, (480_000, 4_900_000), "out of range"),
        (DEGREES, (123.5, 44.5), "wrong sign"),
        (DEGREES, (0, 0), "placeholder"),
        (["a", "b"], (44.5, -123.5), "is swapped"),
        (["a", "b"], (-9999, -9999), "placeholder"),
        (["a", "b"], ("44°30'N", 1), "finite numbers"),
        ({"longitude": "lat", "latitude": "lon"}, (-123, 44), "look swapped"),
        (["ycoord", "xcoord"], (-123, 44), "east comes first"),
        (["a", "a"], (-123, 44), "two different columns"),
        ("a", (-123, 44), "expected two columns"),
    ],
)
def test_bad_coordinates_stop(coordinates, slip, message):
    frame = spatial_frame()
    frame = frame.assign(a=[slip[0], *frame.east[1:] / 1000 - 124])
    frame = frame.assign(b=[slip[1], *frame.north[1:] / 1000 + 44])
    with pytest.raises(nr.InputError, match=message):
        nr.Survey(frame, nr.Design("w", coordinates=coordinates))


def test_a_distant_site_is_no_fault_but_degrees_as_projected_are():
    frame = spatial_frame()
    frame = frame.assign(lon=[-157.9, *frame.east[1:] / 1000 - 124], lat=frame.north / 1000 + 44)
    nr.Survey(frame, nr.Design("w", coordinates={"longitude": "lon", "latitude": "lat"}))
    with pytest.warns(nr.SurveyWarning, match="taken as projected"):
        nr.Survey(frame, nr.Design("w", coordinates=["lon", "lat"]))
    florida = frame.assign(a=frame.east / 500 + 27, b=frame.north / 500 - 82)
    with pytest.warns(nr.SurveyWarning, match="Antarctic"):
        nr.Survey(florida, nr.Design("w", coordinates=DEGREES))


def test_what_cannot_be_served_stops_and_says_why():
    frame = spatial_frame().assign(n=2, site=np.arange(60) // 2)
    with pytest.raises(nr.InputError, match="balanced needs the sites' coordinates"):
        nr.Design("w", balanced=True)
    with pytest.raises(nr.InputError, match="needs coordinates"):
        nr.Survey(frame, nr.Design("w")).total("y", variance="stevens-olsen")
    with pytest.raises(nr.InputError, match="rows here count several"):
        nr.Survey(frame, nr.Design(**PLACED, balanced=True, count="n")).total("y")
    with pytest.raises(nr.InputError, match="one stage"):
        nr.Survey(frame, nr.Design(**PLACED, cluster="site")).total("y", variance="stevens-olsen")
    with pytest.raises(nr.InputError, match="600 rows lie at one spot"):
        nr.Survey(spatial_frame(600).assign(east=1, north=2), BALANCED).total("y")
    with pytest.warns(nr.SurveyWarning, match="unless the sample was drawn spatially balanced"):
        nr.Survey(frame, nr.Design(**PLACED)).total("y", variance="local")
    blanks = frame.assign(y=frame.y.where(frame.answered == 1))
    imputed = nr.Survey(blanks, BALANCED).impute(nr.Impute("y", "hotdeck"))
    with pytest.raises(nr.InputError, match="ignores imputation"):
        imputed.total("y", variance="stevens-olsen")
    unlabelled = frame.assign(part=frame.part.where(frame.answered == 1))
    with pytest.raises(nr.InputError, match="local cannot follow"):
        nr.Survey(unlabelled, BALANCED).impute(nr.Impute("part", "hotdeck")).mean("y", "part")


def test_extents_are_those_of_every_sampled_site():
    frame = spatial_frame().assign(visit=np.resize(["Done", "Denied", "Done", "Dry", "Done"], 60))
    status = nr.Status("visit", "Done", "Denied", "Dry")
    table = nr.Survey(frame, BALANCED, status).adjust(nr.Classes("part")).extents()
    totals = table[table.statistic == "total"].set_index("status")
    assert list(totals.meaning) == [
        "Respondent",
        "Eligible nonrespondent",
        "Ineligible",
        "Eligible",
    ]
    for code, z in (("Denied", frame.visit == "Denied"), ("", frame.visit != "Dry")):
        assert totals.estimate[code] == approx(frame.w @ z)
        assert totals.se[code] == approx(
            dense_local_variance(frame, frame.w * z, frame.w, True) ** 0.5
        )


@needs_surveys
def test_the_extent_of_floridas_eligible_lakes_agrees_with_r():
    missed = ["Landowner_Denial", "Physical_Barrier", "Otherwise_Unsampleable"]
    status = nr.Status("Status", "Sampled", missed, ["Dry", "NonTarget"])
    lakes = nr.Survey(
        pd.read_csv(SURVEYS / "FL_lakes.csv"), nr.Design("wgt", strata="Basin"), status
    )
    row = one(lakes.extents().query("meaning == 'Eligible' and statistic == 'total'"))
    assert (row.estimate, row.se) == approx((2062.3269, 85.356), rel=1e-5)
