"""Cells as points, coloured by a value."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lamb.pl import _figure as figure
from lamb.pl._labels import VALUE_NAMES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PathCollection
    from matplotlib.colors import Colormap


def draw_cells(ax: Axes, points: np.ndarray, values: np.ndarray, area: float, cmap: Colormap) -> PathCollection:
    """Draw the cells on a scale from zero, the highest on top and those without a value at the bottom."""
    order = np.argsort(np.nan_to_num(values, nan=-np.inf), kind="stable")
    ax.set(xticks=[], yticks=[])
    x, y = points[order, :2].T
    return ax.scatter(x, y, area, values[order], cmap=cmap, vmin=0, linewidths=0, plotnonfinite=True, rasterized=True)


def explain_colours(ax: Axes, drawn: PathCollection, kind: str) -> None:
    """Put a colour bar beside some cells, or for calls a legend of their two colours."""
    from matplotlib.lines import Line2D

    if kind != "calls":
        figure.colour_bar(ax, drawn, VALUE_NAMES[kind])
        return
    drawn.set_clim(0, 1)
    handles = [Line2D([], [], marker="o", markersize=4, linewidth=0, color=drawn.cmap(call)) for call in (1.0, 0.0)]
    figure.legend(ax, handles, ["On", "Off"], loc="center left", bbox_to_anchor=(1, 0.5), handlelength=0.6)
