"""Response rates, as the American Association for Public Opinion Research defines them."""

import numpy as np
import pandas as pd

from nonresp.errors import InputError
from nonresp.sampling.groups import Groups, divide
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import Disposition


def response_rates(
    sample: Sample, groups: Groups, e: float | None, with_partial: bool
) -> pd.DataFrame:
    if e is not None and not (isinstance(e, int | float) and 0 <= e <= 1):
        raise InputError(f"e is a share, and must lie between 0 and 1, but is {e}.")
    tables = []
    for basis, size in (("unweighted", sample.count), ("weighted", sample.base_weights)):
        answered, refused, ineligible, unknown = (
            groups.sum(size * (sample.disposition == kind)) for kind in list(Disposition)[:4]
        )
        partial = groups.sum(size * sample.partial)
        eligible = answered + refused
        share = divide(eligible, eligible + ineligible, 1.0) if e is None else e
        columns = {
            "domain": groups.title,
            "level": groups.names,
            "basis": basis,
            "respondents": answered - partial,
            **({"partial": partial} if with_partial else {}),
            "nonrespondents": refused,
            "ineligible": ineligible,
            "unknown": unknown,
            "e": share,
        }
        for number, counted in ((1, unknown), (3, share * unknown), (5, 0 * unknown)):
            columns[f"RR{number}"] = divide(answered - partial, eligible + counted, np.nan)
            if with_partial:
                columns[f"RR{number + 1}"] = divide(answered, eligible + counted, np.nan)
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
