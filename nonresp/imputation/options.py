"""The options of an imputation, and the checks that they suit its method."""

from typing import Annotated, Literal

import pandas as pd
from pydantic import BeforeValidator, Field

from nonresp.errors import InputError, listing
from nonresp.files.tables import Table
from nonresp.options import Count, Names, Natural, Options
from nonresp.sampling.labels import Conditions, as_label, describe_conditions
from nonresp.weighting.formula import Formula

Method = Literal["rule", "mean", "ratio", "regression", "hotdeck", "nearest", "colddeck", "pmm"]

_CLASSES = {"by", "missing"}
_ALLOWED: dict[str, set[str]] = {
    "rule": {"when", "value"},
    "mean": _CLASSES,
    "ratio": _CLASSES | {"formula"},
    "regression": _CLASSES | {"formula", "residual", "draws", "seed"},
    "hotdeck": _CLASSES | {"limit", "draws", "seed"},
    "nearest": _CLASSES | {"formula", "limit", "seed"},
    "colddeck": {"data", "id", "previous"},
    "pmm": _CLASSES | {"formula", "draws", "seed"},
}
"""The options that each method takes, besides `column`, `method` and `among`."""
_REQUIRED = {"when", "value", "formula", "data", "id"}
"""The options that a method must have if it takes them. Only pmm may leave out its formula."""
PMM_DRAWS = 20
"""The number of draws that pmm makes by default."""


class Impute(Options):
    """Fill a column's blanks. No observed value is changed.

    Andridge and Little (2010) review the hot deck, and van Buuren (2018) describes `pmm`. Several
    `draws` are pooled by the rules of Rubin (1987).

    Parameters
    ----------
    column : str or list of str
        The column or columns to fill. Under `hotdeck` or `nearest`, a unit takes all its blanks
        from one donor.
    method : {"rule", "mean", "ratio", "regression", "hotdeck", "nearest", "colddeck", "pmm"}
        What fills a blank: a fixed value; the class's mean, ratio or regression prediction; the
        answer of a random or the nearest donor; the unit's earlier answer; or the answer of a donor
        with a similar prediction, by chained equations.
    by : str or list of str, optional
        The columns that form the classes within which donors are found and models fitted.
    formula : str, optional
        The predictors, as the right-hand side of a formula, such as "days + age". `ratio` takes one
        column, and `nearest` measures distance on them.
    draws : int, optional
        The number of multiple imputations, for `pmm` (20 by default), `hotdeck` or `regression`.
    seed : int
        The seed for the random draws, 0 by default.
    residual : bool
        Whether `regression` adds a donor's residual, drawn at random.
    limit : int, optional
        The most times that `hotdeck` or `nearest` may use one donor.
    when : dict, optional
        For `rule`: other columns, each with the code or codes that it must hold.
    value : str or number, optional
        For `rule`: the value that fills a blank where the conditions in `when` hold.
    data : DataFrame or path, optional
        For `colddeck`: the table of earlier values.
    id : str, optional
        For `colddeck`: the column that identifies a unit in both tables.
    previous : str, optional
        For `colddeck`: the name that `column` has in `data`, if it differs.
    among : {"respondents", "sample"}, optional
        Whose blanks to fill. By default the respondents', or the whole sample's if a step needs the
        column for nonrespondents too.
    missing : {"stop", "class"}
        Whether rows without a label of `by` are an error, or a class of their own.

    Examples
    --------
    >>> import pandas as pd, nonresp as nr
    >>> rows = pd.DataFrame({"area": list("aaabb"), "catch": [1, 3, None, 8, 9]})
    >>> nr.Survey(rows).impute(nr.Impute("catch", "mean", by="area")).completed.catch.tolist()
    [1.0, 3.0, 2.0, 8.0, 9.0]
    """

    column: Annotated[Names, Field(min_length=1)]
    method: Method
    by: Names = ()
    formula: str | None = None
    draws: Annotated[int, Field(ge=1, le=1000)] | None = None
    seed: Natural = 0
    residual: bool = False
    limit: Count | None = None
    when: Conditions = {}
    value: Annotated[str | None, BeforeValidator(as_label)] = None
    data: Table = None
    id: str | None = None
    previous: str | None = None
    among: Literal["respondents", "sample"] | None = None
    missing: Literal["stop", "class"] = "stop"

    def _check(self) -> None:
        specified = {
            name
            for name in self.model_fields_set - {"column", "method", "among"}
            if isinstance(value := getattr(self, name), pd.DataFrame) or value not in (None, (), {})
        }
        if inapplicable := sorted(specified - _ALLOWED[self.method]):
            raise InputError(
                f"{listing(inapplicable)} does not apply to method {self.method}, which takes"
                f" {listing(sorted(_ALLOWED[self.method]))}."
            )
        absent = sorted(_REQUIRED & _ALLOWED[self.method] - specified, key=list(dict(self)).index)
        if absent and self.method != "pmm":
            raise InputError(f"method {self.method} needs {listing(absent)}.")
        if self.method == "colddeck" and not isinstance(self.data, pd.DataFrame):
            raise InputError("data must be a table, or the name of a file.")
        if self.previous and len(self.column) > 1:
            raise InputError("previous renames one column. Give each column its own entry.")
        if self.method == "pmm" and self.draws == 1:
            raise InputError("pmm is multiple imputation, so it needs at least 2 draws.")
        if self.is_multiple and (self.limit or ("residual" in specified and not self.residual)):
            raise InputError(
                "Multiple draws must be freely random, so they go with neither limit nor"
                " residual: false. Leave that option out, or leave draws out."
            )
        if "seed" in specified and self.method == "regression" and not self.is_random:
            raise InputError("seed does not apply to a regression without residual: true.")

    @property
    def copies(self) -> int:
        """The number of completed data sets that the imputation asks for."""
        return self.draws or (PMM_DRAWS if self.method == "pmm" else 1)

    @property
    def is_multiple(self) -> bool:
        return self.copies > 1

    @property
    def is_random(self) -> bool:
        return self.method == "hotdeck" or self.residual or self.is_multiple

    @property
    def predicts(self) -> bool:
        """Whether the method computes numbers, rather than copying values that someone gave."""
        return self.method in ("mean", "ratio", "regression")

    @property
    def predictors(self) -> list[str]:
        return Formula.parse(self.formula).columns if self.formula else []

    @property
    def inputs(self) -> list[str]:
        """The columns that the imputation reads, besides those that it fills."""
        return [*self.by, *self.predictors, *self.when]

    def describe(self) -> str:
        phrases = {
            "rule": f"the rule that it is {self.value} where {describe_conditions(self.when)}",
            "mean": "the weighted mean",
            "ratio": "the weighted ratio",
            "regression": "weighted regression",
            "hotdeck": "donors drawn in proportion to their weights",
            "nearest": "the nearest donors",
            "colddeck": "the same unit's value in an earlier file",
            "pmm": "chained equations with predictive mean matching",
        }
        details = {
            f" {'to' if self.method == 'ratio' else 'on'} {self.formula}": self.formula,
            ", plus a donor's residual": self.method == "regression" and self.is_random,
            f", each used at most {self.limit} times": self.limit,
            f", within classes of {' / '.join(self.by)}": self.by,
            f", {self.copies} times over": self.is_multiple,
        }
        return phrases[self.method] + "".join(words for words, holds in details.items() if holds)


class Otherwise(Impute):
    """A skip pattern's rule, which fills in `value` where the conditions under `when` fail."""

    def describe(self) -> str:
        return f"the rule that it is {self.value} unless {describe_conditions(self.when)}"


class Rederived(Impute):
    """The rule that derives a column again once its inputs, the keys of `when`, are imputed."""

    def describe(self) -> str:
        return f"deriving it from the completed {listing(self.when)}"
