"""Tissue sections: which cells each holds, who their neighbours are, and whether several lie on top of each other."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse
from scipy.stats import binom

from lamb._adata.input import columns
from lamb._adata.input.coordinates import coordinates
from lamb._adata.lazy import in_memory
from lamb._adata.messages import warn
from lamb._core.stats.tissue import Section, nearest, neighbour_graph

#: Names of columns whose groups cannot be mixed within one piece of tissue.
_SECTION_LIKE = re.compile(
    r"section|slice|slide|library|sample|fov|image|puck|batch|donor|patient|subject|animal|mouse|replicate|orig.ident",
    re.IGNORECASE,
)
#: The cells that are looked at for signs of overlap.
_LOOKED_AT = 50_000


def tissue_coordinates(adata: AnnData, spatial_key: str) -> np.ndarray:
    """Read coordinates in two or three dimensions."""
    points = coordinates(adata, spatial_key, "spatial_key")
    if points.shape[1] > 3:
        raise ValueError(
            f"adata.obsm[{spatial_key!r}] has {points.shape[1]} columns. "
            "Choose a `spatial_key` with two or three coordinates."
        )
    return points


def placed(points: np.ndarray, rows: np.ndarray, spatial_key: str) -> np.ndarray:
    """Keep the rows that have coordinates, and warn of the others."""
    kept = rows[np.isfinite(points[rows]).all(axis=1)]
    if not len(kept):
        raise ValueError(f"adata.obsm[{spatial_key!r}] has coordinates for none of the cells. Fill them in.")
    if lost := len(rows) - len(kept):
        warn(f"{lost:,} cells have missing or infinite coordinates in adata.obsm[{spatial_key!r}], and are left out.")
    return kept


def section_rows(adata: AnnData, library_key: str | None, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Split some rows by section. Without a key there is one, named ""."""
    if library_key is None:
        return {"": rows}
    codes, names = columns.labels(columns.complete(adata, library_key, rows, "library_key"), "library_key")
    parts = np.split(rows[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(names, parts, strict=True))


def built_sections(points: np.ndarray, parts: list[np.ndarray], n_neighbors: int, n_threads: int) -> Iterator[Section]:
    """Join each section's cells to their nearest neighbours."""
    for part in parts:
        # Sorted by place, so that ties on a grid are broken alike for any order of the cells.
        rows = part[np.lexsort(points[part].T)]
        if (crowd := _cells_per_place(points[rows]).max()) > n_neighbors + 1:
            raise ValueError(
                f"{crowd:,} cells have the same coordinates, so their {n_neighbors} nearest neighbours are arbitrary. "
                "If they are of different sections, give `library_key`. If the coordinates stand for unknown ones, "
                f"set them to NaN. Otherwise raise `n_neighbors` to {crowd - 1} or more."
            )
        yield Section(rows, neighbour_graph(points[rows], n_neighbors, n_threads))


def stored_sections(adata: AnnData, slot: str, parts: list[np.ndarray]) -> Iterator[Section]:
    """Cut a graph in `obsp` into sections, without the edges between them and those from a cell to itself."""
    graph = sparse.csr_array(in_memory(adata.obsp[slot]), dtype=np.float32)
    if not (np.isfinite(graph.data) & (graph.data >= 0)).all():
        raise ValueError(f"adata.obsp[{slot!r}] has negative or missing weights. Mend it, or give `n_neighbors`.")
    order = np.concatenate(parts)
    graph, start, n_edges = graph[order][:, order], 0, 0
    for rows in parts:
        part = graph[start : start + len(rows), start : start + len(rows)]
        part = part - sparse.diags_array(part.diagonal())
        start, n_edges = start + len(rows), n_edges + part.nnz
        yield Section(rows, part)
    if not n_edges:
        raise ValueError(f"adata.obsp[{slot!r}] joins no two cells of a section. Rebuild it, or give `n_neighbors`.")


def warn_of_overlap(adata: AnnData, points: np.ndarray, rows: np.ndarray, spatial_key: str) -> None:
    """Warn if cells that are taken for one section seem to be of several, with coordinates of their own."""
    if sign := _sign_of_overlap(adata, points, rows, spatial_key):
        warn(
            f"Several sections seem to overlap in adata.obsm[{spatial_key!r}]: {sign}. They are treated as one. "
            "Give `library_key`, the column of adata.obs that names each cell's section."
        )


def _sign_of_overlap(adata: AnnData, points: np.ndarray, rows: np.ndarray, spatial_key: str) -> str:
    rows = rows[np.lexsort(points[rows].T)]
    counts = _cells_per_place(points[rows])
    # Strips across the tissue keep each cell's neighbours, as a random sample would not. Crowds slow the search.
    strips = np.array_split(rows[np.repeat(counts <= 100, counts)], 100)
    sample = np.sort(np.concatenate(strips[:: -(-len(rows) // _LOOKED_AT)]))
    if len(sample) > 1 and (sign := _mixed_column(adata, points[sample], sample, adata.uns.get(spatial_key))):
        return sign
    repeated = counts[counts > 1].sum() / len(rows)
    return f"{repeated:.0%} of the cells share their coordinates with another" if repeated > 0.25 else ""


def _mixed_column(adata: AnnData, points: np.ndarray, rows: np.ndarray, images: object) -> str:
    """Look for a column of `obs` that seems to name sections, and whose groups are mixed in space."""
    distance, other = (found[:, 0] for found in nearest(points, 1))
    closest = distance <= np.quantile(distance, 0.1)
    for name in (name for name in adata.obs.columns if isinstance(name, str)):
        values = columns.column(adata.obs, name).iloc[rows]
        codes, groups = pd.factorize(values.astype(str) if values.dtype == object else values, use_na_sentinel=False)
        if not 1 < len(groups) <= len(rows) / 20:
            continue
        by_chance, differs = 1 - ((np.bincount(codes) / len(rows)) ** 2).sum(), codes != codes[other]
        has_images = isinstance(images, Mapping) and all(str(group) in images for group in groups)
        # Sections side by side meet only along their borders.
        if (has_images or _SECTION_LIKE.search(name)) and differs.mean() > by_chance / 4:
            return f"neighbouring cells often differ in obs[{name!r}]"
        # Under any name, sections come one after the other, and the closest pairs are of different sections, because
        # the cells of one keep each other at a distance. Each such pair is found from both of its cells.
        n_pairs, n_mixed = closest.sum() // 2, len(set(other[closest & differs])) // 2
        if (np.diff(codes) >= 0).all() and binom.sf(n_mixed - 1, n_pairs, by_chance) < 1e-6:
            return f"the closest cells differ in obs[{name!r}] more often than by chance"
    return ""


def _cells_per_place(ordered: np.ndarray) -> np.ndarray:
    """Count the runs of equal points."""
    return np.diff(np.flatnonzero(np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1), True]))
