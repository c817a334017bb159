"""What it takes to repeat a run: the inputs' checksums, the analysis, versions and the seed."""

import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nonresp
from nonresp.analysis import LoadedAnalysis
from nonresp.files.staging import checksum

FORMAT = 2
"""The version of the output folder's layout."""

RECORD = "provenance.json"
DOCUMENTS = ("html", "pdf", "docx")
LIBRARIES = ("numpy", "pandas", "scipy", "statsmodels")


def provenance(analysis: LoadedAnalysis) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "files": [{"name": file.name, "sha256": checksum(file)} for file in analysis.files],
        "analysis": analysis.portable_settings,
        "versions": {
            "nonresp": nonresp.__version__,
            "python": platform.python_version(),
            **{name: version(name) for name in LIBRARIES},
        },
        "seed": analysis.options.variance.seed_used,
        "imputation_seeds": {
            column: each.seed
            for each in analysis.options.impute
            for column in each.column
            if each.is_random or each.method == "nearest"
        },
    }


def write_record(record: dict[str, Any], folder: Path) -> None:
    text = json.dumps({"format": FORMAT, **record}, indent=2)
    (folder / RECORD).write_text(text + "\n", encoding="utf-8", newline="\n")
