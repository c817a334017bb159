"""Whether a stored report still follows from today's data and code."""

import io
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nonresp.analysis import load_analysis
from nonresp.errors import InputError, collected_warnings, listing, plural, quoted
from nonresp.files.references import with_names
from nonresp.files.settings import read_settings, with_parameters
from nonresp.files.spreadsheet import as_csv
from nonresp.files.staging import checksum, read_manifest
from nonresp.files.text import read_text
from nonresp.reporting.exports import Tables, report_tables
from nonresp.reporting.provenance import DOCUMENTS, FORMAT, RECORD, provenance
from nonresp.years.series import Series

TOLERANCE = 1e-8
"""Relative. Another machine's arithmetic differs by far less."""


@dataclass
class Verdict:
    differences: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def lines(self) -> list[str]:
        verdict = "does not follow" if self.differences else "still follows"
        details = dict.fromkeys([*self.differences, *self.notes])
        return [f"The report {verdict} from today's data and code.", *(f"- {d}" for d in details)]


def verify_folder(out: Path, analysis: Path | None) -> Verdict:
    record, verdict = _record(out), Verdict()
    if "parameter" not in record:
        _verify_run(out, analysis, verdict, "")
        return verdict
    series = Series(out, {}, record["parameter"], tuple(record["values"]))
    estimates, confidence = {}, 0.95
    for value in series.values:
        folder = series.inside(out, value)
        if tables := _verify_run(folder, analysis, verdict, f"{value}: "):
            estimates[value] = tables["estimates.csv"]
            confidence = float(_record(folder)["analysis"].get("confidence") or confidence)
    if len(estimates) == len(series.values):
        from nonresp.reporting.trend import trend_tables  # which loads matplotlib

        verdict.differences += _table_changes(trend_tables(series, estimates, confidence), out)
    verdict.differences += _document_changes(out, "trend", record)
    if record["failed"]:
        verdict.notes.append(f"{listing(record['failed'])} had failed, and was not checked.")
    return verdict


def _record(folder: Path) -> dict[str, Any]:
    if not (folder / RECORD).is_file():
        raise InputError(f"'{folder}' has no {RECORD}. Name a folder that nonresp report wrote.")
    try:
        record = dict(json.loads(read_text(folder / RECORD)))
        if record["format"] > FORMAT:
            raise InputError(f"'{folder}' was written by a later nonresp. Upgrade to check it.")
        needed = (
            ("values", "failed") if "parameter" in record else ("analysis", "files", "versions")
        )
        if all(key in record for key in needed):
            return record
    except InputError:
        raise
    except (ValueError, TypeError, KeyError):
        pass
    raise InputError(f"'{folder / RECORD}' is damaged, so the report cannot be checked.")


def _verify_run(folder: Path, path: Path | None, verdict: Verdict, prefix: str) -> Tables | None:
    record = _record(folder)
    path = path or _find_analysis(folder, record["analysis"])
    declared = read_settings(path).get("parameters") or {}
    stored = record["analysis"].get("parameters") or {}
    parameters = {name: value for name, value in stored.items() if name in declared and value}
    try:
        with collected_warnings():
            analysis = load_analysis(path, parameters)
            tables, today = report_tables(analysis), provenance(analysis)
    except InputError as error:
        verdict.differences.append(f"{prefix}The analysis no longer runs. {error}")
        return None
    if record["format"] == 1 and not record["analysis"].get("recipes"):
        tables.pop("recipes.csv", None)  # which format 1 did not write for scores
    numbers = list(_table_changes(tables, folder))
    found = [*_input_changes(record, today), *numbers, *_document_changes(folder, "report", record)]
    verdict.differences += [prefix + difference for difference in found]
    if not numbers:
        verdict.notes.append(f"{prefix}{listing(tables)} agree with '{path.name}', run afresh.")
    for name, then in record["versions"].items():
        if (now := today["versions"].get(name, then)) != then:
            verdict.notes.append(f"{name} was {then}, and is now {now}.")
    return tables


def _manifest_for(folder: Path) -> tuple[Path, dict[str, Any]]:
    """That of the folder; or of its parent, if the folder is one year of several."""
    folder = folder.resolve()
    for home in (folder, folder.parent):
        manifest = read_manifest(home)
        if (folder / RECORD).relative_to(home).as_posix() in manifest["files"]:
            return home, manifest
    return folder, {"files": {}}


def _find_analysis(folder: Path, stored: dict[str, Any]) -> Path:
    """Where the manifest says; or else any file nearby with the same settings."""
    home, manifest = _manifest_for(folder)
    if manifest.get("analysis") and (named := home / manifest["analysis"]).is_file():
        return named
    for place in (home, home.parent, Path(), home.parent / "analyses", Path("analyses")):
        for candidate in sorted([*place.glob("*.yml"), *place.glob("*.yaml")]):
            given = {
                name: value for name, value in (stored.get("parameters") or {}).items() if value
            }
            try:
                settings = with_parameters(read_settings(candidate), given)
            except InputError:
                continue
            if with_names(settings, lambda name: Path(name).name) == stored:
                return candidate
    raise InputError(f"The analysis behind '{folder}' was not found. Name it with --analysis.")


def _input_changes(then: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    keys = dict.fromkeys([*then["analysis"], *now["analysis"]])
    if changed := [key for key in keys if then["analysis"].get(key) != now["analysis"].get(key)]:
        yield f"The analysis has changed, under {quoted(changed)}."
    for file in now["files"]:
        if file not in then["files"]:
            yield f"The input '{file['name']}' has changed."


def _document_changes(folder: Path, stem: str, record: dict[str, Any]) -> Iterator[str]:
    home, manifest = _manifest_for(folder)
    for kind in DOCUMENTS:
        file = folder.resolve() / f"{stem}.{kind}"
        if not file.exists():
            continue
        if kind not in record.get("documents", DOCUMENTS):
            yield f"'{file.name}' is left from an earlier run."
        elif manifest["files"].get(file.relative_to(home).as_posix()) not in (None, checksum(file)):
            yield f"'{file.name}' was edited after it was written."


def _cells(text: str) -> pd.DataFrame:
    return pd.read_csv(io.StringIO(text), dtype=str, na_filter=False)


def _table_changes(tables: Tables, folder: Path) -> Iterator[str]:
    """Only the stored columns count, as a later release may add some."""
    for name, table in tables.items():
        try:
            then, now = _cells(read_text(folder / name)), _cells(as_csv(table).decode())
        except ValueError:
            yield f"'{name}' is missing or damaged."
            continue
        if len(then) != len(now) or not set(then.columns) <= set(now.columns):
            yield f"'{name}' would now have other rows or columns."
            continue
        differ = pd.DataFrame({key: _differing(then[key], now[key]) for key in then.columns})
        if differ.any(axis=None):
            row = int(differ.any(axis=1).argmax())
            key = str(differ.iloc[row].idxmax())
            yield (
                f"'{name}' differs in {plural(differ.any(axis=1).sum(), 'row')}: in row {row + 1},"
                f" {key} was {then[key][row] or 'empty'} and is now {now[key][row] or 'empty'}."
            )


def _differing(then: "pd.Series[str]", now: "pd.Series[str]") -> Any:
    numbers = [pd.to_numeric(cells, errors="coerce").to_numpy(float) for cells in (then, now)]
    finite = np.abs(numbers[0][np.isfinite(numbers[0])])
    noise = 1e-12 * float(np.median(finite)) if len(finite) else 0.0
    # Format 1 put no apostrophe before a label that looks like a formula.
    same = (then.str.removeprefix("'") == now.str.removeprefix("'")).to_numpy()
    return ~(same | np.isclose(numbers[0], numbers[1], rtol=TOLERANCE, atol=noise))
