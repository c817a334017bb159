"""The names, units and levels that a report shows in place of the data's column names and codes."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import count, starmap
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from nonresp.errors import listing, prefixed
from nonresp.options import Options, Several, as_tuple
from nonresp.sampling.columns import Columns
from nonresp.sampling.labels import Conditions, find, label_of, match_key

Statistic = Literal["total", "mean"]
_QUOTED = re.compile(r"(?<!\w)'([^']+)'")
_FACTOR_TERM = re.compile(r"(?:C\()?(\w+)\)?\[(?:T\.)?(.+?)\]")


def _as_levels(levels: Any) -> Any:
    """Return each code's name, from a mapping or a list. A code with no name is shown as it is."""
    named = levels if isinstance(levels, Mapping) else dict.fromkeys(as_tuple(levels))
    return {
        label_of(code): label_of(code if name is None else name) for code, name in named.items()
    }


class Labelling(Options):
    """How a report shows a column. Plain text in place of these options is taken as the `label`.

    Parameters
    ----------
    label : str, optional
        The column's name, as it should read within a sentence. The default is the variable label
        from an SPSS or Stata file.
    unit : str, optional
        The unit of measurement, such as kg.
    levels : mapping or list
        Each code's name, or just the codes, in the order to show them. Unlisted codes come last.
    statistics : list of {"total", "mean"}
        The statistics to show for the outcome. A concentration, for example, has no total.
    """

    label: str | None = None
    unit: str | None = None
    levels: Annotated[dict[str, str], BeforeValidator(_as_levels)] = {}
    statistics: Annotated[Several[Statistic], Field(min_length=1)] = "total", "mean"

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        return {"label": value} if isinstance(value, str) else value


@dataclass(frozen=True)
class Labels:
    """The labellings of an analysis's columns. A column or level without a label keeps its name."""

    labellings: Mapping[str, Labelling] = field(default_factory=dict)
    """Each column's labelling, keyed by the `match_key` of the column's name."""
    columns: Columns | None = None

    @classmethod
    def of(cls, declared: Mapping[str, Labelling], columns: Columns) -> "Labels":
        """Combine the labellings in the analysis file with the labels stored in the data file."""
        stored = columns.frame.attrs.get("labels", {})
        labellings = {match_key(name): Labelling(label) for name, label in stored.items()}
        for name, labelling in declared.items():
            with prefixed("labels"):
                key = match_key(columns.name(name))
            label = labelling.label or labellings.get(key, labelling).label
            labellings[key] = labelling.model_copy(update={"label": label})
        return cls(labellings, columns)

    def _labelling(self, column: str) -> Labelling:
        return self.labellings.get(match_key(column), _UNLABELLED)

    def _split(self, name: str, mark: str, most_splits: int = -1) -> list[str]:
        """Split a compound name at `mark`, unless a column has that whole name."""
        return [name] if self.columns and self.columns.has(name) else name.split(mark, most_splits)

    def name(self, name: str) -> str:
        """Return the label of a column, crossed columns, or an outcome like `gear=3` or `a/b`."""
        if len(parts := self._split(name, " / ")) > 1:
            return " / ".join(map(self.name, parts))
        for mark in ("<=", "=", "/"):
            column, *rest = self._split(name, mark, 1)
            labelling = self._labelling(column)
            if rest and mark == "/" and (labelling.label or self._labelling(rest[0]).label):
                return f"{self.name(column)} per {self.name(rest[0])}"
            if rest and mark == "<=" and labelling is not _UNLABELLED:
                return f"{self.name(column)} at most {rest[0]} {labelling.unit or ''}".strip()
            if rest and mark == "=" and labelling is not _UNLABELLED:
                return f"{self.name(column)}: {self.level(column, rest[0])}"
        return self._labelling(name).label or name

    def names(self, names: Iterable[str]) -> str:
        return listing(map(self.name, names))

    def unit(self, outcome: str) -> str:
        return self._labelling(outcome).unit or ""

    def statistics(self, outcome: str) -> tuple[Statistic, ...]:
        return self._labelling(self._split(outcome, "=", 1)[0]).statistics

    def _has_statistic(self, outcome: str, statistic: str) -> bool:
        kind = "mean" if statistic == "proportion" else statistic
        return kind not in ("total", "mean") or kind in self.statistics(outcome)

    def _position_and_name(self, column: str, level: str) -> tuple[int, str]:
        """Return a level's position in the listed order, and its label. Unlisted levels go last."""
        levels = self._labelling(column).levels
        aliases = self.columns.aliases(column) if levels and self.columns else {}
        hits = find(list(levels), [level], aliases) if levels else []
        position = next((position for position, hit in enumerate(hits) if hit), len(levels))
        if level in levels:  # An exact match wins, since 1.1 and 1.10 can be different codes.
            position = list(levels).index(level)
        return position, [*levels.values(), level][position]

    def _crossed_levels(self, title: str, level: str) -> list[tuple[int, str]]:
        """Return the position and label of each part of a level of crossed columns."""
        columns = self._split(title, " / ")
        levels = level.split(" / ", len(columns) - 1)
        if len(levels) < len(columns):
            return [(0, level)]
        return list(map(self._position_and_name, columns, levels))

    def level(self, title: str, level: str) -> str:
        """Return the label of a level, of a difference of two levels, or of merged classes."""
        codes = [
            code for column in self._split(title, " / ") for code in self._labelling(column).levels
        ]
        for mark in (" + ", " - "):
            if mark in level and not any(mark in code and code in level for code in codes):
                return mark.join(self.level(title, part) for part in level.split(mark))
        return " / ".join(name for _, name in self._crossed_levels(title, level))

    def order(self, title: str, level: str) -> tuple[int, ...]:
        """Return a sort key that puts levels in their listed order."""
        return tuple(position for position, _ in self._crossed_levels(title, level))

    def conditions(self, conditions: Conditions) -> str:
        """Return conditions in words, such as "weapon is Bow or Rifle"."""
        return listing(
            f"{self.name(name)} is {' or '.join(self.level(name, code) for code in codes)}"
            for name, codes in conditions.items()
        )

    def within(self, text: str, names: Iterable[str]) -> str:
        """Return the text with the last mention of each of these columns replaced by its label."""
        spans = {}
        for name in names:
            for mention in re.finditer(rf"(?<!\w){re.escape(name)}(?!\w)", text):
                spans[name] = mention.span()  # Keep the last: "class" may also be a plain word.
        for name, (start, end) in sorted(spans.items(), key=lambda item: item[1], reverse=True):
            if text[start:end] == name:
                text = text[:start] + self.name(name) + text[end:]
        return text

    def message(self, text: str) -> str:
        """Return a warning with labels for the columns and levels that it quotes.

        Unquoted names, such as keys that the user is told to type, are left as they are.
        """
        titles = _QUOTED.findall(text)

        def labelled(match: re.Match[str]) -> str:
            name = match[1]
            candidates = self.name(name), *(self.level(title, name) for title in titles)
            return f"'{next((label for label in candidates if label != name), name)}'"

        return _QUOTED.sub(labelled, text) if self.labellings else text

    def term(self, term: str, names: Iterable[str]) -> str:
        """Return the label of a model's term, such as `C(weapon)[T.2]`."""
        plain = _FACTOR_TERM.sub(
            lambda match: f"{match[1]}: {self.level(match[1], match[2])}", term
        )
        return self.within(plain if self.labellings else term, names)

    def by_level(self, rows: pd.DataFrame, column: str) -> pd.DataFrame:
        """Return a table of levels, labelled and in order.

        In each row, `column` holds the name of a data column, and `level` one of its levels.
        """
        pairs = list(zip(rows[column], rows.level, strict=True))
        sort_keys = zip(
            pd.factorize(rows[column])[0], starmap(self.order, pairs), count(), strict=False
        )
        labelled: dict[str, Any] = {
            column: rows[column].map(self.name),
            "level": list(starmap(self.level, pairs)),
        }
        order = [key[-1] for key in sorted(sort_keys)]
        return rows.assign(**labelled).iloc[order].reset_index(drop=True)

    def table(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return estimates as they are shown: labelled, in order, and only those that apply.

        The table gains the column `unit`. The original names are kept in `raw_outcome`,
        `raw_domain` and `raw_level`.
        """
        rows = rows.assign(raw_outcome=rows.outcome, raw_domain=rows.domain, raw_level=rows.level)
        if not self.labellings or rows.empty:
            return rows.assign(unit="")
        kinds = list(zip(rows.outcome, rows.statistic, strict=True))
        applicable = {kind for kind in set(kinds) if self._has_statistic(*kind)}
        rows = rows[[kind in applicable for kind in kinds]]
        groups = list(zip(rows.domain, rows.level, strict=True))
        shown = {group: (self.level(*group), self.order(*group)) for group in set(groups)}
        labels = {name: self.name(name) for name in {*rows.outcome, *rows.domain}}
        # Sort only the levels within an outcome, and the levels within a domain.
        split = {name: self._split(name, "=", 1) for name in set(rows.outcome)}
        outcome_order = {name: self.order(parts[0], parts[-1]) for name, parts in split.items()}
        sort_keys = zip(
            pd.factorize(rows.outcome.map(lambda name: split[name][0]))[0],
            rows.outcome.map(outcome_order),
            rows.groupby(["outcome", "statistic", "domain"], sort=False).ngroup(),
            (shown[group][1] for group in groups),
            range(len(rows)),
            strict=True,
        )
        rows = rows.assign(
            unit=rows.outcome.map(self.unit),
            outcome=rows.outcome.map(labels),
            domain=rows.domain.map(labels),
            level=[shown[group][0] for group in groups],
        )
        return rows.iloc[[key[-1] for key in sorted(sort_keys)]].reset_index(drop=True)


_UNLABELLED = Labelling()
