from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from anndata import AnnData

from lamb._adata import presets
from lamb._adata.docstrings import documented, sets_to_draw
from lamb._adata.input import options, sections
from lamb._adata.input.images import Image, section_images
from lamb._adata.messages import unknown
from lamb._adata.store.result import STORED, Result
from lamb._core.stats.tissue import spacing
from lamb.pl import _figure as figure
from lamb.pl._cells import draw_cells
from lamb.pl._labels import VALUE_NAMES, Choice, shown_sets, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

#: The inches for the longer side of a section.
_SIDE = 1.6


@documented(sets=sets_to_draw(figure.MOST_PANELS, ", and fewer with over three sections"))
def spatial(
    adata: AnnData,
    *,
    sets: Choice = None,
    smoothed: bool = False,
    values: Literal["usage", "scores"] = presets.USAGE,
    spatial_key: str = STORED,
    library_key: str | None = STORED,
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
        Draw the usages as :func:`lamb.tl.spatial_sets` smoothed them. Scores cannot be smoothed.
    spatial_key
        The key of the coordinates in ``obsm``. The default follows :func:`~lamb.tl.spatial_sets`, or is ``"spatial"``.
    library_key
        The column of ``obs`` that names each cell's section. The default follows :func:`~lamb.tl.spatial_sets`.
    library_id
        The sections to draw. None is all.
    img_key
        The image to draw beneath, from ``uns[spatial_key][section]["images"]``: ``"auto"`` is the sharpest, if there is
        any, and None is none. Over an image, cells are the more transparent the lower their value.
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
    library_key = stored.get("library_key") if library_key is STORED else library_key
    if (
        smoothed
        and options.choice("values", presets.resolve(values, recommended="usage"), list(VALUE_NAMES)) != "usage"
    ):
        raise ValueError("Only usages are smoothed. Leave out `values`, or `smoothed`.")
    points = sections.tissue_coordinates(adata, spatial_key)
    rows = sections.placed(points, np.arange(len(points)), spatial_key)
    if library_key is None:
        sections.warn_of_overlap(adata, points, rows, spatial_key)
    section_rows = _chosen(sections.section_rows(adata, library_key, rows), library_key, library_id)
    most = int(np.clip(3 * figure.MOST_PANELS // len(section_rows), 1, figure.MOST_PANELS))
    per_cell = result.values("usage_smoothed") if smoothed else result.chosen_values(values)
    shown = shown_sets(result, sets, most, gene_symbols, per_cell)
    colours = figure.colour_map(cmap)
    if not shown:
        return figure.no_sets("spatial", show, ax)
    drawn_rows = np.concatenate(list(section_rows.values()))
    if not np.isin(drawn_rows, per_cell.rows).any():
        raise ValueError(
            "No cell of these sections has values. Choose other sections, or run lamb.tl.fit_usage on them."
        )
    images = section_images(adata, spatial_key, list(section_rows), img_key)
    colours = _fading(colours) if images else colours

    places = {name: points[part, :2] for name, part in section_rows.items()}
    gap = float(np.median([spacing(place) for place in places.values()]))
    span = np.max([np.ptp(place, axis=0) for place in places.values()], axis=0) + 2 * gap
    span = np.maximum(span, span.max() / 4)
    if ncols is None and len(section_rows) > 1:
        ncols = len(section_rows) * (2 if len(section_rows) <= 3 and len(shown) > 6 else 1)
    panels = figure.Panels(len(shown) * len(section_rows), tuple(_SIDE * span / span.max()), ax, ncols)
    points_per_unit = 72 * (figure.inches(panels.axes[0]) / span).min()
    area = float(np.clip(gap * points_per_unit, 0.5, 12)) ** 2 if size is None else size

    axes = iter(panels.axes)
    for name, title in zip(shown.names, shown.panel_titles(), strict=True):
        column = per_cell.table[name].to_numpy()
        top = np.nanmax(column[drawn_rows], initial=0) or 1
        for i, (section, part) in enumerate(section_rows.items()):
            panel = next(axes)
            drawn = draw_cells(panel, places[section], column[part], area, colours)
            drawn.set_clim(0, top)
            _frame(panel, places[section], span, images.get(section))
            if len(section_rows) == 1:
                figure.label(panel, title=f"{title}\n{wrapped(section)}".strip())
            else:
                figure.label(panel, title=wrapped(section))
                if i == 0:
                    panel.set_ylabel(title, rotation=0, ha="right", va="center", **figure.TEXT)
        figure.colour_bar(panel, drawn, "Smoothed usage" if smoothed else VALUE_NAMES[per_cell.kind])
    return panels.finish("spatial", show, shown.note)


def _chosen(
    section_rows: dict[str, np.ndarray], library_key: str | None, library_id: str | Sequence[str] | None
) -> dict[str, np.ndarray]:
    if library_id is None:
        return section_rows
    names = [str(name) for name in np.atleast_1d(np.array(library_id, object))]
    if library_key is None or not names:
        raise ValueError("`library_id` names one or more of the sections in the column `library_key`. Give both.")
    for name in names:
        if name not in section_rows:
            raise unknown("section", name, section_rows, f"adata.obs[{library_key!r}]")
    return {name: section_rows[name] for name in names}


def _fading(cmap: Colormap) -> Colormap:
    """Let the tissue show through the lower half of a colour map."""
    from matplotlib.colors import ListedColormap

    levels = np.linspace(0, 1, cmap.N)
    colours = cmap(levels)
    colours[:, 3] *= np.minimum(2 * levels, 1)
    return ListedColormap(colours).with_extremes(bad=cmap(np.nan))


def _frame(ax: Axes, points: np.ndarray, span: np.ndarray, image: Image | None) -> None:
    """Centre a section in a window of the size `span`, over its image."""
    if image is not None:
        # A pixel's centre lies at its index, as in scanpy.
        right, bottom = (np.array(image.pixels.shape[1::-1]) - 0.5) / image.scale
        ax.imshow(image.pixels, cmap="gray", extent=(-0.5 / image.scale, right, bottom, -0.5 / image.scale), zorder=0)
    low = (points.min(axis=0) + points.max(axis=0) - span) / 2
    high = low + span
    ax.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
    ax.spines[:].set_visible(False)
