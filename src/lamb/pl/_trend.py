from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from anndata import AnnData

from lamb._adata import presets
from lamb._adata.docstrings import documented, sets_to_draw
from lamb._adata.input import options
from lamb._adata.input.colours import group_colours
from lamb._adata.steps.samples import grouping, trait_values
from lamb._adata.store.result import STORED, Result
from lamb._core.stats.running_means import N_POINTS, running_means
from lamb.pl import _figure as figure
from lamb.pl._labels import VALUE_NAMES, Choice, shortened, shown_sets
from lamb.pl._placing import mark_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

#: More points than this in a panel hide each other. The curves use all cells.
_MOST_POINTS = 3000


@documented(sets=sets_to_draw(figure.MOST_PANELS, f", or {figure.MOST_ROWS} for a heat map"))
def trend(
    adata: AnnData,
    along: str,
    *,
    sets: Choice = None,
    groupby: str | None = None,
    kind: Literal["curves", "heatmap"] = "curves",
    values: Literal["scores", "usage", "calls"] = presets.USAGE,
    smoothing: float = 0.04,
    cmap: str | Colormap | None = None,
    ncols: int | None = None,
    gene_symbols: str | None = STORED,
    key: str = "lamb",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | list[Axes] | None:
    """Draw the sets' usage along pseudotime, or along any other numeric column.

    Parameters
    ----------
    adata
        An AnnData with usages or scores.
    along
        A numeric column of ``obs``. Cells with a missing or infinite value are left out.
    groupby
        A column of ``obs``, such as the lineage. Each group gets its own curve, or its own part of the heat map.
        Cells without a label are left out.
    kind
        ``"curves"`` gives each set a panel, with the cells and their running mean. ``"heatmap"`` gives each set a
        row, with the running mean over its highest value; without `sets`, in the order of their peaks.
    smoothing
        The standard deviation of the running mean's Gaussian weights, as a fraction of the column's range.

    Returns
    -------
    matplotlib.axes.Axes | list[matplotlib.axes.Axes] | None
        The panel or panels, unless the figure is shown.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> adata.obs["pseudotime"] = adata.obsm["activity"][:, 0]
    >>> lamb.tl.coherent_sets(adata)
    >>> axes = lamb.pl.trend(adata, "pseudotime", show=False)
    """
    options.choice("kind", kind, ["curves", "heatmap"])
    result = Result(adata, key)
    per_cell = result.chosen_values(values)
    most = figure.MOST_PANELS if kind == "curves" else figure.MOST_ROWS
    shown = shown_sets(result, sets, most, gene_symbols, per_cell)
    smoothing = options.number("smoothing", smoothing, 0, 1)
    colours = figure.colour_map(cmap)
    x = trait_values(adata, along, "along")
    if not shown:
        return figure.no_sets("trend", show, ax)
    y = per_cell.table[shown.names].to_numpy()
    rows = per_cell.rows[np.isfinite(x[per_cell.rows])]
    groups = {"": rows}
    if groupby is not None:
        labels = grouping(adata, groupby, rows)
        groups = {name: rows[labels == name] for name in labels.categories}
        rows = rows[labels.codes >= 0]
    if len(np.unique(x[rows])) < 2:
        raise ValueError(f"`along` column {along!r} has fewer than two different values. Choose a column that varies.")
    grid = np.linspace(x[rows].min(), x[rows].max(), N_POINTS)
    position = (x - grid[0]) / (grid[-1] - grid[0])
    means = np.array([running_means(position[part], y[part], smoothing) for part in groups.values()])
    # Stray cells at either end have no mean, and would leave a heat map half empty.
    known = np.flatnonzero(np.isfinite(means).any(axis=(0, 2)))
    if kind == "heatmap" and not len(known):
        raise ValueError("The cells are too few for a running mean. Raise `smoothing`, or give kind='curves'.")
    span = slice(known[0], known[-1] + 1) if len(known) > 1 else slice(None)
    course = _Course(x, y, groups, grid[span], means[:, span], VALUE_NAMES[per_cell.kind])

    if kind == "heatmap":
        panels = figure.Panels(1, (max(2.4, 1.5 * len(groups)), figure.row_height(len(shown)) * len(shown)), ax)
        _draw_heat_map(panels.axes[0], course, shown.row_titles(), colours, by_peak=sets is None)
    else:
        panels = figure.Panels(len(shown), (1.5, 1.05), ax, ncols)
        palette = [figure.DARK] if groupby is None else group_colours(adata, groupby, list(groups))
        for s, (panel, title) in enumerate(zip(panels.axes, shown.panel_titles(), strict=True)):
            _draw_curves(panel, course, s, palette)
            figure.label(panel, title=title)
        if groupby is not None:
            corner = panels.axes[len(panels.lowest) - 1]
            style = {
                "loc": "upper left",
                "bbox_to_anchor": (1, 1.1),
                "ncols": math.ceil(len(groups) / 8),
                "handlelength": 1,
            }
            figure.legend(corner, corner.lines, [shortened(name) for name in groups], labelspacing=0.3, **style)
    for panel in panels.axes:
        figure.label(panel, x=along)
    return panels.finish("trend", show, shown.note)


@dataclass(frozen=True)
class _Course:
    """The cells' trait and their cells × sets values, each group's rows, and the groups × grid × sets means."""

    x: np.ndarray
    y: np.ndarray
    groups: dict[str, np.ndarray]
    grid: np.ndarray
    means: np.ndarray
    value_name: str


def _draw_curves(ax: Axes, course: _Course, s: int, palette: list[Any]) -> None:
    rows = np.concatenate(list(course.groups.values()))
    for part, curve, colour in zip(course.groups.values(), course.means[:, :, s], palette, strict=True):
        some = part[:: math.ceil(len(rows) / _MOST_POINTS)]
        ax.scatter(course.x[some], course.y[some, s], 2, color=colour, alpha=0.15, linewidths=0, rasterized=True)
        ax.plot(course.grid, curve, color=colour, linewidth=1.5)
    # A few extreme cells would flatten the curve.
    top = np.fmax.reduce([np.quantile(course.y[rows, s], 0.995), *(1.1 * course.means[:, :, s].ravel()), 1e-3])
    ax.set_ylim(-0.03 * top, top)
    figure.label(ax, y=course.value_name)


def _draw_heat_map(ax: Axes, course: _Course, titles: list[str], colours: Colormap, by_peak: bool) -> None:
    """Draw a row per set, with the groups' courses end to end."""
    from matplotlib.ticker import MaxNLocator

    n_groups = len(course.groups)
    low, high = course.grid[[0, -1]]
    scaled = np.concatenate(course.means).T
    scaled = scaled / np.fmax.reduce(scaled, axis=1, initial=1e-12, keepdims=True)
    order = np.argsort(np.nan_to_num(scaled).argmax(axis=1), kind="stable") if by_peak else np.arange(len(titles))
    extent = low, low + n_groups * (high - low), len(titles) - 0.5, -0.5
    image = ax.imshow(scaled[order], colours, vmin=0, vmax=1, extent=extent, aspect="auto", interpolation="none")
    ax.set_yticks(range(len(titles)), [titles[s] for s in order], **figure.TEXT)
    figure.label(ax, y="Set")
    figure.colour_bar(ax, image, f"Relative {course.value_name.lower()}")
    if "" not in course.groups:
        shifts = np.arange(n_groups) * (high - low)
        ticks = [tick for tick in MaxNLocator(4).tick_values(low, high) if low <= tick < high - 0.15 * (high - low)]
        ax.set_xticks(np.add.outer(shifts, ticks).ravel(), [f"{tick:g}" for tick in ticks] * n_groups, **figure.TEXT)
        mark_groups(ax, list(course.groups), low + np.append(shifts, n_groups * (high - low)))
