from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from anndata import AnnData

from lamb._adata.input.coordinates import coordinates
from lamb._adata.store import reading
from lamb._adata.store.reading import STORED
from lamb.pl import _figure as figure
from lamb.pl._cells import draw_cells
from lamb.pl._labels import VALUE_NAMES, Choice, shown_sets

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap


def embedding(
    adata: AnnData,
    *,
    basis: str = "umap",
    sets: Choice = None,
    values: Literal["scores", "usage"] = "scores",
    size: float | None = None,
    cmap: str | Colormap | None = None,
    ncols: int | None = None,
    gene_symbols: str | None = STORED,
    key: str = "lamb",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | list[Axes] | None:
    """Draw the sets' scores or usages on an embedding or on spatial coordinates.

    Parameters
    ----------
    adata
        An AnnData with scores. It is not changed.
    basis
        The key in ``obsm``, with or without ``X_``. With ``"spatial"`` the y axis points down, as in an image.
    sets
        The sets to draw, by name, label or number, or ``"all"``. None is all, up to the 20 that explain most.
    values
        Draw the ``"scores"``, or the ``"usage"``: what each set explains given the others.
    size
        The points' area. None chooses it by the number of cells.
    cmap
        The colour map, or its name. None follows ``scanpy.set_figure_params``. Cells without a value are grey.
    ncols
        Panels in a row.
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
    >>> axes = lamb.pl.embedding(adata, basis="activity", show=False)
    """
    shown, colours = shown_sets(adata, key, sets, figure.MOST_PANELS, gene_symbols), figure.colour_map(cmap)
    slot = f"X_{basis}" if f"X_{basis}" in adata.obsm else basis
    points = coordinates(adata, slot, "basis", "adata.obsm, where sc.tl.umap and the like put theirs")
    if not shown:
        return figure.no_sets("embedding", show, ax)

    table = reading.cell_values(adata, key, values)
    spatial, name = "spatial" in slot.lower(), slot.removeprefix("X_").upper()
    panels = figure.Panels(len(shown), (1.5, 1.5), ax, ncols)
    for panel, title, column in zip(panels.axes, shown.panel_titles(), shown.names, strict=True):
        area = min(7000 / len(points), 30) if size is None else size
        drawn = draw_cells(panel, points, table[column].to_numpy(), area, colours)
        panel.set_xlabel("x" if spatial else f"{name} 1", **figure.TEXT)
        panel.set_ylabel("y" if spatial else f"{name} 2", **figure.TEXT)
        panel.set_title(title, **figure.TEXT)
        if spatial:
            panel.set_aspect("equal")
            panel.yaxis.set_inverted(True)
        figure.colour_bar(panel, drawn, VALUE_NAMES[values])
    return panels.finish("embedding", show, shown.note)
