"""The synthetic survey of lakes as LibreOffice, R and mapping programs save it."""

import gzip
import sys

import pandas as pd
import pytest
import shapefile
from pytest import approx

import nonresp as nr
from nonresp.files.reading import Reading
from nonresp.files.tables import read_table
from nonresp.sampling.columns import Columns
from tests.support import (
    LAKES_TOTAL,
    REFERENCE,
    estimate_lakes_total,
    load_lakes_analysis,
    write_binary_file,
    write_zip,
)


@pytest.mark.parametrize("name", ["lakes.ods", "lakes.rds", "lakes.dbf"])
def test_the_result_and_the_labels(tmp_path, name):
    content = (REFERENCE / name).read_bytes()
    for path in (write_binary_file(tmp_path, content, name), write_zip(tmp_path, {name: content})):
        analysis = load_lakes_analysis(path, "id: site")
        assert analysis.estimates().estimate[1] == approx(LAKES_TOTAL)
        assert set(analysis.frame.region) == {"NA", "None"}
        assert analysis.frame.site.iloc[-1] == "007"


@pytest.mark.filterwarnings("ignore:.*[Ff]ile size")
@pytest.mark.parametrize("name", ["lakes.ods", "lakes.rds", "lakes.dbf"])
def test_a_file_cut_short_gets_a_message(tmp_path, name):
    content = (REFERENCE / name).read_bytes()
    content = gzip.decompress(content) if name == "lakes.rds" else content
    with pytest.raises(nr.InputError, match=f"'{name}' cannot be read as"):
        estimate_lakes_total(write_binary_file(tmp_path, content[:-60], name))


def test_opendocument_cells():
    frame = read_table(REFERENCE / "lakes.ods", Reading(sheet="cells"))
    row = ["#DIV/0!", "2", "2", "0.145", "1 day, 2:30:00", "2024-05-01", "TRUE", "a  b c"]
    assert frame.to_numpy().tolist() == [row, row]
    units = {"share": "percent", "spent": "hours"}
    columns = Columns(read_table(REFERENCE / "lakes.ods", Reading(sheet="cells", unit=units)))
    assert [columns.numbers(name)[0] for name in units] == [14.5, 26.5]


def test_rs_own_classes():
    frame = read_table(REFERENCE / "kinds.rds")
    first, gap, last = (row for _, row in frame.iterrows())
    assert (first.day, last.day, first.time) == ("2024-05-01", "2024-12-31", "2024-05-01 23:30:00")
    assert (first.code, last.code, first.tag, last.tag) == ("Bow", "Gun", 7, 9)
    assert list(frame.name) == ["Señor", "", "NA"]
    assert all(pd.isna(cell) or cell == "" for cell in gap.drop(["gear", "named"]))
    columns = Columns(frame)
    assert list(columns.groups(["size"]).names[:2]) == ["small", "large"]
    numbers = [list(columns.numbers(name)[::2]) for name in ("flag", "spent", "named")]
    assert numbers == [[1, 0], [1.5, 0.25], [1, 3]]
    assert list(columns.numbers("gear=net")) == [1, 0, 0]


def test_an_rds_file_needs_a_data_frame_and_the_extra(monkeypatch):
    with pytest.raises(nr.InputError, match="must hold one data frame"):
        read_table(REFERENCE / "list.rds")
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(nr.InputError, match=r"extra nonresp\[rds\]"):
        read_table(REFERENCE / "lakes.rds")


@pytest.fixture
def sites(tmp_path):
    with shapefile.Writer(tmp_path / "sites", encoding="cp1251") as writer:
        writer.field("имя", "C")
        writer.field("y", "N", 5, 0)
        for name, y in [("Дон", 111), ("Ока", 222), ("Нева", None)]:
            writer.point(0, 0)
            writer.record(name, y)
    (tmp_path / "sites.cpg").unlink(missing_ok=True)
    return tmp_path / "sites.dbf"


def test_a_shapefiles_encoding(tmp_path, sites):
    with pytest.raises(nr.InputError, match="not in utf-8.*encoding"):
        read_table(sites)
    assert read_table(sites, Reading(encoding="cp1251"))["имя"][0] == "Дон"
    sites.with_suffix(".cpg").write_text("ANSI 1251\r\n")
    archive = write_zip(
        tmp_path, {file.name: file.read_bytes() for file in tmp_path.glob("sites.*")}
    )
    assert read_table(sites)["имя"][0] == read_table(archive)["имя"][0] == "Дон"
    assert sites.with_suffix(".cpg") in load_lakes_analysis(sites).files


def test_a_dbf_files_numbers_are_neither_cut_nor_blanked(sites):
    reading = Reading(encoding="cp1251")
    sites.write_bytes(sites.read_bytes().replace(b"111", b"2.5"))
    assert list(read_table(sites, reading).y[:2]) == [2.5, 222]
    sites.write_bytes(sites.read_bytes().replace(b"222", b"2o2"))
    with pytest.raises(nr.InputError, match="'2o2'"):
        Columns(read_table(sites, reading)).numbers("y")
