"""Labels read as days, however a file spells them. The time of day is ignored."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_TIME = r"[T :]\d\d?:\d\d.*"
_UNAMBIGUOUS_FORMATS = (
    "%Y %m %d",
    "%d %b %Y",
    "%d %b %y",
    "%d%b%Y",
    "%b %d %Y",
    "%d %B %Y",
    "%B %d %Y",
)
_FORMATS_BY_DAY_FIRST = {True: ("%d %m %Y", "%d %m %y"), False: ("%m %d %Y", "%m %d %y")}


def readings(labels: Sequence[str], day_first: bool | None = None) -> list[NDArray[np.datetime64]]:
    """Return each distinct way to read all the labels as days, as an array of shape (labels,).

    There are two ways for 01/02/2024 unless `day_first` is given, and none for words.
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
            days = parsed.to_numpy("datetime64[D]")
            distinct_readings[days.tobytes()] = days
    return [days[codes] for days in distinct_readings.values()]
