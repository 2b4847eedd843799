from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from anndata import AnnData

from lamb._adata import presets
from lamb._adata.checks.section_overlap import warn_of_overlap
from lamb._adata.docstrings import documented, sets_to_draw
from lamb._adata.input import options, sections
from lamb._adata.input.libraries import Libraries
from lamb._adata.messages import inherited
from lamb._adata.store.keys import VALUES
from lamb._adata.store.result import STORED, Result
from lamb._core.stats.tissue import spacing
from lamb.pl import _figure as figure
from lamb.pl._cells import draw_cells, explain_colours
from lamb.pl._labels import Choice, shown_sets, wrapped
from lamb.pl._tissue import chosen_views, frame, images_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

#: The inches for the longer side of a section.
_SIDE = 1.6
#: A panel is at most this many times as long as it is wide.
_MOST_ELONGATED = 4
#: The least and the greatest diameter of a cell's dot, in points.
_DOT_DIAMETERS = (0.5, 12)
#: With up to this many sections, as many sets are drawn as in other plots. With more, the sets are fewer.
_FEW_SECTIONS = 3
#: More rows than this are too long for a page, and so are more columns.
_MOST_IN_LINE = 6


@documented(sets=sets_to_draw(figure.MOST_PANELS, ", and fewer with over three sections"))
def spatial(
    adata: AnnData,
    *,
    sets: Choice = None,
    smoothed: bool = False,
    values: Literal["usage", "scores", "calls"] = presets.USAGE,
    spatial_key: str = STORED,
    library_key: str | Sequence[str] | None = STORED,
    library_id: str | Sequence[str] | None = None,
    img_key: str | None = "auto",
    size: float | None = None,
    cmap: str | Colormap | None = None,
    ncols: int | None = None,
    gene_symbols: str | None = STORED,
    key: str = "lamb",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | list[Axes] | None:
    """Draw the sets' usages in tissue: a panel for each set and section, with one colour scale for each set.

    All sections are drawn to one scale, with the y axis pointing down as in an image. Of three coordinates, the first
    two are drawn.

    Parameters
    ----------
    adata
        An AnnData with usages and coordinates. It is not changed.
    smoothed
        Draw the usages as :func:`lamb.tl.spatial_sets` smoothed them. Scores and calls cannot be smoothed.
    spatial_key
        The key of the coordinates in ``obsm``. The default follows :func:`~lamb.tl.spatial_sets`, or is ``"spatial"``.
    library_key
        The column of ``obs`` that names each cell's section, or several that do so together. The default follows
        :func:`~lamb.tl.spatial_sets`, and None means what it does there.
    library_id
        The sections to draw; None is all. With several columns, give a section's title, such as ``"slide_1, 7"``, or a
        value of one column. It can also name the entry of ``uns["spatial"]`` whose image is to be drawn.
    img_key
        The image to draw beneath, from ``uns["spatial"][section]["images"]``: ``"auto"`` is the sharpest that fits the
        coordinates, and None is none. Over an image, cells are the more transparent the lower their value.
    size
        The points' area. None makes neighbours touch.

    Returns
    -------
    matplotlib.axes.Axes | list[matplotlib.axes.Axes] | None
        The panel, or the panels by set and then section, unless the figure is shown.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> adata.obsm["spatial"] = adata.obsm["activity"]
    >>> lamb.tl.spatial_sets(adata)
    >>> axes = lamb.pl.spatial(adata, smoothed=True, show=False)
    """
    result = Result(adata, key)
    stored = result.mapping("spatial_sets")
    spatial_key = stored.get("spatial_key", "spatial") if spatial_key is STORED else spatial_key
    if smoothed:
        kind = options.choice("values", presets.resolve(values, recommended="usage"), VALUES)
        if kind != "usage":
            raise ValueError("Only usages are smoothed. Leave out `values`, or `smoothed`.")
    points = sections.tissue_coordinates(adata, spatial_key)
    rows = sections.rows_with_coordinates(points, np.arange(len(points)), spatial_key)
    libraries = Libraries(adata, spatial_key)
    is_inherited = library_key is STORED and stored.get("library_key") is not None
    library_key = stored.get("library_key") if library_key is STORED else library_key
    keys = sections.section_keys(adata, library_key, spatial_key)
    if not keys and library_id is not None:
        keys = libraries.section_keys()
    with inherited("library_key", key if is_inherited else None):
        tissue = sections.split(adata, keys, rows)
    views = chosen_views(tissue, libraries, points, library_id)
    warn_of_overlap(adata, points, tissue, spatial_key)

    most_sets = int(np.clip(_FEW_SECTIONS * figure.MOST_PANELS // len(views), 1, figure.MOST_PANELS))
    per_cell = result.values("usage_smoothed") if smoothed else result.chosen_values(values)
    shown = shown_sets(result, sets, most_sets, gene_symbols, per_cell)
    colours = figure.colour_map(cmap)
    if not shown:
        return figure.no_sets("spatial", show, ax)
    drawn_rows = np.concatenate([view.rows for view in views])
    if not np.isin(drawn_rows, per_cell.rows).any():
        raise ValueError(
            "No cell of these sections has values. Choose other sections, or run lamb.tl.fit_usage on them."
        )
    images = images_of(views, libraries, points, img_key, by_name=not keys and library_id is not None)
    fading_colours = _fading(colours)

    places = [points[view.rows, :2] for view in views]
    gap = float(np.median([spacing(place) for place in places]))
    span = np.max([np.ptp(place, axis=0) for place in places], axis=0) + 2 * gap
    span = np.maximum(span, span.max() / _MOST_ELONGATED)
    ncols = _default_ncols(len(shown), len(views)) if ncols is None else ncols
    panels = figure.Panels(len(shown) * len(views), tuple(_SIDE * span / span.max()), ax, ncols)
    points_per_unit = 72 * (figure.inches(panels.axes[0]) / span).min()
    area = float(np.clip(gap * points_per_unit, *_DOT_DIAMETERS)) ** 2 if size is None else size

    axes = iter(panels.axes)
    for name, title in zip(shown.names, shown.panel_titles(), strict=True):
        column = per_cell.table[name].to_numpy()
        highest = np.nanmax(column[drawn_rows], initial=0) or 1
        for view, place, image in zip(views, places, images, strict=True):
            panel = next(axes)
            drawn = draw_cells(panel, place, column[view.rows], area, colours if image is None else fading_colours)
            drawn.set_clim(0, highest)
            frame(panel, place, span, image)
            if len(views) == 1:
                figure.label(panel, title=f"{title}\n{wrapped(view.title)}".strip())
            else:
                figure.label(panel, title=wrapped(view.title))
                if view is views[0]:
                    panel.set_ylabel(title, rotation=0, ha="right", va="center", **figure.TEXT)
        explain_colours(panel, drawn, per_cell.kind)
    return panels.finish("spatial", show, shown.note)


def _default_ncols(n_sets: int, n_sections: int) -> int | None:
    """Give each set a row, or two sets if rows would be many and short. None leaves it to the grid of panels."""
    if n_sections == 1 or (n_sets == 1 and n_sections > _MOST_IN_LINE):
        return None
    return 2 * n_sections if n_sections <= _FEW_SECTIONS and n_sets > _MOST_IN_LINE else n_sections


def _fading(cmap: Colormap) -> Colormap:
    """Let the tissue show through the lower half of a colour map."""
    from matplotlib.colors import ListedColormap

    levels = np.linspace(0, 1, cmap.N)
    colours = cmap(levels)
    colours[:, 3] *= np.minimum(2 * levels, 1)
    return ListedColormap(colours).with_extremes(bad=cmap(np.nan))
