from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.docstrings import documented, sets_to_draw
from lamb._adata.steps.samples import grouping, sample_codes
from lamb._adata.store.result import STORED, Result
from lamb._core.stats.recurrence import ABSENT, COHERENT, NOT_MEASURED, TOO_SMALL, USED
from lamb.pl import _figure as figure
from lamb.pl._labels import Choice, shortened, shown_sets
from lamb.pl._placing import mark_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEANINGS = {
    COHERENT: "Coherent",
    USED: "Only used",
    ABSENT: "Absent",
    TOO_SMALL: "Too small to tell",
    NOT_MEASURED: "Not measured",
}
_COLOURS = {COHERENT: figure.DARK, USED: "#f2b45c", ABSENT: "#f0f0f0", TOO_SMALL: "white", NOT_MEASURED: "#b5b5b5"}
_CROSS: dict[str, Any] = {"marker": "x", "color": "#999999", "linestyle": "none", "markeredgewidth": 0.6}
#: More samples than this fit a page only without their names.
_MOST_NAMED = 80


@documented(sets=sets_to_draw(figure.MOST_ROWS, ", with the most recurrent first"))
def recurrence(
    adata: AnnData,
    *,
    sets: Choice = None,
    groupby: str | None = None,
    gene_symbols: str | None = STORED,
    key: str = "lamb",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | list[Axes] | None:
    """Draw sets × samples: where each set is coherent, only used or absent, and where cells are too few to tell.

    The number *n* beside each row is the set's ``n_samples``.

    Parameters
    ----------
    adata
        An AnnData on which :func:`lamb.tl.set_recurrence` has run.
    groupby
        A column of ``obs``, such as the condition, by which to arrange the samples. It must have one value per sample.

    Returns
    -------
    matplotlib.axes.Axes | None
        The panel, unless the figure is shown.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=600, n_genes=600, correlations=[0.6], set_size=40, rng=0)
    >>> adata.obs["donor"] = ["a", "b", "c"] * 200
    >>> lamb.tl.coherent_sets(adata)
    >>> counts = lamb.tl.set_recurrence(adata, "donor")
    >>> axes = lamb.pl.recurrence(adata, show=False)
    """
    result = Result(adata, key)
    shown = shown_sets(result, sets, figure.MOST_ROWS, gene_symbols)
    if not shown:
        return figure.no_sets("recurrence", show, ax)
    status = result.recurrence("status")
    sample_key = str(result.mapping("recurrence")["params"]["sample_key"])
    groups = {} if groupby is None else _samples_by_group(adata, sample_key, groupby, status.columns)
    samples = [name for part in groups.values() for name in part] or list(status.columns)
    status = status.loc[shown.names, samples].set_axis(shown.row_titles())
    if sets is None:
        status = status.iloc[np.argsort(-(status == COHERENT).sum(axis=1).to_numpy(), kind="stable")]

    n_sets, n_samples = status.shape
    width = n_samples * figure.row_height(n_samples, 0.2) if n_samples <= _MOST_NAMED else 9
    panels = figure.Panels(1, (width, n_sets * figure.row_height(n_sets, 0.2)), ax)
    (panel,) = panels.axes
    _draw_grid(panel, status.to_numpy())
    named = [shortened(name) for name in samples] if n_samples <= _MOST_NAMED else []
    panel.set_xticks(range(len(named)), named, rotation=90, **figure.TEXT)
    panel.set_yticks(range(n_sets), status.index, **figure.TEXT)
    figure.label(panel, x=sample_key, y="Set")
    right = panel.secondary_yaxis("right")
    right.set_ticks(range(n_sets), (status == COHERENT).sum(axis=1), **figure.TEXT)
    right.spines[:].set_visible(False)
    right.tick_params(length=0)
    panel.annotate("n", (1, 1), (4, 2), "axes fraction", "offset points", style="italic", **figure.TEXT)
    if groups:
        mark_groups(panel, list(groups), np.cumsum([0, *map(len, groups.values())]) - 0.5)
    return panels.finish("recurrence", show, shown.note)


def _samples_by_group(adata: AnnData, sample_key: str, groupby: str, samples: pd.Index) -> dict[str, list[str]]:
    labels = sample_codes(adata, sample_key, np.arange(adata.n_obs))
    codes = labels.codes
    names = list(labels.categories)
    groups = grouping(adata, groupby, np.arange(adata.n_obs))
    known = (codes >= 0) & (groups.codes >= 0)
    found: dict[str, int] = {}
    for sample, group in np.unique(np.column_stack([codes, groups.codes])[known], axis=0):
        if found.setdefault(names[sample], group) != group:
            raise ValueError(
                f"`groupby` column {groupby!r} has several values in the sample {names[sample]!r}. "
                "Give a column with one value per sample."
            )
    order = [*enumerate(groups.categories), (None, "NA")]
    arranged = {label: [name for name in samples if found.get(name) == group] for group, label in order}
    return {label: part for label, part in arranged.items() if part}


def _draw_grid(ax: Axes, status: np.ndarray) -> None:
    """Draw a tile for each status, and the legend."""
    from matplotlib.colors import ListedColormap
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    codes = pd.Index(list(_COLOURS)).get_indexer(pd.Index(status.ravel())).reshape(status.shape)
    tile = 72 * (figure.inches(ax) / status.shape[::-1]).min()
    edges = [np.arange(count + 1) - 0.5 for count in status.shape[::-1]]
    colours = ListedColormap(list(_COLOURS.values()))
    ax.pcolormesh(
        *edges, codes, cmap=colours, vmin=-0.5, vmax=colours.N - 0.5, edgecolors="white", lw=min(tile / 12, 1)
    )
    ax.plot(*np.nonzero(status.T == TOO_SMALL), markersize=min(tile / 3, 4), **_CROSS)
    ax.set(xlim=edges[0][[0, -1]], ylim=edges[1][[-1, 0]])
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    listed = [name for name in _MEANINGS if name != NOT_MEASURED or name in status]
    handles = [Line2D([], [], markersize=4, **_CROSS) if s == TOO_SMALL else Patch(fc=_COLOURS[s]) for s in listed]
    beside = (1 + 0.3 / figure.inches(ax)[0], 1)
    style = {"loc": "upper left", "borderaxespad": 0, "borderpad": 0, "handlelength": 0.9, "handleheight": 0.9}
    figure.legend(ax, handles, [_MEANINGS[name] for name in listed], bbox_to_anchor=beside, **style)
