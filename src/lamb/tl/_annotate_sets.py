from collections.abc import Mapping

import pandas as pd
from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.genesets.parsing import GeneSets
from lamb._adata.input import options
from lamb._adata.input.columns import Columns
from lamb._adata.messages import keeps_warnings
from lamb._adata.steps.annotating import annotate
from lamb._adata.store import writing
from lamb._adata.store.additions import amend
from lamb._adata.store.result import STORED, Result


@keeps_warnings
@documented()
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

    A set's label is your own, else its most significant term in `libraries`, else its first three genes. A term is
    not used if it shares few genes with the set, or if the set is flagged for a class of genes, such as the
    mitochondrial ones. Plots and tables show the label beside the set's name. :doc:`/labels` explains each flag. The
    counts are not read.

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

    Returns
    -------
    AnnData | None
        The copy, if ``copy=True``. Adds to :func:`lamb.get.sets` the columns ``label``, ``flags`` (joined by commas;
        ``""`` for none), ``auto_label`` (the label were it not for yours), the most significant ``term``, and
        ``term_pval_adj``. In ``uns["lamb"]``, the table ``"terms"`` has up to ten terms per set, and
        ``"flag_evidence"`` a row per flag.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.tl.annotate_sets(adata, libraries={"known": adata.var_names[:30]}, labels={"set_1": "new"})
    >>> lamb.get.sets(adata)["label"].tolist()
    ['known', 'new']
    """
    result = Result(adata, key)
    writing.check_writable(adata, key, copy)
    additions = annotate(
        result,
        libraries=libraries,
        labels=labels,
        batch_key=batch_key,
        gene_symbols=gene_symbols,
        max_pval=options.number("max_pval", max_pval, 0, 1),
    )
    return amend(result, additions, copy=copy)
