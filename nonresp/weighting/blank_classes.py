"""Units with no class label: whether they can form a class, and what to advise if not.

Those who left before a question was asked have no answer to it. They come from every class, so
neither a few respondents who skipped the question nor any one class can stand in for them.
"""

from collections.abc import Iterator
from typing import NamedTuple

from scipy.special import betainc

from nonresp.errors import InputError, WeightingWarning, plural
from nonresp.sampling.groups import Groups
from nonresp.sampling.sample import Sample
from nonresp.sampling.status import Dispositions

FALSE_ALARM = 0.001
"""The chance that blanks which are unrelated to responding seem to come from nonresponse."""
NEGLIGIBLE_SHARE = 0.02
"""The share of the units that may be merged with another class, if none of them responded."""


class Blanks(NamedTuple):
    """The units that are blank in one of the columns that form classes."""

    column: str
    units: float
    carriers: float
    """The number of those units that keep a weight, and so would carry the others'."""
    from_nonresponse: bool
    """Whether so few of the units keep a weight that nonresponse seems to cause the blanks."""

    @property
    def remedy(self) -> str:
        if self.carriers and not self.from_nonresponse:
            return "Fill those cells, or set missing to 'class' to make them a class of their own."
        return (
            f"Of the {plural(self.units, 'unit')} with no '{self.column}', {self.carriers:,.0f}"
            " answered, so they may have left at an earlier stage, before it was asked. No one"
            " class can stand in for them. Form classes from columns that are known for everyone,"
            f" or share them among the classes with impute: [{{column: {self.column}, method:"
            " hotdeck}]."
        )


def _blanks(
    classes: Groups, sample: Sample, among: Dispositions, carrying: Dispositions
) -> Iterator[Blanks]:
    """Yield the blanks of each column that has any, among the units of some dispositions."""
    units, carriers = sample.count_units(classes, among), sample.count_units(classes, carrying)
    for column in classes.labels:
        blank = classes.blank(column)
        if not (blank_units := float(units[blank].sum())):
            continue
        blank_carriers = float(carriers[blank].sum())
        rate = carriers[~blank].sum() / max(units[~blank].sum(), 1)
        # The binomial chance of so few carriers, even at half the rate of the labelled units.
        chance = betainc(blank_units - blank_carriers, blank_carriers + 1, 1 - rate / 2)
        stranded = not blank_carriers and blank_units > NEGLIGIBLE_SHARE * units.sum()
        yield Blanks(column, blank_units, blank_carriers, bool(stranded or chance < FALSE_ALARM))


def blank_remedy(
    classes: Groups, sample: Sample, among: Dispositions, carrying: Dispositions
) -> str:
    """Return advice on the first column of `classes` that has blanks, for the end of an error."""
    first = next(_blanks(classes, sample, among, carrying), None)
    return first.remedy if first else "Fill those cells."


def check_blank_classes(
    classes: Groups, sample: Sample, among: Dispositions, carrying: Dispositions, fewest: int | None
) -> None:
    """Warn if a class of blanks seems to come from nonresponse, or stop if it cannot stand alone.

    The units `among` pass their weight to those `carrying`. A class with under `fewest` of the
    latter would be merged with another.
    """
    for blanks in _blanks(classes, sample, among, carrying):
        message = f"The blanks in '{blanks.column}' cannot form a sound class. {blanks.remedy}"
        if (blanks.from_nonresponse or not fewest) and blanks.carriers < (fewest or 1):
            raise InputError(message)
        if blanks.from_nonresponse:
            WeightingWarning.warn(message)
