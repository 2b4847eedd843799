from collections.abc import Mapping

import pandas as pd
from anndata import AnnData

from lamb._adata.genesets.parsing import GeneSets
from lamb._adata.genesets.universes import Family
from lamb._adata.input import options
from lamb._adata.input.columns import Columns, column_list
from lamb._adata.lazy import in_memory
from lamb._adata.steps import flags
from lamb._adata.steps.labels import label_columns, own_labels, significant_terms
from lamb._adata.store import reading, writing
from lamb._adata.store.reading import STORED
from lamb._core import logger


def annotate_sets(
    adata: AnnData,
    *,
    libraries: GeneSets | None = None,
    labels: Mapping[str, str | None] | pd.Series | None = None,
    batch_key: Columns | None = STORED,
    gene_symbols: str | None = STORED,
    max_pval: float = 0.05,
    key: str = "lamb",
    copy: bool = False,
) -> AnnData | None:
    """Label each set, and flag those that are likely artefacts. No set is dropped or renamed.

    A set's label is your own, else its most significant term in `libraries`, else its first three genes. Plots and
    tables show it beside the set's name. :doc:`/gene_lists` explains each flag. The counts are not read.

    Parameters
    ----------
    adata
        An AnnData with a result.
    libraries
        Gene lists in any form of :doc:`/gene_lists`, such as the path of a GMT file or a list of paths. Each term gets
        a hypergeometric test against a set's first 50 genes, among those that took part in the run. Letter case is
        ignored, so a human library serves for mouse. None keeps the terms of an earlier call.
    labels
        Your own labels, as in ``{"set_0": "T cells"}``. Later calls keep them; None or ``""`` withdraws one.
    batch_key
        Columns of ``obs`` for the flag ``batch``; None skips it. The default is that of an earlier call, else the
        run's, else ``"batch"`` if ``obs`` has it.
    gene_symbols
        A column of ``var`` with the genes' symbols. The default is that of an earlier call, else the run's.
    max_pval
        The largest p-value of a term, after Bonferroni's correction over all sets and terms.
    key
        The result's `key_added`.
    copy
        Return a changed copy, and leave `adata` as it is.

    Returns
    -------
    AnnData | None
        The copy, if ``copy=True``. Adds to :func:`lamb.get.sets` the columns ``label``, ``flags`` (joined by commas;
        ``""`` for none), ``auto_label`` (the label were it not for yours), ``term`` and ``term_pval_adj``. In
        ``uns["lamb"]``, the table ``"terms"`` has up to ten terms per set, and ``"flag_evidence"`` a row per flag.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.tl.annotate_sets(adata, libraries={"known": adata.var_names[:30]}, labels={"set_1": "new"})
    >>> lamb.get.sets(adata)["label"].tolist()
    ['known', 'new']
    """
    sets, members = reading.stored_table(adata, key, "sets"), reading.stored_table(adata, key, "members")
    writing.check_writable(adata, key, copy)
    level, own = options.number("max_pval", max_pval, 0, 1), own_labels(sets, labels)
    record = reading.record(adata, key)
    earlier = reading.params(adata, key) | in_memory(dict(record.get("annotate_sets", {})))
    if gene_symbols is STORED:
        gene_symbols = earlier.get("gene_symbols")
    if batch_key is STORED:
        candidates = column_list("batch_key", earlier.get("batch_key")), ["batch"]
        batch_key = next((names for names in candidates if names and set(names) <= set(adata.obs.columns)), None)

    run, show = Family.read(adata, key, "adata", gene_symbols), reading.symbols(adata, key, gene_symbols)
    if libraries is None and "terms" in record:
        terms = reading.stored_table(adata, key, "terms")
    else:
        library = None if libraries is None else Family.read(libraries, key, "libraries", STORED)
        terms = significant_terms(run, library, level, ranked="association" in members)

    found = [
        *flags.gene_flags(members, pd.Index(run.genes), show(run.genes)),
        *flags.score_flags(adata, key, batch_key),
    ]
    joined, evidence = flags.flag_tables(found, run.names)
    named = label_columns(sets, {name: show(genes) for name, genes in run.lists.sets.items()}, terms, own)
    logger.info(
        "%d of %d sets have a term, and %d a flag.", terms["set"].nunique(), len(sets), evidence["set"].nunique()
    )

    target = adata.copy() if copy else adata
    used = {"batch_key": column_list("batch_key", batch_key), "gene_symbols": gene_symbols}
    writing.amend(
        target,
        key,
        sets=named | {"flags": joined},
        terms=terms,
        flag_evidence=evidence,
        annotate_sets={name: value for name, value in used.items() if value},
    )
    return target if copy else None
