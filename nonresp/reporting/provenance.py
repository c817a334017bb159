"""What it takes to repeat a run: the inputs' checksums, the analysis, versions and the seed."""

import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field

from nonresp.analysis.loading import LoadedAnalysis
from nonresp.errors import InputError, listing
from nonresp.files.staging import checksum
from nonresp.files.text import read_text
from nonresp.project import __version__
from nonresp.reporting.markdown import Markdown, bullets, join

FORMAT = 2
"""The version of the output folder's layout."""

RECORD = "provenance.json"
DOCUMENTS = ("html", "pdf", "docx")
LIBRARIES = ("numpy", "pandas", "scipy", "statsmodels")


def provenance(analysis: LoadedAnalysis) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "files": [{"name": file.name, "sha256": checksum(file)} for file in analysis.files],
        # Records without this key left SAS catalogs out of `files`.
        "catalogs": [file.name for file in analysis.files if file.suffix == ".sas7bcat"],
        "joins": list(map(str, analysis.matches)),
        "analysis": analysis.portable_settings,
        "versions": {
            "nonresp": __version__,
            "python": platform.python_version(),
            **{name: version(name) for name in LIBRARIES},
        },
        "interval": analysis.options.interval,
        "seed": analysis.options.variance.seed_used,
        "imputation_seeds": {
            column: imputation.seed
            for imputation in analysis.options.impute
            for column in imputation.column
            if imputation.is_random or imputation.method == "nearest"
        },
    }


def described(analysis: LoadedAnalysis) -> Markdown:
    """Return the record of provenance as the list that the report shows."""
    record = provenance(analysis)
    versions = ", ".join(f"{name} {number}" for name, number in record["versions"].items())
    seeds = [] if record["seed"] is None else [f"{record['seed']} for the replicates"]
    seeds += [f"{seed} for imputing {name}" for name, seed in record["imputation_seeds"].items()]
    seed = listing(seeds, 100) or "none, as nothing here is random"
    files = [f"SHA-256 of {file['name']}: {file['sha256']}" for file in record["files"]]
    given = [f"{name} is {value}" for name, value in analysis.options.parameters.items()]
    parameters = [f"Parameters: {listing(given)}"] if given else []
    return join([bullets([*files, *parameters, f"Versions: {versions}", f"Seed: {seed}"])])


def write_record(record: dict[str, Any], folder: Path) -> None:
    text = json.dumps({"format": FORMAT, **record}, indent=2)
    (folder / RECORD).write_text(text + "\n", encoding="utf-8", newline="\n")


class _Record(BaseModel):
    format: int = Field(ge=1)
    documents: list[Literal["html", "pdf", "docx"]] = []


class _Input(BaseModel):
    name: str
    sha256: str


class _Settings(BaseModel):
    parameters: dict[str, str | None] | None = None


class _RunRecord(_Record):
    files: list[_Input]
    analysis: _Settings
    versions: dict[str, str]


class _TrendRecord(_Record):
    parameter: str = Field(min_length=1)
    values: list[str] = Field(min_length=1)
    failed: list[str]


def read_record(folder: Path) -> dict[str, Any]:
    """Read a folder's record: of one run, or of several if it has the key `parameter`."""
    if not (file := folder / RECORD).is_file():
        raise InputError(f"'{folder}' has no {RECORD}. Name a folder that nonresp report wrote.")
    text = read_text(file)
    try:
        record = json.loads(text)
        if record["format"] <= FORMAT:
            shape = _TrendRecord if "parameter" in record else _RunRecord
            shape.model_validate(record, strict=True)
            return record
    except (ValueError, TypeError, KeyError):
        raise InputError(f"'{file}' is damaged, so the report cannot be checked.") from None
    raise InputError(f"'{folder}' was written by a later nonresp. Upgrade to check it.")
