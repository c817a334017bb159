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
    """Return each group's counts and response rates, in an unweighted row and a weighted one.

    With I complete responses, P partial ones, N nonrespondents and U units of unknown eligibility,
    RR3 = I / (I + P + N + eU). RR1 takes e = 1, and RR5 takes e = 0. RR2, RR4 and RR6 add P to the
    numerator. If `e` is None, it is the eligible share of the group's known units.
    """
    if e is not None and not (isinstance(e, int | float) and 0 <= e <= 1):
        raise InputError(f"e is a share, and must lie between 0 and 1, but is {e}.")
    tables = []
    for basis, size in (("unweighted", sample.count), ("weighted", sample.base_weights)):
        answered, refused, ineligible, unknown = (
            groups.sum(size * (sample.disposition == kind)) for kind in list(Disposition)[:4]
        )
        partial = groups.sum(size * sample.partial)
        eligible = answered + refused
        eligible_share = divide(eligible, eligible + ineligible, 1.0) if e is None else e
        columns = {
            "domain": groups.title,
            "level": groups.names,
            "basis": basis,
            "respondents": answered - partial,
            **({"partial": partial} if with_partial else {}),
            "nonrespondents": refused,
            "ineligible": ineligible,
            "unknown": unknown,
            "e": eligible_share,
        }
        for number, eligible_unknown in (
            (1, unknown),
            (3, eligible_share * unknown),
            (5, 0 * unknown),
        ):
            columns[f"RR{number}"] = divide(answered - partial, eligible + eligible_unknown, np.nan)
            if with_partial:
                columns[f"RR{number + 1}"] = divide(answered, eligible + eligible_unknown, np.nan)
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
