"""The one check that the values can be read as counts, and what is used of them if they cannot."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from lamb._adata.input.counts import way_to_counts
from lamb._adata.input.selection import Selection
from lamb._adata.input.threshold import AUTO, detection_limit
from lamb._blocks.run.cells import Cells
from lamb._core.stats.value_kinds import ValueKind, kind_of, sample_values


class TooLittleData(ValueError):
    """Too few cells or genes are left to fit."""


@contextmanager
def checked_values(selection: Selection, cells: Cells) -> Iterator[None]:
    """Judge the values of freshly packed cells. If they are distorted, every later pass sees only what is detected.

    The warning comes at the end, so that it does not precede an error that says more.
    """
    threshold = detection_limit(selection.source.threshold)
    kind = kind_of(sample_values(cells, np.flatnonzero(selection.gene_mask)), threshold)
    if kind.name == "distorted":
        cells.hide_levels(threshold)
    try:
        yield
    except TooLittleData:
        if kind.name == "distorted" and selection.source.threshold == AUTO:
            raise TooLittleData(
                f"{_distortion(selection)} {_sign(kind)} Their levels cannot be used, and too few genes have zeros. "
                + _remedy(selection)
            ) from None
        raise
    if kind.name != "counts":
        selection.source.warn_if_new(*_warning(selection, kind))


def _warning(selection: Selection, kind: ValueKind) -> tuple[str, str]:
    """Say what the values are, and then what follows from that."""
    name = selection.counts.name
    threshold = selection.source.threshold
    if kind.name == "uneven":
        return (
            f"The values of {name} are normalised, so threshold={threshold:g} hides more counts in deep cells than in "
            "shallow ones, which can make false sets.",
            "Give `threshold=0` or `threshold='auto'`, or use the raw counts.",
        )
    if kind.name == "continuous":
        readers = "Levels and usages" if threshold == AUTO else "Usages"
        weak_sets = " Levels can then make weak false sets, most of all among few genes." if threshold == AUTO else ""
        return (
            f"Not counts: in {name} the values are continuous, as after a correction or a scaling by gene (TPM).",
            f"{readers} use only their ranks within each cell.{weak_sets} If imputation or a correction has changed "
            f"which values are zero, any set can be false. {_remedy(selection)}",
        )
    no_levels = ", and threshold='auto' finds no sets by levels" if threshold == AUTO else ""
    return (
        _distortion(selection),
        f"{_sign(kind)} Only their zeros are used, for usages too{no_levels}. If the zeros were changed as well, as in "
        f"SCTransform's corrected counts, sets can be false. {_remedy(selection)}",
    )


def _distortion(selection: Selection) -> str:
    return (
        f"Not counts: {selection.counts.name} was rounded, corrected, or transformed in another way than by one "
        "normalisation and one logarithm."
    )


def _sign(kind: ValueKind) -> str:
    return f"In {kind.fraction:.0%} of the cells, {kind.sign}."


def _remedy(selection: Selection) -> str:
    return way_to_counts(selection.adata, selection.counts.matrix)
