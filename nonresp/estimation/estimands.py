"""Everything that an analysis asks to have estimated."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from nonresp.estimation.estimates import Request
from nonresp.estimation.estimator import Estimator, differences
from nonresp.options import Names, Options, as_tuple

Several = BeforeValidator(as_tuple)


class Ratio(Options):
    numerator: str
    denominator: str


def _as_ratio(given: Any) -> Any:
    return given if isinstance(given, Mapping | Ratio) else Ratio.of(*as_tuple(given))


class Estimands(Options):
    outcomes: Names
    categorical: Names = ()
    ratios: Annotated[tuple[Annotated[Ratio, BeforeValidator(_as_ratio)], ...], Several] = ()
    quantiles: dict[str, Annotated[tuple[Annotated[float, Field(gt=0, lt=1)], ...], Several]] = (
        Field(default_factory=dict)
    )
    distribution: dict[str, Annotated[tuple[float, ...], Several]] = Field(default_factory=dict)
    domains: Annotated[tuple[Names, ...], Several] = ()
    differences: Annotated[tuple[Names, ...], Several] = ()

    def requests(self, estimator: Estimator) -> list[Request]:
        groups = [estimator.domains(by) for by in dict.fromkeys(((), *self.domains))]
        names = list(dict.fromkeys(self.outcomes + self.categorical))
        requests = estimator.requests(names, ["total", "mean"], groups, self.categorical)
        for ratio in self.ratios:
            requests += estimator.ratio(ratio.numerator, ratio.denominator, groups)
        for outcome, shares in self.quantiles.items():
            requests += estimator.quantiles(outcome, shares, groups)
        for outcome, points in self.distribution.items():
            requests += estimator.distribution(outcome, points, groups)
        if compared := [estimator.domains(by) for by in self.differences]:
            requests += differences(estimator.requests(names, ["mean"], compared, self.categorical))
        return requests
