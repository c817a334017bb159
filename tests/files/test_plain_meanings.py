"""Untidy files whose meaning no reader would doubt, beside near misses that stay in doubt."""

import pytest
from pytest import approx

import nonresp as nr
from nonresp.files.settings import read_settings
from tests.support import (
    LAKES_CSV,
    LAKES_TOTAL,
    estimate_lakes_total,
    load_lakes_analysis,
    read_as_csv,
    write_text_file,
)


@pytest.mark.parametrize(
    ("content", "message", "key"),
    [
        (LAKES_CSV + "Total,,,11002,18\n", "totals row at the foot", "footer: 1"),
        (LAKES_CSV.replace("\n", "\n,,,-,-\n", 1), "1 row under the header", "skip: 1"),
        (LAKES_CSV.replace("\n", "\n----,------,------,-,-\n", 1), "under the header", "skip: 1"),
    ],
)
def test_rows_that_are_no_units_go_with_a_warning(tmp_path, content, message, key):
    with pytest.warns(nr.SurveyWarning, match=f"{message}.*{key}"):
        assert estimate_lakes_total(path := write_text_file(tmp_path, content)) == approx(
            LAKES_TOTAL
        )
    assert estimate_lakes_total(path, f"read: {{{key}}}") == approx(LAKES_TOTAL)


def test_thousands_among_hundreds(tmp_path):
    for content in ('id,y\na,"2,500"\nb,500\n', "id;y\na;2.500\nb;500\n"):
        with pytest.warns(nr.SurveyWarning, match="thousands separators.*hundreds"):
            assert list(read_as_csv(tmp_path, content).y) == ["2500", "500"]
    with pytest.warns(nr.SurveyWarning, match="read as decimal points"):
        assert read_as_csv(tmp_path, "id;y\na;2.125\nb;500\n").y[0] == "2.125"
    assert read_as_csv(tmp_path, "id\ty\na\t2.500\nb\t500\n").y[0] == "2.500"
    assert read_as_csv(tmp_path, 'id,y\na,"2,125"\nb,3\n').y[0] == "2,125"


def test_text_copied_from_a_page(tmp_path):
    assert estimate_lakes_total(write_text_file(tmp_path, f"```csv\n{LAKES_CSV}```\n")) == approx(
        LAKES_TOTAL
    )
    copied = write_text_file(tmp_path, "```yaml\na:\xa0b\xa0c\nd:\n\xa0\xa0-\xa0e: f\n```", "a.yml")
    assert read_settings(copied) == {"a": "b\xa0c", "d": [{"e": "f"}]}


def test_a_fixed_choice_in_any_case(tmp_path):
    options = load_lakes_analysis(
        write_text_file(tmp_path, LAKES_CSV), "headline: TOTAL\ntitle: TOTAL"
    ).options
    assert (options.headline, options.title) == ("total", "TOTAL")
