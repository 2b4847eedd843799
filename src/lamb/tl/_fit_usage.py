from collections.abc import Sequence

import numpy as np
from anndata import AnnData

from lamb._adata.docstrings import GIVEN_LISTS, documented
from lamb._adata.genesets.given import GeneSets
from lamb._adata.input.columns import Mask
from lamb._adata.input.threshold import Threshold
from lamb._adata.messages import keeps_warnings
from lamb._adata.steps.refitting import UsageRequest
from lamb._adata.store import reference_file
from lamb._adata.store.following import input_options
from lamb._adata.store.result import STORED


@keeps_warnings
@documented(GIVEN_LISTS)
def fit_usage(
    adata: AnnData,
    *,
    sets: GeneSets | None = None,
    fixed: bool | None = None,
    key: str = "lamb",
    key_added: str | None = None,
    layer: str | None = STORED,
    use_raw: bool = STORED,
    threshold: Threshold = STORED,
    mask_var: Mask | None = STORED,
    mask_obs: Mask | None = STORED,
    batch_key: str | Sequence[str] | None = STORED,
    gene_symbols: str | None = STORED,
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Fit how much of each cell each set explains: for a stored result, for gene lists, or as in a reference.

    :func:`~lamb.tl.coherent_sets` does this for the sets that it finds. See :doc:`/usages` and :doc:`/mapping`.

    Parameters
    ----------
    adata
        The cells.
    sets
        None fits the sets that are stored under `key`, found or scored. Gene lists in any form of
        :doc:`/gene_lists`, and the spectra of another tool, are scored and then fitted. An AnnData, or the path of a
        file from :func:`~lamb.io.write_reference`, is a reference: its weights and background stay fixed, so the
        usages are on its scale, however few or alike the new cells are. The log says how many genes matched, and a
        warning names the sets that lost most of their weight. Genes that were filled in with zeros are left out.
    fixed
        Whether the weights of `sets` are spectra of whole cells, as cNMF and starCAT write. Those stay as they are,
        and no background is learnt beside them. The weights of gene lists only start the fit. None takes non-negative
        weights as spectra if the sets share most of many genes, and logs its choice.
    key_added
        Where the result goes. None is `key`, or ``"lamb_given"`` for gene lists and spectra. Another search's sets
        are never replaced.
    batch_key
        Columns of ``obs``; with a reference, by default its own if `adata` has them. Batches with the names of the
        reference's get its backgrounds if their counts confirm that they are the same. New batches are corrected for
        how they differ from each other, and not for what they share. The usages of fixed spectra are not corrected.

    Returns
    -------
    AnnData | None
        The copy, if ``copy=True``. Writes ``obsm["lamb_usage"]``; ``obs["lamb_unexplained"]``, which is high in cells
        that the sets describe badly; and in ``uns["lamb"]`` the model, ``members["weight"]`` and
        ``sets["explained"]``, which for a reference are copied. What was computed from earlier usages is removed.
        Sets that are new to `adata` also get all that :func:`~lamb.tl.score_sets` writes.

    Examples
    --------
    >>> import lamb
    >>> reference = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> new = reference[:100].copy()
    >>> lamb.tl.coherent_sets(reference)
    >>> lamb.tl.fit_usage(new, sets=reference)
    >>> bool((lamb.get.usage(new) - lamb.get.usage(reference)[:100]).abs().max().max() < 1e-4)
    True
    """
    request = UsageRequest(adata=adata, key=key, options=input_options(locals()), n_jobs=n_jobs, copy=copy)
    if fixed is not None and not isinstance(fixed, bool | np.bool_):
        raise TypeError(f"`fixed` must be True, False or None, not {fixed!r}.")
    sets = reference_file.opened(sets, key)
    if fixed is not None and (sets is None or isinstance(sets, AnnData)):
        raise ValueError("`fixed` is for weights that you give as `sets`, not for a stored result. Leave it out.")
    if sets is None:
        if key_added not in (None, key):
            raise ValueError("Without `sets`, the usages go to the result that `key` names. Leave out `key_added`.")
        return request.refit_stored()
    if isinstance(sets, AnnData):
        return request.apply_reference(sets, key if key_added is None else key_added)
    return request.fit_lists(sets, "lamb_given" if key_added is None else key_added, fixed)
