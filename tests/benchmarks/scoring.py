"""Measures of ranked gene lists on labelled data, the same for every method. A list counts by its first 30 genes."""

import numpy as np
import pandas as pd
from scenarios import DATA
from scipy import sparse, stats
from sklearn.metrics import average_precision_score

#: The labelled RNA data sets, and their label columns.
RNA = {"pbmc3k": "cell_type", "kang_ifnb": "condition", "paul15": "cell_type", "pancreas_endocrinogenesis": "cell_type"}
N_GENES = 30


def label_precision(adata, lists, column):
    """Give, per label, the average precision of the list whose standardised expression marks it best."""
    totals = adata.X @ np.ones(adata.n_vars)
    logged = (sparse.diags(np.median(totals) / np.maximum(totals, 1)) @ adata.X).log1p().tocsc()
    labelled = adata.obs[column].dropna()
    rows = adata.obs_names.get_indexer(labelled.index)
    best = pd.Series(0.0, labelled.unique().tolist())
    for genes in lists:
        expression = stats.zscore(logged[:, adata.var_names.get_indexer(genes)].toarray()).mean(axis=1)[rows]
        best = np.maximum(best, [average_precision_score(labelled == label, expression) for label in best.index])
    return best


def count_enriched(adata, lists):
    """Count the lists that overlap a known term of 5 to 500 genes, at a Bonferroni level of 0.05."""
    tested = set(adata.var_names[(adata.X > 0).getnnz(axis=0) >= 10].str.upper())
    terms = []
    for path in (DATA / "genesets").glob("*.gmt"):
        known = (tested.intersection(row.upper().split("\t")[2:]) for row in path.read_text().splitlines())
        terms += [term for term in known if 5 <= len(term) <= 500]

    def least_pvalue(genes):
        upper = set(map(str.upper, genes))
        shared, size = np.unique([(len(upper & term), len(term)) for term in terms], axis=0).T
        return stats.hypergeom(len(tested), size, len(upper)).sf(shared - 1).min()

    return sum(least_pvalue(genes) < 0.05 / len(terms) for genes in lists)


def count_redundant(lists):
    """Count the lists that have half of their genes, or of the other's, in common with an earlier list."""
    repeats = set()
    for later, earlier in zip(*np.tril_indices(len(lists), -1), strict=True):
        pair = lists[later], lists[earlier]
        if len(np.intersect1d(*pair)) >= min(map(len, pair)) / 2:
            repeats.add(later)
    return len(repeats)


def summary(adata, lists, column):
    lists = [list(genes)[:N_GENES] for genes in lists]
    return {
        "sets": len(lists),
        "label AP": label_precision(adata, lists, column).mean(),
        "enriched": count_enriched(adata, lists),
        "redundant": count_redundant(lists),
    }


def best_matches(first, second):
    """Give each list of `first` its largest Jaccard index with a list of `second`."""
    first, second = ([set(genes[:N_GENES]) for genes in lists] for lists in (first, second))
    return [max((len(a & b) / len(a | b) for b in second), default=0) for a in first]
