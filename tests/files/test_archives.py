"""The synthetic survey of test_formats, compressed and archived."""

import bz2
import gzip
import lzma
import tempfile
import zipfile

import pytest
from pytest import approx

import nonresp as nr
from nonresp.files import text as text_files
from tests.files.test_formats import CLEAN, TOTAL, WRITERS, total


def zipped(tmp_path, members):
    with zipfile.ZipFile(tmp_path / "lakes.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return tmp_path / "lakes.zip"


def written(tmp_path, content, name="lakes.csv.gz"):
    (tmp_path / name).write_bytes(content)
    return tmp_path / name


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_is_read_from_gzip_and_zip(tmp_path, kind):
    WRITERS[kind](path := tmp_path / f"lakes.{kind}")
    content = path.read_bytes()
    path.unlink()
    assert total(written(tmp_path, gzip.compress(content), f"{path.name}.gz")) == approx(TOTAL)
    assert total(zipped(tmp_path, {f"2024/{path.name}": content})) == approx(TOTAL)


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compression_is_known_by_content(tmp_path, packer):
    assert total(written(tmp_path, packer.compress(CLEAN.encode()), "lakes.csv")) == approx(TOTAL)


def test_a_file_that_a_browser_unpacked_keeps_its_name(tmp_path):
    assert total(written(tmp_path, CLEAN.encode())) == approx(TOTAL)


def test_what_is_no_table_is_passed_over(tmp_path):
    others = ["data/", "__MACOSX/data/._lakes.csv", ".DS_Store", "README.txt", "codebook.pdf"]
    archive = zipped(tmp_path, dict.fromkeys(others, "") | {"data/lakes.csv": CLEAN})
    assert total(archive) == approx(TOTAL)


def test_one_of_several_tables_must_be_named(tmp_path):
    doubled = CLEAN.replace("2000.5", "4001").replace("1000", "2000")
    archive = zipped(tmp_path, {"a/lakes.csv": CLEAN, "b/lakes.csv": doubled, "b/all.txt": CLEAN})
    for more in ("", "read: {member: lakes.csv}"):
        with pytest.raises(nr.InputError, match="several files.*member: a/lakes.csv"):
            total(archive, more)
    assert total(archive, "read: {member: b/lakes.csv}") == approx(2 * TOTAL)
    assert total(archive, "read: {member: ALL.txt}") == approx(TOTAL)
    with pytest.raises(nr.InputError, match="no member 'b/al.txt'. Did you mean 'b/all.txt'"):
        total(archive, "read: {member: b/al.txt}")
    with pytest.raises(nr.InputError, match="not a zip archive"):
        total(written(tmp_path, CLEAN.encode()), "read: {member: lakes.csv}")


def test_totals_come_from_another_member(tmp_path):
    archive = zipped(tmp_path, {"lakes.csv": CLEAN, "n.csv": "region,total\nNA,3000\nNone,8000\n"})
    steps = "{poststratify: {by: region, totals: {file: lakes.zip, member: n.csv}}}"
    assert total(archive, "read: {member: lakes.csv}", steps=steps) == approx(3000 * 2 + 8000 * 7)


def test_nothing_is_left_behind_or_written_elsewhere(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert total(zipped(tmp_path, {"../lakes.csv": CLEAN})) == approx(TOTAL)
    with pytest.raises(nr.InputError, match="is empty"):
        total(zipped(tmp_path, {"lakes.csv": ""}))
    assert not list(scratch.iterdir())


def test_an_archive_cut_short_gets_a_message(tmp_path):
    for path in (written(tmp_path, gzip.compress(CLEAN.encode())), zipped(tmp_path, {"a": CLEAN})):
        path.write_bytes(path.read_bytes()[:-30])
        with pytest.raises(nr.InputError, match=f"'{path.name}' cannot be read as a"):
            total(path)


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(text_files, "MOST_BYTES", 10_000)
    large = (CLEAN * 100).encode()
    # In two parts, a gzip file states only the size of the last.
    packed = [gzip.compress(large), gzip.compress(large) + gzip.compress(b""), bz2.compress(large)]
    paths = [written(tmp_path, content, f"{number}.csv") for number, content in enumerate(packed)]
    for path in [*paths, zipped(tmp_path, {"lakes.csv": large})]:
        with pytest.raises(nr.InputError, match="unpacks to .* the most is"):
            total(path)
