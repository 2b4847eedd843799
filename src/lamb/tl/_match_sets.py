import pandas as pd

from lamb._adata.genesets.parsing import Genes, GeneSets, gene_names
from lamb._adata.input import options
from lamb._adata.steps.pairing import pair_sets
from lamb._adata.store import reference_file
from lamb._adata.store.result import STORED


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
    max_pval = options.number("max_pval", max_pval, 0, 1)
    keys = list(key) if isinstance(key, tuple | list) else [key, key]
    if len(keys) != 2:
        raise ValueError(f"`key` must be one result's name, or one for `a` and one for `b`, not {key!r}.")
    return pair_sets(
        reference_file.opened(a, keys[0]),
        reference_file.opened(b, keys[1]),
        key_a=keys[0],
        key_b=keys[1],
        gene_symbols=gene_symbols,
        universe=None if universe is None else gene_names(universe, "universe"),
        max_pval=max_pval,
    )
