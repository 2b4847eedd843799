from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata import presets
from lamb._adata.checks import confounding
from lamb._adata.docstrings import documented, sets_to_draw
from lamb._adata.input import options
from lamb._adata.input.colours import group_colours
from lamb._adata.steps.detections import detected_fractions
from lamb._adata.steps.samples import grouping
from lamb._adata.store.result import STORED, Result
from lamb.pl import _figure as figure
from lamb.pl._labels import VALUE_NAMES, Choice, shortened, shown_sets

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

#: The inches for a group.
_COLUMN_WIDTH = 0.22


@documented(sets=sets_to_draw(figure.MOST_ROWS, f", or {figure.MOST_PANELS} for boxes"))
def activity(
    adata: AnnData,
    groupby: str,
    *,
    kind: Literal["dot", "matrix", "box"] = "dot",
    sets: Choice = None,
    values: Literal["scores", "usage", "calls"] = presets.SCORES,
    scale: bool = True,
    ncols: int | None = None,
    cmap: str | Colormap = "Blues",
    gene_symbols: str | None = STORED,
    key: str = "lamb",
    n_jobs: int | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | list[Axes] | None:
    """Draw the sets' activity in groups of cells.

    Parameters
    ----------
    adata
        An AnnData with scores.
    groupby
        A column of ``obs``.
    kind
        ``"matrix"`` colours sets × groups by mean score. ``"dot"`` also sizes them by the fraction of the cells
        that detect more of the set than their depth predicts. ``"box"`` draws, for each set, the fraction of its genes
        that each cell detects, with no correction for depth; of a signed set, its up genes. With usages, a dot's size
        is the fraction of the cells above the set's mean usage, and the boxes are of the usages. With calls, colour and
        size both show the fraction of the cells that are on, and bars of it take the place of boxes.
    scale
        Scale each set's means to run from 0 to 1, so that sets of rare cell types do not dominate the colours.
        Means that differ by less than the cells' standard deviation take only that fraction of the range, around 0.5,
        so that groups which are alike look alike.

    Returns
    -------
    matplotlib.axes.Axes | list[matplotlib.axes.Axes] | None
        The panel or panels, unless the figure is shown.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> adata.obs["state"] = ["on" if value > 0 else "off" for value in adata.obsm["activity"][:, 0]]
    >>> axes = lamb.pl.activity(adata, "state", show=False)
    """
    options.choice("kind", kind, ["dot", "matrix", "box"])
    result = Result(adata, key)
    per_cell = result.chosen_values(values)
    most = figure.MOST_PANELS if kind == "box" else figure.MOST_ROWS
    shown = shown_sets(result, sets, most, gene_symbols, per_cell)
    shades = figure.colour_map(cmap)
    groups = grouping(adata, groupby, per_cell.rows)
    if not shown:
        return figure.no_sets("activity", show, ax)
    names = list(groups.categories)
    colours = group_colours(adata, groupby, names)
    draws_fractions = kind == "box" and per_cell.kind == "scores"
    if draws_fractions:
        table = detected_fractions(result, shown.names, per_cell.rows, n_jobs)
    else:
        table = per_cell.table[shown.names].iloc[per_cell.rows]
        confounding.warn_if_erased(result, per_cell, groupby)

    if kind == "box":
        panels = figure.Panels(len(shown), (max(figure.LINE * len(names), 1.2), 1.2), ax, ncols)
        for panel, title, column in zip(panels.axes, shown.panel_titles(), table.to_numpy().T, strict=True):
            by_group = [column[(groups == name) & np.isfinite(column)] for name in names]
            if per_cell.kind == "calls":
                panel.bar(range(len(names)), [calls.mean() for calls in by_group], 0.7, color=colours)
                panel.set_ylim(0, 1)
            else:
                _boxes(panel, by_group, colours)
            figure.label(panel, title=title, y="Fraction detected" if draws_fractions else VALUE_NAMES[per_cell.kind])
            if draws_fractions:
                panel.set_ylim(-0.03, 1.03)
    else:
        panels = figure.Panels(1, (_COLUMN_WIDTH * len(names), figure.row_height(len(shown)) * len(shown)), ax)
        (panel,) = panels.axes
        _grid(panel, table, groups, per_cell.kind, shades, dots=kind == "dot", scale=scale)
        panel.set_yticks(range(len(shown)), shown.row_titles(), **figure.TEXT)
        figure.label(panel, y="Set")
        _colour_strip(panel, colours)
    for panel in panels.axes:
        panel.set_xticks(range(len(names)), [shortened(name) for name in names], rotation=90, **figure.TEXT)
        panel.tick_params(labelbottom=panel in panels.lowest)
    for panel in panels.lowest:
        figure.label(panel, x=groupby)
    return panels.finish("activity", show, shown.note)


def _boxes(ax: Axes, values: list[np.ndarray], colours: list) -> None:
    drawn = ax.boxplot(
        values,
        positions=range(len(values)),
        widths=0.7,
        patch_artist=True,
        medianprops={"color": "black"},
        flierprops={"marker": ".", "markersize": 1.5, "markeredgecolor": "grey", "rasterized": True},
    )
    for box, colour in zip(drawn["boxes"], colours, strict=True):
        box.set(facecolor=colour, linewidth=0.6)


def _grid(
    ax: Axes, table: pd.DataFrame, groups: pd.Categorical, values: str, cmap: Colormap, *, dots: bool, scale: bool
) -> None:
    means = table.groupby(groups, observed=True).mean()
    if scale:
        low = means.min()
        high = means.max()
        means = 0.5 + (means - (low + high) / 2) / np.fmax(high - low, table.std()).replace(0, 1)
    shades = means.to_numpy().T
    style: dict[str, Any] = {"cmap": cmap, "vmin": 0, "vmax": 1 if scale else None}
    if dots:
        cut: Any = {"scores": 1, "usage": table.mean(), "calls": 0}[values]
        title = {"scores": "Cells above\nexpectation", "usage": "Cells above\nthe mean", "calls": "Cells on"}[values]
        active = (table > cut).groupby(groups, observed=True).mean().to_numpy().T
        y, x = np.indices(shades.shape).reshape(2, -1)
        width, height = figure.inches(ax)
        # A full dot is as wide as 85% of its place, in points.
        full = (0.85 * 72 * min(width / shades.shape[1], height / len(shades), _COLUMN_WIDTH)) ** 2
        artist: Any = ax.scatter(
            x, y, full * active.ravel(), shades.ravel(), edgecolors="grey", linewidths=0.3, **style
        )
        fractions = (0.25, 0.5, 1)
        handles = [ax.scatter([], [], full * fraction, color="grey", linewidths=0) for fraction in fractions]
        place = {"loc": "center left", "bbox_to_anchor": (1 + 0.85 / width, 0.5), "labelspacing": 0.9}
        figure.legend(ax, handles, [f"{fraction:.0%}" for fraction in fractions], title=title, **place)
    else:
        artist = ax.imshow(shades, aspect="auto", interpolation="none", **style)
    ax.set(xlim=(-0.5, shades.shape[1] - 0.5), ylim=(len(shades) - 0.5, -0.5))
    name = VALUE_NAMES[values] if values == "calls" else f"Mean {VALUE_NAMES[values].lower()}"
    figure.colour_bar(ax, artist, f"{name}\n(scaled per set)" if scale else name)


def _colour_strip(ax: Axes, colours: list) -> None:
    """Underline each group in its colour."""
    starts = np.arange(len(colours)) - 0.45
    transform = ax.get_xaxis_transform()
    ax.hlines(
        [0] * len(colours), starts, starts + 0.9, colours, linewidth=4, transform=transform, clip_on=False, zorder=3
    )
    ax.spines["bottom"].set_visible(False)
    ax.tick_params(axis="x", length=0, pad=5)
