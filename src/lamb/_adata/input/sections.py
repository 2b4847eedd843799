"""Tissue sections: where the cells are, and which cells each section holds."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from anndata import AnnData

from lamb._adata.input import columns
from lamb._adata.input.coordinates import coordinates
from lamb._adata.lazy import in_memory
from lamb._adata.messages import unknown, warn
from lamb._core import logger
from lamb._core.stats.tissue import run_lengths

#: Where scanpy, squidpy and spatialdata-io keep the coordinates in `obsm`, and the images in `uns`.
USUAL_KEY = "spatial"
#: Names of columns whose groups cannot be mixed within one piece of tissue.
SECTION_NAME = re.compile(
    r"section|slice|slide|library|sample|fov|image|puck|batch|donor|patient|subject|animal|mouse|replicate|orig.ident",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Sections:
    """Some cells, split by the columns `keys` of `obs`. Without keys they are one section, whose name is ""."""

    keys: list[str]
    #: For each section, its value in each of the columns.
    labels: list[tuple[str, ...]]
    #: For each section, its rows of the AnnData, in rising order.
    rows: list[np.ndarray]

    @property
    def names(self) -> list[str]:
        return [", ".join(values) for values in self.labels]


def tissue_coordinates(adata: AnnData, spatial_key: str) -> np.ndarray:
    """Read coordinates in two or three dimensions."""
    if isinstance(spatial_key, str) and spatial_key not in adata.obsm:
        raise KeyError(
            f"{unknown('spatial_key', spatial_key, adata.obsm, 'adata.obsm').args[0]} If the coordinates are columns "
            f"of adata.obs, copy them: `adata.obsm[{spatial_key!r}] = adata.obs[['x', 'y']].to_numpy()`."
        )
    points = coordinates(adata, spatial_key, "spatial_key")
    if points.shape[1] > 3:
        raise ValueError(
            f"adata.obsm[{spatial_key!r}] has {points.shape[1]} columns. "
            "Choose a `spatial_key` with two or three coordinates."
        )
    return points


def rows_with_coordinates(points: np.ndarray, rows: np.ndarray, spatial_key: str) -> np.ndarray:
    """Keep the rows that have coordinates, and warn of the others."""
    kept = rows[np.isfinite(points[rows]).all(axis=1)]
    if not len(kept):
        raise ValueError(f"adata.obsm[{spatial_key!r}] has coordinates for none of the cells. Fill them in.")
    if n_lost := len(rows) - len(kept):
        warn(f"{n_lost:,} cells have missing or infinite coordinates in adata.obsm[{spatial_key!r}], and are left out.")
    return kept


def region_column(adata: AnnData) -> str | None:
    """Name the column of `obs` that a SpatialData table declares to hold its regions, if it has several."""
    declared = adata.uns.get("spatialdata_attrs")
    name = in_memory(declared.get("region_key")) if isinstance(declared, Mapping) else None
    if name is None or str(name) not in adata.obs.columns:
        return None
    return str(name) if columns.column(adata.obs, str(name)).nunique() > 1 else None


def section_keys(adata: AnnData, library_key: columns.Columns | None, spatial_key: str) -> list[str]:
    """List the columns that tell the sections apart: those given, or else that of a SpatialData table's regions."""
    # Under the usual key each region has coordinates of its own. Other keys, such as "global", lay them side by side.
    if library_key is None and spatial_key == USUAL_KEY and (name := region_column(adata)):
        logger.info("Taking the table's regions, obs[%r], as its sections. library_key=[] makes them one.", name)
        return [name]
    return columns.column_list("library_key", library_key)


def split(adata: AnnData, keys: list[str], rows: np.ndarray) -> Sections:
    """Split some rows into a section for each combination of the columns' values, in the order of their groups."""
    if not keys:
        return Sections(keys, [()], [rows])
    groups = [columns.labels(columns.complete(adata, key, rows, "library_key"), "library_key") for key in keys]
    codes = np.column_stack([codes for codes, _ in groups])
    order = np.lexsort(codes.T[::-1])
    positions = np.split(order, np.cumsum(run_lengths(codes[order]))[:-1])
    labels = [tuple(names[codes[own[0]]] for codes, names in groups) for own in positions]
    return Sections(keys, labels, [rows[own] for own in positions])
