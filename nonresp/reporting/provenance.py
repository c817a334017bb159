"""What it takes to repeat a run: the inputs' checksums, the analysis, versions and the seed."""

import hashlib
import platform
from importlib.metadata import version
from typing import Any

import nonresp
from nonresp.analysis import LoadedAnalysis

FORMAT = 1
"""The version of the output folder's layout."""

LIBRARIES = ("numpy", "pandas", "scipy", "statsmodels")


def provenance(analysis: LoadedAnalysis) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "files": [
            {"name": file.name, "sha256": hashlib.sha256(file.read_bytes()).hexdigest()}
            for file in analysis.files
        ],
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
