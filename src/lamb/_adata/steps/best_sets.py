"""From genes to the sets that explain them."""

import pandas as pd

from lamb._adata.genesets.matching import Lookup
from lamb._adata.genesets.parsing import Genes, gene_names
from lamb._adata.input.text import var_names
from lamb._adata.messages import unknown
from lamb._adata.store import remedies
from lamb._adata.store.result import Result


def best_sets(result: Result, genes: Genes, gene_symbols: str | None) -> pd.Series:
    """See `lamb.get.best_set`."""
    names = gene_names(genes, "genes")
    members = result.members
    if "weight" not in members and len(members):
        raise remedies.run_first(f"adata.uns[{result.key!r}] has no usages", "fit_usage(adata)", result.key)
    known = list(dict.fromkeys([*result.genes["gene"], *var_names(result.adata)]))
    lookup = Lookup(known, result.symbols(gene_symbols)(known))

    # Equal weights go to the earlier set, however the members are sorted.
    position = pd.Index(result.ids).get_indexer(pd.Index(members["set"]))
    ranked = members.assign(weight=members.get("weight", 0), position=position).query("weight > 0")
    ranked = ranked.sort_values(["weight", "position"], ascending=[False, True]).drop_duplicates("gene")
    rank_of_gene = {gene: rank for rank, gene in enumerate(ranked["gene"])}
    best = []
    for name in names:
        if not (found := lookup.find(name)):
            raise unknown("gene", name, lookup.exact, "the data")
        # Several genes may share a symbol.
        ranks = [rank_of_gene[gene] for gene in found if gene in rank_of_gene]
        best.append(ranked["set"].iloc[min(ranks)] if ranks else None)
    return pd.Series(best, pd.Index(names, dtype=object, name="gene"), dtype=object, name="set")
