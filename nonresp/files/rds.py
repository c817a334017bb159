"""Reading a data frame that R's saveRDS wrote."""

import warnings
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from nonresp.errors import InputError
from nonresp.files.reading import TableFile
from nonresp.files.typed import with_labels

Attributes = Mapping[str, Any]


def _floats(values: Any) -> Any:
    return np.ma.filled(values.astype(float), np.nan)


def _times(seconds: Any, attributes: Attributes) -> Any:
    """Return R's times as the clock showed them in their zone, or in UTC if they have none."""
    zone = str(attributes.get("tzone", [""])[0]) or "UTC"
    return pd.to_datetime(_floats(seconds), unit="s", utc=True).tz_convert(zone).tz_localize(None)


def _long_integers(bits: Any, _: Attributes) -> Any:
    """Return a column of R's integer64, which stores its bits in doubles and NA as the minimum."""
    whole = bits.view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)


_CONVERTERS = {
    "Date": lambda days, _: pd.to_datetime(_floats(days), unit="D"),
    "POSIXct": _times,
    "hms": lambda seconds, _: pd.to_timedelta(seconds, unit="s"),
    "integer64": _long_integers,
    "haven_labelled": lambda values, attributes: SimpleNamespace(
        values=values, attributes=attributes
    ),
    "data.frame": lambda columns, attributes: SimpleNamespace(
        columns=columns, attributes=attributes
    ),
}
"""By class in R, how to convert an object whose bare numbers would mislead."""


def read_rds(file: TableFile) -> pd.DataFrame:
    """Return the data frame in an rds file, with haven's labelled columns read as in SPSS."""
    try:
        import rdata
    except ImportError:
        raise InputError(
            f"Reading '{file.name}' needs the extra nonresp[rds]. In the project's folder, run"
            " pip install '.[rds]'."
        ) from None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor")  # as for a tibble
        converters = {**rdata.conversion.DEFAULT_CLASS_MAP, **_CONVERTERS}
        saved = rdata.read_rds(
            file.path, constructor_dict=converters, default_encoding=file.encoding
        )
    if not hasattr(saved, "columns") or len(saved.columns) < len(saved.attributes["names"]):
        raise InputError(
            f"'{file.name}' must hold one data frame, whose columns have different names. For a"
            " survey design, save its variables."
        )
    columns, labels = {}, {}
    metadata = SimpleNamespace(missing_user_values={}, missing_ranges={})
    for name, column in saved.columns.items():
        if hasattr(column, "columns") or getattr(column, "ndim", 1) > 1:
            continue  # a table within the table
        if isinstance(column, SimpleNamespace):
            column, attributes = column.values, column.attributes
            if hasattr(value_labels := attributes.get("labels"), "coords"):
                labels[name] = dict(
                    zip(
                        value_labels.values.tolist(),
                        value_labels.dim_0.values.tolist(),
                        strict=True,
                    )
                )
            metadata.missing_user_values[name] = list(attributes.get("na_values", []))
            if "na_range" in attributes:
                metadata.missing_ranges[name] = [
                    dict(zip(("lo", "hi"), attributes["na_range"], strict=True))
                ]
        columns[str(name)] = _floats(column) if np.ma.is_masked(column) else column
    return with_labels(pd.DataFrame(columns), labels, metadata, file)
