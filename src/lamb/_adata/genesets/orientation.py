"""Whether a table has its sets in rows or in columns. Where that cannot be told, the table is refused."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from lamb._adata.genesets import lines
from lamb._adata.genesets.columns import SET_HEADERS, Column, Table
from lamb._adata.genesets.entries import Hints, ambiguous, is_blank
from lamb._adata.messages import listing

#: A few short lists are often wider than they are tall. From this width on, that shape alone raises a doubt.
_MANY_COLUMNS = 10
#: This many cells of each column show how the genes are written.
_CELLS_LOOKED_AT = 50


def row_labels(table: Table) -> Column:
    """Find the labels of a matrix's rows: its first column if that is not one of weights, else its index."""
    first = table.columns[0]
    if not first.is_numeric:
        return first
    # SET and TF are also genes, so the header is not enough.
    is_numbering = first.key in SET_HEADERS and not first.has_fractions and not first.repeats
    return first if is_numbering else table.index


def has_genes_as_columns(table: Table, hints: Hints) -> bool:
    """Tell a matrix of sets × genes, as cNMF writes, from one of genes × sets."""
    labels = row_labels(table)
    weights = [column for column in table.columns if column is not labels]
    # Nearly every matrix has more genes than sets. If a tall one has not, the error for its unknown genes says so.
    if not 0 < table.n_rows < len(weights):
        return False
    if labels.is_numeric and not any(column.has_fractions or column.repeats for column in weights):
        return False  # These are lists of numeric ids.
    if hints.is_gene is not None:
        genes_in_rows = sum(map(hints.is_gene, labels.texts))
        genes_in_columns = sum(hints.is_gene(column.name) for column in weights)
        if genes_in_rows < min(genes_in_columns, table.n_rows / 2):
            return True
        if genes_in_columns < min(genes_in_rows, len(weights) / 2):
            return False
    is_numbered = labels.is_numeric and not labels.has_fractions and _counts_up(labels.numbers)
    if is_numbered or (labels.key in SET_HEADERS and labels.key != "name"):
        return True
    raise ambiguous(
        f"{table.place} has more columns ({listing([column.name for column in weights], 3)}) than rows "
        f"({listing(labels.texts, 3)}), so it may be transposed: are its rows genes or sets?",
        "sets_by_genes",
        "genes_by_sets",
    )


def refuse_rows_of_genes(table: Table, hints: Hints) -> None:
    """Refuse a table of names that would be read as a column per set, but seems to have a row per set."""
    if doubt := _doubt_about_columns(table, hints):
        raise ambiguous(f"{table.place} may have a row per set: {doubt}.", "gmt", "rows", "columns")


def refuse_two_lists(table: Table, sets: Column, genes: Column, hints: Hints) -> None:
    """Refuse two lists of genes that happen to have headers such as "signature" and "markers"."""
    names_regulators = sets.key in ("source", "tf")
    if hints.is_gene is None or len(table.columns) != 2 or names_regulators:
        return
    is_list = 2 < len(set(sets.texts)) == len(sets.texts)
    if is_list and all(_mean(hints.is_gene, column.texts) > 0.5 for column in (sets, genes)):
        problem = f"Both columns of {table.place}, {sets.name!r} and {genes.name!r}, hold genes."
        raise ambiguous(problem, "columns", "long")


def _doubt_about_columns(table: Table, hints: Hints) -> str:
    """Say what speaks against a column per set, if anything does."""
    if len(table.columns) > 1 and any(column.is_unnamed for column in table.columns):
        return "some of its columns have no name"
    # In a row per set, the first two cells are a name and perhaps a description. All others are genes either way.
    gene_columns = table.columns[2:]
    genes = [cell for column in gene_columns for cell in column.texts[:_CELLS_LOOKED_AT]]
    if not genes:
        return ""
    look_like_genes = _resemblance_to(genes, hints.is_gene)
    first = table.columns[0]
    headers = [column.name for column in gene_columns]
    may_hold_names = bool(first.texts) and (first.key in SET_HEADERS or lines.are_default_headers(headers))
    # A first list may just be missing from the data, so here the style must differ too.
    if may_hold_names and not look_like_genes(first.texts) and not _resemblance_to(genes, None)(first.texts):
        return f"its first column ({listing(first.texts, 3)}) does not look like genes"
    if not look_like_genes(headers):
        return ""
    doubt = f"its first row ({listing(headers, 3)}) looks like genes"
    if not look_like_genes([first.name, *first.texts]):
        return f"{doubt}, and its first column ({listing([first.name, *first.texts], 3)}) does not"
    is_filled = np.array([[not is_blank(cell) for cell in column.cells] for column in gene_columns]).T
    if _has_gaps(is_filled.T) and not _has_gaps(is_filled):
        return f"{doubt}, and its rows differ in length"
    if len(table.columns) > max(table.n_rows + 1, _MANY_COLUMNS):
        return f"{doubt}, and it has more columns than rows"
    return ""


def _resemblance_to(genes: list[str], is_gene: Callable[[str], bool] | None) -> Callable[[Sequence[str]], bool]:
    """Make a test of whether some names are like these genes: known to the data, or else written in their style."""
    if is_gene is not None and _mean(is_gene, genes) > 0.5:
        return lambda names: _mean(is_gene, names) > 0.5
    styles = Counter(map(_style, genes))
    stems = Counter(map(_stem, genes))

    def typicality(name: str) -> float:
        return styles[_style(name)] / len(genes)

    def look_like_genes(names: Sequence[str]) -> bool:
        if _is_series(names) and stems[_stem(names[0])] < len(genes) / 2:
            return False
        return _mean(typicality, names) >= _mean(typicality, genes) / 2

    return look_like_genes


def _style(name: str) -> tuple[bool, ...]:
    return name.isupper(), name.islower(), name.isdigit(), " " in name, "_" in name


def _stem(name: str) -> str:
    return re.sub(r"\d+$", "", name)


def _is_series(names: Sequence[str]) -> bool:
    """Tell names such as MP1, MP2 and MP3."""
    stem = _stem(names[0])
    numbers = [name.removeprefix(stem) for name in names]
    return len(names) > 1 and all(map(str.isdecimal, numbers)) and _counts_up(np.array(numbers, np.float64))


def _mean(measure: Callable[[str], float], names: Sequence[str]) -> float:
    return sum(map(measure, names)) / max(len(names), 1)


def _has_gaps(is_filled: np.ndarray) -> bool:
    """Tell whether any row has a filled cell after a blank one, which a padded list has not."""
    return bool((is_filled[:, 1:] & ~is_filled[:, :-1]).any())


def _counts_up(numbers: np.ndarray) -> bool:
    """Tell the numbers of some programs, perhaps without a few of them, from the ids of genes."""
    return bool((numbers >= 0).all() and numbers.max() <= 2 * len(numbers))
