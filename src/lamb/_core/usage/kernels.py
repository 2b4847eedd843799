"""The loops over a cell's detected genes, apart from the steps in `lamb._core.usage.em`."""

from typing import NamedTuple

import numpy as np

from lamb._blocks.jit import kernel
from lamb._blocks.operations import lowest_bit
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
        for i in range(starts[rows[j]], starts[rows[j] + 1]):
            k = place[genes[i]]
            if k >= 0:
                chance[k] = thinning[k] if counts[i] == 1 else 1 - (1 - thinning[k]) ** int(counts[i])
                marks[k >> 6] |= _ONE << np.uint64(k & 63)
        for word in range(len(marks)):
            left, marks[word] = marks[word], 0
            while left:
                gene = np.uint64(64 * word) + lowest_bit(left)
                out.genes[n], out.chances[n] = gene, chance[gene]
                out.totals[j] += chance[gene] / saturation[gene]
                left &= left - _ONE
                n += 1
        out.starts[j + 1] = n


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
    for j in range(len(amounts)):
        a, batch, total = amounts[j], cells.batch[j], amounts[j].sum()
        for i in range(cells.starts[j], cells.starts[j + 1]):
            k = cells.genes[i]
            entries = range(spectra.starts[k], spectra.starts[k + 1])
            if not len(entries):
                continue
            c, rate = spectra.saturation[k], a[0] * spectra.background[batch, k]
            for e in entries:
                rate += a[spectra.columns[e]] * spectra.weights[e]
            alone = total * _F(mean_rates[batch, k])
            y, inverse = cells.chances[i], 1 + odds_against(min(c * alone, CERTAIN))
            gain = np.log(inverse / (1 + odds_against(min(c * rate, CERTAIN)))) + c * (rate - alone)
            out.gain[k] += importance[j] * y * gain
            count = y * alone * inverse
            out.square[k] += importance[j] * count * (count - 2 * alone) / total
            out.background_product[k] += importance[j] * count * (a[0] / total - mean_shares[batch, 0])
            for e in entries:
                s = spectra.columns[e]
                out.product[e] += importance[j] * count * (a[s] / total - mean_shares[batch, s])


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
