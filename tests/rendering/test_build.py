import hashlib
import json
import re
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from pypdf import PdfReader
from pytest import approx

import nonresp as nr
from nonresp.rendering import quarto
from tests.support import ENGINES, edit, visible_text

pytestmark = pytest.mark.slow

AWKWARD = "<b>a</b> *b* $c$ | @fig-x #let {{< env HOME >}} [d](e) 'f' -- \\g"


@pytest.mark.parametrize("engine", ENGINES)
def test_a_report_from_end_to_end(run, analysis, engine):
    data, out = analysis.parent / "survey-2003.csv", analysis.parent / "out"
    edit(data, "north", AWKWARD)
    edit(analysis, "Synthetic survey, {year}", json.dumps(AWKWARD))
    edit(data, "region", f"{AWKWARD}?")
    edit(analysis, "outcomes:", "domains: [region]\ncovariates: [region]\noutcomes:")
    edit(analysis, "region", json.dumps(f"{AWKWARD}?"))
    assert (
        run("report", analysis, "--out", out, "--engine", engine, "--to", "html,pdf,docx").exit_code
        == 0
    )

    text = visible_text(out / "report.html")
    assert re.search(
        r"estimated mean of y is 5\.6 \(95% interval .*5\.7% above the unadjusted 5\.3\."
        r" It is too imprecise to publish\. The estimate assumes",
        text,
    )
    assert hashlib.sha256(data.read_bytes()).hexdigest() in text
    assert text.count("expected count under 5") == 1
    assert text.count(AWKWARD) >= 6
    assert text.count("{{< env") == text.count(AWKWARD)
    assert not re.search(
        r'(src|href)="https?:',
        re.sub(r"<script.*?</script>", "", (out / "report.html").read_text("utf-8"), flags=re.S),
    )
    assert (out / "report.pdf").read_bytes().startswith(b"%PDF")
    word = zipfile.ZipFile(out / "report.docx").extract("word/document.xml", out)
    assert visible_text(Path(word)).count(AWKWARD) >= 6
    printed = "".join(page.extract_text() for page in PdfReader(out / "report.pdf").pages)
    assert "".join(printed.split()).count("".join(AWKWARD.split())) >= 6
    assert pd.read_csv(out / "estimates.csv").estimate[1] == approx(620)
    assert list(pd.read_csv(out / "weights.csv").weight) == approx([15, 15, 0, 40, 40, 0, 0])
    assert "y" in list(pd.read_csv(out / "codebook.csv").column)
    for name in ("report.html", "report.ipynb", "provenance.json"):
        assert analysis.parent.parent.name not in (out / name).read_text(encoding="utf-8")


def test_bad_input_leaves_earlier_output_untouched(run, analysis, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    (out / "estimates.csv").write_text("last year")
    edit(analysis.parent / "survey-2003.csv", "south,yes", "south,No")
    result = run("report", analysis, "--out", out)
    assert result.exit_code == 2
    assert "'south' of 'region'" in result.stderr
    assert [(file.name, file.read_text()) for file in out.iterdir()] == [
        ("estimates.csv", "last year")
    ]


def test_a_report_never_replaces_its_own_data(run, analysis):
    (analysis.parent / "survey-2003.csv").rename(analysis.parent / "weights.csv")
    edit(analysis, "survey-{year}.csv", "weights.csv")
    assert "its own input" in run("report", analysis, "--out", analysis.parent).stderr


def test_an_older_quarto_gives_way_to_the_embedded_engine(monkeypatch):
    monkeypatch.setattr("shutil.which", lambda _: "quarto")
    monkeypatch.setattr(quarto, "run", lambda *_: "1.7.32")
    assert quarto.find(None) is None
    with pytest.warns(nr.SurveyWarning, match="older than 1.9"):
        assert quarto.find("quarto") is None


def test_asking_for_a_missing_quarto_stops(run, analysis, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "not on PATH" in run("report", analysis, "--engine", "quarto").stderr
