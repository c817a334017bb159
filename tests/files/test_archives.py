"""The synthetic survey of lakes, compressed and archived."""

import bz2
import gzip
import lzma
import tempfile

import pytest
from pytest import approx

import nonresp as nr
from nonresp.files import text as text_files
from tests.support import (
    LAKES_CSV,
    LAKES_TOTAL,
    LAKES_WRITERS,
    estimate_lakes_total,
    write_binary_file,
    write_zip,
)


@pytest.mark.parametrize("kind", LAKES_WRITERS)
def test_every_format_is_read_from_gzip_and_zip(tmp_path, kind):
    LAKES_WRITERS[kind](path := tmp_path / f"lakes.{kind}")
    content = path.read_bytes()
    path.unlink()
    assert estimate_lakes_total(
        write_binary_file(tmp_path, gzip.compress(content), f"{path.name}.gz")
    ) == approx(LAKES_TOTAL)
    assert estimate_lakes_total(write_zip(tmp_path, {f"2024/{path.name}": content})) == approx(
        LAKES_TOTAL
    )


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compression_is_known_by_content(tmp_path, packer):
    assert estimate_lakes_total(
        write_binary_file(tmp_path, packer.compress(LAKES_CSV.encode()), "lakes.csv")
    ) == approx(LAKES_TOTAL)


def test_a_file_that_a_browser_unpacked_keeps_its_name(tmp_path):
    assert estimate_lakes_total(write_binary_file(tmp_path, LAKES_CSV.encode())) == approx(
        LAKES_TOTAL
    )


def test_what_is_no_table_is_passed_over(tmp_path):
    others = ["data/", "__MACOSX/data/._lakes.csv", ".DS_Store", "README.txt", "codebook.pdf"]
    archive = write_zip(tmp_path, dict.fromkeys(others, "") | {"data/lakes.csv": LAKES_CSV})
    assert estimate_lakes_total(archive) == approx(LAKES_TOTAL)


def test_one_of_several_tables_must_be_named(tmp_path):
    doubled = LAKES_CSV.replace("2000.5", "4001").replace("1000", "2000")
    archive = write_zip(
        tmp_path, {"a/lakes.csv": LAKES_CSV, "b/lakes.csv": doubled, "b/all.txt": LAKES_CSV}
    )
    for more in ("", "read: {member: lakes.csv}"):
        with pytest.raises(nr.InputError, match="several files.*member: a/lakes.csv"):
            estimate_lakes_total(archive, more)
    assert estimate_lakes_total(archive, "read: {member: b/lakes.csv}") == approx(2 * LAKES_TOTAL)
    assert estimate_lakes_total(archive, "read: {member: ALL.txt}") == approx(LAKES_TOTAL)
    with pytest.raises(nr.InputError, match="no member 'b/al.txt'. Did you mean 'b/all.txt'"):
        estimate_lakes_total(archive, "read: {member: b/al.txt}")
    with pytest.raises(nr.InputError, match="not a zip archive"):
        estimate_lakes_total(
            write_binary_file(tmp_path, LAKES_CSV.encode()), "read: {member: lakes.csv}"
        )


def test_totals_come_from_another_member(tmp_path):
    archive = write_zip(
        tmp_path, {"lakes.csv": LAKES_CSV, "n.csv": "region,total\nNA,3000\nNone,8000\n"}
    )
    steps = "{poststratify: {by: region, totals: {file: lakes.zip, member: n.csv}}}"
    assert estimate_lakes_total(archive, "read: {member: lakes.csv}", steps=steps) == approx(
        3000 * 2 + 8000 * 7
    )


def test_nothing_is_left_behind_or_written_elsewhere(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert estimate_lakes_total(write_zip(tmp_path, {"../lakes.csv": LAKES_CSV})) == approx(
        LAKES_TOTAL
    )
    with pytest.raises(nr.InputError, match="is empty"):
        estimate_lakes_total(write_zip(tmp_path, {"lakes.csv": ""}))
    assert not list(scratch.iterdir())


def test_an_archive_cut_short_gets_a_message(tmp_path):
    for path in (
        write_binary_file(tmp_path, gzip.compress(LAKES_CSV.encode())),
        write_zip(tmp_path, {"a": LAKES_CSV}),
    ):
        path.write_bytes(path.read_bytes()[:-30])
        with pytest.raises(nr.InputError, match=f"'{path.name}' cannot be read as a"):
            estimate_lakes_total(path)


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(text_files, "MOST_BYTES", 10_000)
    large = (LAKES_CSV * 100).encode()
    # In two parts, a gzip file states only the size of the last.
    packed = [gzip.compress(large), gzip.compress(large) + gzip.compress(b""), bz2.compress(large)]
    paths = [
        write_binary_file(tmp_path, content, f"{number}.csv")
        for number, content in enumerate(packed)
    ]
    for path in [*paths, write_zip(tmp_path, {"lakes.csv": large})]:
        with pytest.raises(nr.InputError, match="unpacks to .* the most is"):
            estimate_lakes_total(path)
