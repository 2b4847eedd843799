"""The counts behind a piece of a matrix, whether it holds counts, normalised values or their logarithms.

Each cell is read on its own, so its counts depend on no other cell and not on the order of its genes.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lamb._blocks.jit.compiler import kernel

#: The logarithms that are tried, as ln(base): none, then log1p, log₂(1 + x) and log₁₀(1 + x).
_LOGARITHMS = (0.0, 1.0, math.log(2), math.log(10))
#: The most counts that a cell's smallest value is taken to stand for. It is one, except on deep panels.
_MOST_IN_SMALLEST = 64
#: Relative errors: of single precision after a logarithm, and of values that were saved with three digits.
_EXACT, _ROUNDED = 4e-6, 5e-3
#: In droplet data the share of a cell's detected genes with c counts or more is about c to this power.
_TAIL = -1.5


@dataclass(frozen=True)
class CellCounts:
    """Whole counts, cells × genes in single precision, and the cells whose values were all exact multiples."""

    counts: sparse.csr_array
    exact: np.ndarray


def as_counts(values: np.ndarray | sparse.sparray | sparse.spmatrix, threshold: float = 0) -> CellCounts:
    """Undo each cell's normalisation. A value above `threshold` gives one count or more, and any other none.

    The first of these that applies to a cell is used:

    1. Its values, or what they are the logarithms of, are whole multiples of one unit: the largest such unit is
       one count. So counts, ``normalize_total`` and ``log1p`` give the same, and binary values give ones.
    2. A third of them are close to multiples of its smallest repeated value, as with rounded values or a panel
       with some continuous channels: that value is one count.
    3. Its values are continuous: their ranks are given the counts that droplet data has at those ranks.

    `values` must be finite, not negative and free of duplicate entries. It is not changed.
    """
    rows = sparse.csr_array(values if sparse.issparse(values) else np.asarray(values, np.float64))
    given = rows.data if rows.dtype == np.float32 else rows.data.astype(np.float64)
    starts, counts = rows.indptr.astype(np.int64), np.empty(len(given), np.float32)
    detected = rows.data > threshold
    exact = _recover_exactly(starts, given, detected, counts)
    if not exact.all():  # Apart, since sorting takes seconds to compile and counts never need it.
        _recover_roughly(np.flatnonzero(~exact), starts, np.where(detected, given, 0).astype(np.float64), counts)
        counts[~detected] = 0
    out = sparse.csr_array((counts, rows.indices.astype(np.int32), starts.astype(np.int32)), shape=rows.shape)
    if not counts.all():
        out.eliminate_zeros()
    return CellCounts(out, exact)


@kernel
def _recover_exactly(starts: np.ndarray, given: np.ndarray, detected: np.ndarray, out: np.ndarray) -> np.ndarray:
    exact = np.empty(len(starts) - 1, np.bool_)
    for j in range(len(exact)):
        row = slice(starts[j], starts[j + 1])
        stored, above, counts = given[row], detected[row], out[row]
        values = np.empty(len(stored))
        for i in range(len(values)):
            values[i] = stored[i] if above[i] else 0
        exact[j] = _divide_whole(values, counts) or _divide_exactly(values, counts)
    return exact


@kernel
def _recover_roughly(cells: np.ndarray, starts: np.ndarray, given: np.ndarray, out: np.ndarray) -> None:
    for j in cells:
        values, counts = given[starts[j] : starts[j + 1]], out[starts[j] : starts[j + 1]]
        ordered = np.sort(values[values > 0])
        if not _divide_roughly(values, ordered, counts):
            for i in range(len(values)):
                at_least = len(ordered) - np.searchsorted(ordered, values[i])
                counts[i] = np.floor((at_least / len(ordered)) ** (1 / _TAIL) + _EXACT)


@kernel
def _unlogged(value: float, logarithm: float) -> float:
    return math.expm1(value * logarithm) if logarithm else value


@kernel
def _is_whole(count: float, error: float) -> bool:
    # Without the limits, any large number would pass.
    return count < 2**24 and abs(count - np.rint(count)) <= min(error * count, 0.05)


@kernel
def _divide_whole(values: np.ndarray, counts: np.ndarray) -> bool:
    whole, unit = True, 0
    for i in range(len(values)):
        whole &= (values[i] == np.rint(values[i])) & (values[i] <= 2**53)
    if not whole:
        return False
    for value in values:
        unit = math.gcd(unit, int(value))
        if unit == 1:
            break
    for i in range(len(values)):
        counts[i] = values[i] / max(unit, 1)
    return True


@kernel
def _divide_exactly(values: np.ndarray, counts: np.ndarray) -> bool:
    smallest = np.inf
    for value in values:
        if 0 < value < smallest:
            smallest = value
    for in_smallest in range(1, _MOST_IN_SMALLEST + 1):
        for logarithm in _LOGARITHMS:
            unit = _unlogged(smallest, logarithm) / in_smallest
            for i in range(len(values)):
                count = in_smallest if values[i] == smallest else _unlogged(values[i], logarithm) / unit
                if not _is_whole(count, _EXACT):
                    break
                counts[i] = np.rint(count)
            else:
                return True
    return False


@kernel
def _divide_roughly(values: np.ndarray, ordered: np.ndarray, counts: np.ndarray) -> bool:
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeated):
        return False
    most, best = 0, 0.0
    for logarithm in _LOGARITHMS:
        unit, whole = _unlogged(repeated[0], logarithm), 0
        if _unlogged(ordered[-1], logarithm) / unit < 2**24:
            for value in ordered:
                whole += _is_whole(_unlogged(value, logarithm) / unit, _ROUNDED)
        if whole > most:
            most, best = whole, logarithm
    if 3 * most < len(ordered):
        return False
    unit = _unlogged(repeated[0], best)
    for i in range(len(values)):
        counts[i] = max(np.rint(_unlogged(values[i], best) / unit), 1)
    return True
