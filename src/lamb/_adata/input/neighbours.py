"""Each section's graph of neighbours: built from the coordinates, or taken from `obsp`."""

from collections.abc import Iterable, Iterator

import numpy as np
from anndata import AnnData
from scipy import sparse

from lamb._adata.input.sections import USUAL_KEY, Sections
from lamb._adata.lazy import in_memory
from lamb._adata.messages import listing, unknown, warn
from lamb._core import logger
from lamb._core.stats.tissue import Section, neighbour_graph, run_lengths, spacing, without_long_edges

#: Two whole rings of a hexagonal grid, such as Visium's.
DEFAULT_NEIGHBORS = 18
#: The fraction of cells that a stored graph may leave without a neighbour. A radius that gives three neighbours on
#: average leaves about 5% alone, and keeping a third of the cells of squidpy's default graph leaves 9%.
_MOST_ISOLATED = 0.075
#: The fraction of a stored graph's edges that may join different sections. Sections that touch share only the edges
#: along their borders, while two that lie on top of each other share half.
_MOST_CROSSING = 0.25
#: A section with fewer cells may well have no edge, without its graph being lost.
_FEWEST_CELLS = 10


def stored_graph_key(
    adata: AnnData, spatial_key: str, connectivity_key: str | None, n_neighbors: int | None
) -> str | None:
    """Name the graph in `obsp` that says who the neighbours are. None means that one is to be built."""
    if connectivity_key is not None:
        if n_neighbors is not None:
            raise ValueError("`connectivity_key` takes a stored graph, and `n_neighbors` builds one. Give only one.")
        if not isinstance(connectivity_key, str) or connectivity_key not in adata.obsp:
            raise unknown("`connectivity_key`", connectivity_key, adata.obsp, "adata.obsp")
        return str(connectivity_key)
    if n_neighbors is not None:
        return None
    if (own_key := f"{spatial_key}_connectivities") in adata.obsp:
        return own_key
    # Squidpy uses this name for the graph of any coordinates, and does not record which they were.
    if (usual_key := f"{USUAL_KEY}_connectivities") in adata.obsp and spatial_key in adata.obsm:
        warn(
            f"The graph adata.obsp[{usual_key!r}] is not used, because it may be of other coordinates than "
            f"adata.obsm[{spatial_key!r}]. Give connectivity_key={usual_key!r} to use it, or "
            f"n_neighbors={DEFAULT_NEIGHBORS} to confirm that each cell is joined to its nearest ones."
        )
    return None


def built_graphs(points: np.ndarray, sections: Sections, n_neighbors: int, n_threads: int) -> Iterator[Section]:
    """Join each section's cells to their nearest neighbours."""
    for unsorted in sections.rows:
        # The cells are sorted by place, so that ties on a grid are broken alike for any order of the cells.
        rows = unsorted[np.lexsort(points[unsorted].T)]
        most_in_one_place = run_lengths(points[rows]).max()
        if most_in_one_place > n_neighbors + 1:
            raise ValueError(
                f"{most_in_one_place:,} cells have the same coordinates, so their {n_neighbors} nearest neighbours are "
                "arbitrary. If they are of different sections, give `library_key`. If the coordinates stand for "
                f"unknown ones, set them to NaN. Otherwise raise `n_neighbors` to {most_in_one_place - 1} or more."
            )
        yield Section(rows, neighbour_graph(points[rows], n_neighbors, n_threads))


def stored_graphs(adata: AnnData, graph_key: str, sections: Sections) -> Iterator[Section]:
    """Cut a graph in `obsp` into sections, without the edges between them and those from a cell to itself."""
    place = f"adata.obsp[{graph_key!r}]"
    graph = sparse.csr_array(in_memory(adata.obsp[graph_key]), dtype=np.float32)
    if not (np.isfinite(graph.data) & (graph.data >= 0)).all():
        raise ValueError(f"{place} has negative or missing weights. Correct it, or give `n_neighbors`.")
    order = np.concatenate(sections.rows)
    graph = graph[order][:, order]
    graph = graph - sparse.diags_array(graph.diagonal())

    section_of_cell = np.repeat(np.arange(len(sections.rows), dtype=np.int32), list(map(len, sections.rows)))
    _check_stored_graph(graph, section_of_cell, sections.names, place)
    start = 0
    for rows in sections.rows:
        stop = start + len(rows)
        yield Section(rows, graph[start:stop, start:stop])
        start = stop


def _check_stored_graph(graph: sparse.csr_array, section_of_cell: np.ndarray, names: list[str], place: str) -> None:
    """Warn of a graph that was built for other cells or sections than these."""
    source, target = graph.tocoo(copy=False).coords
    is_kept = section_of_cell[source] == section_of_cell[target]
    if not is_kept.any():
        raise ValueError(f"{place} joins no two cells of a section. Rebuild it, or give `n_neighbors`.")
    is_isolated = np.bincount(source[is_kept], minlength=len(section_of_cell)) == 0
    sizes = np.bincount(section_of_cell)
    lacks_graph = (np.bincount(section_of_cell, is_isolated) == sizes) & (sizes >= _FEWEST_CELLS)

    unsmoothed = f"{is_isolated.sum():,} of {len(is_isolated):,} cells have no neighbour, and are not smoothed."
    if (crossing := 1 - is_kept.mean()) > _MOST_CROSSING:
        cause = f"was built across sections: {crossing:.0%} of its edges join different ones, and are dropped"
    elif lacks_graph.any():
        lacking = listing([names[section] for section in np.flatnonzero(lacks_graph)])
        cause = f"has no edge within {lacking}, as when sections with and without a graph are joined"
    elif is_isolated.mean() > _MOST_ISOLATED:
        cause = "is thin, as when cells are removed or added after it was built, or its radius is small"
    else:
        if is_isolated.any():
            logger.info(unsmoothed)
        return
    warn(
        f"The graph {place} {cause}. {unsmoothed} Give n_neighbors={DEFAULT_NEIGHBORS} to join these cells by their "
        "coordinates instead, or build the graph again on them, section by section."
    )


def within_distance(graphs: Iterable[Section], points: np.ndarray, max_distance: float) -> Iterator[Section]:
    """Drop the edges that are longer than `max_distance`. After the last section, tell if hardly any are left."""
    n_cells = 0
    n_isolated = 0
    largest = np.empty(0, np.intp)
    for section in graphs:
        graph = without_long_edges(section.graph, points[section.rows], max_distance)
        n_cells += len(section.rows)
        n_isolated += int((np.diff(graph.indptr) == 0).sum())
        largest = max(largest, section.rows, key=len)
        yield Section(section.rows, graph)

    finding = f"{n_isolated:,} of {n_cells:,} cells have no neighbour within max_distance={max_distance:g}."
    # Leaving some cells alone is the option's purpose. Leaving most alone points to a mistaken unit.
    if n_isolated <= n_cells / 2:
        logger.info(finding)
        return
    problem = (
        f"{finding} It is in the unit of the coordinates, in which neighbours are about "
        f"{spacing(points[largest]):.3g} apart. Raise it above that."
    )
    if n_isolated == n_cells:
        raise ValueError(problem)
    warn(problem)
