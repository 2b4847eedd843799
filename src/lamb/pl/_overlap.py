from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.store.reading import STORED
from lamb._core.search.overlap import effective_number, jaccard
from lamb.pl import _figure as figure
from lamb.pl._labels import Choice, shortened, shown_sets

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap


def overlap(
    adata: AnnData,
    *,
    sets: Choice = None,
    cmap: str | Colormap = "Blues",
    gene_symbols: str | None = STORED,
    key: str = "lamb",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | list[Axes] | None:
    """Draw the Jaccard index between sets, titled with the effective number of those drawn.

    Parameters
    ----------
    adata
        An AnnData with sets.
    sets
        The sets to draw, by name, label or number, or ``"all"``. None is all, up to the 70 that explain most.
    cmap
        The colour map, or its name.
    gene_symbols
        A column of ``var`` with the names to draw. The default follows the run.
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
    >>> axes = lamb.pl.overlap(adata, show=False)
    """
    shown, colours = shown_sets(adata, key, sets, figure.MOST_ROWS, gene_symbols), figure.colour_map(cmap)
    if not shown:
        return figure.no_sets("overlap", show, ax)
    genes = pd.Index([gene for part in shown.genes.values() for gene in part]).unique()
    positions = [genes.get_indexer(pd.Index(part)) for part in shown.genes.values()]
    index = jaccard(positions, positions)

    side = max(figure.row_height(len(shown), 0.18) * len(shown), 1.4)
    panels = figure.Panels(1, (side, side), ax)
    (panel,) = panels.axes
    image = figure.heat_map(panel, index, shown.names, colours, 0, max(np.triu(index, 1).max(), 0.1))
    panel.set_xticks(range(len(shown)), [shortened(name) for name in shown.names], rotation=90, **figure.TEXT)
    panel.set_yticks(range(len(shown)), shown.row_titles(), **figure.TEXT)
    panel.set_xlabel("Set", **figure.TEXT)
    panel.set_ylabel("Set", **figure.TEXT)
    effective = effective_number([part for part in positions if len(part)])
    panel.set_title(f"Effective number: {effective:.1f} of {len(shown)}", **figure.TEXT)
    figure.colour_bar(panel, image, "Jaccard index")
    return panels.finish("overlap", show, shown.note)
