"""Columns that share their work with those they were made from."""

import numpy as np
import pandas as pd
import pytest

from nonresp.sampling.columns import Columns

ALL = np.ones(3, dtype=bool)


@pytest.fixture
def frame():
    """With a repeated index, and a name that is not text."""
    return pd.DataFrame({"x": [1.0, 2.0, 4.0], 2020: ["b", None, "a"]}, index=[7, 7, 3])


def test_work_is_redone_only_for_other_values_or_rows(frame):
    columns, sums = Columns(frame), []

    def total(version, rows):
        def work():
            sums.append(version.numbers("x")[rows].sum())
            return sums[-1]

        return version.remembered("total", ["X"], rows, work)

    rows = ALL.copy()
    assert total(columns, rows) == 7
    assert total(columns.replaced("2020", ["c", "c", "c"]), rows) == 7
    assert len(sums) == 1
    assert total(columns.taken("x", np.array([0, 0, 2])), rows) == 6
    assert total(columns, rows) == 7
    rows[0] = False
    assert total(columns, rows) == 6


def test_work_on_one_level_follows_its_column(frame):
    def count(version):
        return version.remembered(
            "a", ["2020=a"], ALL, lambda: np.nansum(version.numbers("2020=a"))
        )

    columns = Columns(frame)
    assert count(columns) == 1
    assert count(columns.filled("2020", ALL, "a")) == 3


def test_the_frame_takes_in_each_change_and_leaves_the_earlier_ones_alone(frame):
    original = frame.copy()
    first = Columns(frame).replaced("new", np.array([5, 6, 7]))
    second = first.replaced("2020", np.array([0.5, 1.5, 2.5])).replaced("NEW", np.array([8, 9, 9]))
    expected = pd.DataFrame({"x": [1.0, 2, 4], 2020: [0.5, 1.5, 2.5], "new": [8, 9, 9]}, [7, 7, 3])
    pd.testing.assert_series_equal(second.series("new"), expected.new)
    pd.testing.assert_frame_equal(second.frame, expected)
    pd.testing.assert_frame_equal(first.frame, original.assign(new=[5, 6, 7]))
    pd.testing.assert_frame_equal(frame, original)


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        (pd.array(["b", None, "a", "c"], dtype="str"), ["b", "c"]),
        (pd.Categorical(["b", None, "a", "c"], ["c", "unused", "b", "a"]), ["c", "b"]),
        (pd.array([10, None, 1, 9], dtype="Int64"), ["9", "10"]),
    ],
)
def test_copied_values_have_only_the_labels_that_are_left(values, labels):
    once = Columns(pd.DataFrame({"c": values})).taken("c", np.array([0, 1, 3, 3]))
    twice = once.taken("c", np.array([0, 2, 2, 0]))
    groups, first, last = twice.groups(["c"]), str(values[0]), str(values[3])
    assert groups.names == labels
    assert [groups.names[code] for code in groups.codes] == [first, last, last, first]
    assert once.groups(["c"]).names == [*labels, "(blank)"]
