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
#: A smallest value stands for one count if it is shared by this many genes, and by this fraction of the detected ones.
SHARED_GENES = 10
SHARED_FRACTION = 0.2
#: Relative errors: of single precision after a logarithm, and of values that were saved with three digits.
_EXACT_ERROR = 4e-6
_ROUNDING_ERROR = 5e-3
#: Logarithms with two decimals have this relative error. It can be told from chance only up to a few counts.
COARSE_ERROR = 0.03
FEW_COUNTS = 6.5
#: A value that is further than this from a whole count is not whole. Otherwise any large number would be.
_LARGEST_GAP = 0.05
#: Single precision holds whole numbers up to this.
_LARGEST_COUNT = 2**24
#: In droplet data, the fraction of a cell's detected genes with c counts or more is about c to this power.
_TAIL_EXPONENT = -1.5


@dataclass(frozen=True)
class CellCounts:
    """Counts as cells × genes in single precision, and how each cell was read."""

    counts: sparse.csr_array
    #: The cells whose values were all exact multiples of one unit.
    exact: np.ndarray
    #: The cells whose values had no unit, and were read by their ranks.
    ranked: np.ndarray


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
    found = unrounded_counts(values, threshold)
    if not found.exact.all():
        np.maximum(np.rint(found.counts.data), 1, out=found.counts.data)
    return found


def unrounded_counts(values: np.ndarray | sparse.sparray | sparse.spmatrix, threshold: float = 0) -> CellCounts:
    """Do as `as_counts`, but keep the fractions, which show how well the values fit their unit."""
    rows = sparse.csr_array(values if sparse.issparse(values) else np.asarray(values, np.float64))
    given = rows.data if rows.dtype == np.float32 else rows.data.astype(np.float64)
    starts = rows.indptr.astype(np.int64)
    counts = np.empty(len(given), np.float32)
    detected = rows.data > threshold
    if not detected.all():
        given = np.where(detected, given, 0)
    exact = _divide_whole(starts, given, counts)
    ranked = np.zeros(len(exact), bool)
    # Each way has a kernel of its own, so that counts never wait for the later ones to be compiled.
    if not exact.all():
        given = given.astype(np.float64)
        exact[~exact] = _recover_exactly(np.flatnonzero(~exact), starts, given, bool(threshold > 0), counts)
    if not exact.all():
        ranked[~exact] = _recover_roughly(np.flatnonzero(~exact), starts, given, counts)
        counts[~detected] = 0
    out = sparse.csr_array((counts, rows.indices.astype(np.int32), starts.astype(np.int32)), shape=rows.shape)
    if not counts.all():
        out.eliminate_zeros()
    return CellCounts(out, exact, ranked)


@kernel
def _divide_whole(starts: np.ndarray, given: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Divide the cells whose values are all whole by their greatest common divisor, and tell which cells those are."""
    is_whole = np.empty(len(starts) - 1, np.bool_)
    for j in range(len(is_whole)):
        start = np.uint64(starts[j])
        stop = np.uint64(starts[j + 1])
        all_whole = True
        for i in range(start, stop):
            all_whole &= (given[i] == np.rint(given[i])) & (given[i] <= 2.0**53)
        is_whole[j] = all_whole
        if not all_whole:
            continue
        unit = np.uint64(0)
        for i in range(start, stop):
            remainder = np.uint64(given[i])
            while remainder:
                unit, remainder = remainder, unit % remainder
            if unit == 1:
                break
        divisor = max(np.float64(unit), 1.0)
        for i in range(start, stop):
            out[i] = given[i] / divisor
    return is_whole


@kernel
def _recover_exactly(
    cells: np.ndarray, starts: np.ndarray, given: np.ndarray, may_lack_ones: bool, out: np.ndarray
) -> np.ndarray:
    """Fill in the counts of those of these cells whose values are exact multiples of a unit, and tell which are."""
    exact = np.empty(len(cells), np.bool_)
    for position in range(len(cells)):
        row = slice(starts[cells[position]], starts[cells[position] + 1])
        exact[position] = _divide_exactly(given[row], may_lack_ones, out[row])
    return exact


@kernel
def _recover_roughly(cells: np.ndarray, starts: np.ndarray, given: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Fill in these cells' counts, and tell which of them were read by their ranks."""
    ranked = np.empty(len(cells), np.bool_)
    for position, j in enumerate(cells):
        values = given[starts[j] : starts[j + 1]]
        counts = out[starts[j] : starts[j + 1]]
        ordered = np.sort(values[values > 0])
        ranked[position] = not _divide_roughly(values, ordered, counts)
        if ranked[position]:
            for i in range(len(values)):
                n_as_high = len(ordered) - np.searchsorted(ordered, values[i])
                counts[i] = np.floor((n_as_high / len(ordered)) ** (1 / _TAIL_EXPONENT) + _EXACT_ERROR)
    return ranked


@kernel
def _unlogged(value: float, logarithm: float) -> float:
    return math.expm1(value * logarithm) if logarithm else value


@kernel
def _is_whole(count: float, error: float) -> bool:
    return count < _LARGEST_COUNT and abs(count - np.rint(count)) <= min(error * count, _LARGEST_GAP)


@kernel
def _divide_exactly(values: np.ndarray, may_lack_ones: bool, counts: np.ndarray) -> bool:
    """Look for a logarithm, and a number of counts in the smallest value, that make every value whole."""
    smallest = np.inf
    for value in values:
        if 0 < value < smallest:
            smallest = value
    for in_smallest in range(1, _MOST_IN_SMALLEST + 1):
        # Rounded values are all multiples of their last decimal, which must not be taken for a count.
        if in_smallest == 2 and not may_lack_ones and _is_widely_shared(smallest, values):
            return False
        for logarithm in _LOGARITHMS:
            unit = _unlogged(smallest, logarithm) / in_smallest
            for i in range(len(values)):
                count = in_smallest if values[i] == smallest else _unlogged(values[i], logarithm) / unit
                if not _is_whole(count, _EXACT_ERROR):
                    break
                counts[i] = np.rint(count)
            else:
                return True
    return False


@kernel
def _is_widely_shared(smallest: float, values: np.ndarray) -> bool:
    n_sharing = 0
    n_detected = 0
    for value in values:
        n_sharing += value == smallest
        n_detected += value > 0
    return n_sharing >= max(SHARED_GENES, SHARED_FRACTION * n_detected)


@kernel
def _divide_roughly(values: np.ndarray, ordered: np.ndarray, counts: np.ndarray) -> bool:
    """Take the smallest repeated value for one count, under the logarithm that makes the most values nearly whole."""
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeated):
        return False
    most_whole = 0
    best_logarithm = 0.0
    for logarithm in _LOGARITHMS:
        unit = _unlogged(repeated[0], logarithm)
        n_whole = 0
        if _unlogged(ordered[-1], logarithm) / unit < _LARGEST_COUNT:
            for value in ordered:
                count = _unlogged(value, logarithm) / unit
                is_near = 1.5 < count < FEW_COUNTS and abs(count - np.rint(count)) <= COARSE_ERROR * count
                n_whole += is_near or _is_whole(count, _ROUNDING_ERROR)
        if n_whole > most_whole:
            most_whole = n_whole
            best_logarithm = logarithm
    if 3 * most_whole < len(ordered):
        return False
    unit = _unlogged(repeated[0], best_logarithm)
    for i in range(len(values)):
        counts[i] = _unlogged(values[i], best_logarithm) / unit
    return True
