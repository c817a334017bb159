"""Where the sites lie."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from nonresp.errors import DesignWarning, InputError, listing, plural, quoted
from nonresp.options import Options, as_tuple
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import Floats, Mask

_WORD = r"(?<![a-z])(?:{})(?![a-z])"
LONGITUDE = re.compile(_WORD.format("(decimal|dd)?(lon|long|lng|longitude)(dd)?"), re.I)
LATITUDE = re.compile(_WORD.format("(decimal|dd)?(lat|latitude)(dd)?"), re.I)
EASTING = re.compile(_WORD.format("(utm|coord)?x(coord|coordinate)?|easting|utm_?e"), re.I)
NORTHING = re.compile(_WORD.format("(utm|coord)?y(coord|coordinate)?|northing|utm_?n"), re.I)
_ZONE = re.compile(_WORD.format("zone|zona|fuseau|huso"), re.I)
_PROJECTION = re.compile(_WORD.format("utm[ _.]?(z|zn|zone)|zone[ _.]?utm|epsg|srid|crs"), re.I)

BULK_SHARE = 0.8
"""The share of the sites within the radius by which distances from their centre are judged."""
FAR_RADII = 10
"""A site that lies more than this many radii from the centre is a stray."""
NEAR_RADII = 2
"""A slip explains a stray if undoing the slip brings it within this many radii of the centre."""
PLACEHOLDERS = 0, -1, -9, -99, -999, -9999, -99999, 999, 9999, 99999
"""Numbers that files often hold in place of an unknown coordinate."""
ANTARCTIC_LATITUDE = -66
TROPICAL_LATITUDE = 10
"""Nearer the equator, taking degrees as projected distorts distances by under 2%."""
UTM_EASTINGS = 100_000, 900_000
MOST_UTM_ZONES = 10
"""The most zones that a survey is taken to span, unless their column's name says UTM."""


class Coordinates(Options):
    """The columns that give each site's position.

    Parameters
    ----------
    x, y : str, optional
        The columns of projected coordinates, east then north, both in one unit.
    longitude, latitude : str, optional
        The columns of decimal degrees, in place of `x` and `y`. Distances are then along the globe.
    """

    x: str | None = None
    y: str | None = None
    longitude: str | None = None
    latitude: str | None = None

    def _check(self) -> None:
        named = {name for name, column in self if column}
        if named not in ({"x", "y"}, {"longitude", "latitude"}) or len(set(self.names)) < 2:
            raise InputError(
                "name two different columns: [x, y] if they are projected, or {longitude: ...,"
                " latitude: ...}."
            )
        if self.in_degrees and _named_north_first(*self.names):
            raise InputError(
                f"longitude is '{self.longitude}' and latitude is '{self.latitude}', which look"
                " swapped. Exchange them."
            )

    @property
    def in_degrees(self) -> bool:
        return bool(self.longitude)

    @property
    def names(self) -> tuple[str, str]:
        return str(self.x or self.longitude), str(self.y or self.latitude)

    def read(self, columns: Columns) -> Floats:
        """Return the checked coordinates, east then north, with the shape (rows, 2)."""
        pairs = np.column_stack([columns.numbers(name) for name in self.names])
        self._stop_if_any(np.isnan(pairs.sum(axis=1)), pairs, "is blank", "Fill it in")
        if self.in_degrees:
            self._check_degrees(pairs)
        else:
            self._check_not_degrees(pairs)
            self._check_one_zone(columns, pairs[:, 0])
        self._check_strays(pairs)
        return pairs

    def in_space(self, pairs: Floats) -> Floats:
        """Return points whose straight-line distances rank as the distances between sites do.

        Projected `pairs`, of shape (rows, 2), are returned as they are. Degrees become points on
        the unit sphere, of shape (rows, 3).
        """
        if not self.in_degrees:
            return pairs
        east, north = np.radians(pairs[:, 0] % 360), np.radians(pairs[:, 1])
        parallel_radius = np.cos(north)
        return np.column_stack(
            [parallel_radius * np.cos(east), parallel_radius * np.sin(east), np.sin(north)]
        )

    def _check_not_degrees(self, pairs: Floats) -> None:
        """Warn if the names or the values of projected coordinates suggest degrees.

        A local grid has small numbers too, but it starts near 0 or holds whole numbers.
        """
        longitude, latitude = self.names
        east, north = np.abs(pairs.T)
        is_named = LONGITUDE.search(longitude) and np.abs(pairs).max() <= 360
        if north.max() > 90 and east.max() <= 90 and north.max() <= 180 and not is_named:
            longitude, latitude, east, north = latitude, longitude, north, east
        in_range = east.max() <= 360 and north.max() <= 90
        far_from_origin = north.min() >= max(TROPICAL_LATITUDE, north.max() / 3)
        if is_named or (in_range and far_from_origin and (pairs % 1).any()):
            DesignWarning.warn(
                f"{quoted(self.names)} were taken as projected, which distorts distances if they"
                f" are degrees. If so, write {{longitude: {longitude}, latitude: {latitude}}}."
            )

    def _check_one_zone(self, columns: Columns, eastings: Floats) -> None:
        """Warn if another column shows that the positions come from several projections."""
        for title, cells in columns.frame.items():
            is_projection = _PROJECTION.search(str(title))
            if not (is_projection or _ZONE.search(str(title))):
                continue
            # A zone may be followed by its band, as in 11N. Bands share their zone's eastings.
            written = cells.astype(str).str.extract(r"(?i)^(?:utm|zone|epsg|\W)*(\d+)")[0]
            zones = written.astype(float).to_numpy()
            distinct = np.unique(zones[~np.isnan(zones)])
            if len(distinct) > 1 and (is_projection or _are_utm_zones(zones, eastings)):
                DesignWarning.warn(
                    f"'{title}' holds {listing(f'{zone:.0f}' for zone in distinct)}, so"
                    f" {quoted(self.names)} seem to come from several zones of a projection. That"
                    " lays distant sites over one another. Project all the sites into one zone, or"
                    " give degrees, as in {longitude: ..., latitude: ...}."
                )
                return

    def _check_degrees(self, pairs: Floats) -> None:
        east, north = pairs.T
        outside = (np.abs(north) > 90) | (east < -180) | (east > 360)
        if (np.abs(east[outside]) <= 90).all() and (np.abs(north[outside]) <= 180).all():
            self._stop_if_any(
                outside,
                pairs,
                "has a latitude beyond 90",
                "The columns look swapped, so exchange them",
            )
        remedy = "Give decimal degrees, or name projected columns as [x, y]"
        self._stop_if_any(outside, pairs, "is out of range for a longitude and a latitude", remedy)
        plainly_named = LATITUDE.search(self.names[1])
        if north.max() < ANTARCTIC_LATITUDE and np.abs(east).max() <= 90 and not plainly_named:
            DesignWarning.warn(
                f"{quoted(self.names)} put every site in the Antarctic. If they lie elsewhere,"
                " longitude and latitude are swapped."
            )

    def _check_strays(self, pairs: Floats) -> None:
        """Stop if common slips explain at least half of the sites that lie far from the rest.

        A distant site that no slip explains may be real, and is accepted.
        """
        centre = np.median(self.in_space(pairs), axis=0)

        def distance(positions: Floats) -> Floats:
            return np.linalg.norm(self.in_space(positions) - centre, axis=1)

        radius = np.quantile(distance(pairs), BULK_SHARE, method="lower")
        if not (radius and (far := distance(pairs) > FAR_RADII * radius).any()):
            return
        slips = {
            "holds a placeholder": np.isin(pairs, PLACEHOLDERS).any(axis=1),
            "is swapped": distance(pairs[:, ::-1]) < NEAR_RADII * radius,
            "has the wrong sign": np.minimum(distance(pairs * [-1, 1]), distance(pairs * [1, -1]))
            < NEAR_RADII * radius,
        }
        if 2 * np.sum(far & np.any([*slips.values()], axis=0)) >= far.sum():
            for slip, rows in slips.items():
                problem = f"{slip}, to judge by its distance from the other sites,"
                self._stop_if_any(far & rows, pairs, problem, "Correct it")

    def _stop_if_any(self, wrong: Mask, pairs: Floats, problem: str, remedy: str) -> None:
        if wrong.any():
            # A trend report may print this message, so it must not reveal a site's exact position.
            rough = (
                "blank" if np.isnan(coordinate) else f"{coordinate:.3g}"
                for coordinate in pairs[wrong.argmax()]
            )
            raise InputError(
                f"The position in {quoted(self.names)} {problem} in {plural(wrong.sum(), 'row')},"
                f" such as about ({', '.join(rough)}). {remedy}; every sampled site needs one."
            )


def _are_utm_zones(zones: Floats, eastings: Floats) -> bool:
    """Return whether the numbers behave as UTM zones, and not as a survey's management zones.

    UTM zones are consecutive, only the Aleutians lie in zone 1, and eastings start again in each
    zone. Both arrays have shape (rows,).
    """
    distinct = np.unique(zones[~np.isnan(zones)])
    in_range = UTM_EASTINGS[0] <= eastings.min() and eastings.max() <= UTM_EASTINGS[1]
    is_run = len(distinct) <= MOST_UTM_ZONES and (np.diff(distinct) == 1).all()
    if not (in_range and is_run and distinct[0] > 1 and distinct[-1] <= 60):
        return False
    return all(
        eastings[zones == zone].max() > eastings[zones == zone + 1].min() for zone in distinct[:-1]
    )


def _named_north_first(first: str, second: str) -> bool:
    north = LATITUDE.search(first) or NORTHING.search(first)
    return bool(north and (LONGITUDE.search(second) or EASTING.search(second)))


def _as_coordinates(entry: Any) -> Any:
    if entry is None or isinstance(entry, Mapping | Coordinates):
        return entry
    if len(names := as_tuple(entry)) != 2:
        raise InputError(f"expected two columns, as in [x, y], but got {entry!r}.")
    if _named_north_first(*map(str, names)):
        raise InputError(
            f"{quoted(names)} look swapped: east comes first. If they are right, write"
            f" {{x: {names[0]}, y: {names[1]}}}."
        )
    return Coordinates.of(*names)


OptionalCoordinates = Annotated[Coordinates | None, BeforeValidator(_as_coordinates)]
