"""Data and shorthands that several test files use.

The libraries for file formats are imported where they are used, to keep this module quick to load.
"""

import html
import io
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nonresp as nr
from nonresp.analysis.revisits import Revisits
from nonresp.analysis.trend import Trend
from nonresp.files.reading import Reading
from nonresp.files.tables import read_table

# Paths, statuses and marks

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
SURVEYS = ROOT.parent / "shared" / "surveys"

STATUS = nr.Status("status", respondent="R", nonrespondent="N", ineligible="I", unknown="U")
ANSWERED = nr.Status("answered", respondent=1, nonrespondent=0)

needs_surveys = pytest.mark.skipif(not SURVEYS.is_dir(), reason="the outside surveys are absent")
quiet = pytest.mark.filterwarnings("ignore::nonresp.SurveyWarning")
ENGINES = [
    "embedded",
    pytest.param(
        "quarto", marks=pytest.mark.skipif(not shutil.which("quarto"), reason="Quarto is absent")
    ),
]


# Small surveys and shorthands


def reference(name):
    return pd.read_csv(REFERENCE / f"{name}.csv", keep_default_na=False)


def with_nonresponse():
    """The synthetic reference sample, without the outcomes of its nonrespondents."""
    frame = reference("sample")
    return frame.assign(y=frame.y.where(frame.answered == 1))


def small(statuses, design=None, **columns):
    """A survey from a string of statuses. Weights are 10, and y counts up, unless given."""
    status = np.array(list(statuses.replace(" ", "")))
    y = np.where(status == "R", np.arange(len(status)) + 1.0, np.nan)
    columns = {
        name: list(v.replace(" ", "")) if isinstance(v, str) else v for name, v in columns.items()
    }
    frame = pd.DataFrame({"status": status, "w": 10.0, "y": y} | columns)
    return nr.Survey(frame, design or nr.Design(weight="w"), STATUS)


def mixed_frame(seed=3, rows=120):
    """Synthetic rows with every status, unequal weights and counts."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "stratum": np.arange(rows) % 3,
            "psu": np.arange(rows) // 3 % 5,
            "w": random.uniform(2, 9, rows),
            "units": random.integers(1, 4, rows),
            "a": random.choice(["p", "q", "r"], rows),
            "b": random.choice(["s", "t"], rows),
            "x": random.gamma(4, 1, rows),
            "status": random.choice(list("RNIU"), rows, p=[0.55, 0.25, 0.1, 0.1]),
        }
    )
    y = 5 + frame.x + 3 * (frame.a == "p") + random.normal(0, 1, rows)
    return frame.assign(y=y.where(frame.status == "R"))


def one(table):
    (row,) = table.itertuples()
    return row


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def followed_up(frame, outcomes="RRR NI"):
    """The nonrespondents take these follow-up statuses in turn. Those who answer get a y."""
    missing = frame.index[frame.status == "N"]
    followup = pd.Series(np.resize(list(outcomes), len(missing)), missing).reindex(frame.index)
    return frame.assign(followup=followup, y=frame.y.mask(followup == "R", 2 + frame.x))


def gappy_frame(seed=3, rows=240):
    """Synthetic rows in which about 30% of the respondents left y blank."""
    frame = mixed_frame(seed, rows)
    return frame.assign(y=frame.y.mask(np.random.default_rng(seed).random(rows) < 0.3))


def visible_text(page):
    markup = re.sub(r"<(script|style).*?</\1>", "", page.read_text(encoding="utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


# Files: one synthetic survey of lakes, and ways to write and read it


LAKES_CSV = """\
site,region,status,w,y
001,NA,Sampled,1000,1
002,NA,Sampled,1000,3
003,NA,Denied,1000,
004,None,Sampled,2000.5,5
005,None,Sampled,2000.5,9
006,None,Denied,2000.5,
007,None,Denied,2000.5,
"""
"""A synthetic survey of seven lakes, as the text of a clean CSV file."""


LAKES_TOTAL = 62014
"""The lakes survey's total of y after weighting by region, which is 3000 * 2 + 8002 * 7."""


LAKES = pd.read_csv(
    io.StringIO(LAKES_CSV), dtype={"site": str}, keep_default_na=False, na_values=""
)
"""The lakes survey as a DataFrame, with site ids and region names kept as text."""


LAKES_ROWS = [list(LAKES), *LAKES.astype(object).where(LAKES.notna(), None).to_numpy().tolist()]
"""The lakes survey as spreadsheet rows, with the header first and None for a blank."""


LAKES_STATUS = "{column: status, respondent: Sampled, nonrespondent: Denied}"
"""The status setting of the lakes survey's analysis file, in YAML."""


def load_lakes_analysis(data, more="", status=LAKES_STATUS, steps="{classes: {by: region}}"):
    """Write an analysis file beside the lakes file `data`, ending in `more`, and load it."""
    path = data.parent / "a.yml"
    path.write_text(
        f"data: {data.name}\ndesign: {{weight: w}}\nstatus: {status}\noutcomes: y\n"
        f"domains: region\nadjust: [{steps}]\n{more}"
    )
    return nr.load_analysis(path)


def estimate_lakes_total(*arguments, **named):
    """The adjusted total of y in a lakes file, given the arguments of `load_lakes_analysis`."""
    return load_lakes_analysis(*arguments, **named).estimates().estimate[1]


def write_text_file(tmp_path, content, name="lakes.csv", encoding="utf-8"):
    """Write text to a file in `tmp_path`, with its line endings intact, and return the path."""
    (tmp_path / name).write_bytes(content.encode(encoding))
    return tmp_path / name


def write_xlsx(path, **sheets):
    """Write an .xlsx workbook with a sheet of rows for each keyword, and return its path."""
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def write_xls(path, **sheets):
    """Write an .xls workbook with a sheet of rows for each keyword, and return its path."""
    import xlwt

    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for down, row in enumerate(rows):
            for across, cell in enumerate(row):
                sheet.write(down, across, cell)
    book.save(path)
    return path


def _write_lakes_with_pyreadstat(writer, path):
    """Save the lakes survey with the function of pyreadstat that `writer` names."""
    import pyreadstat

    getattr(pyreadstat, writer)(LAKES, str(path))


LAKES_WRITERS = {
    "tsv": lambda path: path.write_text(LAKES_CSV.replace(",", "\t")),
    "txt": lambda path: path.write_text(LAKES_CSV.replace(",\n", ",NA\n").replace(",", "  ")),
    "xlsx": lambda path: write_xlsx(path, lakes=LAKES_ROWS),
    "xls": lambda path: write_xls(path, lakes=LAKES_ROWS),
    "parquet": lambda path: LAKES.set_index(LAKES.index[::-1].to_numpy()).to_parquet(path),
    "sav": lambda path: _write_lakes_with_pyreadstat("write_sav", path),
    "dta": lambda path: LAKES.to_stata(path, write_index=False),
    "xpt": lambda path: _write_lakes_with_pyreadstat("write_xport", path),
    "sas7bdat": lambda path: shutil.copy(REFERENCE / "lakes.sas7bdat", path),
}
"""For each file extension, a function that saves the lakes survey at a path in that format."""


def write_zip(tmp_path, members):
    """Write lakes.zip in `tmp_path` from a mapping of names to contents, and return its path."""
    with zipfile.ZipFile(tmp_path / "lakes.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return tmp_path / "lakes.zip"


def write_binary_file(tmp_path, content, name="lakes.csv.gz"):
    """Write bytes to a file in `tmp_path`, and return its path."""
    (tmp_path / name).write_bytes(content)
    return tmp_path / name


def read_as_csv(tmp_path, content, **reading):
    """Save text or bytes as data.csv, and read it back with the given reading options."""
    path = tmp_path / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, Reading(**reading))


# Designs and calibrations of the reference sample


ROWS_AS_SECOND_STAGE = nr.Design(strata="stratum", cluster="psu", population=["psus", "N_psu"])
"""A stratified two-stage design whose second stage draws the rows themselves."""


REFERENCE_DESIGNS = {
    "simple": nr.Design(population=900),
    "stratified": nr.Design(strata="stratum", population="N_stratum"),
    "weighted": nr.Design(weight="w"),
    "probability": nr.Design(probability="p"),
    "stratified_weighted": nr.Design(weight="w", strata="stratum"),
    "cluster": nr.Design(cluster="site", population=30),
    "cluster_weighted": nr.Design(weight="w", strata="stratum", cluster="psu"),
    "two_stage": nr.Design(strata="stratum", cluster=["psu", "ssu"], population=["psus", "ssus"]),
    "two_stage_weighted": nr.Design(weight="w", strata="stratum", cluster=["psu", "ssu"]),
    "two_stage_rows": ROWS_AS_SECOND_STAGE,
    "three_stage": nr.Design(
        strata="stratum", cluster=["psu", "ssu"], population=["psus", "ssus", "N_ssu"]
    ),
    "census": nr.Design(population="census"),
    "poststratified": nr.Design(population="N"),
    "two_stage_poststratified": ROWS_AS_SECOND_STAGE,
}
"""The reference sample's designs, by their names in the stored results from R."""


STRATIFIED_CLUSTER_DESIGN = nr.Design(weight="w", strata="stratum", cluster="psu")
"""The reference sample's design with weights, strata and one stage of clusters."""


CALIBRATION_SIZES = {"large": 300, "medium": 300, "small": 350}
"""The population count of each size class, for calibrating the reference sample."""


CALIBRATION_TOTALS = {"size": CALIBRATION_SIZES, "x": 4000}
"""The population totals of size and x, for calibrating the reference sample."""


CALIBRATION_STEPS = {
    "linear": nr.Calibrate(CALIBRATION_TOTALS),
    "scaled": nr.Calibrate(CALIBRATION_TOTALS, scale="x"),
    "truncated": nr.Calibrate(CALIBRATION_TOTALS, bounds=[0.945, 1.16]),
    "raking": nr.Calibrate(CALIBRATION_TOTALS, "raking"),
    "logit": nr.Calibrate(CALIBRATION_TOTALS, "logit", [0.8, 1.35]),
    "rake": nr.Rake({"size": CALIBRATION_SIZES, "colour": {"blue": 400, "green": 300, "red": 250}}),
}
"""The reference sample's calibration steps, by their names in the stored results from R."""


# Follow-ups of nonrespondents


FOLLOWUP_STATUS = nr.Status("f", respondent="R", nonrespondent="N", ineligible="I")
"""The status of a follow-up whose column f holds R, N or I."""


def with_followup_subsample():
    """The reference sample, in which nonrespondents on odd rows answered a follow-up (f)."""
    frame = reference("sample")
    chosen = (frame.answered == 0) & (frame.index % 2 == 1)
    return frame.assign(
        f=np.where(chosen, "R", ""), y=frame.y.where(chosen | (frame.answered == 1))
    )


def small_with_followup(statuses, f, design=None, **columns):
    """A `small` survey with follow-up statuses `f` (a dot is a blank), and y for all who answer."""
    f = [code.replace(".", "") for code in f.replace(" ", "")]
    seen = [
        first == "R" or second == "R"
        for first, second in zip(statuses.replace(" ", ""), f, strict=True)
    ]
    return small(
        statuses, design, **{"f": f, "y": np.where(seen, np.arange(len(f)) + 1.0, np.nan)} | columns
    )


FOLLOWUP_STEP = nr.Followup(nr.Status("followup", "answered"))
"""A follow-up step whose respondents have "answered" in the column followup."""


# Replicate weights that come with the data


def with_replicate_weights(method, frame=None):
    """The reference sample, or `frame`, with one method's replicate weights as r1, r2 and so on."""
    frame = reference("sample") if frame is None else frame
    half = frame.site + np.where(frame.ssu == 1, " a", " b")
    factors = reference("supplied_factors").set_index("half").filter(regex=f"^{method}_").loc[half]
    names = [f"r{number + 1}" for number in range(factors.shape[1])]
    weights = pd.DataFrame(factors.to_numpy() * frame[["w"]].to_numpy(), frame.index, names)
    return frame.assign(one=1, half=half).join(weights)


def replicate_design(method, **more):
    """The design that reads the columns r1, r2 and so on as replicate weights of `method`."""
    rho = {"rho": 0.3} if method == "fay" else {}
    return nr.Design("w", replicates={"prefix": "r", "method": method, **rho, **more})


# Spatial samples


def spatial_frame(size=60, seed=1):
    """Synthetic sites with coordinates, and an outcome that rises eastwards."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.uniform(0, 1000, (size, 2)), columns=["east", "north"])
    frame = frame.assign(w=random.uniform(5, 9, size), part=np.resize(list("ab"), size))
    frame["answered"] = (random.random(size) < 0.7) * 1
    return frame.assign(y=frame.east / 50 + random.gamma(2, 1, size))


def dense_neighbour_weights(frame, weights):
    """Stevens and Olsen's (2003) weights g_ij of the local means, as a sites × sites matrix."""
    points = frame[["east", "north"]].to_numpy()
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    near = distance.argsort(axis=1).argsort(axis=1) < 4
    near = (near | near.T) * 1.0
    count, rank = near.sum(axis=1), np.where(near, distance, np.inf).argsort(axis=1).argsort(axis=1)
    g = near * np.asarray(weights) * (1 - rank / count[:, None])
    g /= g.sum(axis=1, keepdims=True)
    b = np.linalg.pinv(np.diag(count) - near / count @ near, 1e-10) @ (1 - g.sum(axis=0))
    return g + near * np.add.outer(-near @ b / count, b)


def dense_local_variance(frame, z, weights, corrected=False):
    """Stevens and Olsen's (2003) local variance of Σ z; if `corrected`, times n / (n − Σ g_ij²)."""
    g, z = dense_neighbour_weights(frame, weights), np.asarray(z)
    variance = (g * np.subtract.outer(g @ z, z) ** 2).sum()
    return variance * len(z) / (len(z) - (g**2).sum()) if corrected else variance


# Series of years


def panel(years=("2001", "2002"), size=40):
    """Synthetic sites, whose outcome persists from year to year."""
    frame, random = spatial_frame(size).assign(answered=1, w=10), np.random.default_rng(4)
    frame["site"] = [f"s{number}" for number in range(size)]
    return {year: frame.assign(y=frame.y + random.normal(0, 1, size)) for year in years}


def trend_of(series):
    runs = {value: series.load(value) for value in series.values}
    return Trend(series, Revisits(runs), {value: run.estimates() for value, run in runs.items()})
