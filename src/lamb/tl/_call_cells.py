from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.messages import keeps_warnings
from lamb._adata.steps.calling import call
from lamb._adata.store import writing
from lamb._adata.store.additions import amend
from lamb._adata.store.result import Result


@keeps_warnings
@documented()
def call_cells(adata: AnnData, *, key: str = "lamb", copy: bool = False) -> AnnData | None:
    """Call each cell on or off for each set.

    A cell is on where its usage is above the set's cut. The cuts belong to the usage model, so cells that were mapped
    to a reference are called on its scale, and a subset keeps the calls that it had in the whole. See :doc:`/calls`.

    Parameters
    ----------
    adata
        An AnnData with usages. The counts are not read.

    Returns
    -------
    AnnData | None
        The copy, if ``copy=True``. :func:`lamb.get.calls` and ``values="calls"`` then read the calls.
        ``obs[f"{key}_top"]`` is the set that a cell is most marked by, and is missing where none is on.
        :func:`lamb.get.sets` gains the ``cut``, and ``states``:

        - ``"two states"``: a gap separates the on cells from the off cells.
        - ``"gradient"``: there is no gap. The calls mark the high end, so compare their fraction between groups, but do
          not read it as the size of a population.
        - ``"no signal"``: the genes do not vary together, and no cell is on.

        New usages or sets remove all of these.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.tl.call_cells(adata)
    >>> lamb.get.sets(adata)["states"].tolist()  # The simulated activities are normal.
    ['gradient', 'gradient']
    """
    result = Result(adata, key)
    writing.check_writable(adata, key, copy)
    return amend(result, call(result), from_usage=True, copy=copy)
