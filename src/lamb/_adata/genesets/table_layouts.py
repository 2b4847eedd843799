"""Telling a table's layout, and taking the gene lists out of it."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from lamb._adata.genesets import lines, markers, orientation
from lamb._adata.genesets.columns import Column, Table
from lamb._adata.genesets.entries import Extracted, Hints, Layout, Weighted, is_blank, log_layout
from lamb._adata.genesets.long_tables import find_roles, long_sets, named_gene_column, unclear
from lamb._adata.genesets.totals import without_totals
from lamb._adata.messages import listing, warn


def extract_sets(frame: pd.DataFrame, place: str, hints: Hints, name: str = "genes") -> Extracted:
    """Read a table in the layout that `hints` gives, or else in the only one that fits it.

    `place` is what messages call the table. `name` is that of the set in a table that holds one and does not name it.
    """
    if hints.layout != "gmt":
        frame = without_totals(frame, hints, place)
    if hints.layout in ("rows", "gmt"):
        hints.check_fit(hints.layout, place)
        return lines.sets_of_rows(lines.without_header(lines.frame_rows(frame)), hints.layout, place)
    table = Table(frame, place)
    if not table.columns:
        return Extracted({})
    layout = hints.layout or _layout_of(table, hints)
    hints.check_fit(layout, place)
    details = ""
    if layout == "long":
        roles = find_roles(table, hints)
        if roles is None:
            raise unclear(table)
        sets, details = long_sets(table, roles, hints, name)
        extracted = Extracted(sets)
    elif layout in ("columns", "gmx"):
        extracted = _sets_of_columns(table, has_descriptions=layout == "gmx")
    else:
        extracted = _sets_of_matrix(table, hints, layout)
    log_layout(place, layout, len(extracted.sets), details)
    if hints.n_top is None:
        _warn_of_identical_sets(extracted.sets, place)
    return extracted


def _layout_of(table: Table, hints: Hints) -> Layout:
    if hints.set_col is not None or hints.weight_col is not None:
        return "long"
    is_marker_table = markers.is_marker_table(table)
    is_matrix = not is_marker_table and bool(table.numeric) and table.text in ([], table.columns[:1])
    if is_matrix and named_gene_column(table, hints) is None and orientation.has_genes_as_columns(table, hints):
        return "sets_by_genes"

    roles = find_roles(table, hints)
    if roles is None:
        if table.text and table.numeric:
            raise unclear(table)
        orientation.refuse_rows_of_genes(table, hints)
        # Whole numbers in every column are ids.
        if any(column.repeats or column.has_fractions for column in table.columns):
            raise unclear(table)
        return "columns"
    if roles.sets is not None:
        orientation.refuse_two_lists(table, roles.sets, roles.genes, hints)
        return "long"
    has_weights_per_set = roles.weights is None and any(column is not roles.genes for column in table.numeric)
    return "genes_by_sets" if has_weights_per_set and not is_marker_table else "long"


def _sets_of_columns(table: Table, has_descriptions: bool) -> Extracted:
    columns = [column for column in table.columns if column is not table.index]
    _require_own_names([column.name for column in columns], "columns", table.place)
    if not has_descriptions:
        return Extracted({column.header: column.cells for column in columns}, [column.name for column in columns])
    descriptions = [str(cell) for column in columns for cell in column.cells[:1] if cell != column.name]
    return Extracted({column.header: column.cells[1:] for column in columns}, descriptions)


def _sets_of_matrix(table: Table, hints: Hints, layout: Layout) -> Extracted:
    labels = _matrix_labels(table, hints, layout)
    columns = [column for column in table.columns if column is not labels and not _names_rows(column)]
    if not columns:
        raise ValueError(f'{table.place} has no column of numbers, which layout="{layout}" needs. Give another.')
    for column in columns:
        if (cell := column.first_non_number()) is not None:
            raise ValueError(f"In {table.place}, the column {column.name!r} has the weight {cell!r}. Give a number.")
    weights = np.array([column.numbers for column in columns])
    weights[np.isnan(weights)] = 0
    headers = [column.header for column in columns]
    if layout == "genes_by_sets":
        names = headers
        genes = labels.cells
    else:
        names = labels.cells
        genes = headers
        weights = weights.T
    _require_own_names(names, "columns" if layout == "genes_by_sets" else "rows", table.place)
    weights[:, [is_blank(gene) for gene in genes]] = 0
    sets = {}
    for name, row in zip(names, weights, strict=True):
        members = np.flatnonzero(row)
        entries = zip(members.tolist(), row[members].tolist(), strict=True)
        sets[name] = [Weighted(genes[position], weight) for position, weight in entries]
    return Extracted(sets)


def _matrix_labels(table: Table, hints: Hints, layout: Layout) -> Column:
    if layout == "genes_by_sets":
        return named_gene_column(table, hints) or orientation.row_labels(table)
    if hints.set_col is None or hints.set_col is False:
        return orientation.row_labels(table)
    return table.column(hints.set_col, "set_col")


def _names_rows(column: Column) -> bool:
    """Tell a second name for the rows of a matrix from weights, of which some may be mistyped."""
    return not column.has_numbers and bool(column.texts)


def _require_own_names(names: Sequence[object], kind: str, place: str) -> None:
    if any(map(is_blank, names)):
        raise ValueError(f"{place} has {kind} without a name. Give each set its own name.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{place} has several {kind} called {listing(repeated)}. Give each set its own name.")


def _warn_of_identical_sets(sets: Mapping[object, list[object]], place: str) -> None:
    """Warn of a ranking of all genes for each set, whose order or unnamed weights alone tell the sets apart."""
    if len(sets) < 2:
        return
    first, *others = sets.values()
    if len(first) < 2 or isinstance(first[0], Weighted):
        return
    genes = set(map(str, first))
    if all(set(map(str, entries)) == genes for entries in others):
        warn(
            f"Every set of {place} has the same genes. If they are ranked, keep the best, as in "
            "lamb.io.read_sets(..., n_top=50). If a column holds their weights, name it with `weight_col` there."
        )
