"""Guessing each column's role in a survey from its name and values, for `nonresp init`."""

import json
import re
from collections import defaultdict
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from nonresp.analysis.clues import MOST_CODES, MOST_LEVELS, Clues, likely_method, shares, words
from nonresp.analysis.codes import is_unfinished, meanings_of, named_meaning, read_as_statuses
from nonresp.analysis.design_columns import design_columns
from nonresp.analysis.statuses import pursued, status_columns
from nonresp.estimation.blanks import likely_skip_pattern
from nonresp.files.suspects import likely_id
from nonresp.sampling.coordinates import EASTING, LATITUDE, LONGITUDE, NORTHING
from nonresp.sampling.design import Design
from nonresp.sampling.edits import Edits
from nonresp.sampling.groups import Floats, Groups, Mask
from nonresp.sampling.replicated import numbered
from nonresp.sampling.sample import Sample

_ROLE_NAMES = {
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
_NOT_A_SURVEY_WEIGHT = re.compile(
    r"\b(k?g|lbs?|oz|grams|body|birth|fish|catch|carcass|dressed|live|cat|category|class|cell)\b"
)
_BASE, _FINAL = re.compile(r"base|design|initial"), re.compile(r"fi?nl|final|adj|\bcal|rake")
_SURVEY_WEIGHT = re.compile(f"{_FINAL.pattern}|wgt|svy|survey|sampl")
_ID = re.compile(r"(id|key|serial|seqn|licen[cs]e|permit)( (no|number|\d+))?$")
_PERHAPS_A_WEIGHT = re.compile(r"base|factor|fac ?exp|fexp|mult(iplier)?|pond\w*")
_SKIP_PATTERN_ADVICE = re.compile(r"\{when: \{(.*): (\[[^…]*\])\}, otherwise")


class Guesses:
    """The likely role of each column in a table.

    Roles are assigned in a fixed order, and each takes from the columns that are still unassigned.

    Attributes
    ----------
    choices : dict
        The columns that could have each role, the likeliest first.
    unsure : dict
        The columns that might have each role, where the evidence is too weak for a guess.
    coordinate_pairs : list of dict
        Pairs of columns that could be coordinates, keyed by x and y, or longitude and latitude.
    replicates : dict
        The options for `design.replicates`. It is empty if there are no replicate weights.
    """

    def __init__(self, columns: Clues) -> None:
        self.columns = columns
        self.choices: dict[str, list[str]] = {}
        self.unsure: dict[str, list[str]] = {}
        self.coordinate_pairs = self._coordinate_pairs()
        self.replicates: dict[str, object] = {}
        for role in ("year", "strata", "cluster"):
            self._choose(role, self._named_for(role))
        self._statuses = status_columns(columns, self.unassigned)
        self._choose("status", self._statuses.likely)
        if "status" not in self.choices:
            self._doubt("status", self._statuses.unsure)
        self._choose("weight", sorted(self._named_for("weight"), key=self._weight_rank))
        self._find_replicates()
        if "weight" not in self.choices:
            self._choose("probability", self._named_for("probability"))
        if not self.choices.keys() & {"weight", "probability"}:
            self._choose("weight", list(filter(self._looks_like_a_weight, self.unassigned)))
        if not self.replicates:
            self._choose("population", self._named_for("population"))
        self._find_design()
        self._choose("waves", self._named_for("waves"))
        self._choose("id", self._likely_ids())
        self._choose("count", self._likely_counts())

    def _choose(self, role: str, names: list[str]) -> None:
        if names:
            self.choices[role] = names

    def _doubt(self, role: str, names: list[str]) -> None:
        if names and role not in self.choices:
            self.unsure[role] = list(dict.fromkeys(names))

    @property
    def roles(self) -> dict[str, str]:
        """The likeliest column for each role."""
        return {role: names[0] for role, names in self.choices.items()}

    @property
    def unassigned(self) -> list[str]:
        """The columns with no role yet. Runners-up for the weight or the id count as assigned."""
        taken = {*self.roles.values(), *self.choices.get("id", [])}
        taken |= {*self.choices.get("weight", []), *self.choices.get("replicates", [])}
        taken |= {name for pair in self.coordinate_pairs for name in pair.values()}
        return [name for name in self.columns.titles if name not in taken]

    def _named_for(self, role: str) -> list[str]:
        """Return the unassigned columns whose name and values both suit the role."""
        named = [name for name in self.unassigned if re.fullmatch(_ROLE_NAMES[role], words(name))]
        return [name for name in named if self._values_suit(role, name)]

    def _values_suit(self, role: str, name: str) -> bool:
        columns, values = self.columns, self.columns.parsed(name)
        if role in ("strata", "cluster", "year"):
            return columns.is_complete(name)
        if np.isinf(values).any() or (values < 0).any():
            return False
        if role == "waves":  # A contact wave is blank for nonrespondents; a panel's wave is not.
            return not columns.is_complete(name)
        if role != "weight":
            return bool((values > 0).all() and (role != "probability" or values.max() <= 1))
        if _NOT_A_SURVEY_WEIGHT.search(words(name)) or not (values > 0).any():
            return False
        # A final weight is blank exactly under some status codes, unlike a measured body weight.
        final = _is_constant_within(self.codes, columns.blank[name]) and not (values < 1).any()
        return columns.is_complete(name) or final or bool(_SURVEY_WEIGHT.search(words(name)))

    def _weight_rank(self, name: str) -> tuple[bool, ...]:
        """Return a sort key that puts the likeliest weight first.

        Weights that are positive in every row come first. Then a base weight is preferred if there
        is a status column to adjust by, and a final weight if there is not.
        """
        preferred, avoided = (_BASE, _FINAL) if "status" in self.choices else (_FINAL, _BASE)
        incomplete = not (self.columns.parsed(name) > 0).all()
        return incomplete, not preferred.search(words(name)), bool(avoided.search(words(name)))

    def _find_replicates(self) -> None:
        """Look for replicate weights, and choose the full weight that is nearest to their mean."""
        columns, weights = self.columns, self.choices.get("weight", [])
        # The full weight may stand before its replicates, or after them.
        candidates = dict.fromkeys(weights[:3] + weights[-3:])
        prefixes = [prefix for name in candidates for prefix in columns.replicate_prefixes(name)]
        if not prefixes:
            return
        by_number = numbered(columns)[prefixes[0].casefold()]
        replicate_names = [name for number, name in by_number.items() if number]
        table = np.column_stack([columns.parsed(name) for name in replicate_names])
        mean = table.mean(axis=1)
        distances = {name: np.nansum(np.abs(columns.parsed(name) - mean)) for name in weights}
        self.choices["replicates"] = replicate_names
        self.replicates = {"prefix": prefixes[0]}
        del self.choices["weight"]
        if full_weights := [name for name in weights if name not in replicate_names]:
            full_weights.sort(key=distances.__getitem__)
            self.choices["weight"] = full_weights
            weight = columns.parsed(full_weights[0])
            self.replicates |= likely_method(table[weight > 0] / weight[weight > 0, None])

    def _coordinate_pairs(self) -> list[dict[str, str]]:
        """Return the pairs of columns whose names differ only in a word for east or north."""
        columns, pairs = self.columns, []
        names = {words(name).replace(" ", "_"): name for name in columns.titles}
        kinds = ("x", EASTING, "y", NORTHING), ("longitude", LONGITUDE, "latitude", LATITUDE)
        for east_key, east, north_key, north in kinds:
            eastings, northings = (
                {pattern.sub("", key): name for key, name in names.items() if pattern.search(key)}
                for pattern in (east, north)
            )
            pairs += [
                {east_key: eastings[stem], north_key: northings[stem]}
                for stem in eastings
                if stem in northings
            ]
        return [pair for pair in pairs if all(map(columns.is_position, pair.values()))]

    def _find_design(self) -> None:
        """Choose the strata and clusters that name and shape agree on, and list the doubtful."""
        columns, roles = self.columns, self.roles
        weight = roles.get("weight") or roles.get("probability")
        if not weight:
            named = [name for name in self.unassigned if _PERHAPS_A_WEIGHT.fullmatch(words(name))]
            self._doubt("weight", [name for name in named if self._values_suit("weight", name)])
        if self.replicates:
            return
        chosen = [roles[role] for role in ("strata", "cluster") if role in roles]
        weights = columns.parsed(weight) if weight else None
        found = design_columns(columns, chosen + self.unassigned, weights)
        for role in ("strata", "cluster"):
            self._choose(role, self.choices.get(role) or found.confirmed[role])
        weight_strata = self._weight_strata(weight) if weight else []
        # Many groups, each with a weight of its own, are as likely to be clusters as strata.
        if weight_strata and columns.levels[weight_strata[0]] <= MOST_LEVELS:
            self._choose("strata", self.choices.get("strata") or weight_strata)
        free = self.unassigned
        clusters = found.candidates("cluster") + found.grouping
        self._doubt("cluster", [name for name in clusters if name in free])
        strata = found.candidates("strata") + weight_strata
        self._doubt("strata", [name for name in strata if name in free])

    def _weight_strata(self, weight: str) -> list[str]:
        """Return the columns whose levels match the weight's values one to one, as strata may."""
        columns, levels = self.columns, self.columns.levels
        if not 1 < levels[weight] <= len(columns) / 5:
            return []
        alike = [
            name for name in self.unassigned if name != weight and levels[name] == levels[weight]
        ]
        complete = sorted(filter(columns.is_complete, alike), key=columns.is_text, reverse=True)
        weights = columns.groups([weight])
        return [name for name in complete if _is_constant_within(weights, columns.sort_key(name))]

    def _looks_like_a_weight(self, name: str) -> bool:
        """Return whether the values look like N / n: constant within strata, and not round."""
        values = self.columns.parsed(name)
        return bool(
            (values >= 1).all() and (values != values.round(2)).any() and self._weight_strata(name)
        )

    def _likely_ids(self) -> list[str]:
        columns = self.columns
        unique = [name for name in self.unassigned if columns.levels[name] == len(columns)]
        candidates = [*likely_id(columns, self.roles.values()), *filter(self._is_named_id, unique)]
        candidates += filter(columns.is_serial, unique)
        return list(
            filter(
                columns.is_complete, dict.fromkeys(name for name in candidates if name in unique)
            )
        )

    def _is_named_id(self, name: str) -> bool:
        columns = self.columns
        return bool(_ID.search(words(name))) and (columns.is_whole(name) or columns.is_text(name))

    def _likely_counts(self) -> list[str]:
        """Return the column that says how many units a row stands for, as a list of one or none.

        A table of counts has one row for each kind of unit, whereas a sample has many rows alike.
        """
        columns = self.columns
        named = self._named_for("count")
        last_column = [] if self.responded.all() else self.unassigned[-1:]
        for name in filter(columns.is_whole, named or last_column):
            several = columns.parsed(name) > 1
            if named and several.any() and not several[self.responded].any():
                return [name]  # Each respondent has a row, and the nonrespondents are tallied.
            complete = [
                other for other in self.unassigned if other != name and columns.is_complete(other)
            ]
            all_labels = all(map(columns.is_label, complete))
            repeats = columns.frame.drop(columns=name).duplicated()
            if "id" not in self.choices and all_labels and not repeats.any():
                return [name]
        return []

    @cached_property
    def codes(self) -> Groups:
        """The rows grouped by status code, or in one group if there is no status column."""
        return self.columns.groups(self.choices.get("status", [])[:1], exact=True)

    @cached_property
    def _blank_by_status(self) -> list[str]:
        """The columns that are filled in under some status codes, and blank under others."""
        meanings = np.array(list(map(named_meaning, self.codes.names)))
        respondent_codes = meanings == "respondent"
        unfinished = np.array(list(map(is_unfinished, self.codes.names)))
        nonrespondent_codes = (meanings == "nonrespondent") & ~unfinished
        # Nonrespondents who were followed up may have answers, so judge by the other rows, unless
        # a code has no others.
        judged = ~np.any([np.zeros(len(self.columns)), *self._followup_rows.values()], axis=0)
        judged |= (self.codes.sum(judged) == 0)[self.codes.codes]
        blank_shares = {
            name: shares(self.codes.take(judged), self.columns.unanswered[name][judged])
            for name in self.unassigned
        }
        return [
            name
            for name, share in blank_shares.items()
            if (np.ptp(share) > 0.5 or (share == 1)[self.codes.codes].mean() > 0.1)
            and (share[respondent_codes] < 1).all()
            # A column that nonrespondents have is from the frame, even if ineligible units lack it.
            and (share[nonrespondent_codes] > 0.5).all()
        ]

    @cached_property
    def _followup_rows(self) -> dict[str, Mask]:
        """The rows that were pursued, for each column that may be a follow-up's status."""
        names = [name for name in self._statuses.followups if name in self.unassigned]
        return {name: pursued(self.columns, name) for name in names}

    @cached_property
    def followup(self) -> dict[str, object]:
        """The options of a follow-up's status, or an empty mapping if there is no follow-up.

        A follow-up's column marks only nonrespondents, and some of those marked have answers.
        """
        columns = self.columns
        nonrespondent_codes = [
            code for code, meaning in self.meanings.items() if meaning == "nonrespondent"
        ]
        nonrespondents = np.isin(self.codes.names, nonrespondent_codes)[self.codes.codes]
        has_answer = np.any([~columns.unanswered[name] for name in self.outcomes], axis=0)
        answered = nonrespondents & has_answer
        for name, marked in self._followup_rows.items():
            codes = columns.groups([name], exact=True)
            by_meaning = defaultdict(list)
            evidence = zip(codes.names, shares(codes, answered), codes.sum(marked), strict=True)
            for code, share, marked_rows in evidence:
                likely = "respondent" if share > 0.5 else "nonrespondent"
                if marked_rows:
                    by_meaning[named_meaning(code) or likely].append(code)
            has_answers = answered[marked].any() or read_as_statuses(codes.names)
            if nonrespondents[marked].all() and has_answers and "respondent" in by_meaning:
                return {"column": name, **by_meaning}
        return {}

    @cached_property
    def not_pursued(self) -> dict[str, list[str]]:
        """The follow-up's column and its codes, such as "Not called", that must read as blanks."""
        if not self.followup:
            return {}
        name = str(self.followup["column"])
        unmarked = ~(self._followup_rows[name] | self.columns.blank[name])
        codes = sorted(set(self.columns.series(name)[unmarked]))
        return {name: codes} if codes else {}

    @cached_property
    def followup_strata(self) -> list[str]:
        """The covariates between whose levels the follow-up's rate differs beyond chance."""
        if not self.followup:
            return []
        marked = self._followup_rows[str(self.followup["column"])]
        rows = self.codes.rows(self.codes.sum(marked) > 0)
        rate, uneven = marked[rows].mean(), []
        if rate == 1 or "count" in self.choices:
            return []
        for name in self.covariates:
            groups = self.columns.groups([name]).take(rows)
            sizes = groups.sum()
            excess = (groups.sum(marked[rows]) - rate * sizes)[sizes > 0]
            chi_square = np.sum(excess**2 / sizes[sizes > 0]) / (rate * (1 - rate))
            if chdtrc(len(excess) - 1, chi_square) < 0.001:
                uneven.append(name)
        return uneven

    @cached_property
    def later_statuses(self) -> list[str]:
        """The other statuses, which only some units have, such as that of a panel's next wave."""
        columns = self.columns
        return [
            name
            for name in self.choices.get("status", [])[1:]
            if not columns.is_complete(name) and read_as_statuses(columns.groups([name]).names)
        ]

    @cached_property
    def code_columns(self) -> list[str]:
        """The columns with no role whose numbers seem to name units or places."""
        taken = {*self.covariates, *self.unsure.get("strata", []), *self.unsure.get("cluster", [])}
        return [
            name for name in self.unassigned if name not in taken and self.columns.is_code(name)
        ]

    @cached_property
    def meanings(self) -> dict[str, str | None]:
        """Each status code's likely meaning, or None where neither its words nor its rows tell."""
        if "status" not in self.choices:
            return {}
        columns = self.columns
        candidates = (name for name in self._blank_by_status if name not in self._followup_rows)
        answers = filter(columns.could_be_outcome, candidates)
        evidence = [~columns.unanswered[name] for name in answers]
        if not evidence:
            # The least likely base weight may be a final weight, which only respondents have.
            evidence = [columns.parsed(name) > 0 for name in self.choices.get("weight", [])[-1:]]
        answered = np.any(evidence or [np.zeros(len(columns), dtype=bool)], axis=0)
        return meanings_of(self.codes.names, shares(self.codes, answered & ~self._reached_later))

    @cached_property
    def _reached_later(self) -> Mask:
        """The rows that a follow-up marks, under the codes that it took only a subsample of."""
        marked = np.any([np.zeros(len(self.columns)), *self._followup_rows.values()], axis=0)
        return np.asarray(marked & self.codes.rows(shares(self.codes, marked) < 1))

    @cached_property
    def responded(self) -> Mask:
        """The rows of the likely respondents, or every row if no code seems to mean a response."""
        answered = [meaning in ("respondent", "partial") for meaning in self.meanings.values()]
        return np.array(answered)[self.codes.codes] if any(answered) else self.codes.codes >= 0

    @cached_property
    def outcomes(self) -> list[str]:
        """The likely outcomes: columns whose blanks follow the status, or else any measurements."""
        columns = self.columns
        excluded = {*self.later_statuses, *self.unsure.get("weight", [])}
        excluded |= {*self.unsure.get("cluster", []), *self.unsure.get("strata", [])[:1]}
        excluded |= {
            name for name in self._followup_rows if read_as_statuses(columns.groups([name]).names)
        }
        answered = [
            name
            for name in self.unassigned
            if name not in excluded and not columns.blank[name][self.responded].all()
        ]
        following = [name for name in answered if name in self._blank_by_status]
        outcomes = list(filter(columns.could_be_outcome, following))
        measurements = filter(self._is_measurement, filter(columns.could_be_outcome, answered))
        return sorted(outcomes or measurements, key=columns.is_text)

    def _is_measurement(self, name: str) -> bool:
        if name not in self.covariates:
            label = self.columns.is_text(name) and self.columns.is_complete(name)
            return not (label or self._is_named_id(name))
        # Codes seldom start at 0, as counts and shares do.
        return bool(self.responded.all() and self.columns.parsed(name).min() == 0)

    @cached_property
    def covariates(self) -> list[str]:
        """The columns with a few levels that are known for every unit, and restate no status."""
        known = filter(self.columns.is_label, self.choices.get("strata", [])[:1] + self.unassigned)
        sides = [rows for rows in (self.responded, ~self.responded) if rows.sum() > MOST_CODES / 2]
        return [
            name
            for name in known
            if all(self.columns.series(name)[rows].nunique() > 1 for rows in sides)
            and name not in self.unsure.get("weight", [])
        ]

    @cached_property
    def frame_measurements(self) -> list[str]:
        """The other numeric columns known for every unit, which may be frame data or answers."""
        columns, taken = self.columns, {*self.covariates, *self.outcomes}
        taken |= {name for names in self.unsure.values() for name in names}
        known = [
            name for name in self.unassigned if name not in taken and columns.is_complete(name)
        ]
        numbers = [name for name in known if not (columns.is_text(name) or self._is_named_id(name))]
        return [
            name for name in numbers if columns.levels[name] > 1 and columns.could_be_outcome(name)
        ]

    def skip_patterns(self, names: list[str]) -> dict[str, dict[str, list[str]]]:
        """Return the skip pattern of each column in `names` that an estimate would warn about.

        A pattern maps the filter question to the codes of those who were asked the item.
        """
        if not names or self.responded.sum() < 2:
            return {}
        columns = self.columns
        # A status is no filter, and a code for no answer is a blank and not a reason for one.
        usable = [name for name in self.unassigned if name not in self.later_statuses]
        respondents = columns.frame[usable].copy()
        for name in respondents.columns:
            if codes := columns.missing_codes[name]:
                respondents[name] = respondents[name].mask(columns.equal_to(name, codes))
        respondents = respondents[self.responded]
        sample = Sample.of(respondents, Design(), None, Edits())
        matches = {
            name: _SKIP_PATTERN_ADVICE.search(likely_skip_pattern(sample, name) or "")
            for name in names
        }
        return {
            name: {when[1]: json.loads(when[2])}
            for name, when in matches.items()
            if when and when[1] not in self.unsure.get("status", [])
        }


def _is_constant_within(groups: Groups, values: Floats | Mask) -> bool:
    return bool((values == values[groups.example_row][groups.codes]).all())
