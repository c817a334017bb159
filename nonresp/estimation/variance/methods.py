"""Choosing a variance method: by its name, by the design, and to suit the imputation.

No term of the variance is computed here. The choice is between two forms, in docs/variance.md:

    Linearized   V = V_design(Σ d_i z_i) + Σ f_i d_i² (1 − p_i) Δ_i²
    Replicates   V = Σ_b c_b (θ̂_b − θ̂)²

and the sources' own formulas. The rules for which method suits which imputation are ours, and are
tabled under "Choosing a method" in docs/variance.md.
"""

from typing import Any

import numpy as np

from nonresp.errors import InputError, PrecisionWarning, quoted
from nonresp.estimation.variance.base import Variance
from nonresp.estimation.variance.linearized import Linearized
from nonresp.estimation.variance.replicates import Bootstrap, Jackknife, Replicates
from nonresp.estimation.variance.spatial import Local, StevensOlsen
from nonresp.estimation.variance.supplied import Supplied
from nonresp.estimation.variance.textbook import OhScheuren
from nonresp.imputation.use import ImputationUse
from nonresp.options import choose
from nonresp.sampling.design import Design

METHODS: dict[str, type[Variance]] = {
    "linearized": Linearized,
    "jackknife": Jackknife,
    "bootstrap": Bootstrap,
    "oh-scheuren": OhScheuren,
    "local": Local,
    "stevens-olsen": StevensOlsen,
}
"""Each method, by the name that `variance` takes."""

FALLBACK_REPLICATES = 300
"""The size of the bootstrap that takes over where linearization cannot follow an imputation."""

NEAR_CENSUS = 0.5
"""The mean f_i above which it matters that the bootstrap may count an imputation's error twice."""


class Default(Linearized):
    """The method when the user names none, which leaves the choice to the design."""

    def for_design(self, design: Design) -> Variance:
        """Return the supplied replicates, else the local variance if balanced, else linearized.

        This method computes no term; it chooses the method that will. See docs/variance.md,
        "Choosing a method".
        """
        if design.replicates:
            return Supplied()
        return Local() if design.balanced else Linearized()


def as_variance(choice: Any) -> Variance:
    """Return the method that `choice` names: a method, a name, {name: options}, or None.

    This function computes no term; it reads the option `variance`. See docs/variance.md,
    "Choosing a method".
    """
    if choice is None or isinstance(choice, Variance):
        return choice or Default()
    return choose(choice, METHODS, "variance method")


def suited_to_imputation(method: Variance, imputation: ImputationUse | None) -> Variance:
    """Return a variance method that is valid for what was imputed, or stop if `method` is not.

    Usually the result is `method` itself. But linearization cannot follow an imputed class, domain
    or input to another imputation, so it then gives way to the bootstrap, with a warning. This
    function computes no term; it applies the table of methods and imputations. See
    docs/variance.md, "Choosing a method".
    """
    if imputation is None:
        return method
    # Each is a list of columns for a message, and is empty if there are none.
    nearest = quoted(imputation.nearest_neighbour_columns)
    indirect = quoted(sorted(imputation.indirect))
    if isinstance(method, OhScheuren | StevensOlsen):
        name = "Oh and Scheuren's" if isinstance(method, OhScheuren) else "spsurvey's"
        raise InputError(f"{name} formula ignores imputation. Use the default variance.")
    if isinstance(method, Supplied) and (nearest or indirect):
        raise InputError(
            f"The design's replicates cannot follow the imputation of {nearest or indirect}: they"
            " cover neither nearest neighbours, nor imputed values that affect classes, domains,"
            " shares or other imputations. Use a hot deck within classes that have no blanks, or"
            " impute several times (draws)."
        )
    if nearest and isinstance(method, Replicates):
        raise InputError(
            f"Replicates are not valid after nearest-neighbour imputation, which filled"
            f" {nearest}. Use the default variance, which counts each donor's uses."
        )
    if not indirect:
        return method
    if isinstance(method, Bootstrap):
        _warn_near_census(imputation)
        return method
    problem = f"Imputed values of {indirect} affect classes, domains, shares or other imputations"
    if isinstance(method, Jackknife):
        raise InputError(
            f"{problem}. The jackknife cannot adjust for that, and imputing afresh in its"
            " replicates would overstate the error many times. Use the bootstrap."
        )
    if nearest:
        PrecisionWarning.warn(
            f"{problem}. With nearest neighbours no variance method covers that, so those standard"
            " errors may be too small. Use pmm or hotdeck instead."
        )
        return method
    if method.is_local:
        raise InputError(
            f"{problem}. The variance local cannot follow that. Give the imputation draws, or set"
            " variance: bootstrap, which ignores location and so errs on the large side."
        )
    PrecisionWarning.warn(
        f"{problem}. Linearization cannot follow that, so those standard errors come from"
        f" {FALLBACK_REPLICATES} bootstrap replicates. Set variance: bootstrap to confirm that, or"
        " variance: {bootstrap: {replicates: 1000}} for another number."
    )
    _warn_near_census(imputation)
    return Bootstrap.of(FALLBACK_REPLICATES)


def _warn_near_census(imputation: ImputationUse) -> None:
    """Warn that the bootstrap may overstate the variance if the mean f_i is over a half.

    Each replicate puts back the imputation's error that the finite-population correction removed,
    and passes it on to any later model. But that model's residuals already hold some of the error.
    This function computes no term; it gives the warning about V_imputation in the bootstrap. See
    docs/variance.md, "After imputation".
    """
    sample = imputation.completion.sample
    if np.average(sample.layout.fraction, weights=sample.count) > NEAR_CENSUS:
        PrecisionWarning.warn(
            "Over half of the population was sampled, so the bootstrap may count the error of"
            f" imputing {quoted(sorted(imputation.indirect))} twice, and make those standard errors"
            " too large. For narrower intervals, form classes and predictions from complete"
            " columns."
        )
