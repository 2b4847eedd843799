"""The groups, samples, embedding and tissue in which a report shows the sets."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.checks.section_overlap import warn_of_overlap
from lamb._adata.input import columns, sections
from lamb._adata.input.coordinates import coordinates
from lamb._adata.input.libraries import Libraries
from lamb._adata.steps.samples import grouping, sample_codes
from lamb._adata.store import comparisons
from lamb._adata.store.result import STORED, Result
from lamb.io._report.canvas import Canvas
from lamb.io._report.parts import left_out_if_unreadable

#: The usual names of columns of groups, and of embeddings, best first.
_GROUP_NAMES = (r"cell[ _.]?types?", r".*(cell[ _.]?type|annotation).*|bulk_labels", r".*(leiden|louvain|cluster).*")
_EMBEDDING_NAMES = (r"(x_)?umap", r".*umap.*", r".*tsne.*", r"x_draw_graph.*", r"(x_)?pca")
#: The pixels of all sets' pictures together. Even as noise they take only 4 MB, at four bits each and in Base64.
_MOST_PIXELS = 6_000_000
#: The least and the most pixels along a picture's longer side.
_SIDES = (24, 360)
#: More sections than this would be too small to read.
_MOST_SECTIONS = 16


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `lamb.io.write_report` that name parts of the AnnData."""

    groupby: str | None
    sample_key: str | None
    basis: str | None
    spatial_key: str | None
    library_key: columns.Columns | None


@dataclass(frozen=True)
class Groups:
    """A column of `obs`: the names of its groups, and each cell's number among them, or −1."""

    key: str
    names: list[str]
    codes: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.names))


@dataclass(frozen=True)
class Map:
    """An embedding or a tissue. The `note` says what of it is not drawn."""

    title: str
    canvas: Canvas
    note: str
    #: Of a tissue, the options that tell `spatial_sets` where it is and what its sections are.
    options: dict[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Places:
    """Each is None if the AnnData does not have it."""

    groups: Groups | None
    samples: Groups | None
    embedding: Map | None
    tissue: Map | None

    @classmethod
    def find(cls, result: Result, request: Request) -> Self:
        """Read what was asked for, and otherwise what the result has stored or the AnnData plainly has."""
        adata = result.adata
        designs = [comparisons.params_of(result, entry) for entry in comparisons.entries(result)]
        stored_samples = [params.get("sample_key") for params in (_recurrence_params(result), *designs)]
        samples = _groups(adata, "sample_key", request.sample_key, stored_samples)
        likely_groups = [
            *(params.get("within") for params in designs),
            *_named_like(_GROUP_NAMES, adata.obs.columns),
            *(params.get("groupby") for params in designs),
        ]
        groups = _groups(adata, "groupby", STORED if request.groupby is None else request.groupby, likely_groups)

        basis = _basis(adata, request.basis)
        spatial_key = request.spatial_key
        if spatial_key is STORED:
            spatial_key = result.mapping("spatial_sets").get("spatial_key", sections.USUAL_KEY)
            if spatial_key not in adata.obsm and (request.library_key is STORED or request.library_key is None):
                spatial_key = None
        n_pictures = len(result.ids) * sum(slot is not None for slot in (basis, spatial_key))
        side = int(np.clip(math.sqrt(_MOST_PIXELS / max(n_pictures, 1)), *_SIDES))

        embedding = None
        if basis is not None:
            with left_out_if_unreadable("the embedding", was_asked_for=request.basis is not None):
                embedding = _embedding(adata, basis, side)
        tissue = None
        if spatial_key is not None:
            was_asked_for = request.spatial_key is not STORED or request.library_key is not STORED
            with left_out_if_unreadable("the tissue", was_asked_for=was_asked_for):
                tissue = _tissue(result, spatial_key, request.library_key, samples, side)
        return cls(groups, samples, embedding, tissue)

    @property
    def maps(self) -> list[Map]:
        return [found for found in (self.embedding, self.tissue) if found is not None]


def _recurrence_params(result: Result) -> dict[str, Any]:
    return result.mapping("recurrence").get("params", {})


def _named_like(patterns: Iterable[str], names: Iterable[object]) -> list[str]:
    texts = [name for name in names if isinstance(name, str)]
    return [name for pattern in patterns for name in texts if re.fullmatch(pattern, name, re.IGNORECASE)]


def _groups(adata: AnnData, option: str, given: str | None, candidates: Iterable[str | None]) -> Groups | None:
    """Read the column that was given. If that is `STORED`, take the first candidate that divides the cells."""
    if given is not STORED:
        return None if given is None else _read_groups(adata, given, option)
    for name in candidates:
        if name is None or name not in adata.obs.columns:
            continue
        try:
            if not pd.api.types.is_float_dtype(columns.column(adata.obs, name)):
                found = _read_groups(adata, name, option)
                if len(found.names) > 1:
                    return found
        except ValueError:  # It was only a guess.
            continue
    return None


def _read_groups(adata: AnnData, name: str, option: str) -> Groups:
    rows = np.arange(adata.n_obs)
    labels = sample_codes(adata, name, rows) if option == "sample_key" else grouping(adata, name, rows, option)
    if labels.categories.empty:
        raise ValueError(f"`{option}` column {name!r} labels none of the cells. Choose another.")
    return Groups(str(name), list(labels.categories), labels.codes.astype(np.int64))


def _basis(adata: AnnData, basis: str | None) -> str | None:
    if basis is None:
        return next(iter(_named_like(_EMBEDDING_NAMES, adata.obsm)), None)
    return f"X_{basis}" if f"X_{basis}" in adata.obsm else basis


def _embedding(adata: AnnData, slot: str, side: int) -> Map:
    points = coordinates(adata, slot, "basis")[:, :2]
    rows = _placed_rows(points, slot)
    spans = np.ptp(points[rows], axis=0)
    # As in scanpy's plots, it fills a square, and y points up.
    square = points / np.where(spans > 0, spans, 1) * [1, -1]
    canvas = Canvas.of(square, [("", rows)], side)
    title = slot.removeprefix("X_").upper().replace("TSNE", "t-SNE")
    return Map(title, canvas, _note_of_missing(len(points) - len(rows)))


def _tissue(
    result: Result, spatial_key: str, library_key: columns.Columns | None, samples: Groups | None, side: int
) -> Map:
    adata = result.adata
    points = sections.tissue_coordinates(adata, spatial_key)
    rows = _placed_rows(points, spatial_key)
    if library_key is STORED:
        stored = result.mapping("spatial_sets").get("library_key")
        keys = sections.section_keys(adata, stored, spatial_key)
        if not keys and stored is None:
            has_samples = samples is not None and bool((samples.codes[rows] >= 0).all())
            keys = Libraries(adata, spatial_key).section_keys() or ([samples.key] if samples and has_samples else [])
    else:
        keys = sections.section_keys(adata, library_key, spatial_key)
    tissue = sections.split(adata, keys, rows)
    warn_of_overlap(adata, points, tissue, spatial_key)

    named = list(zip(tissue.names, tissue.rows, strict=True))
    largest = np.argsort([-len(own) for own in tissue.rows], kind="stable")[:_MOST_SECTIONS]
    canvas = Canvas.of(points[:, :2], [named[position] for position in sorted(largest)], side)
    cut = f"The {len(largest)} largest of {len(named):,} sections. " if len(largest) < len(named) else ""
    options: dict[str, object] = {} if spatial_key == sections.USUAL_KEY else {"spatial_key": spatial_key}
    if keys:
        options["library_key"] = keys[0] if len(keys) == 1 else keys
    return Map("Tissue", canvas, (cut + _note_of_missing(len(points) - len(rows))).strip(), options)


def _placed_rows(points: np.ndarray, slot: str) -> np.ndarray:
    rows = np.flatnonzero(np.isfinite(points).all(axis=1))
    if not len(rows):
        raise ValueError(f"adata.obsm[{slot!r}] has coordinates for none of the cells. Fill them in.")
    return rows


def _note_of_missing(n_cells: int) -> str:
    return f"{n_cells:,} cells have no coordinates." if n_cells else ""
