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
        matrix_bytes = 4 * cells.n_genes**2
        waiting_bytes = 4 * cells.n_genes * min(STRIPS_AT_ONCE * GENES_AT_ONCE, cells.n_genes)
        strip_bytes = 8 * cells.n_genes * min(GENES_AT_ONCE, cells.n_genes)
        cells.n_threads = threads_that_fit(
            cells.n_threads,
            matrix_bytes + waiting_bytes,
            residual_bytes(cells) + 3 * strip_bytes,
            f'method="paper" with {cells.n_genes:,} genes',
            'Use method="refined", which holds fewer pairs of genes, a few `seeds`, or fewer genes (`mask_var`).',
        )
        self._cells = cells
        self._test = test
        self._gram, self._diagonal = all_products(cells, alpha)

    def __call__(self, sets: list[np.ndarray]) -> list[np.ndarray]:
        # Sets of similar size tend to overlap, and then share most of their sum.
        order = np.argsort([len(genes) for genes in sets], kind="stable")
        jobs = [[sets[i] for i in order[part]] for part in spans(len(sets), _SETS_AT_ONCE)]
        updated = [new for job in self._cells.run_each(self._update, jobs, "Testing") for new in job]
        return [updated[i] for i in np.argsort(order)]

    def _update(self, sets: list[np.ndarray]) -> list[np.ndarray]:
        is_member = np.zeros((len(sets) + 1, len(self._gram)), np.int8)
        for row, genes in zip(is_member[1:], sets, strict=True):
            row[genes] = 1
        whole_words = np.pad(is_member, [(0, 0), (0, -is_member.shape[1] % 64)])
        packed = np.packbits(whole_words, axis=1).view(np.uint64)
        scores = _totals(self._gram, is_member, _nearest_earlier(packed))
        _standardise(scores, is_member, self._diagonal)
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
                fewest = differing
                nearest[s] = other
    return nearest


@kernel
def _totals(gram: np.ndarray, is_member: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """Sum each set's rows of the matrix, starting from the sum of the nearest earlier set. Set 0 is empty."""
    changes = [
        (gene, s)
        for gene in range(len(gram))
        for s in range(len(is_member))
        if is_member[s, gene] != is_member[nearest[s], gene]
    ]
    totals = np.zeros(is_member.shape)
    # By strips of columns, and in gene order, so that the matrix is read from memory once.
    for start in range(0, len(gram), _COLUMNS_AT_ONCE):
        strip = slice(start, start + _COLUMNS_AT_ONCE)
        for gene, s in changes:
            source = gram[gene, strip]
            target = totals[s, strip]
            sign = 2.0 * is_member[s, gene] - 1
            for k in range(len(source)):
                target[k] += sign * source[k]
        for s in range(1, len(is_member)):
            before = totals[nearest[s], strip]
            target = totals[s, strip]
            for k in range(len(before)):
                target[k] += before[k]
    return totals


@kernel
def _standardise(totals: np.ndarray, is_member: np.ndarray, diagonal: np.ndarray) -> None:
    """Turn the totals into z in place. A lone gene, which has no others to be tested against, gets −∞."""
    for s in range(1, len(is_member)):
        row = totals[s]
        squares = 0.0
        for k in range(len(row)):
            squares += is_member[s, k] * (row[k] + diagonal[k])
        for k in range(len(row)):
            variance = squares - is_member[s, k] * (2 * row[k] + diagonal[k])
            row[k] = row[k] / np.sqrt(variance) if variance > 0 else -np.inf
