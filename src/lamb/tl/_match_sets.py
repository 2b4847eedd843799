import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.genesets.parsing import Genes, GeneSets, gene_names
from lamb._adata.genesets.universes import Family, shared_universe
from lamb._adata.input import options
from lamb._adata.input.symbols import gene_tables
from lamb._adata.messages import warn
from lamb._adata.store import reading
from lamb._adata.store.reading import STORED
from lamb._core.stats.enrichment import overlaps, rate_strata


def match_sets(
    a: GeneSets,
    b: GeneSets,
    *,
    key: str | tuple[str, str] = "lamb",
    gene_symbols: str | None = STORED,
    universe: Genes | None = None,
    max_pval: float = 0.05,
) -> pd.DataFrame:
    """Pair the sets of two runs, or of a run and a catalogue, one to one.

    Sets are compared on the genes that both sides could have held: those that took part in each run. Every pair's
    overlap gets a hypergeometric test, which allows for both sets favouring well-detected genes. The significant pairs
    are then taken by falling Jaccard index, each set at most once, if they are the best of either set. Letter case is
    ignored.

    Parameters
    ----------
    a, b
        Each an AnnData with a result, or gene lists in any form of :doc:`/gene_lists`.
    key
        The result's `key_added`, or one for `a` and one for `b`.
    gene_symbols
        A column of ``var``, in either AnnData or both, with a second name for each gene. By default, each run's own.
    universe
        The genes that the sets could have held. Without an AnnData, the default is the genes of all sets.
    max_pval
        The largest `pval_adj` of a match: the chance of any match between unrelated sets.

    Returns
    -------
    pandas.DataFrame
        A row per ``set`` of `a`: its ``match`` in `b`, their ``jaccard`` index, ``n_shared`` genes, and ``pval_adj``
        (Bonferroni over all pairs). These are missing for a set without a match. Labelled results add ``label``
        and ``match_label``. Nothing is written.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> lists = {"known": adata.var_names[:30], "other": adata.var_names[-30:]}
    >>> lamb.tl.match_sets(lists, adata)[["set", "match"]]
         set  match
    0  known  set_0
    1  other    NaN
    """
    level = options.number("max_pval", max_pval, 0, 1)
    keys = list(key) if isinstance(key, tuple | list) else [key, key]
    if len(keys) != 2:
        raise ValueError(f"`key` must be one result's name, or one for `a` and one for `b`, not {key!r}.")
    # One side may have the column and the other its symbols as names. If neither has it, reading it says so.
    has_column = [
        isinstance(side, AnnData) and any(gene_symbols in frame.columns for frame in gene_tables(side).values())
        for side in (a, b)
    ]
    first, second = (
        Family.read(side, side_key, option, gene_symbols if has or not any(has_column) else STORED)
        for side, side_key, option, has in zip((a, b), keys, "ab", has_column, strict=True)
    )
    shared, rates = shared_universe(first, second, None if universe is None else gene_names(universe, "universe"))
    sets = shared.positions(first, "a"), shared.positions(second, "b")
    guessed = universe is None and first.rates is None and second.rates is None
    if guessed and any(2 * len(genes) > len(rates) for side in sets for genes in side):
        warn(
            f"A set holds over half of the {len(rates):,} genes in `a` and `b` together, so even a large "
            "overlap may not be significant. If the sets were chosen from more genes, list those in `universe`."
        )
    found = overlaps(*sets, rate_strata(rates), level)
    pairs = found.one_to_one()
    columns = {
        "match": pd.Series(np.array(second.names, object)[found.second[pairs]], dtype=object),
        "jaccard": found.jaccard[pairs],
        "n_shared": found.shared[pairs].astype(np.float64),
        "pval_adj": found.pval_adj[pairs],
    }
    result = pd.DataFrame(columns).set_axis(found.first[pairs]).reindex(range(len(first.names)))
    result.insert(0, "set", first.names)
    if isinstance(b, AnnData) and any((labels := reading.set_labels(b, keys[1])).values()):
        result.insert(2, "match_label", result["match"].map(labels))
    return reading.with_labels(result, a, keys[0]) if isinstance(a, AnnData) else result
