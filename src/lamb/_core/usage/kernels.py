"""The loops over a cell's detected genes, apart from the steps in `lamb._core.usage.em`."""

from typing import NamedTuple

import numpy as np

from lamb._blocks.jit.bit_intrinsics import lowest_bit
from lamb._blocks.jit.compiler import kernel
from lamb._core.model.exponentials import CERTAIN_RATE, odds_of_missing
from lamb._core.usage.model import Detections, Spectra

_F = np.float32
_ONE = np.uint64(1)
#: Gives equally near anchors equal weights, where all would otherwise have none.
_LEAST_WEIGHT = 1e-12


class GeneFit(NamedTuple):
    """Sums over cells. ρ is a gene's residual: its hidden count were there no sets, less the expected one."""

    #: Per gene, the log-likelihood that the sets add to that of depth and batch alone.
    gain: np.ndarray
    #: Per gene, the terms of Σ ρ² / Σ a that the detected genes add.
    square: np.ndarray
    #: Per entry of w, Σ ρ (share − the batch's mean share).
    product: np.ndarray
    #: Per gene, the same for the background.
    background_product: np.ndarray


@kernel
def read_cells(
    starts: np.ndarray,
    genes: np.ndarray,
    counts: np.ndarray,
    rows: np.ndarray,
    position: np.ndarray,
    thinning: np.ndarray,
    saturation: np.ndarray,
    out: Detections,
) -> None:
    """Write y for some rows of a CSR matrix. Gene k becomes gene ``position[k]``, or is skipped if that is negative.

    Each cell's genes come out in the model's order, so that no sum depends on the input's.
    """
    chance = np.empty(len(thinning), _F)
    # A bit for each of the model's genes. Reading the set bits in turn sorts a cell's genes.
    detected = np.zeros(len(thinning) // 64 + 1, np.uint64)
    n_written = 0
    for j in range(len(rows)):
        for i in range(np.uint64(starts[rows[j]]), np.uint64(starts[rows[j] + 1])):
            if position[np.uint32(genes[i])] >= 0:
                k = np.uint64(position[np.uint32(genes[i])])
                chance[k] = 1 - _power(1 - thinning[k], np.int64(counts[i]))
                detected[k >> np.uint64(6)] |= _ONE << (k & np.uint64(63))
        total = _F(0)
        for word in range(len(detected)):
            bits = detected[word]
            detected[word] = 0
            while bits:
                gene = np.uint64(64 * word) + lowest_bit(bits)
                out.genes[n_written] = gene
                out.chances[n_written] = chance[gene]
                total += chance[gene] / saturation[gene]
                bits &= bits - _ONE
                n_written += 1
        out.starts[j + 1] = n_written
        out.totals[j] = total


@kernel
def _power(base: float, count: int) -> float:
    """Raise to a whole power. Most counts are small and unpredictable, so those up to 7 take no branch."""
    square = base * base
    power = square * square
    result = (base if count & 1 else 1.0) * (square if count & 2 else 1.0) * (power if count & 4 else 1.0)
    rest = count >> 3
    while rest > 0:
        power *= power
        result *= power if rest & 1 else 1.0
        rest >>= 1
    return result


@kernel
def add_counts(cells: Detections, spectra: Spectra, out: np.ndarray) -> None:
    """Add up y / c over each set's genes."""
    for j in range(len(out)):
        for i in range(np.uint64(cells.starts[j]), np.uint64(cells.starts[j + 1])):
            k = cells.genes[i]
            if spectra.starts[k] == len(spectra.weights):
                break  # A cell's genes are in the model's order, so no set has this one or any after it.
            count = cells.chances[i] / spectra.saturation[k]
            for entry in range(np.uint64(spectra.starts[k]), np.uint64(spectra.starts[k + _ONE])):
                out[j, spectra.columns[entry]] += count


@kernel
def add_gene_fit(
    cells: Detections,
    spectra: Spectra,
    amounts: np.ndarray,
    importance: np.ndarray,
    mean_shares: np.ndarray,
    mean_rates: np.ndarray,
    out: GeneFit,
) -> None:
    """Add some cells' terms for the genes that are in a set, given each batch's mean shares and rates."""
    n_genes = len(spectra.saturation)
    n_columns = amounts.shape[1]
    deviation = np.empty(n_columns)
    # For the members that a cell detects: y, c μ with the sets and without them, and 1 / θ for both.
    genes = np.empty(n_genes, np.uint32)
    chances = np.empty(n_genes, _F)
    fitted_rate = np.empty(n_genes, _F)
    null_rate = np.empty(n_genes, _F)
    inverse_fitted = np.empty(n_genes, _F)
    inverse_null = np.empty(n_genes, _F)
    for j in range(len(amounts)):
        amount = amounts[j]
        batch = np.uint64(cells.batch[j])
        total = _F(0)
        for s in range(n_columns):
            total += amount[s]
        for s in range(n_columns):
            deviation[s] = amount[s] / total - mean_shares[batch, s]
        n_members = 0
        for i in range(np.uint64(cells.starts[j]), np.uint64(cells.starts[j + 1])):
            k = cells.genes[i]
            if spectra.starts[k] < spectra.starts[k + _ONE]:
                rate = amount[0] * spectra.background[batch, k]
                for entry in range(np.uint64(spectra.starts[k]), np.uint64(spectra.starts[k + _ONE])):
                    rate += amount[spectra.columns[entry]] * spectra.weights[entry]
                genes[n_members] = k
                chances[n_members] = cells.chances[i]
                fitted_rate[n_members] = spectra.saturation[k] * rate
                null_rate[n_members] = spectra.saturation[k] * total * mean_rates[batch, k]
                n_members += 1
        # This has a loop of its own so that it is vectorised.
        for i in range(n_members):
            inverse_fitted[i] = _F(1) + odds_of_missing(min(fitted_rate[i], CERTAIN_RATE))
            inverse_null[i] = _F(1) + odds_of_missing(min(null_rate[i], CERTAIN_RATE))
        for i in range(n_members):
            k = genes[i]
            mean_rate = mean_rates[batch, k]
            gain = np.log(inverse_null[i] / inverse_fitted[i]) + fitted_rate[i] - null_rate[i]
            out.gain[k] += importance[j] * chances[i] * gain
            hidden_count = chances[i] * total * mean_rate * inverse_null[i]
            out.square[k] += importance[j] * hidden_count * (chances[i] * inverse_null[i] - 2) * mean_rate
            out.background_product[k] += importance[j] * hidden_count * deviation[0]
            for entry in range(np.uint64(spectra.starts[k]), np.uint64(spectra.starts[k + _ONE])):
                out.product[entry] += importance[j] * hidden_count * deviation[spectra.columns[entry]]


@kernel
def average_nearest(
    closeness: np.ndarray, anchors: np.ndarray, n_nearest: int, out: np.ndarray, of_others: np.ndarray
) -> None:
    """Average each row's nearest anchors. `of_others` gets its columns of the average without the very nearest.

    The weights fall to 0 at the next nearest one, so the result does not jump when rounding swaps two anchors.
    """
    # The largest closenesses so far, in descending order, and their anchors.
    best = np.empty(n_nearest + 1)
    nearest = np.empty(n_nearest + 1, np.int64)
    highest = np.empty(2 * n_nearest + 4)
    for j in range(len(closeness)):
        row = closeness[j]
        for i in range(len(best)):
            best[i] = -1
            nearest[i] = 0
        cutoff = _bound_on_nearest(row, n_nearest + 1, highest)
        for candidate in range(len(row)):
            if row[candidate] > cutoff:
                i = n_nearest
                while i and best[i - 1] < row[candidate]:
                    best[i] = best[i - 1]
                    nearest[i] = nearest[i - 1]
                    i -= 1
                best[i] = row[candidate]
                nearest[i] = candidate
                cutoff = max(cutoff, best[n_nearest])
        # The sum runs from the farthest anchor to the nearest, so that it passes through that of the others.
        for s in range(out.shape[1]):
            out[j, s] = 0
        total = 0.0
        for i in range(n_nearest, -1, -1):
            if i == 0:
                for s in range(of_others.shape[1]):
                    of_others[j, s] = out[j, s] / total if total else 0
            weight = max(best[i] - best[n_nearest], _LEAST_WEIGHT)
            anchor = anchors[nearest[i]]
            total += weight
            for s in range(out.shape[1]):
                out[j, s] += weight * anchor[s]
        for s in range(out.shape[1]):
            out[j, s] /= total


@kernel
def _bound_on_nearest(row: np.ndarray, count: int, highest: np.ndarray) -> float:
    """Find a value that at least `count` of the row exceed, and few more: it spares most of the sorting.

    The row is dealt into groups, whose maxima go to `highest`. The value lies just below the `count` largest of those.
    """
    n_groups = len(highest)
    for group in range(n_groups):
        highest[group] = -1
    for first in range(0, len(row) - n_groups + 1, n_groups):
        stretch = row[first : first + n_groups]
        for group in range(n_groups):
            highest[group] = stretch[group] if stretch[group] > highest[group] else highest[group]
    bound = -1.0
    for value in highest:
        n_above = 0
        for group in range(n_groups):
            n_above += highest[group] >= value
        if n_above >= count:
            bound = max(bound, value - 1e-12)
    return bound
