"""The book and a report, as a browser sees them."""

import os
import re
import shutil
import zipfile
from functools import partial
from pathlib import Path
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

import pypdf
import pytest
from playwright.sync_api import sync_playwright

from nonresp.project import ANALYSES
from nonresp.rendering.book import run_chapters
from tests.support import ENGINES, visible_text

pytestmark = pytest.mark.slow

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
needs_browser = pytest.mark.skipif(
    not (CHROMIUM or os.environ.get("NONRESP_FULL_TESTS")), reason="Chromium is absent"
)
UNRESOLVED = r"\??@(sec|fig|tbl|eq)-\w|\{#(sec|fig|tbl|eq)-|:::|\(\w+\?\)|&#\d+;|\$\$"
SURVEY = """() => ({
  links: [...document.links].map(link => link.href),
  ids: [...document.querySelectorAll("[id]")].map(element => element.id),
  unseen: [...document.images].filter(image => !image.alt || !image.naturalWidth).length,
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  prose: (() => {
    const body = document.body.cloneNode(true);
    body.querySelectorAll("code, script, style, math").forEach(element => element.remove());
    return body.textContent;
  })(),
})"""


def faults(pages):
    """What is wrong with these pages at a phone's width, with every solution unfolded."""
    noted, seen = [], {}

    def refuse(route):
        noted.append(f"remote request: {route.request.url}")
        route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        tab = browser.new_page(viewport={"width": 390, "height": 800})
        tab.route(re.compile("^https?:"), refuse)
        tab.on("pageerror", lambda error: noted.append(f"console: {error}"))
        tab.on(
            "console", lambda line: line.type == "error" and noted.append(f"console: {line.text}")
        )
        for page in pages:
            tab.goto(page.as_uri())
            tab.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
            seen[page] = tab.evaluate(SURVEY)
        browser.close()
    for page, facts in seen.items():
        noted += [f"sideways scroll: {page.name}"] * (facts["overflow"] > 0)
        noted += [f"image missing or without alt text: {page.name}"] * facts["unseen"]
        noted += [f"unresolved: {hit[0]}" for hit in re.finditer(UNRESOLVED, facts["prose"])]
        for link in map(urlparse, facts["links"]):
            target = Path(url2pathname(link.path))
            ids = ["", *seen.get(target, {}).get("ids", [])]
            if link.scheme == "file" and not (target.exists() and unquote(link.fragment) in ids):
                noted.append(f"broken link: {page.name} to {target.name}#{link.fragment}")
    return noted


@needs_browser
def test_the_browser_finds_each_kind_of_fault(tmp_path):
    page = tmp_path / "bad.html"
    page.write_text(
        '<p style="width: 900px">@fig-x <a href="#nowhere">link</a></p><script>fail()</script>'
    )
    kinds = {fault.split(":")[0] for fault in faults([page])}
    assert kinds == {"console", "sideways scroll", "unresolved", "broken link"}


@needs_browser
@pytest.mark.parametrize("engine", ENGINES)
def test_a_report_in_the_browser(run, tmp_path, engine):
    options = "-p", "year=2024,2025", "--to", "html", "--engine", engine
    assert run("report", ANALYSES / "deer.yml", "--out", tmp_path, *options).exit_code == 0
    pages = sorted(tmp_path.rglob("*.html"))
    assert len(pages) == 3
    assert faults(pages) == []


def test_the_book(run, tmp_path, monkeypatch):
    """One test for both engines, since the notebooks take minutes to run."""
    chapters = tmp_path / "chapters"
    chapters.mkdir()
    run_chapters(chapters)
    copy = partial(shutil.copytree, chapters, dirs_exist_ok=True)
    monkeypatch.setattr("nonresp.rendering.book.run_chapters", copy)
    for engine in ("embedded", "quarto") if shutil.which("quarto") else ("embedded",):
        result = run("book", "--engine", engine, "--out", tmp_path / engine)
        assert result.exit_code == 0, result.stderr
        check_book(tmp_path / engine)


def check_book(book):
    pages = sorted(book.rglob("*.html"))
    text = " ".join(map(visible_text, pages))
    for figure in ("33,204", "14,334", "153.56", "270,000", "10,661", "Table 21"):
        assert figure in text
    assert not re.search(r"Traceback|Warning:|dtype|<Markdown>|\bnan\b", text)
    assert "Part of every sample gives no answer" in visible_text(book / "index.html")
    folded = [page.read_text(encoding="utf-8").count("<summary>Solution") for page in pages]
    assert sorted(filter(None, folded)) == [3] * 9

    # Theory says which methods are unbiased under MCAR, MAR and NMAR.
    for method, pattern in {
        "Unadjusted": "Yes No No",
        "Weighting classes": "Yes Yes No",
        "Poststrata": "Yes Yes No",
        "Inverse propensity": "Yes Yes No",
        "Raking": "Yes Yes No",
        "Hot deck": "Yes Yes No",
        "odds ratio of 2.5": "No No Yes",
        "Follow-up": "Yes Yes Yes",
        "earlier follow-up": "Yes Yes Yes",
    }.items():
        assert re.search(method + "".join(rf" {word} \(\S+\)" for word in pattern.split()), text)

    pdf = pypdf.PdfReader(book / "nonresp.pdf")
    assert b"<pdfuaid:part>1<" in pdf.root_object["/Metadata"].get_data()
    links = [note.get_object() for page in pdf.pages for note in page.get("/Annots", [])]
    outside = [link["/A"]["/URI"] for link in links if "/URI" in link.get("/A", {})]
    assert [address for address in outside if not address.startswith("http")] == []
    word = zipfile.ZipFile(book / "nonresp.docx").read("word/document.xml").decode()
    assert "14,334" in word
    assert re.search(r"Figure\s1\.1:", word)
    sheets = [sheet.extract_text() for sheet in pdf.pages]
    assert "Surveys with nonresponse" in " ".join(sheets[0].split())
    assert "Contents" in sheets[1]
    assert not re.search(r"(?<!`)@(sec|fig|tbl|eq)-\w|&#\d+;", " ".join(sheets))
    if CHROMIUM or os.environ.get("NONRESP_FULL_TESTS"):
        assert faults(pages) == []
