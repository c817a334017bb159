"""Front matter, accessible PDF, Word's styles and vector figures, under each engine."""

import base64
import hashlib
import io
import json
import os
import re
import shutil
import zipfile

import numpy as np
import pytest
from PIL import Image
from pypdf import PdfReader

import nonresp as nr
from nonresp.analysis.front import FrontMatter
from nonresp.errors import OutputWarning
from nonresp.rendering import embedded, quarto, word
from nonresp.rendering.cells import fenced
from nonresp.rendering.document import Document
from nonresp.rendering.front import Front
from nonresp.reporting import figures
from nonresp.reporting.markdown import figure, join, table
from tests.support import ENGINES, edit, visible_text

slow = pytest.mark.slow
AWKWARD = '= <b>a</b> *b* $c$ @fig-x #let {{< env HOME >}} [d](e) "f" -- // \\g'
LOGO = '<svg xmlns="http://www.w3.org/2000/svg" width="30" height="10"><circle r="9"/></svg>'
W = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'
R = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
# As a German Word writes them: English names, translated ids, and none of pandoc's own styles.
TEMPLATE = {
    "word/styles.xml": f"<w:styles {W}>"
    + "".join(
        f'<w:style w:type="paragraph" w:styleId="{key}"><w:name w:val="{name}"/></w:style>'
        for key, name in {"Standard": "Normal", "Eins": "heading 1", "Text": "caption"}.items()
    )
    + "</w:styles>",
    "word/document.xml": f'<w:document {W} xmlns:r="{R}"><w:body><w:p><w:r><w:t>Sample text</w:t>'
    '</w:r></w:p><w:sectPr><w:headerReference w:type="default" r:id="rId1"/>'
    '<w:pgSz w:w="11906" w:h="16838"/></w:sectPr></w:body></w:document>',
    "word/header1.xml": f"<w:hdr {W}><w:p><w:r><w:t>Letterhead</w:t></w:r></w:p></w:hdr>",
    "word/_rels/document.xml.rels": '<Relationships xmlns="http://schemas.openxmlformats.org/'
    f'package/2006/relationships"><Relationship Id="rId1" Type="{R}/header"'
    ' Target="header1.xml"/></Relationships>',
}


def write(engine, text, target, title="Synthetic", **front):
    document = Document(text, Front.of(FrontMatter(**front), title, "A subtitle"))
    if executable := quarto.find(engine):
        quarto.write(executable, document, target)
    else:
        embedded.write(document, target)
    return target


def drawn(points=3, scatter=False):
    with figures.canvas(2) as (drawing, axes):
        places = np.random.default_rng(0).random((2, points))
        axes.scatter(*places) if scatter else axes.plot(*places, "o")
    return figure(drawing, "dots", 'The dots "rise".', "Map")


def picture_in(markdown):
    return base64.b64decode(re.search(r"svg\+xml;base64,([^)]+)", markdown)[1])


def body(rows=2):
    units = table({"Unit": [f"U{row}x" for row in range(rows)]}, "units", "By unit.")
    words = r"See @tbl-units and @fig-dots, with $\frac{a}{b}$."
    return join(["## Results", words, drawn(), "#### A level too deep", units])


def tags(node):
    node = node.get_object()
    if isinstance(node, list):
        return [tag for inner in node for tag in tags(inner)]
    if not isinstance(node, dict):
        return []
    return [node, *(tags(node["/K"]) if "/K" in node else [])]


def is_ua(pdf):
    return b"<pdfuaid:part>1<" in pdf.root_object["/Metadata"].get_data()


def save_template(path):
    with zipfile.ZipFile(path, "w") as file:
        for name, content in TEMPLATE.items():
            file.writestr(name, content)
    return path


def words_of(path):
    """Without spaces, which a PDF does not keep faithfully."""
    if path.suffix == ".pdf":
        return "".join(PdfReader(path).pages[0].extract_text().split())
    if path.suffix == ".docx":
        zipfile.ZipFile(path).extract("word/document.xml", path.parent)
        path = path.parent / "word/document.xml"
    return "".join(visible_text(path).split())


def test_a_figure_is_a_vector_with_the_same_bytes_each_time():
    assert drawn() == drawn()
    assert b"<image" not in picture_in(drawn())


@pytest.mark.parametrize("scatter", [False, True])
def test_a_crowded_map_stays_small(scatter):
    picture = picture_in(drawn(100_000, scatter))
    assert len(picture) < 1_000_000
    assert picture.count(b"<image") == 1


@slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", ["html", "pdf", "docx"])
def test_front_matter_stays_text(tmp_path, engine, kind):
    (tmp_path / "logo.svg").write_text(LOGO)
    front = {key: f"{AWKWARD} {key}" for key in ("title", "organization", "date", "number")}
    authors = [f"{AWKWARD} first", f"{AWKWARD} second"]
    logo, target = str(tmp_path / "logo.svg"), tmp_path / f"out.{kind}"
    text = words_of(write(engine, "Text", target, author=authors, logo=logo, **front))
    for typed in (*front.values(), *authors, "A subtitle"):
        assert "".join(typed.split()) in text
    if kind == "pdf":
        assert PdfReader(target).metadata.title == front["title"]
        assert len(PdfReader(target).pages[0].images) == 1
    elif kind == "docx":
        assert any(name.endswith(".png") for name in zipfile.ZipFile(target).namelist())
    else:
        assert re.search(r'<img [^>]*src="data:image/png[^>]*alt="Logo"', target.read_text("utf-8"))


@slow
@pytest.mark.parametrize("engine", ENGINES)
def test_the_pdf_is_accessible_and_a_long_table_repeats_its_header(tmp_path, engine):
    pdf = PdfReader(write(engine, body(150), tmp_path / "out.pdf"))
    assert is_ua(pdf)
    tagged = [(tag.get("/S"), tag.get("/Alt")) for tag in tags(pdf.root_object["/StructTreeRoot"])]
    assert ("/Figure", 'Map. The dots "rise".') in tagged
    assert [alt.split() for kind, alt in tagged if kind == "/Formula"] == [["(a)", "over", "(b)"]]
    kinds = [kind for kind, _ in tagged]
    assert [kind for kind in kinds if re.fullmatch(r"/H\d", kind or "")] == ["/H1", "/H2"]
    assert (kinds.count("/TH"), kinds.count("/TD")) == (1, 150)
    assert not any(page.images for page in pdf.pages)
    sheets = [text for page in pdf.pages if re.search(r"U\d+x", text := page.extract_text())]
    assert len(sheets) > 2
    assert all(re.search(r"Unit\s+U\d+x", text) for text in sheets)
    assert re.search(r"Table\s1: By unit", sheets[0])


@slow
@pytest.mark.parametrize("engine", ENGINES)
def test_a_picture_without_alt_text_costs_the_standard_but_not_the_pdf(tmp_path, engine):
    bare = f"![](data:image/svg+xml;base64,{base64.b64encode(LOGO.encode()).decode()})"
    with pytest.warns(OutputWarning, match="does not meet PDF/UA-1: missing alt text"):
        assert not is_ua(PdfReader(write(engine, bare, tmp_path / "out.pdf")))


@slow
@pytest.mark.parametrize("engine", ENGINES)
def test_word_takes_the_template(tmp_path, engine):
    template = str(save_template(tmp_path / "agency.dotx"))
    file = zipfile.ZipFile(write(engine, body(150), tmp_path / "out.docx", word_template=template))
    text, styles = (file.read(f"word/{name}.xml").decode() for name in ("document", "styles"))
    assert b"Letterhead" in file.read("word/header1.xml")
    assert "Sample text" not in text
    for kept in (
        'w:w="11906"',
        "headerReference",
        '"Eins"',
        "SEQ Table",
        "SEQ Figure",
        "tblHeader",
    ):
        assert kept in text
    assert (text.count("<w:tbl>"), text.count("<w:tr>")) == (1, 151)
    assert re.search(r'"Table Caption" ?/>\s*<w:basedOn w:val="Text"', styles)
    used = set(re.findall(r'<w:(?:p|r|tbl)Style w:val="([^"]+)', text))
    assert used <= set(re.findall(r'styleId="([^"]+)', styles))
    assert set(re.findall(r'w:anchor="([^"]+)', text)) <= set(re.findall(r'w:name="([^"]+)', text))
    (picture,) = (name for name in file.namelist() if name.startswith("word/media/"))
    assert Image.open(io.BytesIO(file.read(picture))).size == (1300, 400)  # 6.5 by 2 inches
    assert re.search(r'descr="Map. The dots', text)


@slow
@pytest.mark.parametrize("engine", ENGINES)
def test_a_long_table_is_whole_in_html(tmp_path, engine):
    text = visible_text(write(engine, body(150), tmp_path / "out.html"))
    assert re.findall(r"U(\d+)x", text) == [str(row) for row in range(150)]
    assert "Table 1: By unit." in text


@slow
@pytest.mark.parametrize("engine", ENGINES)
def test_what_a_cell_prints_is_shown_as_typed(tmp_path, engine):
    shown = words_of(write(engine, fenced(AWKWARD), tmp_path / "out.pdf"))
    assert "".join(AWKWARD.split()) in shown


@pytest.mark.parametrize(("size", "printed"), [((3000, 100), (1800, 60)), ((40, 40), (360, 360))])
def test_a_logo_fits_three_inches_by_six_tenths(size, printed):
    photo = io.BytesIO()
    Image.new("RGB", size).save(photo, "jpeg")
    assert Image.open(io.BytesIO(word.as_logo(photo.getvalue()))).size == printed


@pytest.mark.parametrize(
    ("front_matter", "message"),
    [
        ("{logo: absent.png}", "report: logo: 'absent.png': it cannot be read"),
        ("{logo: survey.yml}", "not a PNG, JPEG or SVG"),
        ("{logo: .}", "cannot be read"),
        ("{logo: [a.png]}", "logo: should be a valid string"),
        ("{word_template: survey.yml}", "word_template: 'survey.yml': it is not a Word file"),
        ("{organisation: x}", "organization"),
        ("Survey Unit", "expected keys with values"),
    ],
)
def test_bad_front_matter_stops_before_anything_is_written(run, analysis, front_matter, message):
    edit(analysis, "outcomes:", f"report: {front_matter}\noutcomes:")
    result = run("report", analysis, "--out", analysis.parent / "out")
    assert result.exit_code == 2
    assert message in " ".join(result.stderr.split())
    assert not (analysis.parent / "out").exists()


@pytest.mark.skipif(os.name != "posix", reason="the stand-in is a shell script")
@pytest.mark.parametrize(("version", "used"), [("1.7.32", False), ("1.10.2", True)])
def test_an_old_quarto_is_passed_over(tmp_path, monkeypatch, version, used):
    (tmp_path / "quarto").write_text(f"#!/bin/sh\necho {version}\n")
    (tmp_path / "quarto").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert bool(quarto.find(None)) == used


def test_only_the_front_matter_names_a_logo(analysis):
    edit(analysis, "outcomes:", "read: {recode: {report: {logo: x}}}\noutcomes:")
    assert [file.name for file in nr.load_analysis(analysis).files] == ["survey-2003.csv"]


@slow
def test_the_logo_and_template_are_inputs_of_a_trend(run, analysis):
    home, out = analysis.parent, analysis.parent / "out"
    shutil.copy(home / "survey-2003.csv", home / "survey-2004.csv")
    (home / "art").mkdir()
    (home / "art/logo.svg").write_text(LOGO)
    save_template(home / "art/agency.docx")
    front = "{number: 'R-{year}', logo: art/logo.svg, word_template: art/agency.docx}"
    edit(analysis, "outcomes:", f"report: {front}\noutcomes:")
    options = "-p", "year=2003,2004", "--to", "docx", "--engine", "embedded"
    assert run("report", analysis, "--out", out, *options).exit_code == 0
    assert "TrendintheestimatesR-2004" in words_of(out / "trend.docx")
    assert "biasanalysisR-2003" in words_of(out / "2003/report.docx")
    assert "word/header1.xml" in zipfile.ZipFile(out / "trend.docx").namelist()
    record = json.loads((out / "2003/provenance.json").read_text(encoding="utf-8"))
    digest = hashlib.sha256(LOGO.encode()).hexdigest()
    assert {"name": "logo.svg", "sha256": digest} in record["files"]
    assert run("verify", out).exit_code == 0
    edit(home / "art/logo.svg", "9", "8")
    assert "The input 'logo.svg' has changed" in run("verify", out).output
    (home / "art/logo.svg").unlink()
    assert "logo.svg" in run("verify", out).output
