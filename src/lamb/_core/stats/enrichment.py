"""Whether sets share more genes than chance explains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.stats import hypergeom

from lamb._blocks.bits.block import spans
from lamb._core.arrays import set_matrix

# A stratum has this many genes, or this share of those above it if that is more. Smaller ones would be filled by a
# single program, such as the ribosome; larger ones would hide a taste for their upper end.
_SMALLEST_STRATUM = 200
_STRATUM_GROWTH = 0.25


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
        favourites = np.union1d(*(np.unique(side[order], return_index=True)[1] for side in (self.first, self.second)))
        firsts, seconds, chosen = set(), set(), []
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
    ab / μ genes, so a common taste for some strata makes no overlap significant.
    """
    n_genes = len(strata)
    rows, columns = set_matrix(first, n_genes), set_matrix(second, n_genes)
    by_stratum = sparse.csr_array(strata[:, None] == np.unique(strata)).astype(np.float64)
    row_counts, column_counts = (rows @ by_stratum).toarray(), (columns @ by_stratum).toarray()
    row_sizes, column_sizes = row_counts.sum(axis=1), column_counts.sum(axis=1)
    column_shares = column_counts / by_stratum.sum(axis=0)
    log_tests = np.log(np.count_nonzero(row_sizes) * np.count_nonzero(column_sizes) or 1)

    found = [np.empty((5, 0))]
    for part in spans(len(first), 256):
        pairs = (rows[part] @ columns.T).tocoo()
        i, j, shared = pairs.row + part.start, pairs.col, pairs.data
        a, b = row_sizes[i], column_sizes[j]
        among = np.minimum(np.floor(a * b / (row_counts[i] * column_shares[j]).sum(axis=1) + 1e-6), n_genes)
        log_pval = log_tail(shared, np.maximum(among, a + b - shared), a, b) + log_tests
        found.append(np.array([i, j, shared, shared / (a + b - shared), log_pval])[:, log_pval <= np.log(level)])
    table = np.hstack(found)
    i, j, shared, jaccard, log_pval = table[:, np.lexsort(table[[1, 0, 4]])]
    return Overlaps(i.astype(np.int64), j.astype(np.int64), shared.astype(np.int64), jaccard, np.exp(log_pval))


def rate_strata(alpha: np.ndarray) -> np.ndarray:
    """Group genes by the rank of their rate, more finely among the most detected, which sets favour."""
    starts = [0]
    while (start := starts[-1] + max(_SMALLEST_STRATUM, _STRATUM_GROWTH * starts[-1])) <= len(
        alpha
    ) - _SMALLEST_STRATUM:
        starts.append(int(start))
    return np.digitize(np.searchsorted(np.sort(-alpha), -alpha), starts)


def log_tail(shared: np.ndarray, among: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Compute the log of the hypergeometric P(K ≥ shared), or 0 up to the mean.

    scipy's `logsf` takes its arguments one at a time, and two catalogues make millions of pairs.
    """
    out = np.zeros(len(shared))
    above = np.flatnonzero(shared * among > a * b)
    k, among, a, b = shared[above], among[above], a[above], b[above]
    out[above] = hypergeom.logpmf(k, among, a, b)
    total, term, going = np.ones(len(k)), np.ones(len(k)), np.arange(len(k))
    while len(going):
        term = term * (a - k) * (b - k) / ((k + 1) * (among - a - b + k + 1))
        total[going] += term
        left = term > 1e-12
        going, term, k, among, a, b = going[left], term[left], k[left] + 1, among[left], a[left], b[left]
    out[above] += np.log(total)
    return out
