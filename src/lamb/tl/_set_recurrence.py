import pandas as pd
from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.input import options
from lamb._adata.messages import keeps_warnings
from lamb._adata.steps.recurrence import find_recurrence
from lamb._adata.store import writing
from lamb._adata.store.additions import Additions, amend
from lamb._adata.store.result import Result


@keeps_warnings
@documented()
def set_recurrence(
    adata: AnnData,
    sample_key: str,
    *,
    min_sample_size: int = 50,
    fdr: float = 0.01,
    key: str = "lamb",
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Find the samples within which each set is coherent, to tell shared programs from private ones.

    Each sample is fitted alone, so differences between samples count for nothing. Each set gets a status in it:

    ``"coherent"``
        The core's genes go together within the sample: the test of :func:`~lamb.tl.test_sets` is significant, and
        at least half of them correlate with the rest of the core as strongly as the top genes outside the set do.
    ``"used"``
        They do not, but they are expressed at half of the highest sample's level or more, as the genes of a clone
        that fills its sample are, or those of a run's artefact.
    ``"absent"``
        Neither.
    ``"too small"``
        The sample has too few cells to show the set as it is in the other samples. Do not read this as absence.
    ``"not measured"``
        The data has fewer than two usable genes of the set, as a panel may, or the sample has filled-in zeros for them.

    Parameters
    ----------
    adata
        An AnnData with sets, and their counts.
    sample_key
        The column of ``obs`` that names each cell's donor, sample or run. Cells without a name, or with text such as
        ``"nan"`` in its place, are left out with a warning.
    min_sample_size
        Samples with fewer cells are not tested, and are too small for every set.
    fdr
        The significance level, after Benjamini–Hochberg's correction over all sets and samples. It is low because a
        single false call would make a set look private, and a sample that recovers a set passes easily.

    Returns
    -------
    pandas.DataFrame
        A row per ``set``: ``n_samples``, the samples within which it is coherent, and ``n_used``, ``n_absent``,
        ``n_too_small`` and, if that occurs, ``n_not_measured``. ``n_samples`` becomes a column of
        ``uns[key]["sets"]``, and :func:`lamb.get.recurrence` reads the sets × samples tables.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=600, n_genes=600, correlations=[0.6], set_size=40, rng=0)
    >>> adata.obs["donor"] = ["a", "b", "c"] * 200
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.tl.set_recurrence(adata, "donor")["n_samples"].tolist()
    [3]
    """
    result = Result(adata, key)
    writing.check_writable(adata, key)
    min_sample_size = options.whole_number("min_sample_size", min_sample_size, 10)
    fdr = options.number("fdr", fdr, 0, 1)

    per_set, per_pair = find_recurrence(result, sample_key, min_sample_size, fdr, n_jobs)
    params = {"sample_key": str(sample_key), "min_sample_size": min_sample_size, "fdr": fdr}
    entries = {"recurrence": {"params": params, "table": per_pair}}
    amend(result, Additions(sets={"n_samples": per_set["n_samples"]}, entries=entries))
    return result.with_labels(per_set)
