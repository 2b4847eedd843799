"""The loops over a cell's detected genes, apart from the steps in `lamb._core.usage.em`."""

from typing import NamedTuple

import numpy as np

from lamb._blocks.jit.bit_intrinsics import lowest_bit
from lamb._blocks.jit.compiler import kernel
from lamb._core.usage.em import CERTAIN, odds_against
from lamb._core.usage.model import Detections, Spectra

_F = np.float32
_ONE = np.uint64(1)


class GeneFit(NamedTuple):
    """Sums over cells. ρ is a gene's residual: its hidden count were there no sets, less the expected one."""

    #: Per gene, the log-likelihood that the sets add to that of depth and batch alone.
    gain: np.ndarray
    #: Per gene, the part of Σ ρ² / Σ a that the detected genes add.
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
    place: np.ndarray,
    thinning: np.ndarray,
    saturation: np.ndarray,
    out: Detections,
) -> None:
    """Write y for some rows of a CSR matrix. Gene k becomes gene ``place[k]``, or is skipped if that is negative.

    Each cell's genes come out in the model's order, so that no sum depends on the input's.
    """
    chance, marks, n = np.empty(len(thinning), _F), np.zeros(len(thinning) // 64 + 1, np.uint64), 0
    for j in range(len(rows)):
        for i in range(np.uint64(starts[rows[j]]), np.uint64(starts[rows[j] + 1])):
            if place[np.uint32(genes[i])] >= 0:
                k = np.uint64(place[np.uint32(genes[i])])
                chance[k] = 1 - _power(1 - thinning[k], int(counts[i]))
                marks[k >> np.uint64(6)] |= _ONE << (k & np.uint64(63))
        total = _F(0)
        for word in range(len(marks)):
            left, marks[word] = marks[word], 0
            while left:
                gene = np.uint64(64 * word) + lowest_bit(left)
                out.genes[n], out.chances[n] = gene, chance[gene]
                total += chance[gene] / saturation[gene]
                left &= left - _ONE
                n += 1
        out.starts[j + 1], out.totals[j] = n, total


@kernel
def _power(base: float, count: int) -> float:
    """Raise to a whole power, without a branch up to 7: most counts are small, and cannot be foreseen."""
    square = base * base
    low = (base if count & 1 else 1.0) * (square if count & 2 else 1.0) * (square * square if count & 4 else 1.0)
    return low if count < 8 else base**count


@kernel
def add_counts(cells: Detections, spectra: Spectra, out: np.ndarray) -> None:
    """Add up y / c over each set's genes."""
    for j in range(len(out)):
        for i in range(cells.starts[j], cells.starts[j + 1]):
            count = cells.chances[i] / spectra.saturation[cells.genes[i]]
            for e in range(spectra.starts[cells.genes[i]], spectra.starts[cells.genes[i] + 1]):
                out[j, spectra.columns[e]] += count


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
    n_genes, n_columns = len(spectra.saturation), amounts.shape[1]
    genes, chances, deviation = np.empty(n_genes, np.uint32), np.empty(n_genes, _F), np.empty(n_columns)
    # c μ with the sets and without, and the factor 1 / θ of each.
    fitted, alone = np.empty(n_genes, _F), np.empty(n_genes, _F)
    by_fitted, by_alone = np.empty(n_genes, _F), np.empty(n_genes, _F)
    for j in range(len(amounts)):
        a, batch, total, n = amounts[j], np.uint64(cells.batch[j]), amounts[j].sum(), 0
        for s in range(n_columns):
            deviation[s] = a[s] / total - mean_shares[batch, s]
        for i in range(np.uint64(cells.starts[j]), np.uint64(cells.starts[j + 1])):
            k = cells.genes[i]
            if spectra.starts[k] < spectra.starts[k + _ONE]:
                rate = a[0] * spectra.background[batch, k]
                for e in range(np.uint64(spectra.starts[k]), np.uint64(spectra.starts[k + _ONE])):
                    rate += a[spectra.columns[e]] * spectra.weights[e]
                genes[n], chances[n] = k, cells.chances[i]
                fitted[n], alone[n] = spectra.saturation[k] * rate, spectra.saturation[k] * total * mean_rates[batch, k]
                n += 1
        for i in range(n):  # Apart, so that it is vectorised.
            by_fitted[i] = _F(1) + odds_against(min(fitted[i], CERTAIN))
            by_alone[i] = _F(1) + odds_against(min(alone[i], CERTAIN))
        for i in range(n):
            k, share = genes[i], mean_rates[batch, genes[i]]
            gain = np.log(by_alone[i] / by_fitted[i]) + fitted[i] - alone[i]
            out.gain[k] += importance[j] * chances[i] * gain
            count = chances[i] * total * share * by_alone[i]
            out.square[k] += importance[j] * count * (chances[i] * by_alone[i] - 2) * share
            out.background_product[k] += importance[j] * count * deviation[0]
            for e in range(np.uint64(spectra.starts[k]), np.uint64(spectra.starts[k + _ONE])):
                out.product[e] += importance[j] * count * deviation[spectra.columns[e]]


@kernel
def average_nearest(closeness: np.ndarray, anchors: np.ndarray, n_nearest: int, out: np.ndarray) -> None:
    """Average each row's nearest anchors, with weights that fall to 0 at the next, so that no rounding matters."""
    best, which = np.empty(n_nearest + 1), np.empty(n_nearest + 1, np.int64)
    for j in range(len(closeness)):
        row = closeness[j]
        best[:], which[:], least = -1, 0, -1.0
        for candidate in range(len(row)):
            if row[candidate] > least:
                i = n_nearest
                while i and best[i - 1] < row[candidate]:
                    best[i], which[i] = best[i - 1], which[i - 1]
                    i -= 1
                best[i], which[i] = row[candidate], candidate
                least = best[n_nearest]
        weights = best - least + 1e-12
        weights /= weights.sum()
        out[j] = 0
        for i in range(n_nearest + 1):
            for s in range(out.shape[1]):
                out[j, s] += weights[i] * anchors[which[i], s]
