"""The numbers that describe a set, as a report names and explains them."""

from typing import NamedTuple

import pandas as pd

#: Below the first evidence a set mostly fails to return in other cells, and above the second it nearly always does.
WEAK_EVIDENCE = 20
STRONG_EVIDENCE = 100


class Measure(NamedTuple):
    """A numeric column of the table of sets. `style` names one of the templates' filters."""

    column: str
    heading: str
    style: str
    in_table: bool
    meaning: str


_MEASURES = (
    Measure("size", "Genes", "count", True, "The number of genes in the set."),
    Measure("core_size", "Core", "count", False, "The tightest of those genes, which are printed in bold."),
    Measure("coverage", "Coverage", "percent", True, "The fraction of the given genes that could be used."),
    Measure(
        "weight_matched",
        "Weight matched",
        "percent",
        False,
        "The fraction of the set's weight, in the reference, that lies on genes which these data have.",
    ),
    Measure(
        "explained",
        "Explained",
        "percent",
        True,
        "The set's share of all that the sets explain. In a reference's sets, this is of the reference's cells.",
    ),
    Measure(
        "evidence",
        "Evidence",
        "count",
        True,
        f"−log₁₀ of the number of equally coherent sets that chance would give. Above about {STRONG_EVIDENCE} a set "
        f"nearly always returns in an independent half of the cells; below about {WEAK_EVIDENCE} it mostly does not.",
    ),
    Measure(
        "association",
        "Cohesion",
        "number",
        False,
        "The mean correlation of the core's genes, after depth and the sets of earlier rounds are accounted for.",
    ),
    Measure(
        "round",
        "Round",
        "count",
        True,
        "The round of the search that found the set. Rounds 0 and 1 find the main sets, and later ones subtler sets. "
        "Sets that were found by their genes’ levels get the last numbers, however strong they are.",
    ),
    Measure(
        "fraction_on",
        "On",
        "percent",
        True,
        "The fraction of the cells that are called on. If a set has two states, that is the size of a population. In a "
        "gradient it is only the high end: compare it between groups, but do not quote it. With no signal, none is on.",
    ),
    Measure(
        "fraction_top", "Top", "percent", False, "The fraction of the cells that this set marks more than any other."
    ),
    Measure(
        "stability",
        "Stability",
        "percent",
        True,
        "How often the set returned when random subsets of the cells were searched again.",
    ),
    Measure("n_samples", "Samples", "count", True, "The number of samples within which the set is coherent."),
    Measure(
        "moran",
        "Moran's I",
        "number",
        True,
        "How alike neighbouring cells of the tissue are in their usage: 0 is no pattern, and 1 a smooth one.",
    ),
)


def measures_of(sets: pd.DataFrame) -> list[Measure]:
    """List the measures that have been computed for any of these sets."""
    numbers = sets.select_dtypes("number")
    return [measure for measure in _MEASURES if measure.column in numbers and numbers[measure.column].notna().any()]
