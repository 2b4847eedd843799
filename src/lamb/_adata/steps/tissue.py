"""Testing and smoothing usages in tissue."""

from typing import Any

import numpy as np
from anndata import AnnData

from lamb._adata.checks.section_overlap import warn_of_overlap
from lamb._adata.input import neighbours, sections
from lamb._adata.input.columns import Columns
from lamb._adata.store.additions import Additions
from lamb._adata.store.cell_values import CellValues
from lamb._adata.store.tables import text
from lamb._blocks.run.resources import require_memory, thread_count
from lamb._core import logger
from lamb._core.stats.multiple_testing import adjust_present
from lamb._core.stats.tissue import patterns

#: The working memory for a section: per edge of its graph, and per cell and set.
_BYTES_PER_EDGE = 80
_BYTES_PER_VALUE = 12


def find_patterns(
    adata: AnnData,
    usage: CellValues,
    *,
    spatial_key: str,
    library_key: Columns | None,
    n_neighbors: int | None,
    max_distance: float | None,
    connectivity_key: str | None,
    n_steps: int,
    n_jobs: int | None,
) -> Additions:
    """See `lamb.tl.spatial_sets`."""
    rows = usage.rows
    if len(rows) < 2:
        raise ValueError("Fewer than two cells have usages. Run lamb.tl.fit_usage on these cells first.")
    graph_key = neighbours.stored_graph_key(adata, spatial_key, connectivity_key, n_neighbors)
    keys = sections.section_keys(adata, library_key, spatial_key)
    needs_coordinates = graph_key is None or max_distance is not None
    if needs_coordinates or spatial_key in adata.obsm:
        points = sections.tissue_coordinates(adata, spatial_key)
        tissue = sections.split(adata, keys, sections.rows_with_coordinates(points, rows, spatial_key))
        warn_of_overlap(adata, points, tissue, spatial_key)
    else:
        tissue = sections.split(adata, keys, rows)

    # A set without usages is tested as one that does not vary, which gets NaN and leaves the others as they are.
    values = usage.table.to_numpy()
    if not usage.set_has_values.all():
        values = np.where(usage.set_has_values, values, np.float32(0))

    params: dict[str, Any] = {"spatial_key": spatial_key, "library_key": None, "n_steps": n_steps}
    if keys or library_key is not None:
        params["library_key"] = keys[0] if len(keys) == 1 else text(keys)
    if graph_key is None:
        n_neighbors = n_neighbors or neighbours.DEFAULT_NEIGHBORS
        _require_memory_for_graph(tissue, values, n_neighbors)
        graphs = neighbours.built_graphs(points, tissue, n_neighbors, thread_count(n_jobs))
        params["n_neighbors"] = n_neighbors
    else:
        logger.info("Taking the neighbours from adata.obsp[%r].", graph_key)
        graphs = neighbours.stored_graphs(adata, graph_key, tissue)
        params["graph"] = graph_key
    if max_distance is not None:
        graphs = neighbours.within_distance(graphs, points, max_distance)
        params["max_distance"] = max_distance
    found = patterns(values, graphs, n_steps)
    found.smoothed[:, ~usage.set_has_values] = np.nan

    return Additions(
        sets={"moran": found.moran, "moran_pval": found.pval, "moran_pval_adj": adjust_present(found.pval)},
        per_cell={"usage_smoothed": found.smoothed},
        entries={"spatial_sets": params, "colocation": found.colocation.astype(np.float32)},
        set_order={"colocation": usage.ids},
    )


def _require_memory_for_graph(tissue: sections.Sections, values: np.ndarray, n_neighbors: int) -> None:
    largest = max(map(len, tissue.rows))
    bytes_per_cell = _BYTES_PER_EDGE * min(n_neighbors, largest) + _BYTES_PER_VALUE * values.shape[1]
    require_memory(
        largest * bytes_per_cell + values.nbytes,
        f"Joining {largest:,} cells to {n_neighbors:,} neighbours",
        "Lower `n_neighbors`.",
    )
