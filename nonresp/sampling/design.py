"""How the sample was drawn: the options, and the base weights and stages that they imply."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from nonresp.errors import DesignWarning, InputError, listing, plural, quoted
from nonresp.options import Names, Options, as_tuple
from nonresp.sampling.columns import Columns, require_labels
from nonresp.sampling.coordinates import OptionalCoordinates
from nonresp.sampling.groups import Floats, Groups, Integers, Mask, divide
from nonresp.sampling.labels import NUMBER
from nonresp.sampling.replicated import ReplicateColumns, Replicated
from nonresp.sampling.stages import Stage
from nonresp.sampling.status import Disposition

WEIGHT_TOLERANCE = 0.01


def _as_sizes(population: Any) -> tuple[Any, ...]:
    sizes = as_tuple(population)
    if any(isinstance(size, bool | dict | list) for size in sizes):
        raise InputError("give a number, a column, a list of these by stage, or 'census'.")
    return tuple(float(size) if NUMBER.fullmatch(str(size)) else size for size in sizes)


class Design(Options):
    """The sampling design.

    A unit drawn with probability π has the base weight d = 1 / π (Horvitz and Thompson, 1952).

    Parameters
    ----------
    weight, probability : str, optional
        The column of base weights, or of inclusion probabilities. Name at most one. Weights that
        are 0 or blank for every nonrespondent are taken as final ones, adjusted elsewhere.
    strata : str or list of str, optional
    cluster : str or list of str, optional
        One column for each stage. Labels may repeat across strata and across earlier stages.
    population : number, str, list of these by stage, or "census", optional
        The number of units that each stage drew from. It gives the finite-population correction,
        and the weights when none are named. With one entry more than `cluster`, the rows are the
        last stage.
    count : str, optional
        A column that says how many identical units each row stands for.
    lonely : {"stop", "centre", "merge"}
        What to do about a stratum with one sampled unit that was not taken with certainty.
    stage_weights : str or list of str, optional
        In place of `weight` and `population`: for each stage, a column that holds the population
        over the sample size.
    replacement : bool, optional
        False if `weight` or `probability` gives the chances of a draw without replacement. The
        variance is then Deville's (1999) approximation.
    coordinates : list of str or mapping, optional
        The sites' projected `[x, y]`, or their `longitude` and `latitude`. Alone, they give only
        the report's map.
    balanced : bool
        Whether the sample was drawn spatially balanced, as by GRTS. The default variance is then
        the local one, which is too small for any other sample.
    replicates : mapping, optional
        Replicate weights in the data, as in `{"prefix": "PWGTP", "method": "sdr"}`. They then give
        the default variance.

    Examples
    --------
    >>> import pandas as pd, nonresp as nr
    >>> rows = pd.DataFrame({"basin": ["east", "east", "west", "west"], "lakes": [20, 20, 50, 50]})
    >>> nr.Survey(rows, nr.Design(strata="basin", population="lakes")).weights.tolist()
    [10.0, 10.0, 25.0, 25.0]
    """

    weight: str | None = None
    probability: str | None = None
    strata: Names = ()
    cluster: Names = ()
    population: Annotated[tuple[float | str, ...], BeforeValidator(_as_sizes)] = ()
    count: str | None = None
    lonely: Literal["stop", "centre", "center", "merge"] = "stop"
    stage_weights: Names = ()
    replacement: bool | None = None
    coordinates: OptionalCoordinates = None
    balanced: bool = False
    replicates: ReplicateColumns | None = None

    def _check(self) -> None:
        corrected = self.population or self.replacement is False
        if self.replicates and (corrected or self.balanced or not self.weight):
            raise InputError(
                "replicates need the weight that they go with, and carry the rest of the design"
                " themselves. Name weight, and none of population, replacement and balanced."
            )
        if self.balanced and not self.coordinates:
            raise InputError("balanced needs the sites' coordinates, as in coordinates: [x, y].")
        if self.weight and self.probability:
            raise InputError("Name either weight or probability, not both.")
        if self.stage_weights and (self.weight or self.probability or self.population):
            raise InputError("stage_weights give the weights and the population: name neither.")
        if self.stage_weights and not 0 <= len(self.stage_weights) - len(self.cluster) <= 1:
            raise InputError(
                "Give one of stage_weights for each cluster column, and one more if the rows were"
                " sampled within the last."
            )
        sized = self.population or self.stage_weights
        if self.replacement and sized:
            raise InputError("With replacement there is no population to correct for: drop it.")
        if self.replacement is False and bool(sized) == bool(self.weight or self.probability):
            raise InputError(
                "replacement: false takes each unit's chance from weight or probability. Name one"
                " of those, and no population; or, for equal chances, population alone."
            )
        if "census" in self.population and len(self.population) > 1:
            raise InputError("'census' covers every stage: give it as the whole of population.")
        if len(self.population) > len(self.cluster) + 1:
            raise InputError(
                f"population has {len(self.population)} entries, but cluster names "
                f"{plural(len(self.cluster), 'column')}. Give one entry for each cluster column, "
                "and one more if the rows were sampled within the last."
            )


@dataclass(frozen=True, eq=False)
class Layout:
    """A design applied to rows. `weight` is for one unit, of which a row has `count`."""

    weight: Floats
    count: Floats
    strata: Groups
    stages: list[Stage]
    fraction: Floats
    """By row, the product of the sampling fractions that the stages' variance corrects for."""
    scaled: bool
    """Whether the weights reach a population, rather than being 1 for want of any."""
    positions: Floats | None = None
    """Rows by their two coordinates."""
    replicated: Replicated | None = None

    @property
    def is_census(self) -> bool:
        return bool(self.fraction.min() == 1)

    def warn_if_hidden(self, what: str) -> None:
        """For work that needs the clusters themselves, where only replicates show them."""
        if self.replicated and not self.stages[0].clusters:
            DesignWarning.warn(
                f"Only the replicate weights show this design's clusters, and {what} cannot use"
                " them, so the standard errors may be too small. Name cluster too, if it is known."
            )


def read_counts(design: Design, columns: Columns) -> Floats:
    if design.count is None:
        return np.ones(len(columns))
    count = columns.numbers(design.count)
    sound = (count >= 0) & (count == np.round(count))
    _require(sound, count, design.count, "whole numbers, zero or more")
    return count


def weightless_rows(design: Design, columns: Columns, disposition: Integers, demoted: Mask) -> Mask:
    """The rows to which a column of final weights gives nothing. Base weights leave out none."""
    weight = columns.numbers(design.weight) if design.weight else np.ones(len(columns))
    weightless = (np.isnan(weight) | (weight == 0)) & (disposition != Disposition.RESPONDENT)
    silent = (disposition == Disposition.NONRESPONDENT) | (disposition == Disposition.UNKNOWN)
    if not weightless.any() or (silent & ~weightless & ~demoted).any():
        return np.zeros(len(columns), dtype=bool)
    corrected = design.population or design.replacement is False
    if corrected and (design.cluster or "census" in design.population):
        raise InputError(
            f"'{design.weight}' holds final weights, so this finite-population correction would"
            " remove the variance from nonresponse too. Leave it out, or name the base weights."
        )
    if not design.replicates:
        DesignWarning.warn(
            f"'{design.weight}' is 0 or blank for {plural(weightless.sum(), 'row')} without"
            " answers, so it was read as final weights, adjusted elsewhere. The standard errors"
            " leave that adjustment out. If the weights were not adjusted, fill in those rows."
        )
    return weightless


def lay_out(design: Design, columns: Columns, final: bool = False) -> Layout:
    """Check the design against the data, and work out its stages, and weights unless `final`."""
    rows, count = len(columns), read_counts(design, columns)
    named = _named_weight(design, columns)
    strata = columns.groups(design.strata)
    require_labels(strata, None, "Every sampled unit has a stratum: fill those cells.")
    census = design.population == ("census",)
    depth = max(len(design.cluster), len(design.population), len(design.stage_weights), 1)

    stages: list[Stage] = []
    parents = strata
    fraction: Floats = np.ones(rows)
    taken: Floats
    for place in range(depth):
        units = None
        if place < len(design.cluster):
            labels = columns.groups([design.cluster[place]], exact=True)
            require_labels(labels, None, "Every sampled unit has a cluster: fill those cells.")
            units = parents.cross(labels)
        drawn = parents.sum(count) if units is None else parents.take(units.example_row).sum()
        chance = None if place or census else _own_chance(design, named, units)
        sure = 0.0 if chance is None else parents.sum((chance == 1) * _per_unit(units, count))
        if census:
            taken = np.ones(parents.size)
        elif chance is not None and not design.population:
            taken = np.zeros(parents.size)
        elif design.stage_weights:
            taken = 1 / _stage_weight(design.stage_weights[place], columns, parents)
        elif place < len(design.population):
            size = _population(design, place, columns, parents, drawn, named)
            taken = divide(drawn - sure, size - sure, otherwise=1.0)
        else:
            taken = _certainty(parents, drawn, None if place or design.replicates else named)
        taken = taken[parents.codes] if chance is None else np.maximum(taken[parents.codes], chance)
        if place == 0 or fraction.any():
            stage, lonely = Stage.of(units, parents, count, fraction * (1 - taken)), design.lonely
            if chance is not None:
                # A stratum that only certainty leaves with one unit need not stop the analysis.
                lonely = "centre" if lonely == "stop" and not stage.lone.any() else lonely
                stage = stage.by_chance()
            stages.append(stage.without_lone(lonely))
        fraction = fraction * taken
        parents = units or parents

    covered = census or depth in (len(design.population), len(design.stage_weights))
    implied = 1 / fraction if covered and not final else None
    weight = _settle_weight(design, named, implied)
    scaled = weight is not None
    weight = np.ones(rows) if weight is None else weight
    positions = design.coordinates.read(columns) if design.coordinates else None
    replicated = None
    if design.replicates:
        replicated = design.replicates.read(columns, str(design.weight), weight)
    return Layout(weight, count, strata, stages, fraction, scaled, positions, replicated)


def _named_weight(design: Design, columns: Columns) -> Floats | None:
    if design.weight:
        weight = columns.numbers(design.weight)
        expected = "a positive weight for every sampled unit (or, if final, for respondents alone)"
        _require(weight > 0, weight, design.weight, expected)
        return weight
    if design.probability:
        chance = columns.numbers(design.probability)
        sound = (chance > 0) & (chance <= 1)
        _require(sound, chance, design.probability, "probabilities above 0 and at most 1")
        return 1 / chance
    return None


def _settle_weight(design: Design, named: Floats | None, implied: Floats | None) -> Floats | None:
    if named is None and implied is None and design.population:
        raise InputError(
            "population does not cover every cluster stage, so it cannot give the weights. "
            "Add an entry for each stage, or name a weight column."
        )
    if named is None or implied is None:
        return implied if named is None else named
    off = np.abs(named / implied - 1) > WEIGHT_TOLERANCE
    if off.any():
        row = off.argmax()
        DesignWarning.warn(
            f"The weights from '{design.weight or design.probability}' disagree with population "
            f"over sample size in {plural(off.sum(), 'row')}, such as {named[row]:.6g} against "
            f"{implied[row]:.6g}. The weights were used as given, and population only for the "
            "finite-population correction. Check both, and that nonrespondents are in the data."
        )
    return named


def _own_chance(design: Design, weight: Floats | None, units: Groups | None) -> Floats | None:
    """By row, the first stage's chance of its unit, if that counts in any unit's variance."""
    if weight is None or not (design.probability or design.replacement is False):
        return None
    chance = np.where(np.isclose(weight, 1, rtol=1e-9), 1, 1 / weight)
    _require(chance <= 1, weight, str(design.weight), "weights of 1 or more, without replacement")
    if units is not None:
        # The rows' chances include later stages, whose variance the first then has to carry.
        chance = units.least(chance)[units.codes]
    if design.replacement is False:
        return chance
    return (chance == 1) * 1.0 if (chance == 1).any() else None


def _per_unit(units: Groups | None, count: Floats) -> Floats:
    """By row, how many of the stage's units it makes up."""
    return count if units is None else np.isin(np.arange(len(count)), units.example_row) * 1.0


def _certainty(strata: Groups, drawn: Floats, weight: Floats | None) -> Floats:
    """Without population sizes, only a lone unit of weight 1 is known to be the whole stratum."""
    if weight is None or (drawn > 1).all():
        return np.zeros(strata.size)
    certain = (drawn == 1) & (strata.sum(weight != 1) == 0) & (strata.size > 1)
    if certain.any():
        DesignWarning.warn(
            f"In {strata.where(certain)}, the only sampled unit has weight 1, so it counts as "
            "taken with certainty and adds no sampling variance. Check that it was."
        )
    return certain.astype(np.float64)


def _stage_weight(name: str, columns: Columns, parents: Groups) -> Floats:
    values = columns.numbers(name)
    _require(values >= 1, values, name, "weights of 1 or more")
    weights = values[parents.example_row]
    if (varies := parents.sum(~np.isclose(values, weights[parents.codes])) > 0).any():
        raise InputError(
            f"'{name}' has more than one value in {parents.where(varies)}, so it is not the"
            " population over the sample size. For unequal probabilities, name it as weight."
        )
    return weights


def _population(
    design: Design,
    place: int,
    columns: Columns,
    parents: Groups,
    drawn: Floats,
    weight: Floats | None,
) -> Floats:
    """The number of units that this stage drew from, in each stratum or parent cluster."""
    given = design.population[place]
    if isinstance(given, str):
        values = columns.numbers(given)
        _require(values > 0, values, given, "a population size in every row")
        sizes = values[parents.example_row]
        varies = parents.sum(values != sizes[parents.codes]) > 0
        if varies.any():
            raise InputError(
                f"Population column '{given}' has more than one value in {parents.where(varies)}. "
                "Give one size for each stratum or cluster, and check that strata are named."
            )
    else:
        sizes = np.full(parents.size, given)
        if place == 0 and parents.size > 1:
            implied = (sizes / drawn)[parents.codes]
            if weight is None or not np.allclose(weight, implied, WEIGHT_TOLERANCE):
                raise InputError(
                    f"population is the one number {given:g}, but {quoted(design.strata)} has "
                    f"{parents.size} strata. Name a column that holds each stratum's size."
                )
    over = drawn > sizes
    if over.any():
        first = over.argmax()
        raise InputError(
            f"The sample is larger than its population in {parents.where(over)}: "
            f"{drawn[first]:,.0f} units drawn from {sizes[first]:,.10g}. Check that population "
            f"('{given}') is a count of the units at stage {place + 1}, not a fraction."
        )
    return sizes


def _require(sound: Mask, values: Floats, column: str, expected: str) -> None:
    if not sound.all():
        found = ("a blank" if np.isnan(own) else f"{own:g}" for own in np.unique(values[~sound]))
        raise InputError(
            f"Column '{column}' must hold {expected}, but has {listing(found)} in "
            f"{plural((~sound).sum(), 'row')}. Correct those rows, or remove them if they were "
            "not sampled."
        )
