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
"""The relative gap allowed between a named weight and population size over sample size."""


def _as_sizes(population: Any) -> tuple[Any, ...]:
    """Return the `population` option as a tuple with a number or a name for each stage."""
    sizes = as_tuple(population)
    if any(isinstance(size, bool | dict | list) for size in sizes):
        raise InputError("give a number, a column, a list of these by stage, or 'census'.")
    return tuple(float(size) if NUMBER.fullmatch(str(size)) else size for size in sizes)


class Design(Options):
    """The sampling design.

    A unit drawn with probability π has the base weight d = 1 / π (Horvitz and Thompson, 1952).

    Parameters
    ----------
    weight : str, optional
        The column of base weights. Weights that are 0 or blank for every nonrespondent are taken as
        final weights, adjusted elsewhere. A respondent with a weight of 0 counts for nothing.
    probability : str, optional
        The column of inclusion probabilities, in place of `weight`.
    strata : str or list of str, optional
        The columns whose combinations of labels form the strata.
    cluster : str or list of str, optional
        The columns that identify the sampled clusters, one for each stage. Labels may repeat across
        strata and across earlier stages.
    population : number, str, list of these by stage, or "census", optional
        The number of units that each stage drew from. It gives the finite-population correction,
        and the weights when none are named. With one entry more than `cluster`, the rows are the
        last stage.
    count : str, optional
        A column that says how many identical units each row stands for.
    lonely : {"stop", "centre", "merge"}
        What to do about a stratum with one sampled unit that was not taken with certainty: stop
        with an error, compare the unit with the mean of all units, or merge strata.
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
        has_fpc = self.population or self.replacement is False
        if self.replicates and (has_fpc or self.balanced or not self.weight):
            raise InputError(
                "replicates need the weight that they go with, and carry the rest of the design"
                " themselves. Name weight, and none of population, replacement and balanced."
            )
        if self.balanced and not self.coordinates:
            raise InputError("balanced needs the sites' coordinates, as in coordinates: [x, y].")
        if self.weight and self.probability:
            raise InputError("Name either weight or probability, not both.")
        if self.stage_weights and (self.weight or self.probability or self.population):
            raise InputError(
                "stage_weights already give the weights and the population sizes. Remove weight,"
                " probability and population, or else remove stage_weights."
            )
        if self.stage_weights and not 0 <= len(self.stage_weights) - len(self.cluster) <= 1:
            raise InputError(
                "Give one of stage_weights for each cluster column, and one more if the rows were"
                " sampled within the last stage's clusters."
            )
        has_sizes = self.population or self.stage_weights
        if self.replacement and has_sizes:
            raise InputError(
                "A sample drawn with replacement has no population to correct for. Remove either"
                " replacement: true, or population and stage_weights."
            )
        if self.replacement is False and bool(has_sizes) == bool(self.weight or self.probability):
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
                "and one more if the rows were sampled within the last stage's clusters."
            )


@dataclass(frozen=True, eq=False)
class Layout:
    """A design applied to the rows of a sample: their base weights, strata and stages."""

    weight: Floats
    """The base weight of one of each row's units, with the shape (rows,)."""
    count: Floats
    """The number of identical sampled units that each row stands for, with the shape (rows,)."""
    strata: Groups
    """Each row's stratum at the first stage."""
    stages: list[Stage]
    """The stages that enter the variance, in order.

    A later stage is left out if the earlier fractions are 0 in every row, because the variance
    between the earlier units then includes its variance.
    """
    fraction: Floats
    """The product of the sampling fractions that the variance corrects for: shape (rows,).

    It is 1 in a census, and 0 where a stage is treated as drawn with replacement.
    """
    expands_to_population: bool
    """Whether the weights expand to a population. If the design gives none, they are all 1."""
    positions: Floats | None = None
    """Each row's coordinates, east then north, with the shape (rows, 2)."""
    replicated: Replicated | None = None
    """The replicate weights that came with the data, if any."""

    @property
    def is_census(self) -> bool:
        return bool(self.fraction.min() == 1)

    def warn_if_hidden(self, method: str) -> None:
        """Warn that `method` needs the clusters, if only the replicate weights reflect them."""
        if self.replicated and not self.stages[0].clusters:
            DesignWarning.warn(
                f"Only the replicate weights show this design's clusters, and {method} cannot use"
                " them, so the standard errors may be too small. Name cluster too, if it is known."
            )


def read_counts(design: Design, columns: Columns) -> Floats:
    """Return the number of units that each row stands for: 1, unless the design has `count`."""
    if design.count is None:
        return np.ones(len(columns))
    count = columns.numbers(design.count)
    valid = (count >= 0) & (count == np.round(count))
    _require_valid(valid, count, design.count, "whole numbers, zero or more")
    return count


def rows_weighted_zero(design: Design, columns: Columns, responded: Mask) -> Mask:
    """Return a mask of the rows with a weight of 0 if a respondent is among them, or else of none.

    A file gives such a weight to units that answered, but are outside the sample that the weight
    describes, as when it is the weight of a subsample.
    """
    if not design.weight:
        return np.zeros(len(columns), dtype=bool)
    is_zero = columns.numbers(design.weight) == 0
    if not (is_zero & responded).any():
        return np.zeros(len(columns), dtype=bool)
    if is_zero[responded].all():
        raise InputError(
            f"'{design.weight}' is 0 for every respondent, so there is nothing to estimate from."
            " Check the weight's column, and the codes listed as respondent."
        )
    if design.replicates:
        design.replicates.check_left_out(columns, design.weight, is_zero & responded)
    return is_zero


def weightless_rows(design: Design, columns: Columns, disposition: Integers, demoted: Mask) -> Mask:
    """Return a mask of the rows without a weight if the weights are final, or else of no rows.

    The weights are final if they are 0 or blank in some row that is not a respondent, and in every
    row that is a nonrespondent or of unknown eligibility. A `demoted` row may have a weight, since
    whoever made the weights took it for a respondent.
    """
    weight = columns.numbers(design.weight) if design.weight else np.ones(len(columns))
    weightless = (np.isnan(weight) | (weight == 0)) & (disposition != Disposition.RESPONDENT)
    unanswered = (disposition == Disposition.NONRESPONDENT) | (disposition == Disposition.UNKNOWN)
    if not weightless.any() or (unanswered & ~weightless & ~demoted).any():
        return np.zeros(len(columns), dtype=bool)
    has_fpc = design.population or design.replacement is False
    if has_fpc and (design.cluster or "census" in design.population):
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
    """Check the design against the data, and work out its stages and base weights.

    If the weights are `final`, they are not compared with population size over sample size.
    """
    rows, count = len(columns), read_counts(design, columns)
    named_weight = _named_weight(design, columns)
    strata = columns.groups(design.strata)
    require_labels(strata, None, "Every sampled unit has a stratum: fill those cells.")
    census = design.population == ("census",)
    stage_count = max(len(design.cluster), len(design.population), len(design.stage_weights), 1)

    stages: list[Stage] = []
    # A stage draws within the design's strata at first, and then within the last stage's clusters.
    stage_strata = strata
    fraction: Floats = np.ones(rows)
    stratum_fraction: Floats
    for stage_index in range(stage_count):
        is_first = stage_index == 0
        clusters = None  # None where the stage draws the rows themselves.
        if stage_index < len(design.cluster):
            labels = columns.groups([design.cluster[stage_index]], exact=True)
            require_labels(labels, None, "Every sampled unit has a cluster: fill those cells.")
            clusters = stage_strata.cross(labels)
        if clusters is None:
            sample_size = stage_strata.sum(count)
        else:
            sample_size = stage_strata.take(clusters.example_row).sum()

        chance = None
        if is_first and not census:
            chance = _first_stage_chance(design, named_weight, clusters)
        certainties: Floats | float = 0.0
        if chance is not None:
            certainties = stage_strata.sum((chance == 1) * _units_in_row(clusters, count))

        if census:
            stratum_fraction = np.ones(stage_strata.size)
        elif chance is not None and not design.population:
            stratum_fraction = np.zeros(stage_strata.size)
        elif design.stage_weights:
            column_name = design.stage_weights[stage_index]
            stratum_fraction = 1 / _stage_weight(column_name, columns, stage_strata)
        elif stage_index < len(design.population):
            population_size = _population_sizes(
                design, stage_index, columns, stage_strata, sample_size, named_weight
            )
            # The fraction is that of the units which were left to chance.
            stratum_fraction = divide(
                sample_size - certainties, population_size - certainties, otherwise=1.0
            )
        else:
            first_stage_weight = named_weight if is_first and not design.replicates else None
            stratum_fraction = _certain_strata(stage_strata, sample_size, first_stage_weight)
        stage_fraction = stratum_fraction[stage_strata.codes]
        if chance is not None:
            stage_fraction = np.maximum(stage_fraction, chance)

        if is_first or fraction.any():
            stage = Stage.of(clusters, stage_strata, count, fraction * (1 - stage_fraction))
            lonely = design.lonely
            if chance is not None:
                # Setting the certainties apart may leave a stratum with one unit. That is no fault
                # of the design, so it need not stop the analysis.
                if lonely == "stop" and not stage.lone.any():
                    lonely = "centre"
                stage = stage.with_unequal_probabilities()
            stages.append(stage.with_lonely_remedy(lonely))
        fraction = fraction * stage_fraction
        stage_strata = clusters or stage_strata

    all_fractions_known = census or stage_count in (
        len(design.population),
        len(design.stage_weights),
    )
    implied_weight = 1 / fraction if all_fractions_known and not final else None
    weight = _choose_weight(design, named_weight, implied_weight)
    scaled = weight is not None
    weight = np.ones(rows) if weight is None else weight
    positions = design.coordinates.read(columns) if design.coordinates else None
    replicated = None
    if design.replicates:
        replicated = design.replicates.read(columns, str(design.weight), weight)
    return Layout(weight, count, strata, stages, fraction, scaled, positions, replicated)


def _named_weight(design: Design, columns: Columns) -> Floats | None:
    """Return each row's weight from the column `weight` or `probability`, if either is named."""
    if design.weight:
        weight = columns.numbers(design.weight)
        expected = "a positive weight for every sampled unit (or, if final, for respondents alone)"
        _require_valid(weight > 0, weight, design.weight, expected)
        return weight
    if design.probability:
        chance = columns.numbers(design.probability)
        valid = (chance > 0) & (chance <= 1)
        _require_valid(valid, chance, design.probability, "probabilities above 0 and at most 1")
        return 1 / chance
    return None


def _choose_weight(design: Design, named: Floats | None, implied: Floats | None) -> Floats | None:
    """Return the `named` weights, or else the weights `implied` by the sampling fractions.

    Each is of shape (rows,), or None if the design does not give it. Warn if the two disagree.
    """
    if named is None and implied is None and design.population:
        raise InputError(
            "population does not cover every cluster stage, so it cannot give the weights. "
            "Add an entry for each stage, or name a weight column."
        )
    if named is None or implied is None:
        return implied if named is None else named
    disagrees = np.abs(named / implied - 1) > WEIGHT_TOLERANCE
    if disagrees.any():
        row = disagrees.argmax()
        DesignWarning.warn(
            f"The weights from '{design.weight or design.probability}' disagree with population "
            f"over sample size in {plural(disagrees.sum(), 'row')}, such as {named[row]:.6g}"
            f" against {implied[row]:.6g}. The weights were used as given, and population only for"
            " the finite-population correction. Check both, and that nonrespondents are in the"
            " data."
        )
    return named


def _first_stage_chance(
    design: Design, weight: Floats | None, clusters: Groups | None
) -> Floats | None:
    """Return the inclusion probability of each row's primary unit, as the variance uses it.

    The shape is (rows,). Under `replacement: false`, every probability counts. Otherwise only a
    `probability` of 1 does, and the rest are returned as 0. None means that no probability counts.
    """
    if weight is None or not (design.probability or design.replacement is False):
        return None
    chance = np.where(np.isclose(weight, 1, rtol=1e-9), 1, 1 / weight)
    _require_valid(
        chance <= 1, weight, str(design.weight), "weights of 1 or more, without replacement"
    )
    if clusters is not None:
        # A row's chance includes the later stages, so it is at most its cluster's. Taking the least
        # errs toward a larger first-stage variance, which has to cover those stages too.
        chance = clusters.minimum(chance)[clusters.codes]
    if design.replacement is False:
        return chance
    return (chance == 1) * 1.0 if (chance == 1).any() else None


def _units_in_row(clusters: Groups | None, count: Floats) -> Floats:
    """Return how many of a stage's units each row counts as. One row counts for each cluster."""
    return count if clusters is None else np.isin(np.arange(len(count)), clusters.example_row) * 1.0


def _certain_strata(strata: Groups, sample_size: Floats, weight: Floats | None) -> Floats:
    """Return each stratum's sampling fraction, 1 or 0, where no population sizes are given.

    Only a lone unit of weight 1, in one of several strata, is taken to be its whole stratum.
    """
    if weight is None or (sample_size > 1).all():
        return np.zeros(strata.size)
    certain = (sample_size == 1) & (strata.sum(weight != 1) == 0) & (strata.size > 1)
    if certain.any():
        DesignWarning.warn(
            f"In {strata.where(certain)}, the only sampled unit has weight 1, so it counts as "
            "taken with certainty and adds no sampling variance. Check that it was."
        )
    return certain.astype(np.float64)


def _stage_weight(column_name: str, columns: Columns, strata: Groups) -> Floats:
    """Return the one value of a `stage_weights` column in each of the stage's strata."""
    values = columns.numbers(column_name)
    _require_valid(values >= 1, values, column_name, "weights of 1 or more")
    weights = values[strata.example_row]
    if (varies := strata.sum(~np.isclose(values, weights[strata.codes])) > 0).any():
        raise InputError(
            f"'{column_name}' has more than one value in {strata.where(varies)}, so it is not the"
            " population over the sample size. For unequal probabilities, name it as weight."
        )
    return weights


def _population_sizes(
    design: Design,
    stage_index: int,
    columns: Columns,
    strata: Groups,
    sample_size: Floats,
    weight: Floats | None,
) -> Floats:
    """Return the number of units that a stage drew from in each of its strata.

    After the first stage, the `strata` are the clusters of the stage before. `sample_size` and the
    result have the shape (strata,), and `weight` has the shape (rows,).
    """
    entry = design.population[stage_index]
    if isinstance(entry, str):
        values = columns.numbers(entry)
        _require_valid(values > 0, values, entry, "a population size in every row")
        sizes = values[strata.example_row]
        varies = strata.sum(values != sizes[strata.codes]) > 0
        if varies.any():
            raise InputError(
                f"Population column '{entry}' has more than one value in {strata.where(varies)}. "
                "Give one size for each stratum or cluster, and check that strata are named."
            )
    else:
        sizes = np.full(strata.size, entry)
        if stage_index == 0 and strata.size > 1:
            implied = (sizes / sample_size)[strata.codes]
            if weight is None or not np.allclose(weight, implied, WEIGHT_TOLERANCE):
                raise InputError(
                    f"population is the one number {entry:g}, but {quoted(design.strata)} has "
                    f"{strata.size} strata. Name a column that holds each stratum's size."
                )
    oversampled = sample_size > sizes
    if oversampled.any():
        first = oversampled.argmax()
        raise InputError(
            f"The sample is larger than its population in {strata.where(oversampled)}: "
            f"{sample_size[first]:,.0f} units drawn from {sizes[first]:,.10g}. Check that"
            f" population ('{entry}') is a count of the units at stage {stage_index + 1}, not a"
            " fraction."
        )
    return sizes


def _require_valid(valid: Mask, values: Floats, column: str, expected: str) -> None:
    """Stop unless every row is `valid`, saying what the column must hold and what it has."""
    if not valid.all():
        bad_values = (
            "a blank" if np.isnan(value) else f"{value:g}" for value in np.unique(values[~valid])
        )
        raise InputError(
            f"Column '{column}' must hold {expected}, but has {listing(bad_values)} in "
            f"{plural((~valid).sum(), 'row')}. Correct those rows, or remove them if they were "
            "not sampled."
        )
