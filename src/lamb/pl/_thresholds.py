from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from anndata import AnnData

from lamb._adata.input import fitting
from lamb._adata.input.selection import select
from lamb._adata.store import reading
from lamb._blocks.bits.block import Block
from lamb._core.model.thresholds import tau_of
from lamb._core.stats.detection_summaries import observed_and_fitted
from lamb.pl import _figure as figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def thresholds(
    adata: AnnData, *, key: str = "lamb", n_jobs: int | None = None, show: bool | None = None
) -> list[Axes] | None:
    """Draw the threshold model's fit: τ against depth, α against detection rate, observed against fitted detection.

    The last panel has a point per gene and third of the cells by depth; the model holds where they follow the
    diagonal. The fit is redone, with the stored options, on the cells and genes that `adata` has now.

    Parameters
    ----------
    adata
        An AnnData with a result, and its counts.
    key
        The result's `key_added`.
    n_jobs
        As in :func:`~lamb.tl.coherent_sets`.
    show
        Show the figure, or else return its axes. None follows ``scanpy.settings.autoshow``.

    Returns
    -------
    list[matplotlib.axes.Axes] | None
        The three panels, unless the figure is shown.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(rng=0)
    >>> lamb.tl.fit_thresholds(adata)
    >>> axes = lamb.pl.thresholds(adata, show=False)
    """
    from matplotlib.ticker import FuncFormatter, NullFormatter

    reading.record(adata, key, "genes")
    with fitting.fitted(select(adata, reading.stored_source(adata, key, same_subset=True)), n_jobs) as fit:
        tau, depth = fit.cells.gather(tau_of), fit.cells.gather(Block.cell_counts)
        state, rate_name = (
            ("detected", "detection rate") if fit.levels is None else ("above their cut", "rate above the cut")
        )
        rate = fit.cells.sum(Block.gene_counts) / len(tau)
        observed, fitted = observed_and_fitted(fit.cells, fit.thresholds.alpha, np.quantile(tau, [1 / 3, 2 / 3]))

    panels = figure.Panels(3, (1.8, 1.8))
    axes = panels.axes
    dots: dict[str, Any] = {"s": 3 if len(rate) > 100 else 14, "linewidths": 0, "rasterized": True}
    axes[0].scatter(depth, tau, color=figure.DARK, **dots)
    axes[1].scatter(rate, fit.thresholds.mean_alpha, color=figure.DARK, **dots)
    axes[1].set(xscale="log", yscale="log")
    for axis in (axes[1].xaxis, axes[1].yaxis):
        axis.set(major_formatter=FuncFormatter(lambda value, _: f"{value:g}"), minor_formatter=NullFormatter())
    thirds = zip(fitted.T, observed.T, ("#e69f00", "#999999", figure.DARK), strict=False)
    handles = [axes[2].scatter(x, y, color=colour, **dots) for x, y, colour in thirds]
    axes[2].axline((0, 0), slope=1, color="black", linewidth=0.5)
    if len(handles) == 3:
        style = {"loc": "upper left", "markerscale": 5 / dots["s"] ** 0.5, "handletextpad": 0, "borderaxespad": 0}
        figure.legend(axes[2], handles, ["Shallow cells", "Middle", "Deep"], **style)
    labels = [
        (f"Genes {state} in the cell", "Depth τ"),
        (f"Gene's {rate_name}", "Rate α"),
        (f"Fitted {rate_name}", f"Observed {rate_name}"),
    ]
    for panel, (x_label, y_label) in zip(axes, labels, strict=True):
        panel.set_xlabel(x_label, **figure.TEXT)
        panel.set_ylabel(y_label, **figure.TEXT)
    return panels.finish("thresholds", show)
