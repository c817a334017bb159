"""The interface of a variance method: given some quantities, return the variance V of each."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from nonresp.errors import DesignWarning
from nonresp.estimation.variance.quantity import Quantity
from nonresp.options import Options
from nonresp.sampling.design import Design
from nonresp.sampling.groups import Floats


class Variance(Options):
    """A way to estimate variances."""

    is_local: ClassVar[bool] = False
    """Whether the method takes the first stage of sampling to be spatially balanced."""

    @abstractmethod
    def estimate(self, quantities: Sequence[Quantity]) -> list[Floats]:
        """Return the variance V of each quantity, as an array of shape (statistics,).

        The quantities all share one chain of steps. V leaves out V_together (docs/variance.md,
        "Units that respond together") and the error of a tilt's odds ratio, which
        `estimates.variances_of` adds for every method alike.
        """

    @abstractmethod
    def describe(self) -> str:
        """Return the name of the method, as a report prints it.

        This method computes no term; it names the method that was chosen. See docs/variance.md,
        "Choosing a method".
        """

    @property
    def seed_used(self) -> int | None:
        """The seed of the method's random draws, or None if it makes none.

        This property computes no term; it tells a report how to repeat the replicates. See
        docs/variance.md, "Replicates".
        """
        return None

    @property
    def most_df(self) -> float:
        """The method's cap on the degrees of freedom ν, as when it has few replicates.

        See docs/variance.md, "Degrees of freedom".
        """
        return float("inf")

    def for_design(self, design: Design) -> "Variance":
        """Return the method to use under this design, and warn if the two do not suit.

        This method computes no term; it chooses the method that will. See docs/variance.md,
        "Choosing a method".
        """
        if design.replicates and not design.cluster:
            DesignWarning.warn(
                "The variance that was asked for ignores the design's replicates, so the standard"
                " errors may be wrong. To use them, leave variance out."
            )
        return self

    def for_unadjusted(self) -> "Variance":
        """Return the method for the one-class estimates that are shown beside the adjusted ones.

        This method computes no term; it chooses the method that will. See docs/variance.md,
        "Choosing a method".
        """
        return self
