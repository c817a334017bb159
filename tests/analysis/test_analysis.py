import pytest
import yaml

import nonresp as nr
from nonresp.project import ANALYSES
from tests.support import edit, one, quiet


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("outcomes:", "outcome:", "'outcome' is not an option.*Did you mean 'outcomes'"),
        ("outcomes: [y]\n", "", "outcomes: this option is required"),
        ("weight: w", "wieght: w", "design: 'wieght'.*Did you mean 'weight'"),
        ("classes:", "clases:", "adjust, item 1: 'clases' is not a step. Did you mean 'classes'"),
        ("by: region", "by: region, link: logit", "'link' is not an option of classes"),
        (
            "- classes: {by: region}",
            "- classes:\n    by: region",
            "one step with its options indented",
        ),
        ("classes: {by: region}", "classes: region", "keys with values"),
        ("design: {weight: w}", "design: w", "design: expected keys with values"),
        ("outcomes:", "variance: oh-scheuern\noutcomes:", "Did you mean 'oh-scheuren'"),
        ("outcomes:", "title: Again\noutcomes:", "'title' is repeated at line 6"),
        ("survey-{year}", "survey-{yr}", "'{yr}' is not declared.*Did you mean 'year'"),
        ("{year: 2003}", "{year: }", "no default. Set it with -p year="),
        ("[y]", "[y", "not valid YAML at line"),
    ],
)
def test_a_faulty_file_stops_before_the_data_are_read(analysis, old, new, message):
    (analysis.parent / "survey-2003.csv").unlink()
    edit(analysis, old, new)
    with pytest.raises(nr.InputError, match=message):
        nr.load_analysis(analysis)


def test_a_misspelt_covariate_stops_even_where_it_is_not_used(analysis):
    edit(analysis, "outcomes:", "covariates: [regoin]\noutcomes:")
    with pytest.raises(nr.InputError, match="Did you mean 'region'"):
        nr.load_analysis(analysis).estimates()


def test_totals_can_come_from_a_file_beside_the_analysis(analysis):
    (analysis.parent / "sizes.csv").write_text("region,total\nsouth,70\nnorth,40\n")
    edit(analysis, "classes: {by: region}", "poststratify: {by: region, totals: sizes.csv}")
    assert one(nr.load_analysis(analysis).adjusted.total("y")).estimate == pytest.approx(
        40 * 2 + 70 * 7
    )


def test_a_bare_parameter_can_be_a_number(analysis):
    edit(analysis, "design: {weight: w}", "design:\n  population: {year}")
    assert nr.load_analysis(analysis).adjusted.weights.sum() == pytest.approx(2003)


@quiet
def test_ratios_and_coded_categories(analysis):
    edit(
        analysis,
        "outcomes: [y]",
        "outcomes: []\ncategorical: [y]\nratios: [{numerator: y, denominator: y}]",
    )
    table = (
        nr.load_analysis(analysis)
        .estimates()
        .query("weighting == 'adjusted' and statistic != 'total'")
    )
    expected = {"y=1": 15 / 110, "y=3": 15 / 110, "y=5": 40 / 110, "y=9": 40 / 110, "y/y": 1}
    assert dict(zip(table.outcome, table.estimate, strict=True)) == pytest.approx(expected)


def test_resolved_settings_load_to_the_same_analysis_from_elsewhere(analysis, tmp_path):
    edit(analysis, "Synthetic survey", "Set {{a}}")
    original = nr.load_analysis(analysis)
    (tmp_path / "copy.yml").write_text(yaml.safe_dump(original.resolved_settings))
    copy = nr.load_analysis(tmp_path / "copy.yml")
    assert copy.options.title == "Set {a}, 2003"
    assert copy.estimates().equals(original.estimates())


@quiet
@pytest.mark.parametrize("path", sorted(ANALYSES.glob("*.yml")), ids=lambda path: path.name)
@pytest.mark.slow
def test_shipped_analyses_estimate_what_they_name(path):
    loaded = nr.load_analysis(path)
    assert set(loaded.estimates().dropna().outcome) == set(loaded.options.outcomes)
