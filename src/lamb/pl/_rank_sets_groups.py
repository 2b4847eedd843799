from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.cluster import hierarchy

from lamb._adata.docstrings import documented
from lamb._adata.input import options
from lamb._adata.messages import unknown
from lamb._adata.store import comparisons
from lamb._adata.store.result import STORED, Result
from lamb.pl import _figure as figure
from lamb.pl._labels import Choice, shortened, shown_sets
from lamb.pl._placing import mark_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

#: The most columns that fit on a page.
_MOST_COLUMNS = 60
#: The colours span at least these effects, so that a map of noise is pale.
_LEAST_RANGE = 0.25
_DOT: dict[str, Any] = {"marker": "o", "linestyle": "none", "color": "black", "mec": "white", "mew": 0.4, "ms": 3.6}
_CROSS: dict[str, Any] = {"marker": "x", "linestyle": "none", "color": "#777777", "mew": 0.6, "ms": 3.6}


@documented()
def rank_sets_groups(
    adata: AnnData,
    *,
    sets: Choice = None,
    groups: str | Iterable[str] | None = None,
    strata: str | Iterable[str] | None = None,
    fdr: float = 0.05,
    cluster_columns: bool = False,
    cmap: str | Colormap = "RdBu_r",
    gene_symbols: str | None = STORED,
    key_added: str | None = None,
    key: str = "lamb",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | list[Axes] | None:
    """Draw a comparison's effects as a map of sets × groups or strata, with a dot on each significant one.

    Parameters
    ----------
    adata
        An AnnData on which :func:`lamb.tl.rank_sets_groups` has run.
    sets
        The sets to draw, by name, label or number, or ``"all"``. None is all, up to the 70 that differ most, with
        similar ones together.
    groups
        The groups to draw, or ``"all"``. None is all, or those that differ most if there are over 60 columns.
    strata
        The values of the comparison's `within` column to draw. None is all.
    fdr
        Mark the effects whose ``pval_adj`` is at most this.
    cluster_columns
        Put similar groups together, as for the perturbations of a screen, and similar strata.
    key_added
        The name that the comparison was given, if any.

    Returns
    -------
    matplotlib.axes.Axes | None
        The panel, unless the figure is shown.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> adata.obs["state"] = ["on" if value > 0 else "off" for value in adata.obsm["activity"][:, 0]]
    >>> lamb.tl.coherent_sets(adata)
    >>> table = lamb.tl.rank_sets_groups(adata, "state")
    >>> axes = lamb.pl.rank_sets_groups(adata, show=False)
    """
    fdr = options.number("fdr", fdr, 0, 1)
    colours = figure.colour_map(cmap)
    result, params, table = comparisons.load_groups(adata, key, key_added)
    if not result.ids:
        return figure.no_sets("rank_sets_groups", show, ax)
    if strata is not None and params.get("within") is None:
        raise ValueError("This comparison has no strata. Leave out `strata`, or compare again with `within`.")
    table = table.assign(significant=table["pval_adj"] <= fdr)
    if sets is not None:
        table = table[table["set"].isin(shown_sets(result, sets, 0, gene_symbols).names)]
    stratum_names = _chosen(table, "within", strata, "stratum")
    table = table[table["within"].isin(stratum_names)]
    group_names = _chosen(table, "group", groups, "group")
    notes: list[str] = []
    if groups is None:
        group_names = _differing_most(table, "group", group_names, max(_MOST_COLUMNS // len(stratum_names), 1), notes)
    table = table[table["group"].isin(group_names)]
    if cluster_columns:
        group_names = _clustered(table, "group", group_names)
        stratum_names = _clustered(table, "within", stratum_names)
    shown = shown_sets(result, _default_sets(result, table, notes) if sets is None else sets, 0, gene_symbols)

    places = pd.MultiIndex.from_product([shown.names, group_names, stratum_names])
    tiles = table.set_index(["set", "group", "within"]).reindex(places)
    effects = tiles["effect"].to_numpy(np.float64).reshape(len(shown), -1)
    significant = tiles["significant"].eq(True).to_numpy().reshape(effects.shape)
    n_rows, n_columns = effects.shape
    height = n_rows * figure.row_height(n_rows, 0.2)
    width = max(n_columns * figure.row_height(n_columns, 0.2), 0.4)
    panels = figure.Panels(1, (width, height), ax)
    (panel,) = panels.axes
    _draw_tiles(panel, effects, significant, colours, f"Effect on {params.get('values', 'scores')}", fdr)
    panel.set_yticks(range(n_rows), shown.row_titles(), **figure.TEXT)
    _name_columns(panel, group_names, stratum_names, params)
    return panels.finish("rank_sets_groups", show, ". ".join(notes))


def _chosen(table: pd.DataFrame, column: str, wanted: Any, kind: str) -> list[str]:
    """Resolve the option `groups` or `strata` against a column of the table."""
    names = list(table[column].unique())
    if wanted is None or (isinstance(wanted, str) and wanted == "all" and "all" not in names):
        return names
    is_list = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    chosen = list(dict.fromkeys(map(str, wanted if is_list else [wanted])))
    if not chosen:
        raise ValueError(f"Name at least one {kind} to draw, or give None for all.")
    for name in chosen:
        if name not in names:
            raise unknown(kind, name, names, "the comparison")
    return chosen


def _differing_most(table: pd.DataFrame, column: str, names: list[str], most: int, notes: list[str]) -> list[str]:
    """Keep the `most` sets or groups with the largest effects, significant ones first, and note if any is left out."""
    if len(names) <= most:
        return names
    # No effect exceeds 1, so a significant one outranks all others.
    strength = table["effect"].abs() + table["significant"]
    kept = set(strength.groupby(table[column]).max().fillna(-1).nlargest(most).index)
    notes.append(f"The {most} of {len(names):,} {column}s that differ most")
    return [name for name in names if name in kept]


def _default_sets(result: Result, table: pd.DataFrame, notes: list[str]) -> list[str]:
    return _clustered(table, "set", _differing_most(table, "set", result.ids, figure.MOST_ROWS, notes))


def _clustered(table: pd.DataFrame, column: str, names: list[str]) -> list[str]:
    """Order sets, groups or strata so that those with similar effects are neighbours, and the rising come first."""
    if len(names) < 2:
        return names
    others = [name for name in ("set", "group", "within") if name != column]
    effects = table.pivot(index=column, columns=others, values="effect").reindex(names).fillna(0).to_numpy()
    order = hierarchy.leaves_list(hierarchy.linkage(effects, "ward", optimal_ordering=True))
    if effects[order[0]].sum() < effects[order[-1]].sum():
        order = order[::-1]
    return [names[position] for position in order]


def _draw_tiles(ax: Axes, effects: np.ndarray, significant: np.ndarray, cmap: Colormap, title: str, fdr: float) -> None:
    """Draw the map with its marks, and beside it the colour bar and the legend."""
    untested = np.isnan(effects)
    limit = np.abs(effects[~untested]).max(initial=_LEAST_RANGE)
    x_edges = np.arange(effects.shape[1] + 1) - 0.5
    y_edges = np.arange(effects.shape[0] + 1) - 0.5
    mesh = ax.pcolormesh(x_edges, y_edges, effects, cmap=cmap, vmin=-limit, vmax=limit, edgecolors="white", lw=0.4)
    marks = ax.plot(*np.nonzero(significant.T), **_DOT)
    meanings = [f"FDR ≤ {fdr:g}"]
    if untested.any():
        marks += ax.plot(*np.nonzero(untested.T), **_CROSS)
        meanings.append("Not tested")
    ax.set(xlim=x_edges[[0, -1]], ylim=y_edges[[-1, 0]])
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    figure.colour_bar(ax, mesh, title)
    width, height = figure.inches(ax)
    # A tall map has room for the legend above the colour bar.
    place = {"loc": "upper left", "bbox_to_anchor": (1 + 0.04 / width, 1)}
    if height < 2.4:
        place = {"loc": "center left", "bbox_to_anchor": (1 + 0.85 / width, 0.5)}
    figure.legend(ax, marks, meanings, borderaxespad=0, borderpad=0, handlelength=1, handletextpad=0.3, **place)


def _name_columns(ax: Axes, groups: list[str], strata: list[str], params: dict[str, Any]) -> None:
    """Name the columns, and say what they were compared with."""
    references = [str(name) for name in np.atleast_1d(params["reference"])]
    against = f"vs {shortened(', '.join(references))}"
    if params.get("within") is None:
        names = groups
        axis_name = f"{params['groupby']} ({against})"
    elif len(groups) == 1:
        names = strata
        axis_name = params["within"]
        figure.label(ax, title=f"{shortened(groups[0])} {against}")
    else:
        names = strata * len(groups)
        axis_name = f"{params['within']}, by {params['groupby']} ({against})"
        mark_groups(ax, groups, len(strata) * np.arange(len(groups) + 1) - 0.5)
    ax.set_xticks(range(len(names)), [shortened(name) for name in names], rotation=90, **figure.TEXT)
    figure.label(ax, x=axis_name, y="Set")
