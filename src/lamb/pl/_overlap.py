from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.docstrings import documented, sets_to_draw
from lamb._adata.store.result import STORED, Result
from lamb._core.search.overlap import effective_number, jaccard
from lamb.pl import _figure as figure
from lamb.pl._labels import Choice, shortened, shown_sets

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap


@documented(sets=sets_to_draw(figure.MOST_ROWS))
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
    shown = shown_sets(Result(adata, key), sets, figure.MOST_ROWS, gene_symbols)
    colours = figure.colour_map(cmap)
    if not shown:
        return figure.no_sets("overlap", show, ax)
    genes = pd.Index([gene for own in shown.genes.values() for gene in own]).unique()
    positions = [genes.get_indexer(pd.Index(own)) for own in shown.genes.values()]
    index = jaccard(positions, positions)

    side = max(figure.row_height(len(shown), 0.18) * len(shown), 1.4)
    panels = figure.Panels(1, (side, side), ax)
    (panel,) = panels.axes
    image = figure.heat_map(panel, index, shown.names, colours, 0, max(np.triu(index, 1).max(), 0.1))
    panel.set_xticks(range(len(shown)), [shortened(name) for name in shown.names], rotation=90, **figure.TEXT)
    panel.set_yticks(range(len(shown)), shown.row_titles(), **figure.TEXT)
    figure.label(panel, x="Set", y="Set")
    effective = effective_number([own for own in positions if len(own)])
    figure.label(panel, title=f"Effective number: {effective:.1f} of {len(shown)}")
    figure.colour_bar(panel, image, "Jaccard index")
    return panels.finish("overlap", show, shown.note)
