"""tests/stored/README.md says which commit wrote each stored folder."""

import json
import re
import shutil

import pandas as pd
import pyreadstat
import pytest

import nonresp as nr
from nonresp.files.staging import MANIFEST, checksum
from nonresp.rendering.cells import as_markdown
from nonresp.rendering.execute import execute
from tests.support import REFERENCE, ROOT, edit

pytestmark = pytest.mark.slow


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests" / "stored", tmp_path / "stored")


def report(run, stored, *options, to="html"):
    arguments = ["--out", stored / "out", "--to", to, "--engine", "embedded", *options]
    result = run("report", stored / "brief.yml", *arguments)
    assert result.exit_code == 0
    return result


def objections(run, folder):
    result = run("verify", folder)
    assert result.exit_code == 1
    return result.stdout


@pytest.mark.parametrize(
    "folder",
    [
        "format-1",
        "format-2-first",
        "format-2",
        "format-2-trend",
        "format-2-trend/2001",
        "format-2-last-0.1.0",
    ],
)
def test_a_stored_folder_still_follows(run, stored, folder):
    result = run("verify", stored / folder)
    assert result.exit_code == 0
    assert "still follows" in result.stdout


def test_an_older_versions_standard_errors_are_shown_beside_todays(run, stored):
    folder = stored / "format-2-corrected"
    result = run("verify", folder)
    assert result.exit_code == 0
    assert f"Version 0.1.0 wrote it, and this is {nr.__version__}: the changelog" in result.stdout
    then = pd.read_csv(folder / "2003" / "estimates.csv").se[0]
    with pytest.warns(nr.SurveyWarning):
        now = nr.load_analysis(stored / "counts.yml").estimates().se[0]
    shown = re.search(r"2003: 'estimates.* se was (\S+) and is now (\S+)\.", result.stdout).groups()
    assert list(map(float, shown)) == pytest.approx([then, now])


def test_a_trend_from_before_slopes_and_shared_sources_still_follows(run, stored):
    result = run("verify", stored / "format-2-tilted")
    assert result.exit_code == 0
    assert "'changes.csv' differs in 4 rows" in result.stdout


def rewrite(folder, name, change):
    """Change a table, with its checksum, as if the folder had been written that way."""
    before = checksum(folder / name)
    change(pd.read_csv(folder / name)).to_csv(folder / name, index=False)
    edit(folder / MANIFEST, before, checksum(folder / name))


def test_an_older_version_excuses_no_estimate_and_no_edit(run, stored):
    rewrite(stored / "format-2", "estimates.csv", lambda table: table.assign(estimate=1.5))
    assert "estimate was 1.5" in objections(run, stored / "format-2")
    file = stored / "format-2-corrected" / "2003" / "estimates.csv"
    pd.read_csv(file).assign(se=1.5).to_csv(file, index=False)
    assert "'estimates.csv' was edited" in objections(run, file.parent)


@pytest.mark.parametrize(
    ("column", "message"), [("se", "se was 1.5"), ("upper", "upper was 1.5"), ("z", "have 'z'")]
)
def test_a_folder_of_todays_version_is_checked_in_full(run, stored, column, message):
    out = stored / "out"
    report(run, stored)
    result = run("verify", out)
    assert (result.exit_code, "changelog" in result.stdout) == (0, False)
    rewrite(out, "estimates.csv", lambda table: table.assign(**{column: 1.5}))
    assert message in objections(run, out)


@pytest.mark.parametrize("folder", ["format-1", "format-2-first", "format-2"])
def test_its_notebook_still_runs(stored, folder):
    notebook = execute(stored / folder / "report.ipynb", stored, {"analysis": "survey.yml"})
    assert "estimated mean of y is **5.6**" in as_markdown(notebook)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("survey-2003.csv", "20,9", "20,10", "The input 'survey-2003.csv' has changed"),
        ("survey-2003.csv", "south,yes,20,9", "south,maybe,20,9", "no longer runs"),
        ("survey.yml", "by: region", "rate: unweighted", "has changed, under 'adjust'"),
        ("format-1/estimates.csv", "620.0", "620.1", "estimate was 620.1 and is now 620.0"),
        ("format-1/weights.csv", "7,20.0,0.0\n", "", "other rows"),
    ],
)
def test_what_no_longer_follows_is_named(run, stored, file, old, new, message):
    edit(stored / file, old, new)
    result = run("verify", stored / "format-1", "--analysis", stored / "survey.yml")
    assert result.exit_code == 1
    assert message in result.stdout


def test_what_cannot_be_checked_is_bad_input(run, stored):
    assert "has no provenance.json" in run("verify", stored).stderr
    (stored / "survey.yml").unlink()
    assert "--analysis" in run("verify", stored / "format-1").stderr
    edit(stored / "format-1" / "provenance.json", '"format": 1', '"format": 99')
    result = run("verify", stored / "format-1")
    assert (result.exit_code, "later nonresp" in result.stderr) == (2, True)


def test_a_rerun_keeps_the_old_files_and_notices_stale_documents(run, stored):
    out = stored / "format-1"
    before = (out / "weights.csv").read_bytes()
    (out / "report.pdf").write_text("old")
    assert run("report", stored / "survey.yml", "--out", out, "--to", "docx").exit_code == 0
    assert (out / "replaced-1" / "weights.csv").read_bytes() == before
    (out / "report.docx").write_text("edited")
    printed = run("verify", out).stdout
    assert "'report.pdf' is left from an earlier run" in printed
    assert "'report.docx' was edited" in printed


WRITTEN = [
    (folder, name)
    for folder in ("format-2", "format-2-trend")
    for name in json.loads((ROOT / "tests" / "stored" / folder / MANIFEST).read_text())["files"]
    if not name.startswith("2003")
]


@pytest.mark.parametrize(("folder", "name"), WRITTEN)
def test_any_file_that_is_edited_or_deleted_is_named(run, stored, folder, name):
    file = stored / folder / name
    file.write_bytes(file.read_bytes() + b"\n")
    assert f"'{file.name}' was edited" in objections(run, stored / folder)
    file.unlink()
    assert f"'{file.name}' is missing" in objections(run, stored / folder)


@pytest.mark.parametrize("folder", ["format-1", "format-2"])
@pytest.mark.parametrize(("name", "column"), [("estimates.csv", "se"), ("weights.csv", "weight")])
def test_a_cut_column_is_named(run, stored, folder, name, column):
    file = stored / folder / name
    pd.read_csv(file, dtype=str).drop(columns=column).to_csv(file, index=False)
    assert f"'{name}' has lost '{column}'" in objections(run, stored / folder)


@pytest.mark.parametrize(
    "content",
    [None, "", "[]", '{"files": null}', '{"files": {"a": []}}', '{"files": {}, "analysis": 3}'],
)
def test_a_lost_manifest_is_named_even_without_the_analysis(run, stored, content):
    manifest = stored / "format-2" / MANIFEST
    manifest.unlink()
    if content is not None:
        manifest.write_text(content)
    assert f"'{MANIFEST}' is missing, damaged" in objections(run, manifest.parent)
    (stored / "survey.yml").unlink()
    assert f"'{MANIFEST}' is missing, damaged" in objections(run, manifest.parent)


@pytest.mark.parametrize(
    ("folder", "key", "value"),
    [
        *(("format-2", key, None) for key in ("format", "analysis", "files", "versions")),
        ("format-2", "analysis", {"parameters": ["year"]}),
        ("format-2", "files", [{}]),
        ("format-2", "documents", "html"),
        *(("format-2-trend", key, None) for key in ("parameter", "values", "failed")),
        ("format-2-trend", "values", []),
        ("format-2-trend", "values", [2001]),
    ],
)
def test_a_record_of_the_wrong_shape_is_bad_input(run, stored, folder, key, value):
    file = stored / folder / "provenance.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {key: value}))
    result = run("verify", file.parent)
    assert (result.exit_code, "provenance.json' is damaged" in result.stderr) == (2, True)


def test_another_format_leaves_a_document_good_until_something_changes(run, stored):
    report(run, stored, "-p", "year=2001,2003")
    assert "earlier run" not in report(run, stored, "-p", "year=2001,2003", to="docx").stderr
    assert run("verify", stored / "out").exit_code == 0

    edit(stored / "brief.yml", "Synthetic", "Invented")
    assert "earlier run" in report(run, stored, "-p", "year=2001,2003", to="docx").stderr
    assert "'trend.html' is left from an earlier run" in objections(run, stored / "out")
    for page in (stored / "out").rglob("*.html"):
        page.unlink()
    assert run("verify", stored / "out").exit_code == 0


def test_exports_beside_a_report_must_follow_too(run, stored):
    out = stored / "out"
    edit(stored / "brief.yml", "adjust:", "impute: [{column: y, method: mean}]\nadjust:")
    edit(stored / "survey-2003.csv", "south,yes,20,9", "south,yes,20,9\nsouth,yes,20,")
    report(run, stored)
    for command in ("replicates", "impute"):
        run(command, stored / "brief.yml", "--out", out)
    assert "replicate_scales.csv and completed.csv agree" in run("verify", out).stdout

    edit(stored / "survey-2003.csv", "south,yes,20,9", "south,yes,30,8")
    report(run, stored)
    for name in ("replicate_weights.csv", "completed.csv"):
        assert f"'{name}' differs" in objections(run, out)
    for name in ("replicate_weights.csv", "replicate_scales.csv", "completed.csv"):
        (out / name).unlink()
    report(run, stored)
    assert run("verify", out).exit_code == 0


@pytest.mark.parametrize("folder", ["format-2", "format-2-trend/2003"])
def test_replicates_may_be_written_to_a_stored_folder(run, stored, folder):
    assert run("replicates", stored / "brief.yml", "--out", stored / folder).exit_code == 0
    assert run("verify", stored / folder).exit_code == 0


@pytest.mark.parametrize("table", ["survey-2003", "totals"])
def test_a_sas_catalog_is_an_input(run, stored, table):
    (stored / "totals.csv").write_text("region,total\n-north,30\nsouth,80\n")
    step = "poststratify: {by: region, totals: totals.csv}"
    edit(stored / "brief.yml", "classes: {by: region}", step)
    pyreadstat.write_xport(pd.read_csv(stored / f"{table}.csv"), str(stored / f"{table}.xpt"))
    edit(stored / "brief.yml", *(table.replace("2003", "{year}") + end for end in (".csv", ".xpt")))
    out, catalog = stored / "out", stored / "formats.sas7bcat"
    report(run, stored)
    shutil.copy(REFERENCE / catalog.name, catalog)
    assert "'formats.sas7bcat' has changed" in objections(run, out)

    # As a release that knew nothing of catalogs would have left it.
    record = json.loads((out / "provenance.json").read_text())
    del record["catalogs"]
    before = checksum(out / "provenance.json")
    (out / "provenance.json").write_text(json.dumps(record))
    edit(out / MANIFEST, before, checksum(out / "provenance.json"))
    result = run("verify", out)
    assert (result.exit_code, "no checksum of 'formats.sas7bcat'" in result.stdout) == (0, True)

    report(run, stored)
    assert run("verify", out).exit_code == 0
    catalog.write_bytes(catalog.read_bytes().replace(b"Refused", b"Refuses"))
    assert "'formats.sas7bcat' has changed" in objections(run, out)
    catalog.unlink()
    assert "'formats.sas7bcat' is gone" in objections(run, out)
