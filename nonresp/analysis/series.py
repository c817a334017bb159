"""One analysis, run for each of several values of a parameter, such as the year."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import pandas as pd

from nonresp.analysis.acceptance import not_accepted
from nonresp.analysis.loading import LoadedAnalysis, load_analysis
from nonresp.errors import InputError, collected_warnings, prefixed, quoted
from nonresp.files.settings import read_settings, with_parameters

Result = TypeVar("Result")
MOST_RUNS = 200
_COMMA = re.compile(r"(?<!\\),")


def folder_name(words: str) -> str:
    return re.sub(r"[^\w.-]+", "-", words).strip(".") or "-"


@dataclass(frozen=True)
class Series:
    """The runs that a command asks for: one for each value listed for a parameter.

    If no parameter lists several values, there is a single run, whose value is the empty string.
    """

    path: Path
    fixed: dict[str, str]
    """The parameters from the command line. A listed parameter holds its first value."""
    name: str = ""
    """The parameter that lists several values, or the empty string."""
    values: tuple[str, ...] = ("",)
    failures: dict[str, Exception] = field(default_factory=dict)
    """The error of each run that failed, keyed by the run's value."""

    @classmethod
    def of(cls, path: Path, parameters: Mapping[str, str]) -> "Series":
        """Return the series that command-line parameters such as year=2024,2025 ask for."""
        listed_values = {
            name: [part.strip().replace("\\,", ",") for part in _COMMA.split(text)]
            for name, text in parameters.items()
            if "," in text and _chooses_data(path, parameters, name)
        }
        fixed = {**parameters, **{name: values[0] for name, values in listed_values.items()}}
        several = [name for name, values in listed_values.items() if len(values) > 1]
        if len(several) > 1:
            raise InputError(
                f"Only one parameter can list several values, but {quoted(several)} do."
            )
        if not several:
            return cls(path, fixed)
        values = listed_values[several[0]]
        folders = {folder_name(value).casefold() for value in values}
        if not all(values) or len(folders) < len(values) or len(values) > MOST_RUNS:
            raise InputError(
                f"{several[0]} must list up to {MOST_RUNS} different values, none empty, but has"
                f" {quoted(values)}."
            )
        return cls(path, fixed, several[0], tuple(values))

    def load(self, value: str) -> LoadedAnalysis:
        return load_analysis(self.path, self.fixed | ({self.name: value} if self.name else {}))

    def run_each(self, work: Callable[[LoadedAnalysis], Result]) -> Iterator[tuple[str, Result]]:
        """Load each run, and yield its value with the result of `work` on it.

        If there are several runs, one that fails is recorded in `failures` and the rest go on.
        Warnings that the analysis accepts are dropped.
        """
        for value in self.values:
            try:
                with collected_warnings() as notes:
                    run = self.load(value)
                    result = work(run)
            except InputError as error:
                if not self.name:
                    raise
                self.failures[value] = error
                continue
            for note in not_accepted(notes, run.options.accept):
                note.kind.warn(f"For {self.name} {value}: {note}" if self.name else note)
            yield value, result

    def stacked(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        """Return the runs' tables one below another, with the parameter as the first column."""
        if not self.name:
            return tables[""]
        table = pd.concat(tables.values(), ignore_index=True)
        values = [value for value, part in tables.items() for _ in range(len(part))]
        table.insert(0, f"{self.name} parameter" if self.name in table else self.name, values)
        return table

    def default_folder(self) -> Path:
        """Return an output folder named for the file and its parameters, so years stay apart."""
        values = with_parameters(read_settings(self.path), self.fixed).get("parameters") or {}
        if self.name:
            values[self.name] = f"{self.values[0]}-to-{self.values[-1]}"
        words = [self.path.stem, *filter(None, values.values()), "report"]
        return Path(re.sub(r"[^\w.-]+", "-", "-".join(words)))

    def run_folder(self, folder: Path, value: str) -> Path:
        """Return the folder for one run's output, within the series' folder."""
        return folder / folder_name(value) if self.name else folder


def _chooses_data(path: Path, parameters: Mapping[str, str], name: str) -> bool:
    """Return whether the parameter selects the data file, its sheet or its rows.

    Only such a parameter can list several values. A comma in a title, or in the name of a file that
    exists, is only a comma.
    """
    settings = read_settings(path)

    def selection(values: Mapping[str, str]) -> tuple[object, ...]:
        with prefixed(f"In '{path.name}'"):
            filled = with_parameters(settings, values)
        read = filled["read"] if isinstance(filled.get("read"), dict) else {}
        return filled.get("data"), read.get("sheet"), read.get("where")

    with_value, without_value = selection(parameters), selection({**parameters, name: ""})
    data_file = with_value[0]
    if data_file != without_value[0]:
        return not (path.parent / str(data_file)).exists()
    return with_value != without_value
