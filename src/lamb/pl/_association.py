from __future__ import annotations

from collections.abc import Iterable
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
from anndata import AnnData

from lamb._adata.docstrings import documented, sets_to_draw
from lamb._adata.genesets.given import required_genes
from lamb._adata.input import fitting, options
from lamb._adata.input.selection import select
from lamb._adata.input.symbols import read_symbols
from lamb._adata.steps.gene_pairs import association_in, method_of
from lamb._adata.store.following import input_options, source_like
from lamb._adata.store.result import STORED, Result
from lamb._core.stats import detection_summaries
from lamb.pl import _figure as figure
from lamb.pl._labels import Choice, shortened, shown_sets

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

_MOST_LABELLED_GENES = 80


@documented(sets=sets_to_draw(figure.MOST_ROWS))
def association(
    adata: AnnData,
    *,
    sets: Choice = None,
    n_genes: int | None = None,
    genes: Iterable[str] | None = None,
    correlation: bool = False,
    cmap: str | Colormap = "RdBu_r",
    gene_symbols: str | None = STORED,
    key: str = "lamb",
    n_jobs: int | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | list[Axes] | None:
    """Draw the latent association between the sets' top genes, ordered and labelled by set.

    Parameters
    ----------
    adata
        An AnnData with sets, and its counts.
    n_genes
        The most genes to draw for a set. None takes up to 10, and fewer when there are many sets.
        Genes are named when there are at most 80 in all.
    genes
        Draw these genes instead of the sets', given by name or by their `gene_symbols`.
    correlation
        Add a panel with the plain correlation of the genes' detection, which ignores depth. After
        ``threshold="auto"`` both panels are of the genes' :doc:`cuts </levels>`.

    Returns
    -------
    matplotlib.axes.Axes | list[matplotlib.axes.Axes] | None
        The panel or panels, unless the figure is shown.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> axes = lamb.pl.association(adata, correlation=True, show=False)
    """
    if genes is not None and (sets is not None or n_genes is not None):
        raise ValueError("`genes` replaces `sets` and `n_genes`. Give one or the other.")
    run = Result.find(adata, key)
    colours = figure.colour_map(cmap)
    given = input_options({"gene_symbols": None if genes is None else gene_symbols})
    selection = select(adata, source_like(run, given, same_subset=True))
    if genes is None:
        shown = shown_sets(Result(adata, key), sets, figure.MOST_ROWS, gene_symbols)
        if not shown:
            return figure.no_sets("association", show, ax)
        symbols = shown.symbols
        lists = shown.genes
        note = shown.note
        titles = dict(zip(lists, shown.row_titles(), strict=True))
    else:
        symbols = read_symbols(adata, given.get("gene_symbols")) if run is None else run.symbols(gene_symbols)
        lists = {"": required_genes(genes, "genes", selection)}
        note = ""
        titles = {}

    with fitting.fitted(selection.including(chain(*lists.values())), n_jobs) as fit:
        if genes is None:
            most = int(np.clip(_MOST_LABELLED_GENES // len(lists), 4, 10)) if n_genes is None else n_genes
            leading = shown.leading_genes(fit.genes, options.whole_number("n_genes", most, 1))
            lists = {name: own for name, own in leading.items() if own}
        names = list(chain(*lists.values()))  # A gene of two sets is drawn in both.
        maps = {"Latent association": association_in(fit, names, method_of(run))}
        if correlation:
            maps["Correlation"] = detection_summaries.correlation(fit.cells, fit.positions(names))

    labels = symbols(names) if len(names) <= _MOST_LABELLED_GENES else []
    side = max(0.125 * len(labels), 2.2) if labels else max(figure.row_height(len(lists), figure.LINE) * len(lists), 5)
    # Where the genes are named, a set's first genes would only repeat them.
    marks = [titles[name] if name and (shown.labels[name] or not labels) else shortened(name) for name in lists]
    panels = figure.Panels(len(maps), (side, side), ax)
    for panel, (title, values) in zip(panels.axes, maps.items(), strict=True):
        off_diagonal = np.abs(values[np.not_equal.outer(names, names)])
        # A few pairs would wash out the rest, above all with the paper's ψ, which is unbounded.
        limit = np.clip(np.quantile(np.append(off_diagonal, 0), 0.995, method="higher"), 0.01, 1)
        image = figure.heat_map(panel, values, names, colours, -limit, limit)
        panel.set_xticks(range(len(labels)), labels, rotation=90, **figure.TEXT)
        panel.set_yticks(range(len(labels)), labels, **figure.TEXT)
        if not labels:
            figure.label(panel, x="Genes", y="Genes")
        figure.label(panel, title=title)
        if genes is None:
            _mark_sets(panel, lists, marks)
        extend = "both" if (off_diagonal > limit).any() else "neither"
        figure.colour_bar(panel, image, title, figure.text_width(marks) + 0.15, extend=extend)
    return panels.finish("association", show, note)


def _mark_sets(ax: Axes, lists: dict[str, list[str]], marks: list[str]) -> None:
    from matplotlib.patches import Rectangle

    sizes = np.array([len(genes) for genes in lists.values()])
    ends = np.cumsum(sizes) - 0.5
    for end, size in zip(ends, sizes, strict=True):
        ax.add_patch(Rectangle((end - size, end - size), size, size, fill=False, edgecolor="black", linewidth=0.5))
    right = ax.secondary_yaxis("right")
    right.set_ticks(ends - sizes / 2, marks, **figure.TEXT)
    right.tick_params(length=0)
