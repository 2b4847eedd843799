"""The options of a search: checking them, and running the method that they name."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Self

from lamb._adata.genesets.seeds import seed_positions, storable_seeds, stored_seeds
from lamb._adata.input import options
from lamb._adata.input.columns import read_covariates
from lamb._adata.input.fitting import Fitted
from lamb._core.search.levels import method as levels
from lamb._core.search.paper import method as paper
from lamb._core.search.paper.statistic import Variance
from lamb._core.search.refined import method as refined
from lamb._core.search.results import Findings
from lamb._core.stats.multiple_testing import Correction, MultipleTest

#: The options that one method alone uses, and their defaults.
_ONLY: dict[str, dict[str, object]] = {
    "refined": {"tightness": 0.75, "max_rounds": 4, "covariates": None},
    "paper": {"variance": "pooled"},
}


@dataclass(frozen=True)
class Search:
    """See `lamb.tl.coherent_sets`."""

    method: str
    covariates: list[str] | None
    fdr: float
    correction: Correction
    min_size: Any
    seeds: list[list[str]] | None
    tightness: float
    max_rounds: int
    variance: Variance
    max_iter: int
    #: `min_size` for the levels of a panel.
    min_size_on_panel: Any = None

    @classmethod
    def stored(cls, params: Mapping[str, Any]) -> Self:
        """Read back what `params` gave."""
        values: dict[str, Any] = {field.name: params.get(field.name) for field in fields(cls)}
        covariates = None if values["covariates"] is None else list(values["covariates"])
        return cls(**values | {"covariates": covariates, "seeds": stored_seeds(values["seeds"])}).checked()

    def checked(self) -> Self:
        """Validate, and give the options as plain values with their defaults filled in."""
        method = options.choice("method", self.method, list(_ONLY))
        min_size = {"refined": 4, "paper": 2}[method] if self.min_size is None else self.min_size
        search = replace(
            self,
            method=method,
            fdr=options.number("fdr", self.fdr, 0, 1),
            correction=options.choice("correction", self.correction, ["by", "bh", "bonferroni"]),
            min_size=options.whole_number("min_size", min_size, 2),
            min_size_on_panel=int(self.min_size_on_panel or (2 if self.min_size is None else min_size)),
            tightness=options.number("tightness", self.tightness, 0, 1, low_allowed=True),
            max_rounds=options.whole_number("max_rounds", self.max_rounds, 1),
            variance=options.choice("variance", self.variance, ["pooled", "per_gene"]),
            max_iter=options.whole_number("max_iter", self.max_iter, 1),
        )
        for owner, defaults in _ONLY.items():
            for name, default in defaults.items():
                if owner != method and getattr(search, name) != default:
                    raise ValueError(f"method={method!r} ignores `{name}`. Leave it out, or use method={owner!r}.")
        return search

    def params(self, fit: Fitted) -> dict[str, Any]:
        """Lay out the options that shape a search of `fit`, in a form that can be saved."""
        params = asdict(self) | {"seeds": storable_seeds(self.seeds)}
        if fit.levels is None:
            del params["min_size_on_panel"]
        return params

    def run(self, fit: Fitted) -> Findings:
        """Search fitted cells."""
        cells = fit.cells
        alpha = fit.thresholds.alpha
        shared: dict[str, Any] = {
            "seeds": None if self.seeds is None else seed_positions(self.seeds, fit),
            "test": MultipleTest(self.correction, self.fdr),
            "min_size": self.min_size,
            "max_iter": self.max_iter,
        }
        if self.method == "paper":
            return paper.find_sets(cells, alpha, variance=self.variance, **shared)
        covariates = read_covariates(fit.selection.adata, self.covariates or [], fit.rows)
        shared |= {"covariates": covariates, "tightness": self.tightness, "max_rounds": self.max_rounds}
        if fit.levels is not None:
            return levels.find_sets(cells, alpha, fit.levels, min_size_on_panel=self.min_size_on_panel, **shared)
        return refined.find_sets(cells, alpha, **shared)
