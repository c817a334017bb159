"""Whatever table is saved, and however, the reader returns it or stops with a message."""

import contextlib
import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nonresp as nr
from nonresp.files.reading import Reading
from nonresp.files.tables import read_table
from nonresp.sampling.columns import Columns
from tests.support import quiet, write_xlsx

pytestmark = pytest.mark.slow

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

words = st.text("abÉñß<|;,\"'*-_ \n0", min_size=1, max_size=6).map(lambda text: f"x{text}z")
labels = words | st.sampled_from(["NA", "None", "007", "null", "TRUE"])
cents = st.integers(-(10**9), 10**9) | st.none()
rows = st.lists(st.tuples(labels, cents), min_size=1, max_size=12)


def check(frame, table):
    assert list(frame.label) == [label for label, _ in table]
    expected = [np.nan if value is None else value / 100 for _, value in table]
    np.testing.assert_array_equal(Columns(frame).numbers("y"), expected)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


@quiet
@seeded
@given(
    table=rows,
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from(["", ".,", ",.", ", ", ".’"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    blank=st.sampled_from(["", ".", "NA"]),
    title=st.booleans(),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_text_comes_back(folder, table, delimiter, marks, encoding, ending, blank, title, quoting):
    def written(value):
        if value is None or not marks:
            return blank if value is None else str(value / 100)
        return f"{value / 100:,.2f}".translate(str.maketrans(".,", marks))

    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting)
    writer.writerows([["A title"], []] * title + [["unit", "label", "y"]])
    writer.writerows((f"u{n}", label, written(value)) for n, (label, value) in enumerate(table))
    (folder / "t.csv").write_bytes(text.getvalue().encode(encoding))
    check(read_table(folder / "t.csv"), table)


@settings(seeded, max_examples=30)
@given(table=rows)
def test_a_workbook_comes_back(folder, table):
    cells = [[label, value if value is None else value / 100] for label, value in table]
    path = write_xlsx(folder / "t.xlsx", sheet=[["label", "y"], *cells])
    check(read_table(path, Reading(footer=0)), table)


@quiet
@settings(seeded, max_examples=400)
@given(content=st.binary(max_size=60) | st.text('a1,;."\n\t é', max_size=40).map(str.encode))
def test_any_bytes_give_a_table_or_a_message(folder, content):
    (folder / "t.csv").write_bytes(content)
    with contextlib.suppress(nr.InputError):
        assert all(read_table(folder / "t.csv").columns)
