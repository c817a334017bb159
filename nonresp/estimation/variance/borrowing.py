"""The variance that a lone answer borrows from classes like its own."""

from typing import NamedTuple

import numpy as np

from nonresp.sampling.groups import Floats, Groups, Mask, divide

ALIKE = np.log(4)
"""A class lends if it is within this of the nearest one, in log size plus log base weight."""
BEYOND = 2
"""An answer this many times beyond all the lenders' is of another size, and scales the variance."""


class Lenders(NamedTuple):
    """By class, what it has to lend. A size is a root mean square of answers."""

    squares: Floats
    df: Floats
    size: Floats
    weight: Floats
    least: Floats
    """The smallest answer in magnitude, zeros aside."""
    most: Floats

    @classmethod
    def of(
        cls,
        classes: Groups,
        count: Floats,
        values: Floats,
        weights: Floats,
        residuals: Floats,
        df: Floats,
    ) -> "Lenders":
        """`df` is by class, and the other arrays by row. Rows with a count of 0 take no part."""
        units, magnitude = classes.sum(count), np.abs(values) * (count > 0)
        least = classes.least(np.where(magnitude > 0, magnitude, np.inf))
        most = np.maximum(-classes.least(-magnitude), 0)
        size = np.sqrt(divide(classes.sum(count * values**2), units))
        weight = divide(classes.sum(count * weights), units)
        return cls(classes.sum(count * residuals**2), df, size, weight, least, most)

    def among(self, chosen: Mask) -> "Lenders":
        return Lenders(*(column[chosen] for column in self))

    def variance(self, value: float, weight: float) -> float:
        """The pooled variance of the classes like this answer; 0 if no class shows any."""
        lenders, own = self.among(self.df > 0), abs(value)
        varied = lenders.squares > 1e-20 * lenders.size**2
        if not varied.any():
            return 0.0
        distance = np.abs(np.log(lenders.weight / weight))
        if own:  # An answer of 0 says nothing of the unit's size.
            distance += np.abs(np.log(np.where(lenders.size > 0, lenders.size, own) / own))
        alike = lenders.among(distance <= distance[varied].min() + ALIKE)
        pooled = alike.squares.sum() / alike.df.sum()
        if own and not alike.least.min() / BEYOND <= own <= alike.most.max() * BEYOND:
            return float(pooled * own**2 / np.average(alike.size**2, weights=alike.df))
        return float(pooled)
