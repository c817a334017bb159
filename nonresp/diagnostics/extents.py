"""How much of the frame has each status: kilometres or lakes that are target, denied or dry."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nonresp.errors import InputError, collected_warnings
from nonresp.estimation.estimator import Estimator
from nonresp.estimation.request import Inference, Request
from nonresp.estimation.variance.linearized import Linearized
from nonresp.estimation.variance.methods import Default
from nonresp.estimation.variance.quantity import Quantity
from nonresp.sampling.edits import Edits
from nonresp.sampling.groups import Groups, Mask
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import ELIGIBLE

MEANINGS = ("Respondent", "Eligible nonrespondent", "Ineligible", "Eligibility unknown")
"""The names of the first four dispositions, in the order of `Disposition`."""
TARGET = "Eligible"
"""The name of the extent that covers every eligible status."""


def status_groups(sample: Sample) -> Groups:
    """Group the rows by the meaning of their status, and then by its code."""
    codes = sample.columns.groups([sample.status.column] if sample.status else [], exact=True)
    meanings = np.where(sample.partial, len(MEANINGS), sample.disposition)
    return Groups.labelled("", meanings, [*MEANINGS, "Partial respondent"]).cross(codes)


def has_extents(sample: Sample) -> bool:
    return bool(
        sample.status and sample.layout.expands_to_population and not sample.adjusted_elsewhere
    )


def extents(
    sample: Sample, crossings: Sequence[Sequence[str]], inference: Inference
) -> pd.DataFrame:
    """Estimate the total and the proportion of each status, and then of all the eligible units."""
    if not has_extents(sample):
        raise InputError("Extents need a status, and a base weight for every sampled unit.")
    # Every sampled unit shows its status, so all count as respondents, whose disposition is 0.
    all_responded = np.zeros_like(sample.disposition)
    estimator = Estimator(
        replace(sample, status=None, edits=Edits(), disposition=all_responded), ()
    )
    all_domains, groups = list(map(estimator.domains, crossings)), status_groups(sample)
    # A line break joins the meaning and the code into one outcome's name, which is split below.
    status_rows: dict[str, Mask] = {
        "\n".join(level): groups.codes == code for code, level in enumerate(groups.levels)
    }
    status_rows[f"{TARGET}\n"] = sample.rows(ELIGIBLE)

    def requests(_: Estimator) -> Iterator[Request]:
        chain = estimator.chain
        for name, rows in status_rows.items():
            for statistic, denominator in (("total", None), ("proportion", chain.answered)):
                for domains in all_domains:
                    quantity = Quantity(chain, domains, rows * 1.0, denominator)
                    yield Request(name, statistic, quantity, binary=True)

    if not (inference.method.is_local or isinstance(inference.method, Linearized)):
        inference = inference._replace(method=Default())  # With no step, replicates add nothing.
    with collected_warnings():  # Warnings would speak of respondents, which would mislead here.
        table = estimator.table(requests, "", inference)
    names = table.outcome.str.split("\n", n=1, expand=True).set_axis(["meaning", "status"], axis=1)
    return names.join(table.drop(columns=["outcome", "weighting"]))
