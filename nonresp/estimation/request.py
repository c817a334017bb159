"""What is to be estimated, and how its precision is to be found."""

from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from nonresp.errors import InputError
from nonresp.estimation.quantiles import Quantile
from nonresp.estimation.variance.base import Variance
from nonresp.estimation.variance.methods import Default, as_variance
from nonresp.estimation.variance.quantity import Quantity
from nonresp.sampling.groups import Mask

Interval = Literal["skewed", "symmetric"]


class Request(NamedTuple):
    """A quantity, what its rows are called, and what is known of its outcome."""

    outcome: str
    statistic: str
    quantity: Quantity
    binary: bool = False
    """Whether the quantity counts units, or is the share of some units that have a property."""
    quantile: Quantile | None = None
    """The quantile to estimate, if any. The quantity is then the share at or below the quantile."""
    copied: Mask | np.bool_ = np.False_
    """By domain, whether its imputed values all go back to one answer."""
    columns: tuple[str, ...] = ()
    """The outcome's column, and then a ratio's denominator."""
    declared_limits: tuple[float, float] | None = None
    """The least and the most that one unit could have, if the analysis declares them."""
    compared: "Request | None" = None
    """For differences, the request for the domains that they compare."""


class Inference(NamedTuple):
    """How standard errors and intervals are to be found."""

    confidence: float
    method: Variance = Default()
    interval: Interval = "skewed"

    @classmethod
    def of(cls, confidence: float, variance: Any, interval: Interval) -> "Inference":
        if interval not in get_args(Interval):
            raise InputError(f"interval must be 'skewed' or 'symmetric', but is {interval!r}.")
        return cls(confidence, as_variance(variance), interval)

    def for_unadjusted(self) -> "Inference":
        return self._replace(method=self.method.for_unadjusted())
