"""Coordinates that are not on one flat grid: degrees, and eastings from several UTM zones."""

import numpy as np
import pytest

import nonresp as nr
from tests.support import spatial_frame

SITES = spatial_frame()
UTM = SITES.assign(east=300_000 + 400 * SITES.east, north=5_600_000 + 300 * SITES.north)


def survey(frame, coordinates=("east", "north")):
    return nr.Survey(frame, nr.Design("w", coordinates=coordinates))


@pytest.mark.parametrize(
    ("name", "zones"),
    [
        ("zone", [11, 12]),
        ("Zone", ["11U", "12U", None]),
        ("UTMZone", ["zone 10", "zone 12"]),
        ("utm_zone", [1.0, 60.0]),
        ("epsg", ["EPSG:26911", "EPSG:26912"]),
    ],
)
def test_several_zones_draw_a_warning(name, zones):
    with pytest.warns(nr.SurveyWarning, match=f"'{name}' holds .* several zones"):
        survey(UTM.assign(**{name: zones * (len(UTM) // len(zones))}))


@pytest.mark.parametrize(
    "columns",
    [
        {"utm_zone": np.resize(["11T", "11U"], 60)},
        {"zone": np.resize([1, 2, 3], 60)},
        {"zone": np.resize([102, 103], 60)},
        {"zone": np.resize(["coast", "hills"], 60)},
        {"zone": np.where(UTM.east < 500_000, 11, 12)},
        {"ozone": np.resize([11, 12], 60)},
    ],
)
def test_one_zone_or_management_zones_are_quiet(columns):
    survey(UTM.assign(**columns))


@pytest.mark.parametrize("coordinates", [["a", "b"], ["b", "a"]])
def test_degrees_under_any_names_draw_advice(coordinates):
    frame = SITES.assign(a=SITES.east / 200 - 124, b=SITES.north / 200 + 44)
    with pytest.warns(nr.SurveyWarning, match="write {longitude: a, latitude: b}"):
        survey(frame, coordinates)
    survey(frame, {"longitude": "a", "latitude": "b"})


def test_a_local_grid_is_not_taken_for_degrees():
    survey(SITES.assign(east=SITES.east / 20, north=SITES.north / 20))
    survey(SITES.assign(east=np.arange(60) % 6 + 40, north=np.arange(60) // 6 + 40))
