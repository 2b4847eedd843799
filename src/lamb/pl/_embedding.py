from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from anndata import AnnData

from lamb._adata import reading
from lamb._adata.messages import unknown
from lamb.pl import _figure as figure
from lamb.pl._labels import Choice, Symbols, chosen_sets

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def embedding(
    adata: AnnData,
    *,
    basis: str = "umap",
    sets: Choice = None,
    size: float | None = None,
    cmap: str = "viridis",
    ncols: int | None = None,
    gene_symbols: str | None = None,
    key: str = "lamb",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | list[Axes] | None:
    """Draw the sets' scores on an embedding or on spatial coordinates.

    Parameters
    ----------
    adata
        An AnnData with scores. It is not changed.
    basis
        The key in ``obsm``, with or without ``X_``. With ``"spatial"`` the y axis points down, as in an image.
    sets
        The sets to draw, by name or number. None is all.
    size
        The points' area. None chooses it by the number of cells.
    cmap
        The colour map. Cells without a score are grey.
    ncols
        Panels in a row.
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
    >>> axes = lamb.pl.embedding(adata, basis="activity", show=False)
    """
    from matplotlib import colormaps

    chosen, symbols = chosen_sets(adata, key, sets), Symbols(adata, gene_symbols)
    slot = next((name for name in (f"X_{basis}", basis) if name in adata.obsm), None)
    if slot is None:
        raise unknown("basis", basis, adata.obsm, "adata.obsm, where sc.tl.umap and the like put theirs")
    points = np.asarray(adata.obsm[slot])
    if points.ndim != 2 or points.shape[1] < 2:
        raise ValueError(f"adata.obsm[{slot!r}] has shape {points.shape}. Choose a `basis` with two coordinates.")
    if not chosen:
        return figure.no_sets(show, ax)

    scores, titles = reading.scores(adata, key), symbols.titles(chosen, "\n")
    spatial, name = "spatial" in slot.lower(), slot.removeprefix("X_").upper()
    panels = figure.Panels(len(chosen), (1.7, 1.7), ax, ncols)
    for panel, title, column in zip(panels.axes, titles, chosen, strict=True):
        values = scores[column].to_numpy()
        order = np.argsort(np.nan_to_num(values, nan=-1), kind="stable")  # Active cells on top.
        drawn = panel.scatter(
            points[order, 0],
            points[order, 1],
            min(9000 / len(points), 30) if size is None else size,
            values[order],
            cmap=colormaps[cmap].with_extremes(bad=figure.GREY),
            vmin=0,
            linewidths=0,
            plotnonfinite=True,
            rasterized=True,
        )
        panel.set(xticks=[], yticks=[])
        panel.set_xlabel("x" if spatial else f"{name} 1", **figure.TEXT)
        panel.set_ylabel("y" if spatial else f"{name} 2", **figure.TEXT)
        panel.set_title(title, **figure.TEXT)
        if spatial:
            panel.set_aspect("equal")
            panel.yaxis.set_inverted(True)
        figure.colour_bar(panel, drawn, "Score")
    return panels.finish(show)
