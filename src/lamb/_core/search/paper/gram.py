"""The pooled test from the genes × genes matrix UᵀU, which makes an update independent of the number of cells."""

import numpy as np

from lamb._blocks.bits.block import spans
from lamb._blocks.jit.bit_intrinsics import count_bits
from lamb._blocks.jit.compiler import kernel
from lamb._blocks.run.cells import Cells
from lamb._blocks.run.resources import threads_that_fit
from lamb._core.search.paper.residuals import GENES_AT_ONCE, STRIPS_AT_ONCE, all_products, residual_bytes
from lamb._core.stats.multiple_testing import MultipleTest

_SETS_AT_ONCE = 256
_COLUMNS_AT_ONCE = 512


class GramUpdate:
    """Updates sets from the stored matrix."""

    def __init__(self, cells: Cells, alpha: np.ndarray, test: MultipleTest) -> None:
        strip = 8 * min(GENES_AT_ONCE, cells.n_genes) * cells.n_genes
        cells.n_threads = threads_that_fit(
            cells.n_threads,
            4 * cells.n_genes * (cells.n_genes + min(STRIPS_AT_ONCE * GENES_AT_ONCE, cells.n_genes)),
            residual_bytes(cells) + 3 * strip,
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
        held = np.zeros((len(sets) + 1, len(self._gram)), np.int8)
        for row, genes in zip(held[1:], sets, strict=True):
            row[genes] = 1
        packed = np.packbits(np.pad(held, [(0, 0), (0, -held.shape[1] % 64)]), axis=1).view(np.uint64)
        scores = _totals(self._gram, held, _nearest_earlier(packed))
        _standardise(scores, held, self._diagonal)
        return [self._test.rejected(z).astype(genes.dtype) for genes, z in zip(sets, scores[1:], strict=True)]


@kernel
def _nearest_earlier(packed: np.ndarray) -> np.ndarray:
    """Find, for each row of bits, the earlier row that differs in fewest."""
    nearest = np.zeros(len(packed), np.int64)
    for s in range(1, len(packed)):
        fewest = np.inf
        for other in range(s):
            differing = 0
            for w in range(packed.shape[1]):
                differing += count_bits(packed[s, w] ^ packed[other, w])
            if differing < fewest:
                fewest, nearest[s] = differing, other
    return nearest


@kernel
def _totals(gram: np.ndarray, held: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """Sum each set's rows of the matrix, starting from the sum of the nearest earlier set. Set 0 is empty."""
    changes = [
        (gene, s) for gene in range(len(gram)) for s in range(len(held)) if held[s, gene] != held[nearest[s], gene]
    ]
    totals = np.zeros(held.shape)
    # By strips of columns, and in gene order, so that the matrix is read from memory once.
    for start in range(0, len(gram), _COLUMNS_AT_ONCE):
        strip = slice(start, start + _COLUMNS_AT_ONCE)
        for gene, s in changes:
            source, target, sign = gram[gene, strip], totals[s, strip], 2.0 * held[s, gene] - 1
            for k in range(len(source)):
                target[k] += sign * source[k]
        for s in range(1, len(held)):
            before, target = totals[nearest[s], strip], totals[s, strip]
            for k in range(len(before)):
                target[k] += before[k]
    return totals


@kernel
def _standardise(totals: np.ndarray, held: np.ndarray, diagonal: np.ndarray) -> None:
    """Turn the totals into z in place. A lone gene, which has no others to be tested against, gets −∞."""
    for s in range(1, len(held)):
        row, squares = totals[s], 0.0
        for k in range(len(row)):
            squares += held[s, k] * (row[k] + diagonal[k])
        for k in range(len(row)):
            variance = squares - held[s, k] * (2 * row[k] + diagonal[k])
            row[k] = row[k] / np.sqrt(variance) if variance > 0 else -np.inf
