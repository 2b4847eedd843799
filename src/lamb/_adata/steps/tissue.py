"""Testing and smoothing usages in tissue."""

from collections.abc import Iterator

import numpy as np
from anndata import AnnData

from lamb._adata.input import sections
from lamb._adata.store.additions import Additions
from lamb._adata.store.cell_values import CellValues
from lamb._blocks.run.resources import require_memory, thread_count
from lamb._core import logger
from lamb._core.stats.multiple_testing import adjust_present
from lamb._core.stats.tissue import Section, patterns

#: Two whole rings of a hexagonal grid, such as Visium's.
_DEFAULT_NEIGHBORS = 18
#: The working memory for a section: per edge of its graph, and per cell and set.
_BYTES_PER_EDGE = 80
_BYTES_PER_VALUE = 12


def find_patterns(
    adata: AnnData,
    usage: CellValues,
    *,
    spatial_key: str,
    library_key: str | None,
    n_neighbors: int | None,
    n_steps: int,
    n_jobs: int | None,
) -> Additions:
    """See `lamb.tl.spatial_sets`."""
    rows = usage.rows
    if len(rows) < 2:
        raise ValueError("Fewer than two cells have usages. Run lamb.tl.fit_usage on these cells first.")
    graph_key = f"{spatial_key}_connectivities"
    has_graph = n_neighbors is None and graph_key in adata.obsp
    if spatial_key in adata.obsm or not has_graph:
        points = sections.tissue_coordinates(adata, spatial_key)
        rows = sections.placed(points, rows, spatial_key)
        if library_key is None:
            sections.warn_of_overlap(adata, points, rows, spatial_key)
    section_rows = list(sections.section_rows(adata, library_key, rows).values())

    # A set without usages is tested as one that does not vary, which gets NaN and leaves the others as they are.
    values = usage.table.to_numpy()
    if not usage.set_has_values.all():
        values = np.where(usage.set_has_values, values, np.float32(0))
    params = {"spatial_key": spatial_key, "library_key": library_key, "n_steps": n_steps}
    if has_graph:
        logger.info("Taking the neighbours from adata.obsp[%r].", graph_key)
        graphs = sections.stored_sections(adata, graph_key, section_rows)
        params["graph"] = graph_key
    else:
        n_neighbors = n_neighbors or _DEFAULT_NEIGHBORS
        graphs = _nearest_neighbours(points, section_rows, values, n_neighbors, n_jobs)
        params["n_neighbors"] = n_neighbors
    found = patterns(values, graphs, n_steps)
    found.smoothed[:, ~usage.set_has_values] = np.nan

    return Additions(
        sets={"moran": found.moran, "moran_pval": found.pval, "moran_pval_adj": adjust_present(found.pval)},
        per_cell={"usage_smoothed": found.smoothed},
        entries={"spatial_sets": params, "colocation": found.colocation.astype(np.float32)},
        set_order={"colocation": usage.ids},
    )


def _nearest_neighbours(
    points: np.ndarray, section_rows: list[np.ndarray], values: np.ndarray, n_neighbors: int, n_jobs: int | None
) -> Iterator[Section]:
    largest = max(map(len, section_rows))
    bytes_per_cell = _BYTES_PER_EDGE * min(n_neighbors, largest) + _BYTES_PER_VALUE * values.shape[1]
    require_memory(
        largest * bytes_per_cell + values.nbytes,
        f"Joining {largest:,} cells to {n_neighbors:,} neighbours",
        "Lower `n_neighbors`.",
    )
    return sections.built_sections(points, section_rows, n_neighbors, thread_count(n_jobs))
