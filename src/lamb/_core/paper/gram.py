"""The pooled test from the genes × genes matrix UᵀU, which makes an update independent of the number of cells."""

import numpy as np

from lamb._blocks.block import spans
from lamb._blocks.cells import Cells
from lamb._blocks.jit import kernel
from lamb._blocks.resources import require_memory
from lamb._core.multiple_testing import MultipleTest
from lamb._core.paper.residuals import all_products
from lamb._core.paper.statistic import z_scores

_SETS_AT_ONCE = 256
_COLUMNS_AT_ONCE = 512


class GramUpdate:
    """Updates sets from the stored matrix."""

    def __init__(self, cells: Cells, alpha: np.ndarray, test: MultipleTest) -> None:
        require_memory(
            5 * cells.n_genes**2,
            f'method="paper" with {cells.n_genes:,} genes',
            'Use method="refined", which holds no genes × genes matrix, a few `seeds`, or fewer genes (`mask_var`).',
        )
        self._cells, self._test = cells, test
        self._gram, self._diagonal = all_products(cells, alpha)

    def __call__(self, sets: list[np.ndarray]) -> list[np.ndarray]:
        # Sets of like size tend to be alike, and alike sets share most of their sum.
        order = np.argsort([len(genes) for genes in sets], kind="stable")
        jobs = [[sets[i] for i in order[part]] for part in spans(len(sets), _SETS_AT_ONCE)]
        updated = [new for job in self._cells.run_each(self._update, jobs, "Testing") for new in job]
        return [updated[i] for i in np.argsort(order)]

    def _update(self, sets: list[np.ndarray]) -> list[np.ndarray]:
        updated = []
        for genes, totals in zip(sets, self._totals(sets), strict=True):
            squares = self._diagonal[genes]
            variances = np.full(len(totals), totals[genes].sum() + squares.sum())
            variances[genes] -= 2 * totals[genes] + squares
            updated.append(self._test.rejected(z_scores(totals, variances)).astype(genes.dtype))
        return updated

    def _totals(self, sets: list[np.ndarray]) -> np.ndarray:
        """Sum each set's rows, starting from the sum of the nearest earlier set, or of the empty one."""
        held = np.zeros((len(sets) + 1, len(self._gram)), np.int8)
        for row, genes in zip(held[1:], sets, strict=True):
            row[genes] = 1
        packed = np.packbits(np.pad(held, [(0, 0), (0, -held.shape[1] % 64)]), axis=1).view(np.uint64)
        nearest = np.array(
            [0, *(np.bitwise_count(packed[:s] ^ packed[s]).sum(1).argmin() for s in range(1, len(held)))]
        )
        changes = held - held[nearest]
        genes, rows = map(np.ascontiguousarray, np.nonzero(changes.T))
        totals = np.zeros(held.shape)
        _add_rows(self._gram, genes, rows, changes[rows, genes].astype(np.float64), totals)
        for s in range(1, len(held)):
            totals[s] += totals[nearest[s]]
        return totals[1:]


@kernel
def _add_rows(gram: np.ndarray, genes: np.ndarray, rows: np.ndarray, signs: np.ndarray, out: np.ndarray) -> None:
    # By strips of columns, and in gene order, so that the matrix is read from memory once.
    for start in range(0, len(gram), _COLUMNS_AT_ONCE):
        for i in range(len(genes)):
            source = gram[genes[i], start : start + _COLUMNS_AT_ONCE]
            target = out[rows[i], start : start + _COLUMNS_AT_ONCE]
            sign = signs[i]
            for k in range(len(source)):
                target[k] += sign * source[k]
