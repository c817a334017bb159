"""Long benchmarks that reach into the package's insides must keep running as it changes."""

import numpy as np
import pytest

from benchmarks import monitoring, units
from tests.support import quiet


@quiet
@pytest.mark.slow
def test_a_panel_gives_a_change_and_a_slope_inside_their_intervals():
    results = list(monitoring.panel("Balanced, the same 200 sites", np.random.default_rng(1)))
    assert {what for what, *_ in results} == {"change", "slope"}
    for _, _, estimate, row, _ in results:
        assert row.lower < estimate < row.upper


@pytest.mark.slow
def test_two_seasons_give_no_impossible_interval():
    tables, changes = units.simulate(units.CASES[1], draws=2)
    assert not units.impossible(tables).any()
    assert (changes.lower < changes.upper).all()
