"""Labels read as days, however a file spells them. The time of day is ignored."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nonresp.errors import ReadingWarning

ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_TIME = r"[T :]\d\d?:\d\d.*"
_UNAMBIGUOUS_FORMATS = (
    "%Y %m %d",
    "%d %b %Y",
    "%d %b %y",
    "%d%b%Y",
    "%d%b%y",
    "%b %d %Y",
    "%d %B %Y",
    "%B %d %Y",
)
_FORMATS_BY_DAY_FIRST = {True: ("%d %m %Y", "%d %m %y"), False: ("%m %d %Y", "%m %d %y")}


def readings(labels: Sequence[str], day_first: bool | None = None) -> list[NDArray[np.datetime64]]:
    """Return each distinct way to read all the labels as days, as an array of shape (labels,).

    There are two ways for 01/02/2024 unless `day_first` is given, and none for words. A year
    of two digits is the latest that it can be, up to next year.
    """
    codes, dates = pd.factorize(pd.Series(labels, dtype=str).str.replace(_TIME, "", regex=True))
    spaced = dates.str.replace(r"[-/., ]+", " ", regex=True)
    formats = [*_UNAMBIGUOUS_FORMATS]
    for is_day_first, ordered_formats in _FORMATS_BY_DAY_FIRST.items():
        if day_first in (None, is_day_first):
            formats += ordered_formats
    if day_first is None and dates.str.fullmatch(r"\d\d-\d\d-\d\d").all():
        formats.append("%y %m %d")
    distinct_readings = {}
    for date_format in formats:
        parsed = pd.to_datetime(spaced, format=date_format, errors="coerce")
        if parsed.notna().all():
            if "%y" in date_format:
                is_far_ahead = parsed.year > date.today().year + 1
                parsed = parsed.where(~is_far_ahead, parsed - pd.DateOffset(years=100))
            days = parsed.to_numpy("datetime64[D]")
            distinct_readings[days.tobytes()] = days
    return [days[codes] for days in distinct_readings.values()]


def check_century(
    column: str, labels: Sequence[str], days: NDArray[np.datetime64], breaks: Sequence[date]
) -> None:
    """Warn if `labels`, read as `days`, have years of two digits whose century is in doubt.

    The century is in doubt if moving some dates by 100 years would bring the dates closer
    together, or if a break lies outside the dates, but would lie among them in another century.
    """
    if not labels or re.search(r"\d{4}", re.sub(_TIME, "", labels[0])):
        return
    years = np.unique(days.astype("datetime64[Y]").astype(int)) + 1970
    first, last = years[0], years[-1]
    could_be_closer = np.diff(years).max(initial=0) >= first + 100 - last
    fits_another_century = any(
        first <= edge.year + shift <= last for edge in breaks for shift in (-100, 100)
    )
    if could_be_closer or fits_another_century:
        ReadingWarning.warn(
            f"The dates in '{column}' give no century, and were read as {first} to {last}. If"
            " that is wrong, save the file with years of four digits."
        )
