from collections.abc import Sequence

from anndata import AnnData

from lamb._adata import presets
from lamb._adata.checks import count_checks
from lamb._adata.docstrings import INPUT, documented
from lamb._adata.input import fitting
from lamb._adata.input.columns import Mask
from lamb._adata.input.selection import Source, select
from lamb._adata.input.threshold import Threshold
from lamb._adata.messages import keeps_warnings
from lamb._adata.store import writing
from lamb._adata.store.draft import Draft
from lamb._adata.store.following import input_options


@keeps_warnings
@documented(INPUT)
def fit_thresholds(
    adata: AnnData,
    *,
    layer: str | None = None,
    use_raw: bool = False,
    threshold: Threshold = presets.ZERO,
    mask_var: Mask | None = None,
    mask_obs: Mask | None = None,
    min_cells: int = 10,
    batch_key: str | Sequence[str] | None = None,
    depth: str | None = None,
    gene_symbols: str | None = None,
    key_added: str = "lamb",
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Fit each gene's rate α and each cell's depth τ, where a gene is detected with probability 1 − exp(−α·τ).

    :func:`~lamb.tl.coherent_sets` does this itself; call it to look at the fit alone.

    Parameters
    ----------
    adata
        Cells × genes.
    key_added
        Where the result goes. A key that holds sets is refused, because they belong to their own fit.

    Returns
    -------
    AnnData | None
        The copy, if ``copy=True``. Writes ``var["lamb_alpha"]``, ``obs["lamb_tau"]``, ``uns["lamb"]`` and,
        with `batch_key`, ``varm["lamb_alpha"]``.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(rng=0)
    >>> lamb.tl.fit_thresholds(adata)
    >>> print(round(adata.obs["lamb_tau"].mean(), 6))
    1.0
    """
    given = input_options(locals())
    keys = writing.check_writable(adata, key_added, copy)
    writing.protect(adata, key_added, "sets")
    given["threshold"] = presets.threshold(threshold)
    with fitting.fitted(select(adata, Source(**given)), n_jobs, associating=False) as fit:
        count_checks.check_size(fit)
        count_checks.review(fit)
        draft = Draft(fit, keys)
    return draft.write(copy)
