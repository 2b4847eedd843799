"""Signs that a cell's values are not counts, once its normalisation is undone.

Whatever the biology, counts come from sampling: they are whole, they start at one, and they vary at least as much as
Poisson counts do. Cell types, bursts and amplification only add to that variation, whereas transformations and
corrections take from it. So each test is one-sided, and none needs to know which transformation was applied.
"""

import numpy as np
from scipy import sparse
from scipy.special import chdtr

from lamb._core.model.counts import COARSE_ERROR, FEW_COUNTS, SHARED_FRACTION, SHARED_GENES, CellCounts

#: A cell needs this many values of two to six counts to show that they are not whole.
_FEWEST_MULTIPLES = 8
#: Genes count as equally common within this step in the log odds of their detection.
_CLASS_WIDTH = 0.7
#: The rarest genes form one class, up to this many detections more than the rarest has. A filter on the genes has
#: kept some of them for being detected in the very cell that is tested, which would otherwise pass for a sign.
_RAREST_CLASS = 10
#: A cell lacks twos below this z, by the number of genes: more genes fill more classes, and so give more tries.
#: Up to 0.5% of Poisson cells fall below it.
_TWOS_Z = {300: -3.0, 3000: -3.8}
#: The variation is judged in this many of the most abundant genes, and is too small below this p-value.
_TOP_GENES = 20
_STEADY_PVAL = 5e-4
#: Equal frequencies are not an accident among this many detected genes and distinct values.
_FEWEST_RANKED_GENES = 20
_FEWEST_RANKS = 5
#: Nor is a run of counts without a gap, if this many of them occur just once.
_FEWEST_SINGLE_RANKS = 8
#: Rare genes have the higher values below this z.
_INVERTED_Z = -3.5


def find_signs(values: sparse.csr_array, found: CellCounts) -> dict[str, np.ndarray]:
    """Test each cell of a sample, given the `unrounded_counts` of its values. Each key says what its sign is."""
    counts = found.counts
    # Binary values say nothing but what is detected, and are read as just that.
    if (counts.data == 1).all():
        return {}
    signs = {"the values have too few decimals": _coarsely_rounded(values, found)}
    if found.ranked.any():
        signs["rare genes have higher values than common ones"] = _rare_genes_higher(counts) & found.ranked
    if found.ranked.all():
        return signs
    tests = {
        "the values are not multiples of one unit": _not_whole,
        "no gene has a single count": _lacks_ones,
        "there are too few twos for the ones": _lacks_twos,
        "the most abundant genes vary too little": _too_steady,
        "the values run from one up without a gap, like ranks": _like_ranks,
    }
    with_unit = counts[~found.ranked] if found.ranked.any() else counts
    for name, test in tests.items():
        signs[name] = np.zeros(counts.shape[0], bool)
        signs[name][~found.ranked] = test(with_unit)
    return signs


def cell_of_entry(matrix: sparse.csr_array) -> np.ndarray:
    """Give the row of each stored value."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _per_cell(matrix: sparse.csr_array, chosen: np.ndarray) -> np.ndarray:
    """Count each cell's chosen entries."""
    return np.diff(np.searchsorted(np.flatnonzero(chosen), matrix.indptr))


def _extreme(choose: np.ufunc, matrix: sparse.csr_array) -> np.ndarray:
    """Find each cell's smallest or largest stored value, or 0 if it has none."""
    occupied = np.diff(matrix.indptr) > 0
    out = np.zeros(len(occupied), matrix.dtype)
    out[occupied] = choose.reduceat(matrix.data, matrix.indptr[:-1][occupied])
    return out


def _coarsely_rounded(values: sparse.csr_array, found: CellCounts) -> np.ndarray:
    """Tell the cells in which a last decimal was taken for a count, or in which one decimal is all that is left."""
    counts = found.counts
    n_detected = np.diff(counts.indptr)
    is_judged = n_detected >= SHARED_GENES
    decimals = np.zeros(len(n_detected))
    decimals[is_judged] = np.log10(_extreme(np.maximum, counts)[is_judged] / _extreme(np.maximum, values)[is_judged])
    unit_is_decimal = found.exact & (decimals > 0.5) & np.isclose(decimals, np.rint(decimals), rtol=0, atol=1e-6)
    has_few_ones = _per_cell(counts, counts.data == 1) < SHARED_FRACTION * n_detected
    has_one_decimal = ~found.exact & ~found.ranked
    if has_one_decimal.any():
        has_one_decimal &= _per_cell(values, np.abs(values.data - values.data.round(1)) > 1e-6 * values.data) == 0
    return is_judged & ((unit_is_decimal & has_few_ones) | has_one_decimal)


def _rare_genes_higher(counts: sparse.csr_array) -> np.ndarray:
    """Tell the cells in which it is the rarely detected genes that have more than one count."""
    n_cells = counts.shape[0]
    cell = cell_of_entry(counts)
    commonness = np.bincount(counts.indices)[counts.indices].astype(np.float64)
    is_high = counts.data > 1
    n_high = _per_cell(counts, is_high)
    n_detected = np.maximum(np.diff(counts.indptr), 1)
    mean = np.bincount(cell, commonness, n_cells) / n_detected
    variance = np.bincount(cell, commonness**2, n_cells) / n_detected - mean**2
    # The sum over the high genes is compared with that over as many of the cell's genes, drawn at random.
    excess = np.bincount(cell, commonness * is_high, n_cells) - n_high * mean
    spread = np.sqrt(np.maximum(variance * n_high * (1 - n_high / n_detected), 1))
    return excess < _INVERTED_Z * spread


def _not_whole(counts: sparse.csr_array) -> np.ndarray:
    """Tell the cells in which under a third of the values just above one count are whole."""
    values = counts.data
    is_small = (values > 1 + COARSE_ERROR) & (values < FEW_COUNTS)
    is_whole = np.abs(values - np.rint(values)) <= COARSE_ERROR * values
    n_small = _per_cell(counts, is_small)
    return (n_small >= _FEWEST_MULTIPLES) & (3 * _per_cell(counts, is_small & is_whole) < n_small)


def _lacks_ones(counts: sparse.csr_array) -> np.ndarray:
    """Tell the cells in which many genes share the smallest count, though it is not one: it was scaled and rounded."""
    smallest = _extreme(np.minimum, counts)
    n_detected = np.diff(counts.indptr)
    n_sharing = _per_cell(counts, counts.data == np.repeat(smallest, n_detected))
    return (smallest > 1) & (n_sharing >= np.maximum(SHARED_GENES, SHARED_FRACTION * n_detected))


def _lacks_twos(counts: sparse.csr_array) -> np.ndarray:
    """Tell the cells that have too few twos for their zeros and ones, among rare genes or among common ones.

    Any mixture of Poisson counts has P(1)² ≤ 2·P(0)·P(2), with equality if all have one mean. So does any class of a
    cell's genes. This is the score test against equality, summed over the classes from either end.
    """
    if counts.shape[0] <= _RAREST_CLASS:
        return np.zeros(counts.shape[0], bool)
    zeros, ones, twos = _smallest_counts_by_class(counts)
    total = zeros + ones + twos
    mean = np.clip((ones + 2 * twos) / np.maximum(total, 1), 1e-9, 2 - 1e-9)
    # Poisson counts with this rate have that mean, if only the counts 0, 1 and 2 are kept.
    rate = (mean - 1 + np.sqrt(1 + 2 * mean - mean**2)) / (2 - mean)
    expected_zeros = total / (1 + rate + rate**2 / 2)
    excess = twos - expected_zeros * rate**2 / 2
    variance = expected_zeros / (1 + 4 / rate + 2 / rate**2)
    lowest_z = np.interp(np.log(counts.shape[1]), np.log(list(_TWOS_Z)), list(_TWOS_Z.values()))
    lacking = np.zeros(len(total), bool)
    for classes in (slice(None), slice(None, None, -1)):
        # The added one keeps sums over very few counts from passing for significant.
        z = excess[:, classes].cumsum(axis=1) / np.sqrt(variance[:, classes].cumsum(axis=1) + 1)
        lacking |= (z < lowest_z).any(axis=1)
    return lacking


def _smallest_counts_by_class(counts: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Count the zeros, ones and twos as cells × classes of genes. A gene's class comes from the other cells alone."""
    n_cells, n_genes = counts.shape
    detections = np.bincount(counts.indices, minlength=n_genes)
    fewest = detections.min(where=detections > 0, initial=n_cells) + _RAREST_CLASS
    in_others = np.minimum(np.maximum(np.arange(n_cells + 1), fewest), n_cells - 1)
    log_odds = np.log((in_others + 0.5) / (n_cells - in_others - 0.5))
    class_by_detections = ((log_odds - log_odds[0]) / _CLASS_WIDTH).astype(np.int64)
    n_classes = class_by_detections[-1] + 1
    class_if_missed = class_by_detections[detections]
    class_if_detected = class_by_detections[detections - 1]
    first_slot = n_classes * cell_of_entry(counts)

    def tally(classes: np.ndarray, entries: np.ndarray | slice) -> np.ndarray:
        slots = first_slot[entries] + classes[counts.indices[entries]]
        return np.bincount(slots, minlength=n_cells * n_classes).reshape(n_cells, n_classes)

    zeros = np.bincount(class_if_missed, minlength=n_classes) - tally(class_if_missed, slice(None))
    ones = tally(class_if_detected, np.flatnonzero(counts.data == 1))
    twos = tally(class_if_detected, np.flatnonzero(np.rint(counts.data) == 2))
    return zeros, ones, twos


def _too_steady(counts: sparse.csr_array) -> np.ndarray:
    """Tell the cells whose most abundant genes are closer to their usual proportions than sampling allows."""
    totals = np.bincount(counts.indices, np.rint(counts.data), counts.shape[1])
    least_total = np.sort(totals)[-_TOP_GENES:][0]
    top = np.flatnonzero(totals >= max(least_total, 1))
    # A few genes meet their proportions by chance too often.
    if len(top) < _TOP_GENES / 2:
        return np.zeros(counts.shape[0], bool)
    observed = np.rint(counts[:, top].toarray()).astype(np.float64)
    sizes = observed.sum(axis=1)
    expected = np.outer(sizes, totals[top] / sizes.sum())
    chi_squared = ((observed - expected) ** 2 / np.maximum(expected, 1e-12)).sum(axis=1)
    # A cell is closer to proportions that it has helped to estimate.
    chi_squared /= np.maximum(1 - sizes / sizes.sum(), 1e-12)
    # The χ² distribution needs about one count for each gene.
    is_testable = (sizes >= len(top)) & (sizes < sizes.sum())
    return is_testable & (chdtr(len(top) - 1, chi_squared) < _STEADY_PVAL)


def _like_ranks(counts: sparse.csr_array) -> np.ndarray:
    """Tell the cells whose counts fill every number up to the largest more evenly than chance would.

    Where many counts occur just once, about as many should not occur at all. And the frequencies should differ.
    """
    n_detected = np.diff(counts.indptr)
    largest = _extreme(np.maximum, counts)
    can_fill = (n_detected >= np.maximum(_FEWEST_RANKED_GENES, largest)) & (largest >= _FEWEST_RANKS)
    whole = np.rint(counts.data).astype(np.int64)
    like_ranks = np.zeros(len(n_detected), bool)
    for j in np.flatnonzero(can_fill):
        frequencies = np.bincount(whole[counts.indptr[j] : counts.indptr[j + 1]])[1:]
        if frequencies.all():
            like_ranks[j] = np.ptp(frequencies) <= 1 or np.count_nonzero(frequencies == 1) >= _FEWEST_SINGLE_RANKS
    return like_ranks
