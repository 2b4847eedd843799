"""The option `gene_symbols`. Results hold `var_names`; symbols stand in for them on the way in and out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from anndata import AnnData

from lamb._adata.input.columns import column
from lamb._adata.input.text import MISSING_AS_TEXT, names_of


@dataclass(frozen=True)
class Symbols:
    """The symbols of some genes, by their names. Several genes may share one."""

    by_name: Mapping[str, str] = field(default_factory=dict)

    def __call__(self, genes: Iterable[str]) -> list[str]:
        """Translate genes. One without a symbol keeps its name."""
        return [self.by_name.get(gene, gene) for gene in genes]


def gene_tables(adata: AnnData) -> dict[str, Any]:
    """List the tables that describe genes, by what a message calls them."""
    tables = {"adata.var": adata.var}
    if adata.raw is not None:
        tables["adata.raw.var"] = adata.raw.var
    return tables


def has_gene_column(adata: AnnData, name: str | None) -> bool:
    """Tell whether `var` or `raw.var` has a column."""
    return any(name in frame.columns for frame in gene_tables(adata).values())


def read_symbols(adata: AnnData, gene_symbols: str | None) -> Symbols:
    """Read a column of `var`, and of `raw.var` for the genes that only `.raw` has. None translates nothing."""
    if gene_symbols is None:
        return Symbols()
    tables = gene_tables(adata)
    places = [place for place in tables if isinstance(gene_symbols, str) and gene_symbols in tables[place].columns]
    by_name: dict[str, str] = {}
    for place in reversed(places or ["adata.var"]):
        values = column(tables[place], gene_symbols, place, option="gene_symbols").dropna()
        symbols = (str(value).strip() for value in values)
        pairs = zip(names_of(values.index), symbols, strict=True)
        by_name |= {name: symbol for name, symbol in pairs if symbol not in MISSING_AS_TEXT}
    return Symbols(by_name)
