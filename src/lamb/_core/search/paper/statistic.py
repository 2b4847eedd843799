"""The paper's test of each gene against a set, straight from the cells."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from lamb._blocks.bits.block import BLOCK_CELLS, Block, spans
from lamb._blocks.jit.compiler import kernel
from lamb._blocks.run.cells import Cells, Result
from lamb._blocks.run.resources import threads_that_fit
from lamb._core.arrays import set_matrix
from lamb._core.search.paper.residuals import GENES_AT_ONCE, residual_bytes, residuals

Variance = Literal["pooled", "per_gene"]
_SUMS_AT_ONCE = 2_000_000


class _Sums(NamedTuple):
    """Sets × genes."""

    totals: np.ndarray
    variances: np.ndarray


def gene_statistics(
    cells: Cells,
    alpha: np.ndarray,
    variance: Variance,
    sets: Sequence[np.ndarray],
    then: Callable[[np.ndarray, np.ndarray], Result],
) -> list[Result]:
    """Return ``then(ψ(k, A₋ₖ), z)`` for each set A, where both have a value for every gene k.

    With S the sum of U over A₋ₖ, z = Σ UₖS / √V, where V is Σ S² (pooled) or Σ Uₖ²S² (per gene).
    """
    sets_per_job = min(_SUMS_AT_ONCE // cells.n_genes + 1, 256)
    bytes_per_set = 48 * cells.n_genes + 24 * min(BLOCK_CELLS, cells.n_cells)
    cells.n_threads = threads_that_fit(
        cells.n_threads,
        0,
        residual_bytes(cells) + min(sets_per_job, len(sets)) * bytes_per_set,
        f'method="paper" with {cells.n_genes:,} genes',
        'Use method="refined".',
    )
    jobs = [sets[part] for part in spans(len(sets), sets_per_job)]
    finish = partial(_finish, cells.n_cells, then)
    done = cells.sum_each(partial(_sums, alpha, variance == "per_gene"), jobs, finish, "Testing")
    return [result for job in done for result in job]


def _sums(alpha: np.ndarray, per_gene: bool, block: Block, sets: Sequence[np.ndarray]) -> _Sums:
    members = set_matrix(sets, block.n_genes).tocsc()
    used = np.flatnonzero(np.diff(members.indptr))
    scores = np.zeros((len(sets), block.n_cells))
    for part in spans(len(used), GENES_AT_ONCE):
        scores += members[:, used[part]].toarray() @ residuals(block, alpha, used[part])
    squares = scores**2
    totals, variances = np.empty((2, len(sets), block.n_genes))
    for genes in spans(block.n_genes, GENES_AT_ONCE):
        u = residuals(block, alpha, genes)
        totals[:, genes] = scores @ u.T
        variances[:, genes] = squares @ (u**2).T if per_gene else squares.sum(axis=1, keepdims=True)
        of_set, member = map(np.ascontiguousarray, np.nonzero(members[:, genes].toarray()))
        where = (of_set, genes.start + member)
        totals[where], variances[where] = _leave_one_out(u, scores, of_set, member, per_gene)
    return _Sums(totals, variances)


@kernel
def _leave_one_out(
    u: np.ndarray, scores: np.ndarray, sets: np.ndarray, genes: np.ndarray, per_gene: bool
) -> np.ndarray:
    """Compute the total and the variance of members, each against its set without it."""
    out = np.empty((2, len(sets)))
    for i in range(len(sets)):
        own = u[genes[i]]
        score = scores[sets[i]]
        total = pooled = weighted = 0.0
        for j in range(len(own)):
            rest = score[j] - own[j]
            total += own[j] * rest
            pooled += rest * rest
            weighted += (own[j] * rest) ** 2
        out[0, i] = total
        out[1, i] = weighted if per_gene else pooled
    return out


def _finish(
    n_cells: int, then: Callable[[np.ndarray, np.ndarray], Result], sums: _Sums, sets: Sequence[np.ndarray]
) -> list[Result]:
    results = []
    for genes, totals, variances in zip(sets, *sums, strict=True):
        others = np.full(len(totals), len(genes))
        others[genes] = max(len(genes) - 1, 1)
        # A lone gene, whose S is empty, gets −∞.
        z = np.divide(totals, np.sqrt(variances), out=np.full(len(totals), -np.inf), where=variances > 0)
        results.append(then(totals / (n_cells * others), z))
    return results
