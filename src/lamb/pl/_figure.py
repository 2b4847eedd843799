"""Figures and text in one style, whatever the user's matplotlib settings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lamb._adata import options
from lamb._core import logger

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Names are drawn as typed, also with dollar signs.
TEXT: dict[str, Any] = {"fontsize": 8, "parse_math": False}
#: Inches for a line of such text.
LINE = 0.16
DARK, LIGHT, GREY = "#0b5c99", "#9ecae1", "#d9d9d9"
_PAD = 0.08


def text_width(labels: Sequence[str]) -> float:
    """Give the inches that the longest label takes."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=TEXT["fontsize"])
    lines = [line for label in labels for line in label.splitlines()]
    return max((text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines), default=0) / 68


class Panels:
    """A grid of panels of a given size in inches, or the user's axes.

    The figure is sized at the end, around the labels as drawn, so that none is cut off or runs into another.
    """

    def __init__(self, count: int, size: tuple[float, float], ax: Axes | None = None, ncols: int | None = None) -> None:
        from matplotlib import pyplot as plt

        wanted = max(4, int(np.ceil(np.sqrt(count)))) if ncols is None else options.whole_number("ncols", ncols, 1)
        self._ncols, self._size, self._own = min(count, wanted), np.array(size), ax is None
        if ax is None:
            canvas = plt.figure(figsize=size, layout="none")
            self.axes = [canvas.add_axes((0, 0, 1, 1)) for _ in range(count)]
        elif count == 1:
            self.axes = [ax]
        else:
            raise ValueError(f"`ax` takes one panel, and this plot has {count}. Leave `ax` out, or ask for one panel.")
        for panel in self.axes:
            panel.grid(False)
            panel.tick_params(which="both", labelsize=TEXT["fontsize"], length=2)
            panel.spines[["top", "right"]].set_visible(False)

    def finish(self, show: bool | None) -> Any:
        """Show the figure or return its axes. None follows scanpy's setting, unless the user gave the axes."""
        import scanpy as sc
        from matplotlib import pyplot as plt

        if self._own:
            self._arrange()
        if show or (show is None and self._own and sc.settings.autoshow):
            plt.show()
            return None
        return self.axes[0] if len(self.axes) == 1 else self.axes

    def _arrange(self) -> None:
        canvas: Any = self.axes[0].figure
        drawn = np.array([panel.get_tightbbox().get_points() for panel in self.axes]) / canvas.dpi  # type: ignore[union-attr]
        before = np.maximum(-drawn[:, 0].min(axis=0), 0) + _PAD
        cell = before + np.maximum(drawn[:, 1].max(axis=0), self._size) + _PAD
        footer = np.array([0, 0.3 * len(canvas.legends)])
        nrows = -(-len(self.axes) // self._ncols)
        total = cell * (self._ncols, nrows) + footer
        canvas.set_size_inches(total)
        for i, panel in enumerate(self.axes):
            corner = footer + before + cell * (i % self._ncols, nrows - 1 - i // self._ncols)
            panel.set_position((*corner / total, *self._size / total))


def colour_bar(ax: Axes, artist: Any, label: str, bounds: Sequence[float] | None = None, **style: Any) -> None:
    """Put a labelled colour bar to the right of a panel, or at `bounds` in its coordinates."""
    bar = ax.figure.colorbar(artist, cax=ax.inset_axes(tuple(bounds or (1.04, 0.1, 0.04, 0.8))), **style)  # type: ignore[arg-type]
    bar.set_label(label, **TEXT)
    bar.ax.tick_params(labelsize=TEXT["fontsize"], length=2)
    bar.ax.grid(False)


def heat_map(ax: Axes, values: np.ndarray, names: Sequence[str], cmap: str, low: float, high: float) -> Any:
    """Draw a square matrix, grey where a name meets itself."""
    from matplotlib import colormaps

    shown = np.ma.masked_where(np.equal.outer(names, names), values)
    ax.spines[:].set_visible(True)
    return ax.imshow(shown, cmap=colormaps[cmap].with_extremes(bad=GREY), vmin=low, vmax=high, interpolation="none")


def legend(owner: Any, handles: Sequence[Any], labels: Sequence[str], **style: Any) -> None:
    """Add a frameless legend to a figure or a panel."""
    owner.legend(handles, labels, frameon=False, fontsize=TEXT["fontsize"], title_fontsize=TEXT["fontsize"], **style)


def no_sets(show: bool | None, ax: Axes | None) -> Any:
    """Say, in the log and in place of the plot, that there is nothing to draw."""
    logger.warning("There are no sets to plot.")
    panels = Panels(1, (3, 1), ax)
    (panel,) = panels.axes
    panel.text(0.5, 0.5, "No coherent sets were found.", ha="center", va="center", transform=panel.transAxes, **TEXT)
    panel.set_axis_off()
    return panels.finish(show)
