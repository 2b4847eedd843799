from __future__ import annotations

from typing import TYPE_CHECKING, Any

from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.steps.detections import summarise_fit
from lamb._adata.store.result import Result
from lamb.pl import _figure as figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented()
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

    fit = summarise_fit(Result(adata, key, needs="genes"), n_jobs)
    state = "above their cut" if fit.uses_levels else "detected"
    rate_name = "rate above the cut" if fit.uses_levels else "detection rate"

    panels = figure.Panels(3, (1.8, 1.8))
    axes = panels.axes
    dots: dict[str, Any] = {"s": 3 if len(fit.alpha) > 100 else 14, "linewidths": 0, "rasterized": True}
    axes[0].scatter(fit.n_detected, fit.tau, color=figure.DARK, **dots)
    axes[1].scatter(fit.detection_rate, fit.alpha, color=figure.DARK, **dots)
    axes[1].set(xscale="log", yscale="log")
    for axis in (axes[1].xaxis, axes[1].yaxis):
        axis.set(major_formatter=FuncFormatter(lambda value, _: f"{value:g}"), minor_formatter=NullFormatter())
    thirds = zip(fit.fitted.T, fit.observed.T, ("#e69f00", "#999999", figure.DARK), strict=False)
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
        figure.label(panel, x=x_label, y=y_label)
    return panels.finish("thresholds", show)
