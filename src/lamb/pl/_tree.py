from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from anndata import AnnData

from lamb._adata.docstrings import documented, sets_to_draw
from lamb._adata.steps.tree_order import TreeRow, tree_rows
from lamb._adata.store.result import STORED, Result
from lamb.pl import _figure as figure
from lamb.pl._labels import Choice, shown_sets

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Inches for each step down the tree, and between a name and what is beside it.
_INDENT = 0.17
_GAP = 0.04


@documented(sets=sets_to_draw(figure.MOST_ROWS))
def tree(
    adata: AnnData,
    *,
    sets: Choice = None,
    gene_symbols: str | None = STORED,
    key: str = "lamb",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | list[Axes] | None:
    """Draw the broad sets with the finer ones beneath them, each with a bar for what it explains.

    A set stands under its ``parent``, the broader set whose cells it subdivides, or else under its nearest
    ancestor that is drawn. The families that explain most come first.

    Parameters
    ----------
    adata
        An AnnData whose sets have ``parent`` and ``explained``, which :func:`~lamb.tl.coherent_sets` and
        :func:`~lamb.tl.fit_usage` write.

    Returns
    -------
    matplotlib.axes.Axes | None
        The panel, unless the figure is shown.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> axes = lamb.pl.tree(adata, show=False)
    """
    result = Result(adata, key)
    shown = shown_sets(result, sets, figure.MOST_ROWS, gene_symbols)
    if not shown:
        return figure.no_sets("tree", show, ax)
    titles = dict(zip(shown.names, shown.row_titles(), strict=True))
    rows = tree_rows(result, set(titles))
    percent = [100 * row.explained for row in rows]

    panels = figure.Panels(1, (2.2, figure.row_height(len(rows)) * len(rows)), ax)
    (panel,) = panels.axes
    bars = panel.barh(range(len(rows)), percent, 0.7, color=[figure.LIGHT if r.depth else figure.DARK for r in rows])
    panel.bar_label(bars, [f"{value:.1f}" if value >= 0.05 else "<0.1" for value in percent], padding=2, **figure.TEXT)
    panel.set(xlim=(0, 1.15 * max(*percent, 0.1)), ylim=(len(rows) - 0.5, -0.5))
    figure.label(panel, x="Explained (%)", y="Set")
    _draw_names(panel, rows, [titles[row.name] for row in rows])
    return panels.finish("tree", show, shown.note)


def _draw_names(ax: Axes, rows: list[TreeRow], titles: list[str]) -> None:
    """Indent the rows' names by depth, and join each to its parent's."""
    from matplotlib.lines import Line2D
    from matplotlib.transforms import ScaledTranslation, blended_transform_factory

    indents = _INDENT * np.array([row.depth for row in rows])
    starts = indents - max(indents + [figure.text_width([title]) for title in titles]) - _GAP
    ax.set_yticks(range(len(rows)), titles, ha="left", **figure.TEXT)
    ax.tick_params(axis="y", length=0)
    # Inches from the panel's left edge, and rows.
    across = ax.figure.dpi_scale_trans + ScaledTranslation(0, 0, ax.transAxes)  # type: ignore[arg-type]
    margin = blended_transform_factory(across, ax.transData)
    place = {row.name: y for y, row in enumerate(rows)}
    for y, (row, tick, start) in enumerate(zip(rows, ax.yaxis.get_major_ticks(), starts, strict=False)):
        tick.set_pad(-72 * start)
        if row.parent is not None:
            stem = start - _INDENT + _GAP
            elbow = [stem, stem, start - _GAP], [place[row.parent] + 0.45, y, y]
            ax.add_artist(Line2D(*elbow, transform=margin, clip_on=False, color="#555555", linewidth=0.7))
