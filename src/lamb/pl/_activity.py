from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata import detection, options, reading
from lamb._adata.messages import warn
from lamb._adata.samples import grouping
from lamb._core.counting import fraction_detected
from lamb.pl import _figure as figure
from lamb.pl._labels import Choice, Symbols, chosen_sets, group_colours

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELL = 0.22
_FULL_DOT = 150


def activity(
    adata: AnnData,
    groupby: str,
    *,
    kind: Literal["dot", "matrix", "box"] = "dot",
    sets: Choice = None,
    scale: bool = True,
    ncols: int | None = None,
    gene_symbols: str | None = None,
    key: str = "lamb",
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
        that each cell detects, with no correction for depth.
    sets
        The sets to draw, by name or number. None is all.
    scale
        Scale each set's means to run from 0 to 1, so that sets of rare cell types do not dominate the colours.
    ncols
        Box plots in a row.
    gene_symbols
        A column of ``var`` with the names to draw.
    key
        The result's `key_added`.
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
    chosen, symbols = chosen_sets(adata, key, sets), Symbols(adata, gene_symbols)
    rows = np.flatnonzero(np.isfinite(reading.tau(adata, key)))
    groups = grouping(adata, groupby, rows)
    if not chosen:
        return figure.no_sets(show, ax)
    names = list(groups.categories)
    colours = group_colours(adata, groupby, names)

    if kind == "box":
        fractions = _fractions(adata, key, chosen)
        titles = symbols.titles(chosen, "\n")
        panels = figure.Panels(len(chosen), (max(_CELL * len(names), 1.2), 1.3), ax, ncols)
        for panel, title, values in zip(panels.axes, titles, fractions.T, strict=True):
            _boxes(panel, [values[groups == name] for name in names], colours)
            panel.set_title(title, **figure.TEXT)
    else:
        scores = reading.scores(adata, key).iloc[rows][list(chosen)]
        titles = symbols.titles(chosen)
        size = _CELL * len(names), _CELL * len(chosen)
        panels = figure.Panels(1, size, ax)
        (panel,) = panels.axes
        if ax is not None:
            size = ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi
        _grid(panel, scores, groups, size, kind == "dot", scale)
        panel.set_yticks(range(len(titles)), titles, **figure.TEXT)
        panel.set_ylabel("Set", **figure.TEXT)
        _colour_strip(panel, colours)
    for panel in panels.axes:
        panel.set_xticks(range(len(names)), names, rotation=90, **figure.TEXT)
        panel.set_xlabel(groupby, **figure.TEXT)
    return panels.finish(show)


def _fractions(adata: AnnData, key: str, chosen: dict[str, list[str]]) -> np.ndarray:
    source = reading.stored_source(adata, key, same_subset=True, mask_var=None, batch_key=None)
    selection = detection.select(adata, source)
    genes = selection.counts.genes
    wanted = pd.Index([gene for part in chosen.values() for gene in part]).unique()
    if absent := int((~wanted.isin(genes)).sum()):
        warn(f"{absent:,} of the sets' {len(wanted):,} genes are no longer in the data. The fractions are of the rest.")
    selection = replace(selection, gene_mask=genes.isin(wanted))
    positions = (genes[selection.gene_mask].get_indexer(pd.Index(part)) for part in chosen.values())
    with detection.loaded(selection, None) as cells:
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
    ax.set_ylim(-0.03, 1.03)
    ax.set_ylabel("Fraction detected", **figure.TEXT)


def _grid(ax: Axes, scores: pd.DataFrame, groups: pd.Categorical, inches: Any, dots: bool, scale: bool) -> None:
    means = scores.groupby(groups, observed=True).mean().to_numpy().T
    if scale:
        means = (means - means.min(axis=1, keepdims=True)) / np.maximum(np.ptp(means, axis=1, keepdims=True), 1e-12)
    style: dict[str, Any] = {"cmap": "Blues", "vmin": 0, "vmax": 1 if scale else None}
    if dots:
        active = (scores > 1).groupby(groups, observed=True).mean().to_numpy().T
        y, x = np.indices(means.shape).reshape(2, -1)
        artist: Any = ax.scatter(
            x, y, _FULL_DOT * active.ravel(), means.ravel(), edgecolors="grey", linewidths=0.3, **style
        )
        parts = (0.25, 0.5, 1)
        handles = [ax.scatter([], [], _FULL_DOT * part, color="grey", linewidths=0) for part in parts]
        place = {"loc": "center left", "bbox_to_anchor": (1 + 0.85 / inches[0], 0.5), "labelspacing": 0.9}
        figure.legend(ax, handles, [f"{part:.0%}" for part in parts], title="Cells above\nexpectation", **place)
    else:
        artist = ax.imshow(means, aspect="auto", interpolation="none", **style)
    ax.set(xlim=(-0.5, means.shape[1] - 0.5), ylim=(len(means) - 0.5, -0.5))
    height = 1.2 / inches[1]
    bounds = 1 + 0.1 / inches[0], (1 - height) / 2, 0.1 / inches[0], height
    figure.colour_bar(ax, artist, "Mean score\n(scaled per set)" if scale else "Mean score", bounds)


def _colour_strip(ax: Axes, colours: list) -> None:
    """Underline each group in its colour."""
    starts = np.arange(len(colours)) - 0.45
    transform = ax.get_xaxis_transform()
    ax.hlines(
        [0] * len(colours), starts, starts + 0.9, colours, linewidth=4, transform=transform, clip_on=False, zorder=3
    )
    ax.spines["bottom"].set_visible(False)
    ax.tick_params(axis="x", length=0, pad=5)
