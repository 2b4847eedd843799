"""Tables with a row per set and gene: which column has which role, and the gene lists that they hold."""

from dataclasses import dataclass

import numpy as np

from lamb._adata.genesets import markers
from lamb._adata.genesets.columns import GENE_HEADERS, SET_HEADERS, WEIGHT_HEADERS, Column, Table, by_header
from lamb._adata.genesets.entries import Hints, Weighted, ambiguous, direction, is_blank, number
from lamb._adata.messages import listing

#: A column of remarks can repeat as one of sets does.
_REMARK_HEADERS = ("remark", "remarks", "note", "notes", "comment", "comments")


@dataclass(frozen=True)
class Roles:
    """The columns that hold the genes, their sets and their weights. Without `sets` the table is one list."""

    genes: Column
    sets: Column | None
    weights: Column | None


def named_gene_column(table: Table, hints: Hints) -> Column | None:
    """Find the column of genes that the user or its header names."""
    if hints.gene_col is not None:
        return table.column(hints.gene_col, "gene_col")
    taken = {str(name) for name in (hints.set_col, hints.weight_col) if name is not None}
    named = [column for column in table.columns if column.key in GENE_HEADERS and column.name not in taken]
    return by_header((column for column in named if not column.has_fractions), GENE_HEADERS)


def find_roles(table: Table, hints: Hints) -> Roles | None:
    """Tell the columns' roles by their headers, else by what they hold. None if no one column holds the genes."""
    genes = named_gene_column(table, hints)
    sets = _named_set_column(table, hints, genes)
    if genes is None and table.index.is_index and table.index.is_unnamed and table.index in table.columns:
        genes = None if sets is table.index else table.index
    if genes is None:
        genes, sets = _roles_by_content(table, sets, sets_are_named=hints.set_col is not None)
    if genes is None:
        return None
    weights = _weight_column(table, hints)
    if sets is None and hints.set_col is None:
        sets = _unnamed_set_column(table, genes, weights)
    return Roles(genes, sets, weights)


def long_sets(table: Table, roles: Roles, hints: Hints, name: str) -> tuple[dict[object, list[object]], str]:
    """Group the rows by their set, and say which columns were used. `name` is that of a table's only set."""
    owners = [name] * table.n_rows if roles.sets is None else roles.sets.cells
    rows_have_sets = [not is_blank(owner) for owner in owners]
    weights, weights_from = _row_weights(table, roles, hints, owners)
    sets: dict[object, list[object]] = {name: []} if roles.sets is None else {}
    for row, (owner, gene) in enumerate(zip(owners, roles.genes.cells, strict=True)):
        if rows_have_sets[row]:
            entries = sets.setdefault(owner, [])
            if not is_blank(gene):
                entries.append(gene if weights is None else Weighted(gene, weights[row]))
        elif roles.sets is not None and not is_blank(gene):
            raise ValueError(
                f"In {table.place}, the column {roles.sets.name!r} is empty in the row of {gene!r}. "
                "Name a set in every row, or drop the rows that have none."
            )
    used = f" Genes: {roles.genes.name or 'index'!r}."
    if roles.sets is not None:
        used += f" Sets: {roles.sets.name or 'index'!r}."
    return sets, used + weights_from


def unclear(table: Table) -> ValueError:
    """Make the error for a table whose columns' roles cannot be told."""
    headers = listing([column.name or "index" for column in table.columns])
    cause = ""
    for column in table.text:
        is_mostly_numbers = np.count_nonzero(~np.isnan(column.numbers)) > len(column.texts) / 2
        if is_mostly_numbers and (cell := column.first_non_number()) is not None:
            cause = f"The column {column.name!r} has {cell!r} among its numbers. "
    return ambiguous(
        f"{cause}Cannot tell which of the columns {headers} of {table.place} hold the sets and the genes. Call them "
        "'set' and 'gene', or name them: lamb.io.read_sets(..., set_col=..., gene_col=...), with set_col=False for a "
        "single list. Or does the table have another layout?",
        "columns",
        "rows",
        "gmt",
        "gmx",
        "genes_by_sets",
        "sets_by_genes",
    )


def _named_set_column(table: Table, hints: Hints, genes: Column | None) -> Column | None:
    if hints.set_col is False:
        return None
    if hints.set_col is not None:
        return table.column(hints.set_col, "set_col")
    named = [column for column in table.columns if column.key in SET_HEADERS and column is not genes]
    # A column "signature" with fractions holds weights, but subclusters are called 1.1 and 1.2.
    labels = [column for column in named if column.key == "cluster" or column.repeats or not column.has_fractions]
    return by_header(labels, SET_HEADERS)


def _weight_column(table: Table, hints: Hints) -> Column | None:
    if hints.weight_col is False:
        return None
    if hints.weight_col is not None:
        return table.column(hints.weight_col, "weight_col")
    return by_header(table.columns, ["givenweight"] if table.is_own else WEIGHT_HEADERS)


def _roles_by_content(table: Table, sets: Column | None, sets_are_named: bool) -> tuple[Column | None, Column | None]:
    """Find the genes, and perhaps the sets, where the columns of text leave no choice."""
    is_marker_table = markers.is_marker_table(table)
    text = [column for column in table.text if not (is_marker_table and _is_verdict(column))]
    others = [column for column in text if column is not sets]
    if len(others) == 1 and (sets_are_named or (sets is not None and sets.repeats)):
        return others[0], sets
    if sets_are_named:
        return None, sets
    if len(text) == 2 and text[0].repeats != text[1].repeats:
        return (text[1], text[0]) if text[0].repeats else (text[0], text[1])
    if len(text) == 1 and is_marker_table:
        return text[0], (None if sets is text[0] else sets)
    if len(text) == 1 and text[0] is table.columns[0] and len(table.columns) > 1:
        return text[0], None
    return None, sets


def _unnamed_set_column(table: Table, genes: Column, weights: Column | None) -> Column | None:
    """Take the one other column of labels for the sets. Refuse a table that leaves a choice."""
    others = [column for column in table.text if column not in (genes, weights) and column.key not in _REMARK_HEADERS]
    if markers.is_marker_table(table):
        others = [column for column in others if not _describes_genes(column)]
        if not others and any(_may_number_clusters(column) for column in table.numeric if column is not weights):
            raise unclear(table)
    if not others:
        return None
    if len(others) > 1 or not others[0].repeats:
        raise unclear(table)
    return others[0]


def _describes_genes(column: Column) -> bool:
    """Tell a second name for the genes, or a verdict on each."""
    is_name = (column.is_unnamed or column.key in GENE_HEADERS) and not column.repeats
    return is_name or _is_verdict(column)


def _is_verdict(column: Column) -> bool:
    return {cell.lower() for cell in column.texts} <= {"true", "false"}


def _may_number_clusters(column: Column) -> bool:
    if column.has_fractions or markers.is_statistic(column) or _is_verdict(column):
        return False
    return column.repeats and len(set(column.texts)) > 1


def _row_weights(table: Table, roles: Roles, hints: Hints, owners: list[object]) -> tuple[list[object] | None, str]:
    """List each row's weight, if there are any, and say where they come from."""
    weights = None
    origin = ""
    if roles.weights is not None:
        weights = roles.weights.cells
        origin = f" Weights: {roles.weights.name!r}."
    if hints.weight_col is not None or table.is_own:
        return weights, origin
    if weights is None:
        markers.warn_if_unfiltered(table)
        sizes = np.ones(table.n_rows)
    else:
        sizes = np.array([direction(weight) or number(weight) for weight in weights])
        # Signed weights need no other sign, and those that are not numbers are refused later.
        if not (sizes >= 0).all() or roles.weights is by_header(table.columns, ("sign", "direction", "mor")):
            return weights, origin

    free = [column for column in table.columns if column not in (roles.genes, roles.sets, roles.weights)]
    found = markers.row_signs(free, owners, table.place)
    if found is None:
        return weights, origin
    signs, header = found
    origin += f" Signs: {header!r}, by which {np.count_nonzero(signs < 0):,} rows are down genes."
    if n_unsigned := np.count_nonzero(signs == 0):
        origin += f" {n_unsigned:,} rows have no direction, and are left out."
    return (signs * sizes).tolist(), origin
