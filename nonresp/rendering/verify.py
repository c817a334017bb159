"""Check whether a stored report still follows from today's data and code.

Every folder is checked by its checksums, and against a fresh run of its analysis. If another
version of nonresp wrote the folder, differences in standard errors, intervals and the set of
columns are shown but are no fault, since a release may correct them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from nonresp.analysis.codebook import CODEBOOK, codebook
from nonresp.analysis.loading import LoadedAnalysis, load_analysis
from nonresp.analysis.revisits import Revisits
from nonresp.analysis.series import Series
from nonresp.analysis.trend import Trend
from nonresp.errors import InputError, collected_warnings, listing, quoted
from nonresp.files.references import with_file_names
from nonresp.files.settings import read_settings, with_parameters
from nonresp.files.staging import MANIFEST, checksum, read_manifest
from nonresp.project import __version__
from nonresp.rendering.comparison import table_differences
from nonresp.reporting.exports import Tables, completed_tables, replicate_tables, report_tables
from nonresp.reporting.provenance import DOCUMENTS, RECORD, provenance, read_record
from nonresp.reporting.workbook import WORKBOOK

_EXPORTS = {
    replicate_tables: ("replicate_weights.csv", "replicate_scales.csv"),
    completed_tables: ("completed.csv",),
}
"""The files that other commands may add to a report's folder, by the function that makes them."""


@dataclass
class Verdict:
    """What `verify` found, as sentences."""

    differences: list[str] = field(default_factory=list)
    """The faults. Any one of them means that the report no longer follows."""
    revisions: list[str] = field(default_factory=list)
    """The differences that a change of version may explain."""
    notes: list[str] = field(default_factory=list)
    other_version: str | None = None
    """The version of nonresp that wrote the folder, if it is not today's."""

    @property
    def lines(self) -> list[str]:
        if self.differences:
            opening = "The report does not follow from today's data and code."
        elif self.revisions:
            opening = (
                "The report still follows from today's data and code in its estimates, but today's"
                " standard errors, intervals or columns differ. Write the report again."
            )
        else:
            opening = "The report still follows from today's data and code."
        if self.other_version and (self.differences or self.revisions):
            opening += (
                f" Version {self.other_version} wrote it, and this is {__version__}: the changelog"
                " (CHANGELOG.md) lists what was corrected between them."
            )
        details = dict.fromkeys([*self.differences, *self.revisions, *self.notes])
        return [opening, *(f"- {detail}" for detail in details)]

    def compare(self, tables: Tables, folder: Path) -> list[str]:
        """Record how the stored tables differ from these, and return the equal ones' names."""
        equal = []
        for name, table in tables.items():
            differences = list(table_differences(name, table, folder))
            for sentence, revisable in differences:
                # A release may describe the same data in other words.
                is_excused = (revisable or name == CODEBOOK) and self.other_version
                (self.revisions if is_excused else self.differences).append(sentence)
            if not differences:
                equal.append(name)
        return equal

    def include(self, year: str, verdict: "Verdict") -> None:
        """Add the findings on one run of several."""
        self.differences += [f"{year}: {sentence}" for sentence in verdict.differences]
        self.revisions += [f"{year}: {sentence}" for sentence in verdict.revisions]
        self.notes += [f"{year}: {sentence}" for sentence in verdict.notes]
        self.other_version = self.other_version or verdict.other_version


def verify_folder(out: Path, analysis: Path | None) -> Verdict:
    if not (out / RECORD).exists() and RECORD in _recorded_checksums(out):
        return Verdict([f"'{RECORD}' is missing."])
    record, verdict = read_record(out), Verdict()
    try:
        if "parameter" in record:
            _verify_trend(out, record, analysis, verdict)
        else:
            _verify_run(out, record, analysis, verdict)
    except OSError as error:
        raise InputError(f"'{error.filename}' cannot be read: {error.strerror}.") from None
    return verdict


def _verify_trend(out: Path, record: dict[str, Any], path: Path | None, verdict: Verdict) -> None:
    series = Series(out, {}, record["parameter"], tuple(record["values"]))
    verdict.differences += _file_changes(out, "trend", record)
    runs = {}
    for value in series.values:
        folder, of_run = series.run_folder(out, value), Verdict()
        if not (folder / RECORD).is_file() or "parameter" in (run_record := read_record(folder)):
            of_run.differences.append(f"'{RECORD}' is missing, or is not that of one run.")
        elif run := _verify_run(folder, run_record, path, of_run):
            runs[value] = run
        verdict.include(value, of_run)
    if len(runs) == len(series.values):
        estimates = {value: run.tables["estimates.csv"] for value, run in runs.items()}
        revisits = Revisits({value: run.analysis for value, run in runs.items()})
        with collected_warnings():
            tables = _as_recorded(Trend(series, revisits, estimates).tables, record)
        if verdict.other_version and "slopes.csv" not in record.get("tables", ()):
            tables.pop("slopes.csv", None)  # That version did not read these values as times.
        verdict.compare(tables, out)
    if record["failed"]:
        verdict.notes.append(f"{listing(record['failed'])} had failed, and was not checked.")


class _Rerun(NamedTuple):
    """An analysis, and the tables that it gives today."""

    analysis: LoadedAnalysis
    tables: Tables


def _verify_run(
    folder: Path, record: dict[str, Any], path: Path | None, verdict: Verdict
) -> _Rerun | None:
    """Add the findings on one run to the verdict. Return the rerun, unless it was impossible."""
    if (version := record["versions"].get("nonresp")) != __version__:
        verdict.other_version = version
    verdict.differences += _file_changes(folder, "report", record)
    if record["format"] == 1:
        verdict.notes.append("Format 1 kept no checksums of its tables, documents or notebook.")
    path = path or _find_analysis(folder, record["analysis"])
    if path is None:
        lost = f"The analysis behind '{folder}' was not found. Name it with --analysis."
        if not verdict.differences:
            raise InputError(lost)
        verdict.notes.append(lost)
        return None
    declared = read_settings(path).get("parameters") or {}
    stored = record["analysis"].get("parameters") or {}
    parameters = {name: value for name, value in stored.items() if name in declared and value}
    try:
        with collected_warnings():
            analysis = load_analysis(path, parameters)
            today, tables = provenance(analysis), _tables_of(analysis, record, folder, verdict)
    except InputError as error:
        verdict.differences.append(f"The analysis no longer runs. {error}")
        return None
    _compare_inputs(record, today, verdict)
    if equal := verdict.compare(tables, folder):
        verb = "agrees" if len(equal) == 1 else "agree"
        verdict.notes.append(f"{listing(equal)} {verb} with '{path.name}', run afresh.")
    for name, then in record["versions"].items():
        if (now := today["versions"].get(name, then)) != then:
            verdict.notes.append(f"{name} was {then}, and is now {now}.")
    return _Rerun(analysis, tables)


def _as_recorded(tables: Tables, record: dict[str, Any]) -> Tables:
    """Leave out the tables that did not exist before records began to list their `tables`."""
    newer = () if "tables" in record else ("extents.csv", "slopes.csv")
    return {name: table for name, table in tables.items() if name not in newer}


def _tables_of(
    analysis: LoadedAnalysis, record: dict[str, Any], folder: Path, verdict: Verdict
) -> Tables:
    """Return today's version of each table that the folder should hold."""
    tables = _as_recorded(report_tables(analysis), record)
    if CODEBOOK in record.get("tables", ()):
        tables[CODEBOOK] = codebook(analysis)
    tables |= _exported_tables(analysis, folder, verdict)
    if record["format"] == 1 and not record["analysis"].get("recipes"):
        tables.pop("recipes.csv", None)  # Format 1 did not write this file for scores.
    return tables


def _exported_tables(analysis: LoadedAnalysis, folder: Path, verdict: Verdict) -> Tables:
    """Return today's versions of what `replicates` and `impute` wrote in the folder."""
    tables: Tables = {}
    for tables_of, names in _EXPORTS.items():
        if all(name in _recorded_checksums(folder) and (folder / name).is_file() for name in names):
            try:
                tables |= tables_of(analysis)
            except InputError:
                verdict.notes.append(f"{listing(names)} came from another analysis.")
    return tables


def _manifest_folders(folder: Path) -> list[Path]:
    """Return the folders that may hold the manifest. A year's may be in its parent."""
    return [folder.resolve(), folder.resolve().parent]


def _recorded_checksums(folder: Path) -> dict[str, set[str]]:
    """Return the checksums of the files that we wrote in the folder, from either manifest."""
    written: dict[str, set[str]] = {}
    manifest_folders = _manifest_folders(folder)
    for place in manifest_folders:
        for name, digest in read_manifest(place)["files"].items():
            if (place / name).parent == manifest_folders[0]:
                written.setdefault(Path(name).name, set()).add(digest)
    return written


def _find_analysis(folder: Path, stored: dict[str, Any]) -> Path | None:
    """Return the analysis that the manifest names, or else one nearby with the stored settings."""
    manifest_folders = _manifest_folders(folder)
    for place in manifest_folders:
        manifest = read_manifest(place)
        if (manifest_folders[0] / RECORD).relative_to(place).as_posix() in manifest["files"]:
            named = place / (manifest.get("analysis") or "")
            if named.is_file():
                return named
    given = {name: value for name, value in (stored.get("parameters") or {}).items() if value}
    above = [manifest_folders[1], manifest_folders[1].parent]
    for place in (
        manifest_folders[0],
        *above,
        Path(),
        *(parent / "analyses" for parent in (*above, Path())),
    ):
        for candidate in sorted([*place.glob("*.yml"), *place.glob("*.yaml")]):
            try:
                settings = with_parameters(read_settings(candidate), given)
            except InputError:
                continue
            if with_file_names(settings, lambda name: Path(name).name) == stored:
                return candidate
    return None


def _compare_inputs(then: dict[str, Any], now: dict[str, Any], verdict: Verdict) -> None:
    keys = dict.fromkeys([*then["analysis"], *now["analysis"]])
    if changed := [key for key in keys if then["analysis"].get(key) != now["analysis"].get(key)]:
        verdict.differences.append(f"The analysis has changed, under {quoted(changed)}.")
    for file in now["files"]:
        if file["name"] in now["catalogs"] and "catalogs" not in then:
            verdict.notes.append(f"This older folder has no checksum of '{file['name']}'.")
        elif file not in then["files"]:
            verdict.differences.append(f"The input '{file['name']}' has changed.")
    used = {file["name"] for file in now["files"]}
    for file in then["files"]:
        if file["name"] not in used:
            verdict.differences.append(f"The input '{file['name']}' is gone, or no longer used.")


def _file_changes(folder: Path, stem: str, record: dict[str, Any]) -> Iterator[str]:
    """Yield a sentence for each file that is missing, edited, or left from an earlier run."""
    written = _recorded_checksums(folder)
    expected = [RECORD, *(f"{stem}.{kind}" for kind in record.get("documents", []))]
    if stem == "report" or "tables" in record:
        expected.append(f"{stem}.ipynb")
    if "workbook" in record:
        expected.append(WORKBOOK)
    if record["format"] > 1 and (unlisted := [name for name in expected if name not in written]):
        yield f"'{MANIFEST}' is missing, damaged or incomplete: nothing checks {quoted(unlisted)}."
    expected += [name for names in _EXPORTS.values() for name in names if name in written]
    for name in expected:
        if not (folder / name).is_file():
            yield f"'{name}' is missing."
    for name, digests in written.items():
        if (folder / name).is_file() and checksum(folder / name) not in digests:
            yield f"'{name}' was edited after it was written."
    for kind in DOCUMENTS:
        if kind not in record.get("documents", DOCUMENTS) and (folder / f"{stem}.{kind}").exists():
            yield f"'{stem}.{kind}' is left from an earlier run."
