"""An old import path for `CARRIED_FORWARD`, which copied notebooks use."""

from nonresp.informative.scores.schemes import CARRIED_FORWARD

__all__ = ["CARRIED_FORWARD"]
