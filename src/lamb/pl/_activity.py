from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.checks import confounding
from lamb._adata.input import fitting, options
from lamb._adata.input.selection import select
from lamb._adata.messages import warn
from lamb._adata.steps.samples import grouping
from lamb._adata.store import reading
from lamb._adata.store.reading import STORED
from lamb._core.stats.detection_summaries import fraction_detected
from lamb.pl import _figure as figure
from lamb.pl._labels import VALUE_NAMES, Choice, group_colours, shortened, shown_sets

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

#: The inches for a group.
_COLUMN = 0.22


def activity(
    adata: AnnData,
    groupby: str,
    *,
    kind: Literal["dot", "matrix", "box"] = "dot",
    sets: Choice = None,
    values: Literal["scores", "usage"] = "scores",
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
        ``"matrix"`` colours sets × groups by mean score. ``"dot"`` also sizes them by the part of the cells that
        detect more of the set than their depth predicts. ``"box"`` draws, for each set, the fraction of its genes
        that each cell detects, with no correction for depth; of a signed set, its up genes.
    sets
        The sets to draw, by name, label or number, or ``"all"``. None is all, up to the 70 that explain most,
        or 20 for boxes.
    values
        Draw the ``"scores"``, or the ``"usage"``: what each set explains given the others. With usages, a dot's size is
        the part of the cells above the set's mean usage, and the boxes are of the usages.
    scale
        Scale each set's means to run from 0 to 1, so that sets of rare cell types do not dominate the colours.
        Means that differ by less than the cells' standard deviation take only that part of the range, around 0.5, so
        that groups which are alike look alike.
    ncols
        Box plots in a row.
    cmap
        The colour map, or its name.
    gene_symbols
        A column of ``var`` with the names to draw. The default follows the run.
    key
        The result's `key_added`.
    n_jobs
        As in :func:`~lamb.tl.coherent_sets`.
    ax
        Axes to draw in, when there is one panel.
    show
        Show the figure, or else return its axes. None follows ``scanpy.settings.autoshow``.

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
    options.choice("values", values, list(VALUE_NAMES))
    shown = shown_sets(adata, key, sets, figure.MOST_PANELS if kind == "box" else figure.MOST_ROWS, gene_symbols)
    shades = figure.colour_map(cmap)
    rows = np.flatnonzero(np.isfinite(reading.tau(adata, key)))
    groups = grouping(adata, groupby, rows)
    if not shown:
        return figure.no_sets("activity", show, ax)
    names = list(groups.categories)
    colours = group_colours(adata, groupby, names)
    if fractions := kind == "box" and values == "scores":
        table = pd.DataFrame(_fractions(adata, key, shown.genes, n_jobs))
    else:
        table = reading.cell_values(adata, key, values)[shown.names].iloc[rows]
        confounding.warn_if_erased(adata, key, groupby, values=values)

    if kind == "box":
        panels = figure.Panels(len(shown), (max(figure.LINE * len(names), 1.2), 1.2), ax, ncols)
        for panel, title, column in zip(panels.axes, shown.panel_titles(), table.to_numpy().T, strict=True):
            _boxes(panel, [column[(groups == name) & np.isfinite(column)] for name in names], colours)
            panel.set_title(title, **figure.TEXT)
            panel.set_ylabel("Fraction detected" if fractions else VALUE_NAMES[values], **figure.TEXT)
            if fractions:
                panel.set_ylim(-0.03, 1.03)
    else:
        panels = figure.Panels(1, (_COLUMN * len(names), figure.row_height(len(shown)) * len(shown)), ax)
        (panel,) = panels.axes
        _grid(panel, table, groups, values, shades, dots=kind == "dot", scale=scale)
        panel.set_yticks(range(len(shown)), shown.row_titles(), **figure.TEXT)
        panel.set_ylabel("Set", **figure.TEXT)
        _colour_strip(panel, colours)
    for panel in panels.axes:
        panel.set_xticks(range(len(names)), [shortened(name) for name in names], rotation=90, **figure.TEXT)
        panel.tick_params(labelbottom=panel in panels.lowest)
    for panel in panels.lowest:
        panel.set_xlabel(groupby, **figure.TEXT)
    return panels.finish("activity", show, shown.note)


def _fractions(adata: AnnData, key: str, chosen: dict[str, list[str]], n_jobs: int | None) -> np.ndarray:
    members = reading.stored_table(adata, key, "members")
    if "given_weight" in members:
        up = members[members["given_weight"] > 0]
        chosen = {name: list(up["gene"][up["set"] == name]) for name in chosen}
    source = reading.stored_source(adata, key, same_subset=True, mask_var=None, batch_key=None)
    selection = select(adata, source)
    genes = selection.counts.genes
    wanted = pd.Index([gene for part in chosen.values() for gene in part]).unique()
    if absent := int((~wanted.isin(genes)).sum()):
        warn(f"{absent:,} of the sets' {len(wanted):,} genes are no longer in the data. The fractions are of the rest.")
    selection = replace(selection, gene_mask=genes.isin(wanted))
    positions = (genes[selection.gene_mask].get_indexer(pd.Index(part)) for part in chosen.values())
    with fitting.loaded(selection, n_jobs) as cells:
        return fraction_detected(cells, [found[found >= 0] for found in positions])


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
        low, high = means.min(), means.max()
        means = 0.5 + (means - (low + high) / 2) / np.fmax(high - low, table.std()).replace(0, 1)
    shades = means.to_numpy().T
    style: dict[str, Any] = {"cmap": cmap, "vmin": 0, "vmax": 1 if scale else None}
    if dots:
        cut, title = (1, "Cells above\nexpectation") if values == "scores" else (table.mean(), "Cells above\nthe mean")
        active = (table > cut).groupby(groups, observed=True).mean().to_numpy().T
        y, x = np.indices(shades.shape).reshape(2, -1)
        width, height = figure.inches(ax)
        # A full dot is as wide as 85% of its place, in points.
        full = (0.85 * 72 * min(width / shades.shape[1], height / len(shades), _COLUMN)) ** 2
        artist: Any = ax.scatter(
            x, y, full * active.ravel(), shades.ravel(), edgecolors="grey", linewidths=0.3, **style
        )
        parts = (0.25, 0.5, 1)
        handles = [ax.scatter([], [], full * part, color="grey", linewidths=0) for part in parts]
        place = {"loc": "center left", "bbox_to_anchor": (1 + 0.85 / width, 0.5), "labelspacing": 0.9}
        figure.legend(ax, handles, [f"{part:.0%}" for part in parts], title=title, **place)
    else:
        artist = ax.imshow(shades, aspect="auto", interpolation="none", **style)
    ax.set(xlim=(-0.5, shades.shape[1] - 0.5), ylim=(len(shades) - 0.5, -0.5))
    figure.colour_bar(ax, artist, f"Mean {VALUE_NAMES[values].lower()}" + "\n(scaled per set)" * scale)


def _colour_strip(ax: Axes, colours: list) -> None:
    """Underline each group in its colour."""
    starts = np.arange(len(colours)) - 0.45
    transform = ax.get_xaxis_transform()
    ax.hlines(
        [0] * len(colours), starts, starts + 0.9, colours, linewidth=4, transform=transform, clip_on=False, zorder=3
    )
    ax.spines["bottom"].set_visible(False)
    ax.tick_params(axis="x", length=0, pad=5)
