"""The warning for a weighted analysis that leaves out strata or clusters which its data hold."""

from collections import Counter
from typing import Any

from nonresp.analysis.design_columns import design_columns
from nonresp.errors import DesignWarning, quoted
from nonresp.files.reading import Expected
from nonresp.sampling.labels import match_key
from nonresp.sampling.sample import Sample


def warn_of_undeclared_design(sample: Sample, settings: dict[str, Any]) -> None:
    """Warn if a design has weights alone, and columns that it does not use look like the rest.

    `settings` is the analysis file as plain values. An empty `strata` or `cluster` there says that
    the sample had none. Unnamed columns with a few levels draw no warning, because poststrata have
    the same shape as strata.
    """
    design, columns = sample.design, sample.columns
    written = settings.get("design") or {}
    if not (design.weight or design.probability) or design.replicates or design.balanced:
        return
    if design.strata or design.cluster or [] in (written.get("strata"), written.get("cluster")):
        return
    # Outcomes are searched too, since a code that is named like a design is no true outcome.
    expected = Expected.of({key: value for key, value in settings.items() if key != "outcomes"})
    used = expected.names | expected.words
    outcomes = Expected.of({"outcomes": settings.get("outcomes")}).names
    names = [
        name
        for name, copies in Counter(columns.names).items()
        if name and copies == 1 and match_key(name) not in used
    ]
    weight = columns.parsed(design.weight or design.probability or "")
    found = design_columns(columns, names, weight)
    shaped = {
        role: [name for name in candidates if match_key(name) not in outcomes]
        for role, candidates in found.shaped.items()
    }
    clusters = (found.named["cluster"] and found.candidates("cluster")) or shaped["cluster"]
    strata = found.named["strata"] and found.candidates("strata")
    if clusters and not strata:
        strata = [name for name in shaped["strata"] if name != clusters[0]]
    roles = {"strata": strata, "cluster": clusters}
    likeliest = {role: candidates[0] for role, candidates in roles.items() if candidates}
    if not likeliest:
        return
    advice = ", ".join(f"{role}: {name}" for role, name in likeliest.items())
    effect = "can be far too small" if clusters else "are usually too large"
    caution = ""
    if clusters and not found.named["cluster"]:
        caution = (
            f" Rows with the same '{clusters[0]}' share a weight: if every one of its values was"
            " sure to be sampled, it belongs under strata instead."
        )
    DesignWarning.warn(
        f"The design has weights but no strata or clusters, though {quoted(likeliest.values())}"
        f" may hold them. If so, the standard errors {effect}. Check the survey's documentation,"
        f" and add to the design {{{advice}}}.{caution} If the sample had neither, add cluster: []."
    )
