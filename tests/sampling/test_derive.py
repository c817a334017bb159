"""Expressions and groups. Expected values are worked out in each test."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pytest import approx

import nonresp as nr
from tests.support import edit, one, quiet, small

NAN = np.nan
FIGURES = ["estimate", "se", "lower", "upper", "n"]


def derived(rule, **columns):
    survey = nr.Survey(pd.DataFrame(columns)).derive(new=rule)
    return list(survey.study.sample.columns.series("new"))


def when(name, otherwise=0):
    return {"when": {name: "y"}, "otherwise": otherwise}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + 2 * `b c`", [7, NAN, 4]),
        ("-A / 2 ** a", [-0.5, -0.5, -0.25]),
        ("np.sqrt(a) + I(log1p(0 * a))", [1, 2**0.5, 2]),
        ("maximum(a, `b c`)", [3, NAN, 4]),
        ("`b c` ** 0", [1, NAN, 1]),
        ("`b c` > 0", [1, NAN, 0]),
        ("1 < a <= 2", [0, 1, 0]),
        ("a != `b c`", [1, NAN, 1]),
        ("a * 0.1 + 0.2 <= 0.3", [1, 0, 0]),
        ("arm == 'bow'", [1, 0, NAN]),
        ("a * ('Bow' != arm)", [0, 2, NAN]),
        ("a + `arm=Bow`", [2, 2, NAN]),
        ("(out == 1) + (out == 'Yes') + out", [3, 0, NAN]),
        ("single > 0.3", [0, 1, 0]),
        (5, [5, 5, 5]),
    ],
)
def test_an_expression_is_blank_wherever_an_input_is(text, expected):
    columns = {"a": [1, 2, 4], "b c": ["3", "", "0"], "arm": ["Bow", "Rifle", "N/A"]}
    columns |= {"out": ["Yes", "No", None], "single": np.float32([0.3, 0.4, 0.2])}
    assert derived(text, **columns) == approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    "text",
    [
        "open('new.txt', 'w')",
        "a.real",
        "a[0]",
        "[a for a in a]",
        "(lambda: a)()",
        "np.load(a)",
        "9 ** 9 ** 9",
        "a if a else 1",
        "poly(a, 2)",
        "a ^ 2",
        "a +",
        "",
        "a in a",
        "a > None",
        "a > '1'",
        "minimum(a)",
        "'a' * 3",
        "a + " + "9" * 400,
        " + ".join(["a"] * 5000),
    ],
    ids=lambda text: text[:20],
)
def test_nothing_but_arithmetic_is_accepted(text):
    with pytest.raises(nr.InputError, match="but not|cannot be"):
        derived(text, a=[1, 2])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("a / (a - 1)", "not a finite number in 1 row"),
        ("log(a - 1) > 0", "not a finite number in 1 row"),
        ("a + aa", "derive: new: The data have no column 'aa'"),
        ("a + k", "'k' must hold finite numbers"),
        ("k == 'bpw'", "No row has 'bpw' in 'k'. Did you mean 'bow'"),
        ("a > 1 and a < 3", "multiply two comparisons"),
        ("new + 1", "depends on itself"),
        ({"breaks": 4}, "or bin with breaks"),
        ({"group": "k", "into": {"A": "bow", "B": ["BOW", "gun"]}}, "in 'A' and in 'B'"),
        ({"group": "k", "into": {"A": ["bow", ""]}}, "a blank stays blank"),
        ({"group": "k", "into": {"A": "net"}}, "No row has 'net'"),
        ({"group": "k", "onto": {"A": "bow"}}, "Did you mean 'into'"),
    ],
)
def test_mistakes_stop(rule, message):
    with pytest.raises(nr.InputError, match=message):
        derived(rule, a=[1, 2], k=["bow", "gun"])


def test_one_derived_column_cannot_replace_another():
    with pytest.raises(nr.InputError, match="already have 'z' and 'Z'"):
        small("RR").derive(z="y + 1", Z="y + 2")


@quiet
def test_what_a_nonrespondents_cells_hold_does_not_matter():
    survey = small("RRNN", a=[2, 4, "refused", 0]).derive(z="y / a")
    assert one(survey.total("z")).estimate == approx(40 * 0.5)


def test_groups_keep_the_unlisted_codes_or_gather_them():
    rule, basin = {"group": "basin", "into": {"Coast": ["A", "b"]}}, ["b", "c", "a", None, "d"]
    assert derived(rule, basin=basin) == ["Coast", "c", "Coast", approx(NAN, nan_ok=True), "d"]
    gathered = derived(rule | {"others": "Inland"}, basin=basin)
    assert gathered == ["Coast", "Inland", "Coast", approx(NAN, nan_ok=True), "Inland"]
    assert derived({"group": "k", "into": {1: [7, 8]}}, k=[7.0, 8.0, 9.0]) == ["1", "1", "9"]


def test_a_refusal_is_not_gathered_in_silence():
    rule, answers = {"group": "k", "into": {"Some": ["few", "many"]}}, ["few", "many", "Refused"]
    assert derived(rule, k=answers) == ["Some", "Some", "Refused"]
    with pytest.warns(nr.SurveyWarning, match="'Refused' in 'k'"):
        derived(rule | {"others": "Nil"}, k=answers)


def test_a_labelled_column_goes_by_code_or_by_label(tmp_path):
    rows = pd.DataFrame({"k": [1, 2, 3, 3]})
    labels = {"k": {1: "Yes", 2: "No", 3: "Maybe"}}
    pyreadstat.write_sav(rows, tmp_path / "d.sav", variable_value_labels=labels)
    keys = "derive: {a: k == 2, b: k == 'Maybe', c: {group: k, into: {Sure: [1, 2]}}}"
    (tmp_path / "a.yml").write_text(f"data: d.sav\noutcomes: []\n{keys}")
    with pytest.warns(nr.SurveyWarning, match="no status"):
        survey = nr.load_analysis(tmp_path / "a.yml").survey
    assert list(survey.mean(["a", "b", "c=Sure"]).estimate) == [0.25, 0.5, 0.5]


def test_the_design_and_the_status_can_be_derived_in_any_order(analysis):
    edit(analysis, "{weight: w}", "{weight: twice}")
    edit(
        analysis,
        "status, respondent: [yes], nonrespondent: [No]",
        "r, respondent: 1, nonrespondent: 0",
    )
    edit(analysis, "[y]", "[z]\nderive: {z: y + twice, twice: 2 * w, r: status == 'yes'}")
    assert one(nr.load_analysis(analysis).adjusted.total("z")).estimate == 60 * 22 + 160 * 47


def test_a_missing_code_in_an_input_is_noticed(analysis):
    edit(analysis.parent / "survey-2003.csv", "yes,10,3", "yes,10,-9")
    edit(analysis, "[y]", "[z]\nderive: {z: y + w}")
    with pytest.warns(nr.SurveyWarning, match="'y' holds -9"):
        nr.load_analysis(analysis).estimates()


class TestSkipPatterns:
    """Of 8 respondents, 4 did not hunt, 3 took 2, 4 and 9, and one left the does blank."""

    survey = small(
        "RRRR RRRR NN",
        hunted=[*"nnnnyyyy", None, None],
        bucks=[NAN] * 4 + [1, 1, 4, 7, NAN, NAN],
        does=[NAN] * 4 + [1, 3, 5, NAN, NAN, NAN],
        y=[NAN] * 4 + [2, 4, 9, NAN, NAN, NAN],
        found=[1, 3, 2, NAN, 0, 0, 0, 0, NAN, NAN],
    )

    @quiet
    @pytest.mark.parametrize(("otherwise", "mean"), [(0, 2.5), (None, 5)])
    def test_a_sum_is_asked_as_its_parts_are(self, otherwise, mean):
        asked = dict.fromkeys(["bucks", "does", "y"], when("hunted", otherwise))
        survey = self.survey.derive(deer="bucks + does").asked(asked)
        assert one(survey.mean("deer")).estimate == approx(mean)
        both = survey.total(["deer", "y"])[FIGURES].to_numpy(float)
        assert both[0] == approx(both[1])

    @quiet
    def test_a_blank_among_those_who_skipped_is_no_zero(self):
        survey = self.survey.asked(y=when("hunted")).derive(deer="y + found")
        assert one(survey.mean("deer")).estimate == approx((4 * 2 + 4 * 5) / 8)

    @quiet
    def test_it_exists_only_for_those_who_have_every_input(self):
        survey = self.survey.asked(y=when("hunted", None)).derive(deer="y + found")
        assert one(survey.mean("deer")).estimate == approx(5)

    @quiet
    def test_a_rate_needs_to_be_told_who_has_one(self):
        survey = self.survey.asked(y=when("hunted"), bucks=when("hunted"))
        with pytest.raises(nr.InputError, match="in 4 rows.*when"):
            survey.derive(share="bucks / y")
        rule = {"expression": "bucks / y", "when": {"hunted": "y"}}
        assert one(survey.derive(share=rule).mean("share")).estimate == approx(
            (1 / 2 + 1 / 4 + 4 / 9) / 3
        )

    def test_an_undeclared_pattern_shows_through(self):
        survey = small("R" * 40, out="yn" * 20, y=[1, NAN, 3, NAN] * 10).derive(z="2 * y")
        with pytest.warns(nr.SurveyWarning) as caught:
            survey.mean("z")
        assert any("looks like a skip pattern" in str(warning.message) for warning in caught)


@quiet
def test_inputs_on_different_routes_are_made_up_within_each():
    deer, elk = [2, 4, NAN] + [NAN] * 6, [NAN] * 3 + [10, 20] + [NAN] * 4
    survey = small("R" * 9, d="yyynnnnnn", e=[*"nnnyynnn", None], deer=deer, elk=elk)
    survey = survey.asked(deer=when("d"), elk=when("e")).derive(game="deer + elk")
    # The last, who did not hunt deer, is made up by the five others who did not.
    assert one(survey.mean("game")).estimate == approx((3 * 3 + 6 * 30 / 5) / 9)


def test_inputs_with_different_codes_of_one_filter_stop():
    survey = small("RRRR", k="aabb", u=[1, 2, 3, 4], v=[NAN, NAN, 1, 2])
    survey = survey.asked(u={"when": {"k": ["a", "b"]}}, v={"when": {"k": "b"}})
    with pytest.raises(nr.InputError, match="different answers to one filter"):
        survey.derive(z="u + v").mean("z")


def test_a_derived_filter():
    survey = small("RRRR", days=[0, 0, 3, 5], y=[NAN, NAN, 1, 2]).derive(out="days > 0")
    asked = survey.asked(y={"when": {"out": 1}, "otherwise": 0})
    assert one(asked.total("y")).estimate == 30


def test_a_domain_formed_from_the_outcome_is_alike_by_definition():
    survey = small("R" * 6, y=[0, 0, 0, 1, 2, 5]).derive(some="y > 0", twice="2 * y")
    assert survey.total("twice", "some").upper[0] == 0


class TestFollowup:
    survey = small("RRNNNN", id=range(6), x=[1, 1, 2, 2, 3, 3]).derive(z="y * x")
    calls = pd.DataFrame({"id": [2, 4], "f": "R", "y": [5, 10]})

    def adjusted(self, calls):
        return self.survey.adjust(nr.Followup(nr.Status("f", "R"), data=calls, id="id"))

    def test_its_answers_are_derived_too(self):
        assert one(self.adjusted(self.calls).total("z")).estimate == approx(30 + 40 * 20)

    def test_its_own_column_of_that_name_is_not_overwritten(self):
        with pytest.raises(nr.InputError, match="has 'z', which derive would overwrite"):
            self.adjusted(self.calls.assign(z=1))


def test_groups_follow_their_imputed_codes():
    survey = small("RRRRRRNN", k=["a", "b", None, "c", "c", "c", None, "c"], g="aaabbbab")
    survey = survey.derive(zone={"group": "k", "into": {"Coast": ["a", "b"]}})
    adjusted = survey.impute(nr.Impute("k", "hotdeck", "g")).adjust(nr.Classes("zone"))
    assert list(adjusted.weights[:6]) == approx([40 / 3] * 6)
