"""A report writes a section when it is needed, and draws a figure when it is shown."""

import pytest
from matplotlib.figure import Figure

import nonresp as nr
from nonresp.project import ANALYSES
from nonresp.reporting.markdown import short_table
from nonresp.reporting.report import CELLS, Report
from tests.support import edit


@pytest.fixture
def calls(monkeypatch):
    """Watch a method, and return the list of its calls."""

    def watch(kind, name):
        recorded, method = [], getattr(kind, name)

        def counted(*arguments, **options):
            recorded.append(arguments)
            return method(*arguments, **options)

        monkeypatch.setattr(kind, name, counted)
        return recorded

    return watch


def test_a_section_is_written_only_when_needed_and_only_once(analysis, calls):
    screened = calls(nr.Survey, "screen")
    report = Report(analysis)
    report.response()
    report.results()
    assert not screened
    report.diagnostics()
    report.diagnostics()
    report.answer()
    assert len(screened) == 1


def test_a_figure_is_drawn_only_when_shown_and_only_once(analysis, calls):
    drawn = calls(Figure, "__init__")
    report = Report(analysis)
    assert not drawn
    page = report.answer()
    assert "A moderate link" in page
    assert len(drawn) == page.count("{#fig-") == 1
    for name in CELLS:
        drawn.clear()
        text = report.section(name)
        assert report.section(name) == text
        assert len(drawn) == text.count("{#fig-")


@pytest.mark.slow
def test_page_one_is_the_same_whichever_section_came_first():
    first, last = Report(ANALYSES / "deer.yml"), Report(ANALYSES / "deer.yml")
    page = first.answer()
    for name in reversed(CELLS):
        last.section(name)
    assert last.answer() == page
    assert last.warnings == first.warnings != []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("outcomes: [y]\nlimits: {y: [0, 2]}", "'y'"),
        ("outcomes: [region]\nthreshold: 1", "is categorical"),
        ("outcomes: [y]\nrecipes: {other: {classes: {by: regio}}}", "regio"),
    ],
)
def test_a_bad_analysis_fails_before_any_section_is_shown(analysis, keys, message):
    edit(analysis, "outcomes: [y]", keys)
    with pytest.raises(nr.InputError, match=message):
        Report(analysis)


def test_a_covariate_with_too_many_levels_fails_before_any_section_is_shown(analysis):
    rows = [f"north,yes,10,{row},site {row}" for row in range(600)]
    (analysis.parent / "survey-2003.csv").write_text("\n".join(["region,status,w,y,site", *rows]))
    edit(analysis, "adjust:", "covariates: [site]\nadjust:")
    with pytest.raises(nr.InputError, match="600 levels"):
        Report(analysis)


def test_a_long_table_is_cut_short_and_says_so():
    text = short_table({"Half": ([row / 2 for row in range(1000)], 1)}, "long", "Halves.")
    assert text.count("\n| ") == 120
    assert "| 59.5 |" in text
    assert "Halves. The first 120 of 1,000 rows." in text
