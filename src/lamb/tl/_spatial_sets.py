from collections.abc import Sequence

from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.input import options
from lamb._adata.messages import keeps_warnings
from lamb._adata.steps.tissue import find_patterns
from lamb._adata.store import writing
from lamb._adata.store.additions import amend
from lamb._adata.store.result import Result


@keeps_warnings
@documented()
def spatial_sets(
    adata: AnnData,
    *,
    spatial_key: str = "spatial",
    library_key: str | Sequence[str] | None = None,
    n_neighbors: int | None = None,
    max_distance: float | None = None,
    connectivity_key: str | None = None,
    n_steps: int = 2,
    key: str = "lamb",
    n_jobs: int | None = None,
) -> None:
    """Test each set for a pattern in tissue, and smooth its usage over neighbouring cells.

    With z a set's usage less its mean in the section, and w the weights between neighbours, Moran's I is
    n Σᵢⱼ wᵢⱼ zᵢ zⱼ / (Σ w · Σ z²). It is near 0 without a pattern, and near 1 where neighbours are alike. Its p-value
    is against cells shuffled within their sections.

    Parameters
    ----------
    adata
        An AnnData with usages. Cells without usages or without coordinates are left out.
    spatial_key
        The key in ``obsm`` of coordinates in two or three dimensions, all in one unit.
    library_key
        The column of ``obs`` that names each cell's section, or several that do so together, such as
        ``["slide", "fov"]``. Cells of different sections are never neighbours. None takes the regions of a SpatialData
        table if `spatial_key` is ``"spatial"``, and else one section. ``[]`` is always one section.
    n_neighbors
        Join each cell to this many nearest ones, even if there is a graph. None takes the graph, or else 18.
    max_distance
        Cells further apart than this, in the unit of the coordinates, are not neighbours. It also cuts a stored graph.
    connectivity_key
        The key in ``obsp`` of a graph that says who the neighbours are. None takes
        ``f"{spatial_key}_connectivities"``, as squidpy writes it by default, if that is there.
    n_steps
        How many times each cell is averaged with its neighbours. More steps show larger regions.

    Returns
    -------
    None
        ``uns[key]["sets"]`` gets ``moran``, ``moran_pval`` and ``moran_pval_adj`` (Benjamini–Hochberg), which are NaN
        for a set whose usage is missing or does not vary. ``lamb.get.usage(adata, smoothed=True)`` reads the smoothed
        usages, and :func:`lamb.get.colocation` which sets lie next to which.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> adata.obsm["spatial"] = adata.obsm["activity"]
    >>> lamb.tl.spatial_sets(adata)
    >>> (lamb.get.sets(adata)["moran_pval_adj"] < 0.01).tolist()
    [True, True]
    """
    result = Result(adata, key)
    usage = result.values("usage")
    writing.check_writable(adata, key)
    additions = find_patterns(
        adata,
        usage,
        spatial_key=spatial_key,
        library_key=library_key,
        n_neighbors=None if n_neighbors is None else options.whole_number("n_neighbors", n_neighbors, 1),
        max_distance=None if max_distance is None else options.number("max_distance", max_distance, 0),
        connectivity_key=connectivity_key,
        n_steps=options.whole_number("n_steps", n_steps, 1),
        n_jobs=options.job_count(n_jobs),
    )
    amend(result, additions, from_usage=True)
