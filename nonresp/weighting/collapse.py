"""Merging classes that have too few respondents."""

import numpy as np

from nonresp.sampling.groups import Floats, Groups, Integers, Mask, divide, renumber


def collapse(
    classes: Groups,
    respondents: Floats,
    responding: Floats,
    eligible: Floats,
    asked: Floats,
    minimum: int,
    families: Integers,
) -> Groups:
    """Return the classes, with each that has under `minimum` respondents merged by `by_rate`.

    Every array is (classes,). `respondents` counts units, and the response rate is `responding`
    over `eligible`. Only classes where `asked` is positive take part.
    """
    tallies = np.array([[respondents], [responding], [eligible]])
    return joined(classes, by_rate(tallies, asked[None] > 0, minimum, families)[0])


def by_rate(tallies: Floats, taking_part: Mask, minimum: int, families: Integers) -> Integers:
    """Merge each class with under `minimum` respondents into the class of nearest response rate.

    Return the class in which each class ends up, (samples, classes). `tallies` is (3, samples,
    classes): the respondents, the responding weight and the eligible weight. `taking_part` is
    (samples, classes), and `families` is (classes,).

    The smallest class goes first, and rates are worked out afresh after each merge. A partner is
    sought within the class's family, such as its stratum, before any other. Of two equally near
    partners, the one with fewer respondents wins, and then the one with less eligible weight.
    """
    tallies, unmerged, merged_into = (
        tallies.copy(),
        taking_part.copy(),
        np.indices(taking_part.shape)[1],
    )
    while True:
        small = unmerged & (tallies[0] < minimum)
        samples = np.flatnonzero(small.any(axis=1) & (unmerged.sum(axis=1) > 1))
        if not len(samples):
            return merged_into
        respondents, responding, eligible = tallies[:, samples]
        smallest = _least(small[samples], respondents, eligible)
        unmerged[samples, smallest] = False
        rate = divide(responding, eligible)
        rate_gap = np.abs(rate - rate[np.arange(len(samples)), smallest, None]).round(12)
        other_family = families != families[smallest, None]
        # Two empty classes share a rate of 0, but neither can speak for the other.
        partner = _least(
            unmerged[samples], respondents == 0, other_family, rate_gap, respondents, eligible
        )
        tallies[:, samples, partner] += tallies[:, samples, smallest]
        merged_into[samples] = np.where(
            merged_into[samples] == smallest[:, None], partner[:, None], merged_into[samples]
        )


def _least(candidates: Mask, *keys: Floats | Mask) -> Integers:
    """Return each sample's candidate class that is least in the first key, (samples,).

    Later keys break ties. `candidates` and the keys are (samples, classes).
    """
    for key in keys:
        values = np.where(candidates, key, np.inf)
        candidates = values == values.min(axis=1, keepdims=True)
    return candidates.argmax(axis=1)


def runs(respondents: Floats, minimum: int) -> Integers:
    """Join neighbouring classes, in order, into runs of at least `minimum` respondents.

    Return each class's run. Both `respondents` and the result are (samples, classes). A remainder
    at the end joins the run before it.
    """
    run, run_respondents = np.zeros((2, len(respondents)), dtype=np.intp)
    run_of_class = np.empty(respondents.shape, dtype=np.intp)
    for index, in_class in enumerate(respondents.T):
        run_of_class[:, index] = run
        full = run_respondents + in_class >= minimum
        run, run_respondents = run + full, np.where(full, 0, run_respondents + in_class)
    return np.minimum(run_of_class, np.maximum(run - 1, 0)[:, None])


def joined(classes: Groups, merged_into: Integers) -> Groups:
    """Return the classes, with those that share a value of `merged_into`, (classes,), made one.

    If nothing merges, the result is the object `classes` itself.
    """
    _, first_member, group = np.unique(merged_into, return_index=True, return_inverse=True)
    merged, kept = renumber(first_member[group], classes.size)
    if len(kept) == classes.size:
        return classes
    members: list[list[str]] = [[] for _ in kept]
    for name, group in zip(classes.names, merged, strict=True):
        members[group].append(name)
    names = [" + ".join(member_names) for member_names in members]
    return Groups.labelled(classes.title, merged[classes.codes], names)
