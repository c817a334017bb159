import pytest

import nonresp as nr
from nonresp.sampling.columns import Columns
from tests.support import quiet, read_as_csv

CLEAN = "site,class,y\n007,NA,1234.5\n008,Señor,2\n"


@quiet
@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ", "),
        CLEAN.replace(",", ";").replace("1234.5", "1.234,5"),
        CLEAN.replace("1234.5", '"1,234.5"'),
        "sep=,\n" + CLEAN,
        "A title,,\n\n" + CLEAN + ",,\n",
        CLEAN.replace("\n", ",\n"),
    ],
)
def test_the_same_table_however_it_was_saved(tmp_path, content):
    frame = read_as_csv(tmp_path, content)
    assert frame.to_dict("list") == {
        "site": ["007", "008"],
        "class": ["NA", "Señor"],
        "y": ["1234.5", "2"],
    }


def test_an_ambiguous_comma_is_settled_by_the_decimal_key(tmp_path):
    content = 'site,y\na,"1,234"\n'
    with pytest.raises(nr.InputError, match="'1,234'.*decimal"):
        Columns(read_as_csv(tmp_path, content)).numbers("y")
    assert [read_as_csv(tmp_path, content, decimal=mark).y[0] for mark in ".,"] == ["1234", "1.234"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\né,ñ\nü,".encode() + b"\xff\n", "damaged character at line 3"),
        ("a,b\n1,2\n3,4,5\n", "2 columns in its header"),
        ('a,b\n1,"2\n', "quotes"),
        (b"PK\x03\x04\0\0\0\xff", "cannot be read as a zip archive"),
        ("a,b\n" + "1,2\n" * 99 + "3,4,5\n", "line 101"),
    ],
)
def test_a_broken_file_stops(tmp_path, content, message):
    with pytest.raises(nr.InputError, match=message):
        read_as_csv(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('y,note\n1,"6 inch\n2,ok\n3,5"\n', "line 2 holds what look like further rows"),
        ("a,b,c\n1,2,3\n4,5\n", "line 3 has fewer cells"),
        ("w;note\n1.125;1,5\n", "'w' was read with thousands separators, because column 'note'"),
    ],
)
def test_likely_mistakes_warn(tmp_path, content, message):
    with pytest.warns(nr.SurveyWarning, match=message):
        read_as_csv(tmp_path, content)


@pytest.mark.parametrize("mark", [" ", ",", "\t", ";"])
def test_rs_row_names_have_no_header(tmp_path, mark):
    content = '"id"_"note"_"y"\n"1"_7_"6\\"rod"_NA\n"3"_8_"a"_2\n'.replace("_", mark)
    frame = read_as_csv(tmp_path, content)
    assert (list(frame.id), list(frame.y)) == (["7", "8"], ["NA", "2"])
    assert frame.note[0] == '6"rod'


def test_other_rows_with_a_cell_to_spare(tmp_path):
    assert list(read_as_csv(tmp_path, '"id","y"\n"1",5,\n"2",6,\n').y) == ["5", "6"]
    with pytest.warns(nr.SurveyWarning, match="R's row names"):
        assert list(read_as_csv(tmp_path, "id\ty\n1\t7\t5\n2\t8\t6\n").y) == ["5", "6"]
    with pytest.raises(nr.InputError, match="2 columns in its header.*columns:"):
        read_as_csv(tmp_path, "id,y\n1,7,5\n2,8,25\n")
