from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._core.overlap import effective_number, jaccard
from lamb.pl import _figure as figure
from lamb.pl._labels import Choice, Symbols, chosen_sets

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def overlap(
    adata: AnnData,
    *,
    sets: Choice = None,
    gene_symbols: str | None = None,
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
        The sets to draw, by name or number. None is all.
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
    >>> axes = lamb.pl.overlap(adata, show=False)
    """
    chosen, symbols = chosen_sets(adata, key, sets), Symbols(adata, gene_symbols)
    if not chosen:
        return figure.no_sets(show, ax)
    genes = pd.Index([gene for part in chosen.values() for gene in part]).unique()
    positions = [genes.get_indexer(pd.Index(part)) for part in chosen.values()]
    index, titles = jaccard(positions, positions), symbols.titles(chosen)

    side = max(0.18 * len(chosen), 1.4)
    panels = figure.Panels(1, (side, side), ax)
    (panel,) = panels.axes
    image = figure.heat_map(panel, index, list(chosen), "Blues", 0, max(np.triu(index, 1).max(), 0.1))
    panel.set_xticks(range(len(chosen)), list(chosen), rotation=90, **figure.TEXT)
    panel.set_yticks(range(len(chosen)), titles, **figure.TEXT)
    panel.set_xlabel("Set", **figure.TEXT)
    panel.set_ylabel("Set", **figure.TEXT)
    effective = effective_number([part for part in positions if len(part)])
    panel.set_title(f"Effective number: {effective:.1f} of {len(chosen)}", **figure.TEXT)
    figure.colour_bar(panel, image, "Jaccard index", (1 + 0.1 / side, 0.5 - 0.7 / side, 0.1 / side, 1.4 / side))
    return panels.finish(show)
