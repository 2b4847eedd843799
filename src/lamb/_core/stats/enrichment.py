"""Whether sets share more genes than chance explains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.stats import hypergeom

from lamb._blocks.bits.block import spans
from lamb._core.arrays import set_matrix

# A stratum has this many genes, or this fraction of those above it if that is more. Smaller ones would be filled by a
# single program, such as the ribosome; larger ones would hide a set's bias towards their most detected genes.
_SMALLEST_STRATUM = 200
_STRATUM_GROWTH = 0.25
_SETS_AT_ONCE = 256


@dataclass(frozen=True)
class Overlaps:
    """The significant pairs of two families of sets, the most significant first."""

    first: np.ndarray
    second: np.ndarray
    shared: np.ndarray
    jaccard: np.ndarray
    pval_adj: np.ndarray

    def one_to_one(self) -> np.ndarray:
        """Choose pairs by falling Jaccard index, each set at most once.

        Two sets that both had a better partner stay single: what they share is those partners' genes.
        """
        order = np.argsort(-self.jaccard, kind="stable")
        _, best_of_first = np.unique(self.first[order], return_index=True)
        _, best_of_second = np.unique(self.second[order], return_index=True)
        favourites = np.union1d(best_of_first, best_of_second)
        firsts = set()
        seconds = set()
        chosen = []
        for pair in order[favourites]:
            if self.first[pair] not in firsts and self.second[pair] not in seconds:
                firsts.add(self.first[pair])
                seconds.add(self.second[pair])
                chosen.append(pair)
        return np.array(chosen, np.int64)


def overlaps(first: Sequence[np.ndarray], second: Sequence[np.ndarray], strata: np.ndarray, level: float) -> Overlaps:
    """Test each set of `first` against each of `second`, with Bonferroni's correction over all pairs.

    The test is hypergeometric, among the N genes that `strata` sorts into groups. Sets of sizes a and b that are drawn
    within the strata share μ = Σₛ aₛ bₛ / Nₛ genes on average. Where that exceeds ab / N, they are tested among
    ab / μ genes, so a shared bias towards some strata does not make an overlap significant.
    """
    n_genes = len(strata)
    rows = set_matrix(first, n_genes)
    columns = set_matrix(second, n_genes)
    by_stratum = sparse.csr_array(strata[:, None] == np.unique(strata)).astype(np.float64)
    row_counts = (rows @ by_stratum).toarray()
    column_counts = (columns @ by_stratum).toarray()
    row_sizes = row_counts.sum(axis=1)
    column_sizes = column_counts.sum(axis=1)
    column_fractions = column_counts / by_stratum.sum(axis=0)
    log_tests = np.log(np.count_nonzero(row_sizes) * np.count_nonzero(column_sizes) or 1)

    # The significant pairs, with a row for each field of `Overlaps`.
    found = [np.empty((5, 0))]
    for part in spans(len(first), _SETS_AT_ONCE):
        pairs = (rows[part] @ columns.T).tocoo()
        i = part.start + pairs.row
        j = pairs.col
        shared = pairs.data
        a = row_sizes[i]
        b = column_sizes[j]
        union = a + b - shared
        expected = (row_counts[i] * column_fractions[j]).sum(axis=1)
        among = np.clip(np.floor(a * b / expected + 1e-6), union, n_genes)
        log_pval = log_tail(shared, among, a, b) + log_tests
        found.append(np.array([i, j, shared, shared / union, log_pval])[:, log_pval <= np.log(level)])
    table = np.hstack(found)
    by_pval_then_position = np.lexsort(table[[1, 0, 4]])
    i, j, shared, jaccard, log_pval = table[:, by_pval_then_position]
    return Overlaps(i.astype(np.int64), j.astype(np.int64), shared.astype(np.int64), jaccard, np.exp(log_pval))


def rate_strata(alpha: np.ndarray) -> np.ndarray:
    """Group genes by the rank of their rate, more finely among the most detected, which sets favour."""
    starts = [0]
    while True:
        start = starts[-1] + max(_SMALLEST_STRATUM, _STRATUM_GROWTH * starts[-1])
        if start > len(alpha) - _SMALLEST_STRATUM:
            break
        starts.append(int(start))
    n_above = np.searchsorted(np.sort(-alpha), -alpha)
    return np.digitize(n_above, starts)


def log_tail(shared: np.ndarray, among: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Compute the log of the hypergeometric P(K ≥ shared), or 0 up to the mean.

    scipy's `logsf` takes its arguments one at a time, and two catalogues make millions of pairs.
    """
    out = np.zeros(len(shared))
    above = np.flatnonzero(shared * among > a * b)
    k, among, a, b = shared[above], among[above], a[above], b[above]
    out[above] = hypergeom.logpmf(k, among, a, b)
    # The tail is summed relative to its first term, for each pair until its terms are negligible.
    total = np.ones(len(k))
    term = np.ones(len(k))
    unfinished = np.arange(len(k))
    while len(unfinished):
        term = term * (a - k) * (b - k) / ((k + 1) * (among - a - b + k + 1))
        total[unfinished] += term
        k = k + 1
        goes_on = term > 1e-12
        unfinished, term, k, among, a, b = (array[goes_on] for array in (unfinished, term, k, among, a, b))
    out[above] += np.log(total)
    return out
