"""The totals that a spreadsheet or `pandas.crosstab` puts below and beside a table. They are neither genes nor sets."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lamb._adata.genesets.columns import is_number
from lamb._adata.genesets.entries import Hints, is_blank, number
from lamb._adata.input.text import decoded
from lamb._core import logger

#: The word may be followed by a count, as in "Total: 25". SUM1 is a gene.
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|mean|average|all)(:|[\s:]+[\d(].*)?", re.IGNORECASE)
#: A table may print its weights and their sum with only a few digits.
_SUM_TOLERANCE = 0.01


def n_rows_above_totals(rows: Sequence[Sequence[Any]], hints: Hints, place: str) -> int:
    """Count the rows that are left without those of totals at the end."""
    n_rows = len(rows)
    while n_rows > 1 and (label := _label_of_totals(rows[n_rows - 1], hints)):
        *above, last = rows[:n_rows]
        # In lower case these words can be features of a text, and "All" can be a set. The numbers must then agree.
        needs_proof = label.islower() or label.lower() == "all"
        if label in map(decoded, above[-1]) or (needs_proof and not _holds_sums(last, above)):
            break
        logger.info("Skipped the row %r at the end of %s.", label, place)
        n_rows -= 1
    return n_rows


def without_totals(frame: pd.DataFrame, hints: Hints, place: str) -> pd.DataFrame:
    """Drop the last rows of a table if they are totals, and a column that holds the sums of the others."""
    if len(frame) and _label_of_totals([frame.index[-1], *frame.iloc[-1]], hints):
        # The numbers of the rows are not part of any sum.
        rows = list(frame.itertuples(index=not pd.api.types.is_numeric_dtype(frame.index), name=None))
        frame = frame.iloc[: n_rows_above_totals(rows, hints, place)]
    for position, header in enumerate(frame.columns if frame.shape[1] > 2 else ()):
        if label := _label_of_totals([header], hints):
            others = frame.iloc[:, np.arange(frame.shape[1]) != position]
            if _holds_sums(frame.iloc[:, position].tolist(), others.to_numpy(object).T.tolist()):
                logger.info("Skipped the column %r of %s.", label, place)
                return others
    return frame


def _label_of_totals(cells: Sequence[Any], hints: Hints) -> str:
    """Return the only name among some cells if it is a word such as "Total" that is not a gene, and else ""."""
    texts = {decoded(cell).strip() for cell in cells if isinstance(cell, str | bytes)}
    names = [text for text in texts if text and not is_number(text)]
    if len(names) != 1 or not _TOTAL.fullmatch(names[0]):
        return ""
    return "" if hints.is_gene is not None and hints.is_gene(names[0]) else names[0]


def _holds_sums(totals: Sequence[Any], rows: Sequence[Sequence[Any]]) -> bool:
    """Tell whether each number in `totals` is the sum of that place in the rows."""
    places = [place for place, cell in enumerate(totals) if not is_blank(cell) and np.isfinite(number(cell))]
    sums = [np.nansum([number(row[place]) for row in rows if place < len(row)]) for place in places]
    return bool(places) and np.allclose(sums, [number(totals[place]) for place in places], rtol=_SUM_TOLERANCE)
