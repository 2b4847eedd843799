"""Pairing the sets of two runs or catalogues, one to one."""

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.genesets.parsing import GeneSets
from lamb._adata.genesets.universes import Family, shared_universe
from lamb._adata.input.symbols import has_gene_column
from lamb._adata.messages import warn
from lamb._adata.steps.scoring import given_labels
from lamb._adata.store.result import STORED
from lamb._adata.store.tables import insert_labels
from lamb._core.stats.enrichment import overlaps, rate_strata


def pair_sets(
    a: GeneSets,
    b: GeneSets,
    *,
    key_a: str,
    key_b: str,
    gene_symbols: str | None,
    universe: list[str] | None,
    max_pval: float,
) -> pd.DataFrame:
    """Make the table of `lamb.tl.match_sets`."""
    # One side may have the column and the other its symbols as names. If neither has it, reading it says so.
    in_a = _has_column(a, gene_symbols)
    in_b = _has_column(b, gene_symbols)
    first = Family.read(a, key_a, "a", STORED if in_b and not in_a else gene_symbols)
    second = Family.read(b, key_b, "b", STORED if in_a and not in_b else gene_symbols)

    shared, rates = shared_universe(first, second, universe)
    first_sets = shared.positions(first, "a")
    second_sets = shared.positions(second, "b")
    is_guessed = universe is None and first.rates is None and second.rates is None
    if is_guessed and any(2 * len(genes) > len(rates) for genes in (*first_sets, *second_sets)):
        warn(
            f"A set holds over half of the {len(rates):,} genes in `a` and `b` together, so even a large "
            "overlap may not be significant. If the sets were chosen from more genes, list those in `universe`."
        )
    found = overlaps(first_sets, second_sets, rate_strata(rates), max_pval)
    pairs = found.one_to_one()
    columns = {
        "match": pd.Series(np.array(second.names, object)[found.second[pairs]], dtype=object),
        "jaccard": found.jaccard[pairs],
        "n_shared": found.shared[pairs].astype(np.float64),
        "pval_adj": found.pval_adj[pairs],
    }
    table = pd.DataFrame(columns).set_axis(found.first[pairs]).reindex(range(len(first.names)))
    table.insert(0, "set", first.names)
    if labels := given_labels(b, key_b):
        table.insert(2, "match_label", table["match"].map(labels))
    return insert_labels(table, given_labels(a, key_a))


def _has_column(side: GeneSets, name: str | None) -> bool:
    return isinstance(side, AnnData) and has_gene_column(side, name)
