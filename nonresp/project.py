"""The version, and where the shipped notebooks, analyses, data and book sources are."""

from pathlib import Path

__version__ = "0.2.0"

_PACKAGE = Path(__file__).parent

ROOT = _PACKAGE / "_project" if (_PACKAGE / "_project").is_dir() else _PACKAGE.parent
"""Inside the package when installed from a wheel; else the checkout."""

ANALYSES = ROOT / "analyses"
DATA = ROOT / "data"
NOTEBOOKS = ROOT / "notebooks"
