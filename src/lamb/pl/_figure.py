"""Figures and text in one style, whatever the user's matplotlib settings."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lamb._adata.input import options
from lamb._core import logger

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

#: Names are drawn as typed, also with dollar signs.
TEXT: dict[str, Any] = {"fontsize": 8, "parse_math": False}
#: Inches for a line of such text.
LINE = 0.16
DARK = "#0b5c99"
LIGHT = "#9ecae1"
GREY = "#d9d9d9"
#: The most sets that fit on a page, with a row for each and with a panel for each.
MOST_ROWS = 70
MOST_PANELS = 20
_PAD = 0.08


def row_height(count: int, roomy: float = 0.22) -> float:
    """Choose the inches for each of some labelled rows: `roomy` if they fit on a page, and never less than legible."""
    return float(np.clip(8 / count, 0.135, roomy))


def inches(ax: Axes) -> np.ndarray:
    """Measure a panel's width and height."""
    return np.array(ax.bbox.size) / ax.figure.dpi


def text_width(labels: Sequence[str]) -> float:
    """Return the inches that the longest label takes."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=TEXT["fontsize"])
    lines = [line for text in labels for line in text.splitlines()]
    # An inch has 72 points. The smaller divisor leaves some room.
    return max((text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines), default=0) / 68


class Panels:
    """A grid of panels of a given size in inches, or the user's axes.

    The figure is sized at the end, around the labels as drawn, so that none is cut off or runs into another.
    """

    def __init__(self, count: int, size: tuple[float, float], ax: Axes | None = None, ncols: int | None = None) -> None:
        from matplotlib import pyplot as plt

        wanted = max(4, int(np.sqrt(count))) if ncols is None else options.whole_number("ncols", ncols, 1)
        self._ncols = min(count, wanted)
        self._size = np.array(size)
        self._owns_figure = ax is None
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

    @property
    def lowest(self) -> list[Axes]:
        """The panels with none beneath them."""
        return self.axes[-self._ncols :]

    def finish(self, name: str, show: bool | None, note: str = "") -> Any:
        """Lay the figure out, with `note` at its foot, then save, show or return it as scanpy's settings say.

        `name` is the plot's, for the file. A figure of the user's is shown only on request, and never closed.
        """
        import scanpy as sc
        from matplotlib import pyplot as plt

        first = self.axes[0]
        canvas = first.figure.figure
        if self._owns_figure:
            self._arrange(canvas, note)
        elif note:
            first.set_title(f"{first.get_title()}\n{note}".strip(), **TEXT)
        if sc.settings.autosave:
            path = Path(sc.settings.figdir, f"lamb_{name}{sc.settings.plot_suffix}.{sc.settings.file_format_figs}")
            path.parent.mkdir(parents=True, exist_ok=True)
            logger.info("Saving the figure to %s.", path)
            canvas.savefig(path, bbox_inches="tight")
        shown = show or (show is None and self._owns_figure and sc.settings.autoshow)
        if shown:
            plt.show()
        if sc.settings.autosave and self._owns_figure:
            plt.close(canvas)
        if shown:
            return None
        return first if len(self.axes) == 1 else self.axes

    def _arrange(self, canvas: Figure, note: str) -> None:
        drawn = np.array([panel.get_tightbbox().get_points() for panel in self.axes]) / canvas.dpi  # type: ignore[union-attr]
        row, col = np.divmod(np.arange(len(self.axes)), self._ncols)
        # Each column and row is as large as its largest panel with its labels. Rows are counted from the bottom.
        places = []
        total = []
        legends = 0.3 * len(canvas.legends)
        foot = legends + LINE + _PAD if note else legends
        for axis, index, start in ((0, col, 0), (1, row.max() - row, foot)):
            before = np.zeros(index.max() + 1)
            after = np.full(index.max() + 1, self._size[axis])
            np.maximum.at(before, index, -drawn[:, 0, axis])
            np.maximum.at(after, index, drawn[:, 1, axis])
            ends = start + np.cumsum(before + after + 2 * _PAD)
            places.append((ends - after - _PAD)[index])
            total.append(ends[-1])
        total[0] = max(total[0], text_width([note]) + 2 * _PAD)
        canvas.set_size_inches(*total)
        for panel, corner in zip(self.axes, np.transpose(places), strict=True):
            panel.set_position((*corner / total, *self._size / total))
        if note:
            canvas.text(0.5, (legends + _PAD) / total[1], note, ha="center", va="bottom", color="#555555", **TEXT)


def label(ax: Axes, *, x: str | None = None, y: str | None = None, title: str | None = None) -> None:
    """Name a panel's axes, and give it a title."""
    for setter, text in ((ax.set_xlabel, x), (ax.set_ylabel, y), (ax.set_title, title)):
        if text is not None:
            setter(text, **TEXT)


def colour_map(cmap: str | Colormap | None) -> Colormap:
    """Resolve the option `cmap`, with grey for missing values unless the map has a colour of its own for them."""
    from matplotlib import colormaps, rcParams

    try:
        found = colormaps.get_cmap(rcParams["image.cmap"] if cmap is None else cmap)
    except (TypeError, ValueError):
        raise ValueError(f"`cmap` must be a Colormap or a name in matplotlib.colormaps, not {cmap!r}.") from None
    return found if found(np.nan)[3] else found.with_extremes(bad=GREY)


def colour_bar(ax: Axes, artist: Any, title: str, gap: float = 0.08, **style: Any) -> None:
    """Put a labelled colour bar `gap` inches to the right of a panel."""
    width, height = inches(ax)
    length = np.clip(0.8 * height, 0.8, 1.4) / height
    bounds = 1 + gap / width, (1 - length) / 2, 0.08 / width, length
    bar = ax.figure.colorbar(artist, cax=ax.inset_axes(bounds), **style)
    bar.set_label(title, **TEXT)
    bar.ax.tick_params(labelsize=TEXT["fontsize"], length=2)
    bar.ax.yaxis.get_offset_text().set_fontsize(TEXT["fontsize"])
    bar.ax.grid(False)


def heat_map(ax: Axes, values: np.ndarray, names: Sequence[str], cmap: Colormap, low: float, high: float) -> Any:
    """Draw a square matrix, grey where a name meets itself."""
    shown = np.ma.masked_where(np.equal.outer(names, names), values)
    ax.spines[:].set_visible(True)
    return ax.imshow(shown, cmap=cmap, vmin=low, vmax=high, interpolation="none")


def legend(owner: Any, handles: Sequence[Any], labels: Sequence[str], **style: Any) -> None:
    """Add a frameless legend to a figure or a panel."""
    owner.legend(handles, labels, frameon=False, fontsize=TEXT["fontsize"], title_fontsize=TEXT["fontsize"], **style)


def no_sets(name: str, show: bool | None, ax: Axes | None) -> Any:
    """Say, in the log and in place of the plot, that there is nothing to draw."""
    logger.info("There are no sets to plot.")
    panels = Panels(1, (3, 1), ax)
    (panel,) = panels.axes
    panel.text(0.5, 0.5, "No coherent sets were found.", ha="center", va="center", transform=panel.transAxes, **TEXT)
    panel.set_axis_off()
    return panels.finish(name, show)
