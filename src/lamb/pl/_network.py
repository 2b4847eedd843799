from __future__ import annotations

from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
from anndata import AnnData

from lamb._adata.docstrings import documented, sets_to_draw
from lamb._adata.input import fitting, options
from lamb._adata.steps.gene_pairs import association_in
from lamb._adata.store.following import selection_of
from lamb._adata.store.result import STORED, Result
from lamb.pl import _figure as figure
from lamb.pl._labels import Choice, shown_sets
from lamb.pl._placing import place_apart

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from networkx import Graph

_MOST_SETS = 10
_USUAL_GENES = 80
#: An edge needs this many standard errors, which one independent pair in 30,000 reaches.
_LEAST_Z = 4
#: Lengths in the layout: from a gene to its set's title, of the strongest and weakest edge, and between unjoined genes.
_TITLE_DISTANCE = 0.7
_SHORTEST_EDGE = 1.0
_LONGEST_EDGE = 2.0
_UNJOINED_DISTANCE = 3.5
#: An edge between two sets is this many times as long.
_BETWEEN_SETS = 2.5
#: The fraction of the panel that labels cover, and the inches kept clear around each.
_COVERED_FRACTION = 0.25
_MARGIN = np.array([0.1, 0.06])
_GENE_TEXT: dict[str, Any] = figure.TEXT | {"fontsize": 7, "ha": "center", "va": "center_baseline"}


@documented(sets=sets_to_draw(_MOST_SETS))
def network(
    adata: AnnData,
    *,
    sets: Choice = None,
    n_genes: int | None = None,
    n_neighbors: int = 3,
    gene_symbols: str | None = STORED,
    key: str = "lamb",
    n_jobs: int | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | list[Axes] | None:
    """Draw the sets' top genes as a network, joined by their latent association.

    Each gene is joined to its strongest partners, and each set to another by its strongest such pair, if that is at
    least half as strong. An edge's width shows the association: the correlation of
    :func:`~lamb.tl.latent_association` with ``method="refined"``. The layout is networkx's Kamada–Kawai, with the
    labels moved apart. Nothing in it is random.

    Parameters
    ----------
    adata
        An AnnData with sets, and its counts.
    n_genes
        The most genes to draw for a set. None takes up to 10, and fewer when there are many sets.
        A gene that leads several sets is drawn once, with the set that ranks it highest.
    n_neighbors
        The most partners that a gene chooses. Partners that chance could explain are never joined.

    Returns
    -------
    matplotlib.axes.Axes | None
        The panel, unless the figure is shown.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> lamb.tl.coherent_sets(adata)
    >>> axes = lamb.pl.network(adata, show=False)
    """
    result = Result(adata, key)
    shown = shown_sets(result, sets, _MOST_SETS, gene_symbols)
    usual = int(np.clip(_USUAL_GENES // max(len(shown), 1), 3, 10))
    most = options.whole_number("n_genes", usual if n_genes is None else n_genes, 1)
    n_neighbors = options.whole_number("n_neighbors", n_neighbors, 1)
    if not shown:
        return figure.no_sets("network", show, ax)
    selection = selection_of(result)
    with fitting.fitted(selection.including(chain(*shown.genes.values())), n_jobs, associating=False) as fit:
        owners = _owners(list(shown.leading_genes(fit.genes, most).values()))
        psi = association_in(fit, list(owners), "refined")
    drawn, owner = np.unique(list(owners.values()), return_inverse=True)
    graph = _graph(psi, owner, n_neighbors, _LEAST_Z / np.sqrt(len(fit.rows)))

    genes = shown.symbols(list(owners))
    titles = [shown.panel_titles()[s] if shown.labels[shown.names[s]] else shown.names[s] for s in drawn]
    # The titles are bold, and the genes a size smaller.
    sizes = np.array(
        [(figure.text_width([gene]) * 7 / 8, 0.13) for gene in genes]
        + [(figure.text_width([title]) * 1.12, 0.14 * len(title.splitlines())) for title in titles]
    )
    sizes += _MARGIN
    side = max(np.sqrt(sizes.prod(axis=1).sum() / _COVERED_FRACTION), 1.5 * sizes.max())
    panels = figure.Panels(1, (1.15 * side, side / 1.15), ax)
    (panel,) = panels.axes
    room = figure.inches(panel)
    wanted = (_layout(graph, owner) - 0.5) * np.maximum(room - 2 * np.median(sizes, axis=0), 0) + room / 2
    # The titles choose first, so that each stays amid its genes.
    places = place_apart(wanted[::-1], sizes[::-1], room)[::-1]
    _draw(panel, graph, places, genes, titles, owner)
    panel.set(xlim=(0, room[0]), ylim=(0, room[1]))
    panel.set_axis_off()
    return panels.finish("network", show, shown.note)


def _owners(lists: list[list[str]]) -> dict[str, int]:
    """Assign each gene to the set that ranks it highest, and list the genes by set."""
    owners: dict[str, int] = {}
    for _, s, gene in sorted((rank, s, gene) for s, genes in enumerate(lists) for rank, gene in enumerate(genes)):
        owners.setdefault(gene, s)
    return dict(sorted(owners.items(), key=lambda item: item[1]))


def _graph(psi: np.ndarray, owner: np.ndarray, n_neighbors: int, least: float) -> Graph:
    """Join each gene to its strongest partners, and each set to another by its strongest pair, unless that is faint."""
    import networkx as nx

    psi = np.where((psi >= least) & ~np.eye(len(psi), dtype=bool), psi.round(6), 0)
    joined = np.zeros(psi.shape, bool)
    np.put_along_axis(joined, np.argsort(-psi, axis=1, kind="stable")[:, :n_neighbors], True, axis=1)
    usual = (psi * joined).sum(axis=1) / joined.sum(axis=1)
    for inside in owner == np.unique(owner)[:, None]:
        outward = psi * np.outer(inside, ~inside)
        if outward.max() >= usual[inside].mean() / 2:
            joined[np.unravel_index(outward.argmax(), psi.shape)] = True
    return nx.from_numpy_array(psi * (joined | joined.T))


def _layout(graph: Graph, owner: np.ndarray) -> np.ndarray:
    """Place the genes, and then a title for each set, in the unit square."""
    import networkx as nx

    strongest = max((weight for *_, weight in graph.edges(data="weight")), default=1)
    tied = nx.Graph()
    tied.add_nodes_from(range(len(owner) + owner.max() + 1))
    tied.add_weighted_edges_from((gene, len(owner) + s, _TITLE_DISTANCE) for gene, s in enumerate(owner))
    for first, second, weight in graph.edges(data="weight"):
        length = _LONGEST_EDGE - (_LONGEST_EDGE - _SHORTEST_EDGE) * weight / strongest
        tied.add_edge(first, second, weight=length * (1 if owner[first] == owner[second] else _BETWEEN_SETS))
    # Without a limit, parts that no path joins would drift apart for ever.
    far = _UNJOINED_DISTANCE * max(np.sqrt(owner.max() + 1) / 2, 1)
    distances = np.minimum(nx.floyd_warshall_numpy(tied), far)
    found = nx.kamada_kawai_layout(tied, dist={i: dict(enumerate(row)) for i, row in enumerate(distances)})
    places = np.array([found[node] for node in tied])
    return (places - places.min(axis=0)) / np.maximum(np.ptp(places, axis=0), 1e-9)


def _draw(ax: Axes, graph: Graph, places: np.ndarray, genes: list[str], titles: list[str], owner: np.ndarray) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgb
    from matplotlib.lines import Line2D
    from scanpy.plotting import palettes

    colours = np.array([to_rgb(palettes.default_20[s % 20]) for s in range(len(titles))])
    if edges := list(graph.edges(data="weight")):
        weights = np.array([weight for *_, weight in edges])
        scale = 2.2 / weights.max()
        shades = [0.8 * colours[owner[a]] if owner[a] == owner[b] else (0.4, 0.4, 0.4) for a, b, _ in edges]
        lines = [places[[a, b]] for a, b, _ in edges]
        ax.add_collection(LineCollection(lines, linewidths=scale * weights, colors=shades, alpha=0.5, zorder=1))
        marks = sorted({float(f"{weight:.1g}") for weight in (weights.min(), np.median(weights), weights.max())})
        handles = [Line2D([], [], color="grey", linewidth=scale * mark) for mark in marks]
        style = {"title": "Latent association", "loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": len(marks)}
        figure.legend(ax, handles, [f"{mark:g}" for mark in marks], **style)
    for gene, (x, y), colour in zip(genes, places, colours[owner], strict=False):
        box = {"boxstyle": "round,pad=0.22", "facecolor": 0.75 + colour / 4, "edgecolor": colour, "linewidth": 0.5}
        ax.text(x, y, gene, bbox=box, color="black", **_GENE_TEXT)
    for title, (x, y), colour in zip(titles, places[len(genes) :], colours, strict=True):
        box = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
        ax.text(x, y, title, bbox=box, color=0.65 * colour, weight="bold", ha="center", va="center", **figure.TEXT)
