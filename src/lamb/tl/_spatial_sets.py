import numpy as np
from anndata import AnnData

from lamb._adata.input import options, sections
from lamb._adata.store import reading, writing
from lamb._blocks.run.resources import require_memory, thread_count
from lamb._core import logger
from lamb._core.stats.multiple_testing import adjust_present
from lamb._core.stats.tissue import patterns

#: Two whole rings of a hexagonal grid, such as Visium's.
_NEIGHBORS = 18


def spatial_sets(
    adata: AnnData,
    *,
    spatial_key: str = "spatial",
    library_key: str | None = None,
    n_neighbors: int | None = None,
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
        The key in ``obsm`` of coordinates in two or three dimensions, all in one unit. If ``obsp`` has squidpy's
        graph, ``f"{spatial_key}_connectivities"``, that says who the neighbours are.
    library_key
        The column of ``obs`` that names each cell's section. Cells of different sections are never neighbours.
    n_neighbors
        Join each cell to this many nearest ones, even if there is a graph. None takes the graph, or else 18.
    n_steps
        How many times each cell is averaged with its neighbours. More steps show larger regions.
    key
        The result's `key_added`.
    n_jobs
        As in :func:`~lamb.tl.coherent_sets`.

    Returns
    -------
    None
        ``uns[key]["sets"]`` gets ``moran``, ``moran_pval`` and ``moran_pval_adj`` (Benjamini–Hochberg), which are NaN
        for a set whose usage does not vary. ``lamb.get.usage(adata, smoothed=True)`` reads the smoothed usages, and
        :func:`lamb.get.colocation` which sets lie next to which.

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
    usage = reading.usage(adata, key).to_numpy()
    keys, slot = writing.check_writable(adata, key), f"{spatial_key}_connectivities"
    count = _NEIGHBORS if n_neighbors is None else options.whole_number("n_neighbors", n_neighbors, 1)
    n_steps, n_threads = options.whole_number("n_steps", n_steps, 1), thread_count(options.job_count(n_jobs))
    has_graph = n_neighbors is None and slot in adata.obsp
    rows = np.flatnonzero(np.isfinite(usage).all(axis=1))
    if len(rows) < 2:
        raise ValueError("Fewer than two cells have usages. Run lamb.tl.fit_usage on these cells first.")

    if spatial_key in adata.obsm or not has_graph:
        points = sections.tissue_coordinates(adata, spatial_key)
        rows = sections.placed(points, rows, spatial_key)
        if library_key is None:
            sections.warn_of_overlap(adata, points, rows, spatial_key)
    parts = list(sections.section_rows(adata, library_key, rows).values())
    if has_graph:
        logger.info("Taking the neighbours from adata.obsp[%r].", slot)
        graphs = sections.stored_sections(adata, slot, parts)
    else:
        largest = max(map(len, parts))
        needed = largest * (80 * min(count, largest) + 12 * usage.shape[1]) + usage.nbytes
        require_memory(needed, f"Joining {largest:,} cells to {count:,} neighbours", "Lower `n_neighbors`.")
        graphs = sections.built_sections(points, parts, count, n_threads)
    found = patterns(usage, graphs, n_steps)

    params = {"spatial_key": spatial_key, "library_key": library_key, "n_steps": n_steps}
    params |= {"graph": slot} if has_graph else {"n_neighbors": count}
    writing.amend(
        adata,
        key,
        sets={"moran": found.moran, "moran_pval": found.pval, "moran_pval_adj": adjust_present(found.pval)},
        obsm={keys.smoothed_usage: found.smoothed},
        from_usage=True,
        spatial_sets=params,
        colocation=found.colocation.astype(np.float32),
    )
