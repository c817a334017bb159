"""The columns that an analysis uses, and what it uses each of them for."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain

from nonresp.analysis.loading import LoadedAnalysis
from nonresp.errors import InputError
from nonresp.informative.followup import Followup
from nonresp.sampling.columns import Columns
from nonresp.sampling.design import Design
from nonresp.sampling.replicated import numbered
from nonresp.sampling.status import Status
from nonresp.weighting.base import Step

REPLICATE = "replicate weight"
IDENTIFYING = {"id", "cluster", "coordinate"}
"""The uses of columns whose values could point to one person or place, and so are never shown."""

Uses = Iterator[tuple[str, Sequence[str | None]]]
"""Pairs of a use and the names of the columns that have it. None stands for an unset option."""


def uses_by_column(analysis: LoadedAnalysis, columns: Columns) -> dict[str, list[str]]:
    """Return the uses of each of these columns that the analysis reads, in the data's order."""
    uses: dict[str, list[str]] = {name: [] for name in columns.names}
    for use, names in _uses(analysis, columns):
        for name in filter(None, names):
            if columns.has(name) or columns.has(name.partition("=")[0]):
                uses[columns.split(name)[0]].append(use)
    return {name: list(dict.fromkeys(found)) for name, found in uses.items() if found}


def _uses(analysis: LoadedAnalysis, columns: Columns) -> Uses:
    options = analysis.options
    join_ids = chain(*(join.id for join in options.join))
    deck_ids = (imputation.id for imputation in options.impute)
    yield "id", [*analysis.id, *options.revisits, *join_ids, *deck_ids]
    yield from _design_uses(options.design, columns)
    yield from _status_uses(options.status)
    yield "outcome", [*options.items, *(benchmark.outcome for benchmark in options.benchmarks)]
    yield "domain", [*chain(*options.domains, *options.differences)]
    yield "domain", [name for benchmark in options.benchmarks for name in benchmark.where]
    yield "covariate", [*options.covariates]
    yield "wave", [options.waves.column] if options.waves else []
    yield "filter", [*options.read.where, *options.subpopulation]
    for name, pattern in options.asked.items():
        yield "item", [name]
        yield "filter", [*pattern.when]
    for name, rule in options.derive.items():
        yield "derived", [name]
        yield f"input to {name}", [*rule.inputs, *getattr(rule, "when", ())]
    for imputation in options.impute:
        yield "imputation", [*imputation.inputs]
    yield "sum", [name for join in options.join for name in (*join.sum, join.count)]
    for steps in (options.adjust, *options.recipes.values()):
        # A step that cannot be fitted is reported elsewhere, and the codebook may show its cause.
        with suppress(InputError):
            is_main = steps is options.adjust
            study = analysis.study if is_main else analysis.study.with_steps(steps)
            yield "weighting", sorted(study.chain.inputs)
        for step in steps:
            yield from _step_uses(step, columns)
    if options.scores:
        yield from _step_uses(options.scores, columns)


def _step_uses(step: Step, columns: Columns) -> Uses:
    yield "weighting", [*step.covariates, getattr(step, "outcome", None)]
    if isinstance(step, Followup):
        yield "id", [step.id]
        yield "filter", [*step.when]
        yield from _status_uses(step.status)
        yield from _design_uses(step.design, columns)


def _status_uses(status: Status | None) -> Uses:
    if status:
        yield "status", [status.column]
        yield "cluster", [status.together]


def _design_uses(design: Design, columns: Columns) -> Uses:
    yield "weight", [design.weight, design.probability, *design.stage_weights]
    yield "stratum", [*design.strata]
    yield "cluster", [*design.cluster]
    yield "count", [design.count]
    yield "population size", [size for size in design.population if isinstance(size, str)]
    if place := design.coordinates:
        yield "coordinate", [place.x, place.y, place.longitude, place.latitude]
    if replicates := design.replicates:
        by_number = numbered(columns).get((replicates.prefix or "").casefold(), {})
        names = [name for number, name in by_number.items() if number and name != design.weight]
        yield REPLICATE, [*replicates.columns, *names]
