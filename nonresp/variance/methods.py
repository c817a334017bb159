"""Choosing a variance method by name."""

from typing import Any

from nonresp.options import choose
from nonresp.variance.base import Variance
from nonresp.variance.linearized import Linearized
from nonresp.variance.replicates import Bootstrap, Jackknife
from nonresp.variance.textbook import OhScheuren

METHODS: dict[str, type[Variance]] = {
    "linearized": Linearized,
    "jackknife": Jackknife,
    "bootstrap": Bootstrap,
    "oh-scheuren": OhScheuren,
}


def as_variance(choice: Any) -> Variance:
    """A method from itself, its name, or a mapping of its name to its options."""
    if choice is None or isinstance(choice, Variance):
        return choice or Linearized()
    return choose(choice, METHODS, "variance method")
