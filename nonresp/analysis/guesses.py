"""Guessing each column's part in a survey, from its name and its values."""

import json
import re
from collections import defaultdict
from functools import cached_property

import numpy as np

from nonresp.analysis.clues import MOST_CODES, MOST_LEVELS, Clues, likely_method, shares, words
from nonresp.analysis.codes import meanings_of, named_meaning, read_as_statuses
from nonresp.estimation.blanks import likely_skip_pattern
from nonresp.files.suspects import likely_id
from nonresp.sampling.coordinates import EASTING, LATITUDE, LONGITUDE, NORTHING
from nonresp.sampling.design import Design
from nonresp.sampling.edits import Edits
from nonresp.sampling.groups import BLANK, Floats, Groups, Mask
from nonresp.sampling.replicated import numbered
from nonresp.sampling.sample import Sample

_NAMES = {
    "year": r"(survey ?)?(year|yr|season)",
    "strata": r".*(stra(t|tum|ta)?|varstr)( ?(id|code|name|no|\d+))?",
    "cluster": r".*(psu|cluster)( ?(id|code|no))?",
    "weight": r".*(weights?|wgh?t\w*|wt|\bwt\w+|\b(expansion|raising|poids|peso|gewicht))(\b|\d).*"
    r"|p?w|d",
    "probability": r"((incl\w*|sel\w*|sampl\w+) ?)?(prob|probability)|pi?|pik|ip",
    "population": r"fpc|((stratum )?pop(ulation)?|stratum)( ?size)?",
    "count": r"count|freq(uency)?",
    "waves": r"((contact|response) )?wave|mailing",
}
_STATUS = re.compile(
    r"status|disp(os\w+)?|resp(on(se|ded|dent))?|result|outcome( code)?|eval\w*|surveyed|sampled"
    r"|returned|answered|replied|completed?"
)
_NO_WEIGHT = re.compile(
    r"\b(k?g|lbs?|oz|grams|body|birth|fish|catch|carcass|dressed|live|cat|category|class|cell)\b"
)
_BASE, _FINAL = re.compile(r"base|design|initial"), re.compile(r"fi?nl|final|adj|\bcal|rake")
_OF_A_SURVEY = re.compile(f"{_FINAL.pattern}|wgt|svy|survey|sampl")
_ID = re.compile(r"(id|key|serial|seqn|licen[cs]e|permit)( (no|number|\d+))?$")
_FOLLOWUP = re.compile(r"follow|call ?back|re ?contact|nrfu|sub ?sampl|(second|2nd) phase|phase ?2")
_WHEN = re.compile(r"\{when: \{(.*): (\[[^…]*\])\}, otherwise")


class Guesses:
    """`choices` holds the columns that could have each role, the likeliest first."""

    def __init__(self, columns: Clues) -> None:
        self.columns = columns
        self.choices: dict[str, list[str]] = {}
        self.positions = self._positions()
        self.replicates: dict[str, object] = {}
        for role in ("year", "strata", "cluster"):
            self._choose(role, self._named(role))
        self._choose("status", self._statuses())
        self._choose("weight", sorted(self._named("weight"), key=self._weight_rank))
        self._find_replicates()
        if "weight" not in self.choices:
            self._choose("probability", self._named("probability"))
        if not self.choices.keys() & {"weight", "probability"}:
            self._choose("weight", list(filter(self._looks_like_a_weight, self.free)))
        if weight := self.roles.get("weight") or self.roles.get("probability"):
            self._choose("strata", self.choices.get("strata") or self._setting(weight))
        if not self.replicates:
            self._choose("population", self._named("population"))
        self._choose("waves", self._named("waves"))
        self._choose("id", self._ids())
        self._choose("count", self._counts())

    def _choose(self, role: str, names: list[str]) -> None:
        if names:
            self.choices[role] = names

    @property
    def roles(self) -> dict[str, str]:
        return {role: names[0] for role, names in self.choices.items()}

    @property
    def free(self) -> list[str]:
        """The columns with no role. A weight or an id that came second is still no answer."""
        taken = {*self.roles.values(), *self.choices.get("id", [])}
        taken |= {*self.choices.get("weight", []), *self.choices.get("replicates", [])}
        taken |= {name for pair in self.positions for name in pair.values()}
        return [name for name in self.columns.titles if name not in taken]

    def _named(self, role: str) -> list[str]:
        named = [name for name in self.free if re.fullmatch(_NAMES[role], words(name))]
        return [name for name in named if self._suits(role, name)]

    def _suits(self, role: str, name: str) -> bool:
        columns, values = self.columns, self.columns.parsed(name)
        if role in ("strata", "cluster", "year"):
            return columns.is_complete(name)
        if np.isinf(values).any() or (values < 0).any():
            return False
        if role == "waves":  # known for respondents alone, unlike a panel's waves
            return not columns.is_complete(name)
        if role != "weight":
            return bool((values > 0).all() and (role != "probability" or values.max() <= 1))
        if _NO_WEIGHT.search(words(name)) or not (values > 0).any():
            return False
        # A final weight is blank for nonrespondents alone, unlike what was put on the scales.
        final = _is_constant_within(self.codes, columns.blank[name]) and not (values < 1).any()
        return columns.is_complete(name) or final or bool(_OF_A_SURVEY.search(words(name)))

    def _weight_rank(self, name: str) -> tuple[bool, ...]:
        """A base weight, if there are nonrespondents to adjust for; otherwise a final one."""
        wanted, other = (_BASE, _FINAL) if "status" in self.choices else (_FINAL, _BASE)
        partial = not (self.columns.parsed(name) > 0).all()
        return partial, not wanted.search(words(name)), bool(other.search(words(name)))

    def _find_replicates(self) -> None:
        """Their weight is the one that is nearest to their mean."""
        columns, weights = self.columns, self.choices.get("weight", [])
        # The full weight may stand before its replicates, or after them.
        ends = dict.fromkeys(weights[:3] + weights[-3:])
        if not (prefixes := [own for name in ends for own in columns.replicate_prefixes(name)]):
            return
        names = [name for place, name in numbered(columns)[prefixes[0].casefold()].items() if place]
        table = np.column_stack([columns.parsed(name) for name in names])
        gaps = {own: np.nansum(np.abs(columns.parsed(own) - table.mean(axis=1))) for own in weights}
        self.choices["replicates"], self.replicates = names, {"prefix": prefixes[0]}
        del self.choices["weight"]
        if full := sorted((own for own in weights if own not in names), key=gaps.__getitem__):
            self.choices["weight"], weight = full, columns.parsed(full[0])
            self.replicates |= likely_method(table[weight > 0] / weight[weight > 0, None])

    def _positions(self) -> list[dict[str, str]]:
        """Pairs of columns that are named alike, but for east and north."""
        columns, pairs = self.columns, []
        names = {words(name).replace(" ", "_"): name for name in columns.titles}
        kinds = ("x", EASTING, "y", NORTHING), ("longitude", LONGITUDE, "latitude", LATITUDE)
        for first, east, second, north in kinds:
            across, up = (
                {own.sub("", key): name for key, name in names.items() if own.search(key)}
                for own in (east, north)
            )
            pairs += [{first: across[rest], second: up[rest]} for rest in across if rest in up]

        def is_position(name: str) -> bool:
            values = columns.parsed(name)
            fine = np.nanmax(np.abs(values)) > 1000 or (values[np.isfinite(values)] % 1).any()
            # A bare x or y may be any variable, but only answers are often blank.
            return bool(fine and (len(name) > 1 or columns.blank[name].mean() < 0.05))

        return [pair for pair in pairs if all(map(is_position, pair.values()))]

    def _statuses(self) -> list[str]:
        coded = [name for name in self.free if self.columns.levels[name] <= MOST_CODES]
        scores = {name: score for name in coded if (score := self._status_score(name)) > 0.7}
        return sorted(scores, key=scores.__getitem__, reverse=True)

    def _status_score(self, name: str) -> float:
        """Up to 1 each for its name, the words of its codes, and the blanks that it explains."""
        columns, codes = self.columns, self.columns.groups([name], exact=True).names
        named = bool(_STATUS.fullmatch(words(name))) + bool(_STATUS.search(words(name)))
        meant = {named_meaning(code) for code in codes} - {None}
        if read_as_statuses(codes) or (named and "respondent" in meant):
            return named / 2 + 1 + columns.explains_blanks(name)
        # A question that others follow explains their blanks too, but its answers are plain words.
        cryptic = len(codes) <= MOST_LEVELS / 2 and max(map(len, codes)) <= 2
        hinted = named == 2 or cryptic or (meant and "yes" not in map(words, codes))
        given = columns.unanswered[name].mean() <= named / 10
        return named / 2 + columns.explains_blanks(name) if hinted and given else 0.0

    def _setting(self, weight: str) -> list[str]:
        """The columns whose every level has one weight of its own, as strata often do."""
        columns, levels = self.columns, self.columns.levels
        if not 1 < levels[weight] <= len(columns) / 5:
            return []
        alike = [name for name in self.free if name != weight and levels[name] == levels[weight]]
        known = sorted(filter(columns.is_complete, alike), key=columns.is_text, reverse=True)
        weights = columns.groups([weight])
        return [name for name in known if _is_constant_within(weights, columns.sort_key(name))]

    def _looks_like_a_weight(self, name: str) -> bool:
        """A population over a sample size is the same within a stratum, and seldom round."""
        values = self.columns.parsed(name)
        return bool(
            (values >= 1).all() and (values != values.round(2)).any() and self._setting(name)
        )

    def _ids(self) -> list[str]:
        columns = self.columns
        unique = [name for name in self.free if columns.levels[name] == len(columns)]
        found = [*likely_id(columns, self.roles.values()), *filter(self._is_named_id, unique)]
        found += filter(columns.is_serial, unique)
        return list(filter(columns.is_complete, dict.fromkeys(n for n in found if n in unique)))

    def _is_named_id(self, name: str) -> bool:
        columns = self.columns
        return bool(_ID.search(words(name))) and (columns.is_whole(name) or columns.is_text(name))

    def _counts(self) -> list[str]:
        """A table of counts has one row for each kind of unit, where a sample has many alike."""
        columns, named = self.columns, self._named("count")
        for name in filter(columns.is_whole, named or self.free[-1:] * (not self.responded.all())):
            several = columns.parsed(name) > 1
            if named and several.any() and not several[self.responded].any():
                return [name]  # a row for each respondent, and a tally of the rest
            known = [own for own in self.free if own != name and columns.is_complete(own)]
            repeats = columns.frame.drop(columns=name).duplicated()
            if "id" not in self.choices and all(map(columns.is_label, known)) and not repeats.any():
                return [name]
        return []

    @cached_property
    def codes(self) -> Groups:
        return self.columns.groups(self.choices.get("status", [])[:1], exact=True)

    @cached_property
    def _following_status(self) -> list[str]:
        """The columns that are filled in under some codes, and blank under others."""
        unanswered, named = self.columns.unanswered, list(map(named_meaning, self.codes.names))
        answering, silent = (np.array(named) == own for own in ("respondent", "nonrespondent"))
        # A follow-up's answers do not make a column one of the frame's, so judge by the other rows.
        left = ~np.any([np.zeros(len(self.columns)), *self._pursued.values()], axis=0)
        left |= (self.codes.sum(left) == 0)[self.codes.codes]
        gaps = {name: shares(self.codes.take(left), unanswered[name][left]) for name in self.free}
        return [
            name
            for name, own in gaps.items()
            if (np.ptp(own) > 0.5 or (own == 1)[self.codes.codes].mean() > 0.1)
            and (own[answering] < 1).all()
            # Otherwise it is from the frame, which ineligible units may lack.
            and (own[silent] > 0.5).all()
        ]

    @cached_property
    def _pursued(self) -> dict[str, Mask]:
        """For each column that is named like a follow-up's status, the rows that it marks."""
        coded = [name for name in self.free if self.columns.levels[name] <= MOST_LEVELS]
        return {name: ~self.columns.blank[name] for name in coded if _FOLLOWUP.search(words(name))}

    @cached_property
    def followup(self) -> dict[str, object]:
        """The status of a follow-up: it marks only nonrespondents, and some of them answered."""
        silent = [code for code, own in self.meanings.items() if own == "nonrespondent"]
        pool = np.isin(self.codes.names, silent)[self.codes.codes]
        answered = pool & np.any([~self.columns.unanswered[own] for own in self.outcomes], axis=0)
        for name, marked in self._pursued.items():
            codes, lists = self.columns.groups([name], exact=True), defaultdict(list)
            for code, share in zip(codes.names, shares(codes, answered), strict=True):
                likely = "respondent" if share > 0.5 else "nonrespondent"
                if code != BLANK:
                    lists[named_meaning(code) or likely].append(code)
            if pool[marked].all() and answered[marked].any() and "respondent" in lists:
                return {"column": name, **lists}
        return {}

    @cached_property
    def meanings(self) -> dict[str, str | None]:
        """For each status code, its likely meaning; none where its rows and name do not say."""
        if "status" not in self.choices:
            return {}
        columns = self.columns
        following = (name for name in self._following_status if name not in self._pursued)
        answers = filter(columns.could_be_outcome, following)
        given = [~columns.unanswered[name] for name in answers] or [
            columns.parsed(name) > 0 for name in self.choices.get("weight", [])
        ][-1:]
        answered = np.any(given or [self.codes.codes < 0], axis=0)
        return meanings_of(self.codes.names, shares(self.codes, answered))

    @cached_property
    def responded(self) -> Mask:
        answered = [own in ("respondent", "partial") for own in self.meanings.values()]
        return np.array(answered)[self.codes.codes] if any(answered) else self.codes.codes >= 0

    @cached_property
    def outcomes(self) -> list[str]:
        """The columns whose blanks follow the status; failing those, any measurements."""
        columns = self.columns
        given = [name for name in self.free if not columns.blank[name][self.responded].all()]
        following = [name for name in given if name in self._following_status]
        found = list(filter(columns.could_be_outcome, following))
        measures = filter(self._measures, filter(columns.could_be_outcome, given))
        return sorted(found or measures, key=columns.is_text)

    def _measures(self, name: str) -> bool:
        if name not in self.covariates:
            label = self.columns.is_text(name) and self.columns.is_complete(name)
            return not (label or self._is_named_id(name))
        # Codes seldom start at 0, as counts and shares do.
        return bool(self.responded.all() and self.columns.parsed(name).min() == 0)

    @cached_property
    def covariates(self) -> list[str]:
        """The columns of a few levels that are known for every unit, and restate no status."""
        known = filter(self.columns.is_label, self.choices.get("strata", [])[:1] + self.free)
        sides = [rows for rows in (self.responded, ~self.responded) if rows.sum() > MOST_CODES / 2]
        return [n for n in known if all(self.columns.series(n)[s].nunique() > 1 for s in sides)]

    @cached_property
    def frame_measurements(self) -> list[str]:
        """Numbers known for every unit: perhaps a size from the frame, perhaps an answer."""
        columns, taken = self.columns, {*self.covariates, *self.outcomes}
        known = [name for name in self.free if name not in taken and columns.is_complete(name)]
        numbers = [name for name in known if not (columns.is_text(name) or self._is_named_id(name))]
        return [n for n in numbers if columns.levels[n] > 1 and columns.could_be_outcome(n)]

    def skip_patterns(self, names: list[str]) -> dict[str, dict[str, list[str]]]:
        """For those that an estimate would warn of, the filter and the codes that lead on."""
        if not names or self.responded.sum() < 2:
            return {}
        respondents = self.columns.frame.loc[self.responded, self.free]
        sample = Sample.of(respondents, Design(), None, Edits())
        found = {name: _WHEN.search(likely_skip_pattern(sample, name) or "") for name in names}
        return {name: {when[1]: json.loads(when[2])} for name, when in found.items() if when}


def _is_constant_within(groups: Groups, values: Floats | Mask) -> bool:
    return bool((values == values[groups.example_row][groups.codes]).all())
