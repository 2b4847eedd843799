from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from anndata import AnnData

from lamb._adata import presets
from lamb._adata.docstrings import documented, sets_to_draw
from lamb._adata.input.coordinates import coordinates
from lamb._adata.store.result import STORED, Result
from lamb.pl import _figure as figure
from lamb.pl._cells import draw_cells, explain_colours
from lamb.pl._labels import Choice, shown_sets

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap


@documented(sets=sets_to_draw(figure.MOST_PANELS))
def embedding(
    adata: AnnData,
    *,
    basis: str = "umap",
    sets: Choice = None,
    values: Literal["scores", "usage", "calls"] = presets.SCORES,
    size: float | None = None,
    cmap: str | Colormap | None = None,
    ncols: int | None = None,
    gene_symbols: str | None = STORED,
    key: str = "lamb",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | list[Axes] | None:
    """Draw the sets' scores, usages or calls on an embedding or on spatial coordinates.

    Parameters
    ----------
    adata
        An AnnData with scores. It is not changed.
    basis
        The key in ``obsm``, with or without ``X_``. With ``"spatial"`` the y axis points down, as in an image.
    size
        The points' area. None chooses it by the number of cells.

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
    result = Result(adata, key)
    per_cell = result.chosen_values(values)
    shown = shown_sets(result, sets, figure.MOST_PANELS, gene_symbols, per_cell)
    colours = figure.colour_map(cmap)
    slot = f"X_{basis}" if f"X_{basis}" in adata.obsm else basis
    points = coordinates(adata, slot, "basis", "adata.obsm, where sc.tl.umap and the like put theirs")
    if not shown:
        return figure.no_sets("embedding", show, ax)

    spatial = "spatial" in slot.lower()
    name = slot.removeprefix("X_").upper()
    panels = figure.Panels(len(shown), (1.5, 1.5), ax, ncols)
    for panel, title, column in zip(panels.axes, shown.panel_titles(), shown.names, strict=True):
        area = min(7000 / len(points), 30) if size is None else size
        drawn = draw_cells(panel, points, per_cell.table[column].to_numpy(), area, colours)
        figure.label(panel, x="x" if spatial else f"{name} 1", y="y" if spatial else f"{name} 2", title=title)
        if spatial:
            panel.set_aspect("equal")
            panel.yaxis.set_inverted(True)
        explain_colours(panel, drawn, per_cell.kind)
    return panels.finish("embedding", show, shown.note)
