"""Whatever is typed into a table, a formula or an analysis gives a result or an InputError."""

import contextlib
import copy
import csv
import os
from random import Random

import numpy as np
import pytest
import yaml

import nonresp as nr
from nonresp.files.reading import Reading
from nonresp.files.tables import read_table
from tests.support import STATUS, mixed_frame, quiet

pytestmark = [quiet, pytest.mark.slow]
ROUNDS = int(os.environ.get("NONRESP_FUZZ_ROUNDS", "1"))
"""How many times the usual number of examples to try."""

TABLE = 'id,status,w,y\n1,R,10,"1,5"\n2,R,10,3\n3,N,10,\n4,R,20,5\n5,R,20,9\n6,N,20,NA\n'
SMALL = (
    "data: t.csv\ndesign: {weight: w}\nstatus: {column: status, respondent: R, nonrespondent: N}"
)
TEXT = [
    *",;\t| \n\r\"'\\\0\x1a\x0b\x0c\x85\u2028\ufeff\xa0é.-#0",
    *['""', "\n\n", "sep=;\n", 'sep="\n', "Total", "id,status,w,y\n", '{"ImportId"', "Why?"],
]
READINGS = {
    "delimiter": [*',; "\n\\é', "tab"],
    "decimal": [".", ","],
    "encoding": ["utf-16", "cp1251", "ascii", "hex", "idna", "unicode_escape", "", "\0"],
    "header": [1, 2, 7, 10**30],
    "footer": [0, 1, 9, 10**30],
    "skip": [0, 1, 9, 10**30],
    "repeated_header": ["skip"],
    "missing": ["NA", {"y": ["", 3]}],
    "recode": [{"y": {"3": None}}, {"status": {"": "N"}}],
    "where": [{"status": "R"}, {"y": ""}],
    "tally": ["status", ["y", "y"]],
    "multiple": [{"y": ","}, {"w": "0"}],
}
NUMERALS = [
    *"0123456789" * 2,
    *".,+-−eE '’\xa0\u202f_%²٣１½",
    *["000", "e99", "e-999", "e9999", "inf", "nan", "NA", "0x", "9" * 30, "9" * 5000],
]
TERMS = [
    *["x", "a", "b", "w", "y", "`x`", "`no such`", "0", "1", "2", "2.5", "1e999", "'p'", "."],
    *["log(_)", "C(_)", "I(_)", "poly(_, 2)", "bs(_, 4)", "cr(_, df=3)", "scale(_)", "np.exp(_)"],
    *["_ + _", "_ - _", "_ * _", "_:_", "_ / _", "_ ** _", "_ ^ _", "_ %in% _", "_ > _", "_ == _"],
    *["(_)", "-_", "{_}", "[_]", "minimum(_, _)", "_(_)", "_ _", ""],
]
SYNTAX = [*"()[]{}`'\"~|:,.*^%\\\n\0 #=é²", "**", "lambda", "quoted_0_"]
YAML_SYNTAX = [
    *":-[]{},&*!|>'\"#%@?~\t\n \0\x85\ud7ff",
    *["&a ", "*a", "<<: ", "!!set ", "!!null ", "---\n", "{year}", '"\\U99999999"', '"\\ud800"'],
]
ANALYSES = """
- derive: {size: {bin: x, breaks: [3, 5], labels: [S, M, L]}}
  adjust: [{classes: {by: size, collapse: 2, missing: class}}, {trim: {upper: 30}}]
  domains: [size, [a, b]]
- asked: {y: {when: {b: [s]}, otherwise: 0}, gear: {when: {a: [p, q]}}}
  ratios: [{numerator: y, denominator: x}]
  quantiles: {y: [0.5]}
- subpopulation: {gear: [net], a: [p, q]}
  read: {multiple: {gear: ;}, missing: {y: [-9]}, recode: {b: {s: t}}}
  outcomes: [y, gear, gear=rod]
- impute: [{column: y, method: hotdeck, by: a, seed: 1}]
  derive: {big: {bin: y, breaks: 9}}
  asked: {y: {when: {b: s}}}
  distribution: {y: [9]}
- design: {cluster: psu, population: [20, 30], lonely: merge}
  variance: {bootstrap: {replicates: 3, seed: 1}}
  differences: [b]
  confidence: 0.9
- adjust: [{propensity: {formula: x + a, classes: 2}}, {rake: {totals: {b: {s: 99, t: 99}}}}]
  parameters: {year: s}
  read: {where: {b: ["{year}", t]}}
  categorical: [a]
- adjust: [{calibrate: {totals: {x: 2400, b: sample}, distance: logit, bounds: [0.1, 9]}}]
  design: {weight: w, count: units}
  id: x
- adjust: [{tilt: {outcome: b=s, by: a, odds_ratio: 2}}, {trim: {lower: 1}}]
  impute: [{column: y, method: rule, when: {a: p}, value: 1}]
  covariates: [x]
"""
VALUES = [
    *[None, "", " ", [], {}, [[]], [None], {"": ""}, {"file": "t.csv"}, "t.csv", ".", "a\0", "*"],
    *[0, 1, 2, -1, 0.5, "1e99", "1e-99", "1e999", "nan", "9" * 30, "²", True, "{year}", "sample"],
    *["x", "y", "Y", "a", "b", "w", "status", "gear", "size", "a=p", "y=1", "=", "p", "s", "R"],
    *[["a", "a"], ["x", "y"], {"a": "p"}, {"when": {"y": 1}}, {"bin": "y", "breaks": 1}],
]


def examples(number):
    return map(Random, range(number * ROUNDS))


@contextlib.contextmanager
def result_or_message(*inputs):
    try:
        yield
    except nr.InputError:
        pass
    except Exception as error:
        error.add_note(f"Given {inputs!r}")
        raise


def mistyped(text, pieces, random):
    for _ in range(random.randint(1, 3)):
        start = random.randint(0, len(text))
        end = start + random.choice([0, 0, 1, 1, 5, len(text)])
        text = text[:start] + random.choice(pieces) + text[end:]
    return text


def estimates(folder, analysis):
    (folder / "a.yml").write_text(analysis, encoding="utf-8")
    return nr.load_analysis(folder / "a.yml").estimates()


def test_delimited_text(tmp_path):
    for random in examples(50):
        text = mistyped(TABLE.replace(",", random.choice(",,;\t ")), TEXT, random)
        keys = random.sample(list(READINGS), random.randint(0, 2))
        options = {key: random.choice(READINGS[key]) for key in keys}
        (tmp_path / "t.csv").write_bytes(text.encode())
        with result_or_message(text, options):
            assert all(read_table(tmp_path / "t.csv", Reading(**options)).columns)


def test_numbers(tmp_path):
    for random in examples(20):
        rows = list(csv.reader(TABLE.replace("1,5", "1").splitlines()))
        column = random.randrange(4)
        for row in random.sample(rows, 2):
            row[column] = "".join(random.choices(NUMERALS, k=random.randint(1, 4)))
        with (tmp_path / "t.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, delimiter=random.choice(",;")).writerows(rows)
        use = random.choice(["", "domains: y", "categorical: y", "read: {missing: 9}"])
        with result_or_message(rows, use):
            assert not np.isinf(estimates(tmp_path, f"{SMALL}\noutcomes: y\n{use}").estimate).any()


def formula(random, depth=3):
    first, *rest = random.choice(TERMS if depth and random.random() < 0.7 else TERMS[:3]).split("_")
    return first + "".join(formula(random, depth - 1) + piece for piece in rest)


def test_formulas():
    survey = nr.Survey(mixed_frame(rows=60), nr.Design(weight="w"), STATUS)
    for random in examples(50):
        text = formula(random)
        if random.random() < 0.3:
            text = mistyped(text, SYNTAX, random)
        with result_or_message(text):
            assert np.isfinite(survey.adjust(nr.Propensity(text)).weights).all()


@pytest.fixture
def folder(tmp_path):
    frame = mixed_frame(rows=60)
    frame["y"] = frame.y.mask(frame.index % 7 == 0)
    frame["gear"] = np.resize(["net", "rod", "net;rod", "net", ""], len(frame))
    frame.to_csv(tmp_path / "t.csv", index=False)
    return tmp_path


@pytest.fixture(scope="module")
def analyses():
    status = STATUS.model_dump(exclude_defaults=True, mode="json")
    common = {"data": "t.csv", "design": {"weight": "w"}, "status": status, "outcomes": ["y"]}
    return [common | analysis for analysis in yaml.safe_load(ANALYSES)]


def places(item):
    """Each list or mapping in the settings, with each of its keys."""
    if isinstance(item, dict | list):
        for key in item if isinstance(item, dict) else range(len(item)):
            yield item, key
            yield from places(item[key])


def test_the_analyses_run_until_they_are_spoilt(folder, analyses):
    for settings in analyses:
        assert estimates(folder, yaml.safe_dump(settings)).estimate.notna().any()


def test_wrong_keys_and_values(folder, analyses):
    for random in examples(40):
        settings = copy.deepcopy(random.choice(analyses))
        part = random.choice([name for name in settings if name not in ("data", "status")])
        holder, key = random.choice([(settings, part), *places(settings[part])])
        value, change = random.choice(VALUES), random.random()
        if change < 0.1:
            del holder[key]
        elif change < 0.4 and isinstance(holder, dict):
            holder[str(value)] = holder.pop(key)
        else:
            holder[key] = value
        with result_or_message(settings):
            assert not np.isinf(estimates(folder, yaml.safe_dump(settings)).se.astype(float)).any()


def test_mistyped_yaml(folder, analyses):
    for random in examples(30):
        text = yaml.safe_dump(random.choice(analyses), default_flow_style=None)
        text = mistyped(text, YAML_SYNTAX, random)
        with result_or_message(text):
            assert "estimate" in estimates(folder, text)


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (TABLE, r'read: {encoding: "\0"}', "cannot be read as"),
        (TABLE, r'read: {delimiter: "\n"}', "cannot separate the cells"),
        ('sep="\n' + TABLE, "", "cannot separate the cells"),
        (TABLE, f"read: {{header: {10**30}}}", "header"),
        (TABLE, "read: {skip: 9, tally: status}", "no sampled units"),
        (TABLE.replace("1,5", "93e99"), "", "count as infinite"),
        (TABLE.replace("1,5", "1"), "adjust: {rake: {totals: {w: {10: 1e99, 20: 1e99}}}}", "over"),
        (TABLE.replace("1,R", "1," + "9" * 5000), "", "status"),
        (TABLE, "adjust: {propensity: {formula: 'a ^[ np.)) 1'}}", "cannot be read"),
        (TABLE, "subpopulation: {status: 1e999}", "No row has"),
        (TABLE, r'title: "\U99999999"', "not valid YAML"),
        (TABLE, r'title: "\U00110000"', "not valid YAML"),
        (TABLE, r'title: "\ud800"', "not valid YAML"),
        (TABLE, r'subpopulation: {"\ud800": 1}', "not valid YAML"),
    ],
    ids=lambda text: text[:30],
)
def test_rare_mistakes_have_their_messages(tmp_path, table, keys, message):
    (tmp_path / "t.csv").write_text(table)
    with pytest.raises(nr.InputError, match=message):
        estimates(tmp_path, f"{SMALL}\noutcomes: y\n{keys}")


def test_short_rows_under_a_delimiter_outside_ascii(tmp_path):
    (tmp_path / "t.csv").write_text("a§b\n1\n2§3\n4§5\n", encoding="utf-8")
    assert list(read_table(tmp_path / "t.csv", Reading(delimiter="§")).b) == ["", "3", "5"]
