from __future__ import annotations

from typing import TYPE_CHECKING

from anndata import AnnData

from lamb._adata.docstrings import documented, sets_to_draw
from lamb._adata.input import options
from lamb._adata.store.result import STORED, Result
from lamb.pl import _figure as figure
from lamb.pl._labels import Choice, shown_sets, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented(sets=sets_to_draw(figure.MOST_PANELS))
def coherent_sets(
    adata: AnnData,
    *,
    sets: Choice = None,
    n_genes: int = 10,
    ncols: int | None = None,
    gene_symbols: str | None = STORED,
    key: str = "lamb",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | list[Axes] | None:
    """Draw each set's top genes and their association with it, with the core marked.

    The genes are in the order of :func:`lamb.get.coherent_sets`: those most specific to the set come first.

    Parameters
    ----------
    adata
        An AnnData with sets.
    n_genes
        The most genes to draw for a set.

    Returns
    -------
    matplotlib.axes.Axes | list[matplotlib.axes.Axes] | None
        The panel or panels, unless the figure is shown.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> axes = lamb.pl.coherent_sets(adata, n_genes=5, show=False)
    """
    from matplotlib.patches import Patch

    result = Result(adata, key, needs="searches")
    options.whole_number("n_genes", n_genes, 1)
    shown = shown_sets(result, sets, figure.MOST_PANELS, gene_symbols)
    if not shown:
        return figure.no_sets("coherent_sets", show, ax)
    members = result.members
    n_rows = min(n_genes, max(map(len, shown.genes.values())))
    panels = figure.Panels(len(shown), (1.25, figure.LINE * n_rows), ax, ncols)
    for panel, (name, genes) in zip(panels.axes, shown.genes.items(), strict=True):
        top = members[members["set"] == name].set_index("gene").loc[genes[:n_genes]]
        colours = [figure.DARK if core else figure.LIGHT for core in top["core"]]
        panel.barh(range(len(top)), top["association"], color=colours, height=0.75)
        panel.set_yticks(range(len(top)), shown.symbols(genes[:n_genes]), **figure.TEXT)
        panel.set_ylim(n_rows - 0.4, -0.6)
        panel.locator_params(axis="x", nbins=3, steps=[1, 2, 5, 10])
        figure.label(panel, title=wrapped(f"{name} ({len(genes):,} genes)", shown.labels[name]))
        figure.label(panel, x="Latent association")
    owner = panels.axes[0].figure if ax is None else ax
    place = "lower center" if ax is None else "lower right"
    handles = [Patch(color=figure.DARK), Patch(color=figure.LIGHT)]
    figure.legend(owner, handles, ["Core", "Member"], loc=place, ncols=2 if ax is None else 1, handlelength=1)
    return panels.finish("coherent_sets", show, shown.note)
