"""What other tools make of counts. Each takes and returns a dense cells × genes array."""

import numpy as np
from scipy.stats import rankdata


def noise(seed=0, n_cells=600, n_genes=800, log_mean=-1.5, spread=0.6, shape=10):
    """Independent negative binomial genes, in cells of unequal depth."""
    rng = np.random.default_rng(seed)
    rates = np.minimum(rng.lognormal(log_mean, 1.5, n_genes), 200)
    means = np.outer(rng.lognormal(0, spread, n_cells), rates)
    return rng.poisson(means * rng.gamma(shape, 1 / shape, means.shape)).astype(float)


def scaled(counts, total=1e4):
    return total * counts / counts.sum(axis=1, keepdims=True)


def logged(counts):
    return np.log1p(scaled(counts))


def per_length(counts):
    return counts / np.random.default_rng(1).lognormal(0.7, 0.7, counts.shape[1])


def clr(counts, axis):
    """Seurat's centred log ratio, which keeps the zeros."""
    return np.log1p(counts / np.exp(np.log1p(counts).mean(axis=axis, keepdims=True)))


def tf_idf(counts):
    return np.log1p(scaled(counts) * len(counts) / np.maximum(counts.sum(axis=0), 1))


def _spread(means):
    return np.sqrt(means + means**2 / 10 + 1e-12)


def pearson_residuals(counts):
    means = np.outer(counts.sum(axis=1), counts.sum(axis=0) / counts.sum())
    return (counts - means) / _spread(means)


def sct_counts(counts, quantile=0.5):
    """Move the counts to one depth through their Pearson residuals."""
    means = np.quantile(counts.sum(axis=1), quantile) * counts.sum(axis=0) / counts.sum()
    return np.maximum(np.rint(means + pearson_residuals(counts) * _spread(means)), 0)


def ranks(counts, method):
    """Rank each cell's detected genes. Ties are broken at random where the method breaks them."""
    jitter = np.random.default_rng(2).random(counts.shape) / 2 if method == "ordinal" else 0
    ranked = rankdata(np.where(counts > 0, counts + jitter, np.inf), method, axis=1)
    return np.where(counts > 0, ranked, 0)


def binned(counts):
    order = ranks(counts, "ordinal")
    return np.ceil(50 * order / order.max(axis=1, keepdims=True))


def downsampled(counts):
    rng = np.random.default_rng(3)
    most = int(np.quantile(counts.sum(axis=1), 0.1))
    return np.array([rng.multivariate_hypergeometric(row, min(most, row.sum())) for row in counts.astype(int)], float)


def _soup(counts, fraction=0.1):
    return fraction * np.outer(counts.sum(axis=1), counts.sum(axis=0) / counts.sum())


def soup_subtracted(counts):
    """As SoupX: the expected ambient counts are subtracted."""
    return np.maximum(counts - _soup(counts), 0)


def soup_rounded(counts):
    """SoupX's whole counts, which are rounded at random."""
    return np.floor(soup_subtracted(counts) + np.random.default_rng(4).random(counts.shape))


def soup_divided(counts):
    """As decontX: each count is multiplied by its chance of being native."""
    rng = np.random.default_rng(5)
    odds = np.outer(rng.lognormal(-2.5, 0.8, len(counts)), rng.lognormal(0, 0.5, counts.shape[1]))
    return counts / (1 + odds)


def soup_removed(counts):
    """As CellBender: whole counts are removed, more of them from some genes than from others."""
    rng = np.random.default_rng(6)
    return rng.binomial(counts.astype(int), rng.beta(18, 2, counts.shape[1])).astype(float)


def scran(counts):
    sizes = counts.sum(axis=1) * np.random.default_rng(7).lognormal(0, 0.1, len(counts))
    return np.log2(1 + counts / (sizes / sizes.mean())[:, None])


#: The counts can be recovered from these, exactly or nearly.
RECOVERABLE = {
    "counts": lambda counts: counts,
    "CPM": lambda counts: scaled(counts, 1e6),
    "log1p": logged,
    "log2": lambda counts: np.log2(1 + scaled(counts, 1e6)),
    "log10": lambda counts: np.log10(1 + scaled(counts)),
    "scran": scran,
    "CLR by cell": lambda counts: clr(counts, 1),
    "float16": lambda counts: logged(counts).astype(np.float16),
    "three decimals": lambda counts: logged(counts).round(3),
    "two decimals": lambda counts: np.log1p(scaled(counts, 1e3)).round(2),
}
#: These are other counts, which are as good.
RESAMPLED = {"downsampled": downsampled, "SoupX, rounded": soup_rounded, "CellBender": soup_removed}
#: In droplet data this passes for a logarithm, which gives nearly the counts.
NEARLY_COUNTS = {"arcsinh": np.arcsinh}
#: These keep the zeros, and have values that are hardly ever equal.
CONTINUOUS = {
    "TPM": lambda counts: scaled(per_length(counts), 1e6),
    "log FPKM": lambda counts: np.log2(1 + per_length(scaled(counts, 1e6))),
    "scaled by gene": lambda counts: logged(counts) / np.maximum(logged(counts).std(axis=0), 1e-9),
    "SoupX": soup_subtracted,
    "decontX": soup_divided,
}
#: These keep the zeros, or nearly all, and distort the other counts.
DISTORTED = {
    "square root": lambda counts: np.sqrt(scaled(counts)),
    "logged twice": lambda counts: np.log1p(logged(counts)),
    "rounded logs": lambda counts: np.rint(logged(counts)),
    "rounded logs of counts": lambda counts: np.rint(np.log2(1 + counts)),
    "one decimal": lambda counts: logged(counts).round(1),
    "rounded CPM": lambda counts: np.rint(scaled(counts, 1e6)),
    "tied ranks": lambda counts: ranks(counts, "average"),
    "dense ranks": lambda counts: ranks(counts, "dense"),
    "ordinal ranks": lambda counts: ranks(counts, "ordinal"),
    "binned": binned,
    "CLR by gene": lambda counts: clr(counts, 0),
    "TF-IDF": tf_idf,
}
#: These change which values are zero.
CORRECTED = {
    "SCT counts": sct_counts,
    "SCT data": lambda counts: np.log1p(sct_counts(counts)),
    "SCT to a low depth": lambda counts: sct_counts(counts, 0.1),
    "clipped residuals": lambda counts: np.maximum(pearson_residuals(counts), 0),
    "rounded to the median depth": lambda counts: np.rint(scaled(counts, np.median(counts.sum(axis=1)))),
}
