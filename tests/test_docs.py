"""Every code sample in the README and the docs runs, page by page, in a copy of the checkout."""

import doctest
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import nonresp as nr
from benchmarks import coverage, imputation
from nonresp.analysis.docstrings import Docstring
from nonresp.analysis.keys import Keys
from nonresp.analysis.loading import STEPS
from nonresp.files.settings import read_settings
from nonresp.informative.sensitivity import Sensitivity
from nonresp.reporting.report import Report
from tests.support import ROOT, quiet
from tools import python_reference

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
HAS_R = bool(os.environ.get("NONRESP_FULL_TESTS")) or (
    shutil.which("Rscript")
    and not subprocess.run(["Rscript", "-e", "library(survey)"], capture_output=True).returncode
)


def samples(page):
    blocks = re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"))
    return [(language, code) for language, code in blocks if language not in ("text", "pycon")]


def run_shell(code):
    for line in code.splitlines():
        words = shlex.split(line, comments=True)
        if words[:2] == ["python", "run.py"]:  # These would run this test again. CI runs them.
            assert f"python3 run.py {words[2]}" in (ROOT / ".ci" / "run").read_text()
        else:
            done = subprocess.run([sys.executable, "-m", *words], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr


def run_analysis(code):
    """The first line names a file to write, or one whose keys the sample replaces."""
    partial, name = re.match(r"# (in )?(\S+)\n", code).groups()
    if partial:
        code = yaml.safe_dump(read_settings(Path(name)) | yaml.load(code, yaml.BaseLoader))
    Path(name).write_text(code, encoding="utf-8")
    assert len(Report(name).estimates)


def run_r(code):
    if not HAS_R:
        pytest.skip("R's survey is absent")
    subprocess.run(["Rscript", "-"], input=code, text=True, check=True)


RUNNERS = {"sh": run_shell, "yaml": run_analysis, "python": lambda code: exec(code, {}), "r": run_r}


@quiet
@pytest.mark.parametrize("page", list(filter(samples, PAGES)), ids=lambda page: page.name)
@pytest.mark.slow
def test_the_samples_run(page, tmp_path, monkeypatch):
    for folder in ("analyses", "data", "notebooks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    for language, code in samples(page):
        RUNNERS[language](code)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\(([^)#:]+)\)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_every_page_is_in_the_book_and_the_readme():
    for listing in ("_quarto.yml", "README.md"):
        text = (ROOT / listing).read_text(encoding="utf-8")
        assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in text] == []


def test_the_analysis_files_page_names_every_key_and_option():
    keys, steps = (ROOT / "docs" / "analysis-file.md").read_text(encoding="utf-8").split("## Steps")
    assert [key for key in Keys.model_fields if f"`{key}`" not in keys] == []
    for name, step in STEPS.items():
        row = re.search(rf"(?m)^\| `{name}` \|(.*)", steps)[1]
        assert [option for option in step.model_fields if f"`{option}`" not in row] == []


def test_the_python_reference_follows_the_docstrings():
    assert python_reference.PAGE.read_text(encoding="utf-8") == python_reference.page()


@quiet
def test_the_coverage_benchmarks_still_run():
    assert np.isfinite(list(coverage.simulate(coverage.CASES[0], draws=3).values())).all()
    assert np.isfinite(imputation.simulate(imputation.CASES[0], draws=3)).all()


@pytest.mark.parametrize(
    "thing",
    [getattr(home, name) for home in (nr, nr.formulas) for name in home.__all__],
    ids=lambda thing: thing.__name__,
)
def test_every_public_name_has_an_example_that_stands_alone(thing):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {}, "", None, None)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted > 1
    assert not result.failed


def public_callables():
    owners = {
        nr.Survey: vars(nr.Survey),
        Sensitivity: ["curve", "tipping_point", "range", "bounds"],
    }
    owners[nr.Scores] = ["recipes", "balance"]
    members = [getattr(owner, name) for owner, names in owners.items() for name in names]
    members += [getattr(home, name) for home in (nr, nr.formulas) for name in home.__all__]
    return [item for item in members if inspect.isfunction(item) and item.__name__[0] != "_"]


@pytest.mark.parametrize("function", public_callables(), ids=lambda item: item.__qualname__)
def test_every_public_function_describes_its_parameters_and_result(function):
    docstring = Docstring.of(function)
    described = {
        name.lstrip("*") for entry in docstring.entries if entry.text for name in entry.names
    }
    assert described == set(inspect.signature(function).parameters) - {"self"}
    assert docstring.returns


def test_no_docstring_leans_on_the_one_before():
    sources = {file: file.read_text(encoding="utf-8") for file in (ROOT / "nonresp").rglob("*.py")}
    leaning = re.compile(r'"""(The same|Nor|Those)\b')
    assert [file.name for file, text in sources.items() if leaning.search(text)] == []


def test_the_changelog_and_the_citation_have_this_version():
    changelog = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert re.search(r"(?m)^## (.*)", changelog)[1] == citation["version"] == nr.__version__
