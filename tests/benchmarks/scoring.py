"""Measures of ranked gene lists on labelled data, the same for every method. A list counts by its first 30 genes."""

import numpy as np
import pandas as pd
from scenarios import DATA
from scipy import optimize, sparse, stats
from sklearn.metrics import average_precision_score

#: The labelled RNA data sets, and their label columns.
RNA = {"pbmc3k": "cell_type", "kang_ifnb": "condition", "paul15": "cell_type", "pancreas_endocrinogenesis": "cell_type"}
N_GENES = 30
#: All data sets with labels of cell types or regions, smallest first.
LABELLED = [
    "buettner_cellcycle",
    "starmap_mpfc",
    "pancreas_endocrinogenesis",
    "merfish_hypothalamus",
    "dlpfc_151673",
    "paul15",
    "scsim_activity",
    "pbmc3k",
    "darmanis_brain",
    "baron_human",
    "kang_full",
    "aml_vangalen",
]


def labels_of(adata):
    return adata.obs["cell_type" if "cell_type" in adata.obs else "region"]


def logged(adata):
    totals = adata.X @ np.ones(adata.n_vars)
    return (sparse.diags(np.median(totals) / np.maximum(totals, 1e-9)) @ adata.X).log1p().tocsc()


def list_scores(values, lists):
    """Average the standardised `logged` values of each list's first genes, given as positions."""
    means = [np.nan_to_num(stats.zscore(values[:, genes[:N_GENES]].toarray())).mean(axis=1) for genes in lists]
    return np.reshape(means, (len(lists), values.shape[0])).T


def matched_precision(scores, labels):
    """Match labels of ten cells or more one-to-one with columns of `scores`, and average their average precision."""
    known, sizes = labels.notna().to_numpy(), labels.value_counts()
    member = np.array([(labels == name).to_numpy()[known] for name in sizes.index[sizes >= 10]])
    table = np.zeros((len(member), np.shape(scores)[1]))
    for s, values in enumerate(np.nan_to_num(np.asarray(scores, float)[known], nan=-1e30).T):
        order = np.argsort(-values)
        last_of_tie = np.flatnonzero(np.append(np.diff(values[order]) != 0, True))
        hits = np.cumsum(member[:, order], axis=1)[:, last_of_tie]
        table[:, s] = (np.diff(hits, prepend=0) * hits / (last_of_tie + 1)).sum(axis=1) / member.sum(axis=1)
    return table[optimize.linear_sum_assignment(table, maximize=True)].sum() / len(table)


def label_precision(adata, lists, column):
    """Give, per label, the average precision of the list whose standardised expression marks it best."""
    values = logged(adata)
    labelled = adata.obs[column].dropna()
    rows = adata.obs_names.get_indexer(labelled.index)
    best = pd.Series(0.0, labelled.unique().tolist())
    for genes in lists:
        expression = stats.zscore(values[:, adata.var_names.get_indexer(genes)].toarray()).mean(axis=1)[rows]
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
