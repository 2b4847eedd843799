"""Tables of markers, as tests for differential expression write them: which of their genes fall."""

import re
from collections.abc import Sequence

import numpy as np

from lamb._adata.genesets.columns import Column, Table, by_header
from lamb._adata.genesets.entries import direction
from lamb._adata.messages import listing, warn

#: The one fold change that scanpy, Seurat, DESeq2, edgeR, limma, presto, scran or scVI mean to be read.
_MAIN_FOLD_CHANGES = (
    *("logfoldchanges", "avglog2fc", "avglogfc", "log2foldchange", "logfc", "log2fc", "logfoldchange", "lfc"),
    *("summarylogfc", "meanlogfccohen", "lfcmean", "avgdiff"),
)
_AREAS_UNDER_CURVE = ("auc", "myauc", "auroc", "meanauc", "summaryauc")
#: Statistics that have the effect's sign, if they have any negative value. Several could also be the name of a set.
_STATISTICS = ("scores", "score", "stat", "statistic", "t", "z", "zscore", "coef", "estimate", "effect", "effectsize")
#: These could be signed, logarithmic, or plain ratios.
_RATIOS = ("foldchange", "fc", "avgfc", "ratio")
# These search a header's words, joined by "_", so that the gene PVALB is not taken for a p-value.
_FOLD_CHANGE = re.compile(r"log_?(2|10)?_?(fc|fold_?change|ratio)|(^|_)(lfc|l2fc)(_|$)")
_WITHOUT_SIGN = re.compile(r"(^|_)(abs|rank|sd|se|std|stderr)(_|$)|fcse$|^abs")
_P_VALUE = re.compile(r"(^|_)(adj_?)?([pq]_?val(ue)?s?|p_?adj(ust(ed)?)?|fdr)(_|$)")
_NAMED_DOWN = re.compile(r"(?<![a-z])(down|dn)(regulated)?(?![a-z])", re.IGNORECASE)
#: The customary level. It decides only whether to warn.
_SIGNIFICANT = 0.05
#: A table with no more insignificant rows than this was cut or chosen on purpose.
_FEW_ROWS = 100
_AS_THEY_ARE = "lamb.io.read_sets(..., weight_col=False) takes every row as an up gene."


def is_marker_table(table: Table) -> bool:
    """Tell whether a table's numbers are the statistics of one test, rather than the weights of a set each."""
    if len(table.numeric) > 1 and by_header(table.numeric, (*_MAIN_FOLD_CHANGES, *_AREAS_UNDER_CURVE, "scores")):
        return True
    return any(map(_is_p_value, table.numeric))


def is_statistic(column: Column) -> bool:
    """Tell whether a column's header is that of a test's result."""
    return column.key in (*_AREAS_UNDER_CURVE, *_STATISTICS) or _is_fold_change(column) or _is_p_value(column)


def row_signs(columns: Sequence[Column], owners: Sequence[object], place: str) -> tuple[np.ndarray, str] | None:
    """Give each row +1, −1, or 0 if it has no direction, and name the column that tells. None if no gene falls.

    `columns` are those that have no other role, and `owners` are the rows' sets.
    """
    sources = _sources_of_signs(columns, place)
    signs = np.full(len(owners), np.nan)
    for source in sources:
        # scanpy has no fold change for scaled values, but still a score.
        signs = np.where(np.isnan(signs), _signs_of(source), signs)
    if not (signs < 0).any():
        if all(source.key in _STATISTICS for source in sources):
            _warn_of_possible_signs(columns, place)
        elif sources[0].has_numbers and (cell := sources[0].first_non_number()) is not None:
            problem = f"The column {sources[0].name!r} of {place} has {cell!r}, which is not a number"
            warn(f"{problem}, so that gene was read as an up gene. Correct it if the gene falls. {_AS_THEY_ARE}")
        return None

    header = sources[0].name
    if n_missing := int(np.isnan(signs).sum()):
        warn(f"{n_missing:,} rows of {place} have no direction in {header!r}, and are left out. {_AS_THEY_ARE}")
    signs = np.nan_to_num(signs)
    rising_sets = {owner for owner, sign in zip(owners, signs, strict=True) if sign > 0}
    falling_sets = dict.fromkeys(owner for owner, sign in zip(owners, signs, strict=True) if sign < 0)
    only_falling = [owner for owner in falling_sets if owner not in rising_sets]
    # A set such as "IFN_DN" is meant to follow its genes: its name already says that they fall.
    named_down = {owner for owner in only_falling if _NAMED_DOWN.search(str(owner))}
    if inverted := [owner for owner in only_falling if owner not in named_down]:
        warn(
            f"In {place}, every gene of {listing(inverted)} falls by {header!r}, so such a set is high where its "
            f"genes are low. {_AS_THEY_ARE}"
        )
    return np.where([owner in named_down for owner in owners], np.abs(signs), signs), header


def warn_if_unfiltered(table: Table) -> None:
    """Warn of a table that lists the tested genes, rather than the markers among them."""
    p_values = [column for column in table.numeric if _is_p_value(column) and not (column.numbers > 1).any()]
    counts = {column.name: int((column.numbers > _SIGNIFICANT).sum()) for column in p_values}
    # The adjusted p-values leave the most rows out.
    header = max(counts, key=counts.__getitem__, default="")
    if counts and counts[header] > max(table.n_rows / 2, _FEW_ROWS):
        warn(
            f"{counts[header]:,} of the {table.n_rows:,} rows of {table.place} are not significant, and each counts as "
            f"much as a marker. Keep the markers first, as in table[table[{header!r}] < {_SIGNIFICANT}]."
        )


def _sources_of_signs(columns: Sequence[Column], place: str) -> list[Column]:
    """List the columns that tell a gene's direction, the most direct first."""
    numeric = [column for column in columns if column.has_numbers]
    signed_ratios = [column for column in numeric if column.key in _RATIOS and (column.numbers < 0).any()]
    sources = [
        by_header(columns, ("sign", "direction")),
        next(filter(_says_up_and_down, columns), None),
        by_header(numeric, _MAIN_FOLD_CHANGES) or _one_fold_change(numeric, place),
        by_header(signed_ratios, _RATIOS),
        by_header(numeric, _AREAS_UNDER_CURVE),
        by_header(numeric, _STATISTICS),
    ]
    return [source for source in sources if source is not None]


def _one_fold_change(columns: Sequence[Column], place: str) -> Column | None:
    """Take the first of the fold changes of several comparisons, if they all agree."""
    fold_changes = list(filter(_is_fold_change, columns))
    if not fold_changes:
        return None
    values = np.array([column.numbers for column in fold_changes])
    if ((values > 0).any(axis=0) & (values < 0).any(axis=0)).any():
        raise ValueError(
            f"{place} has several fold changes that differ in sign: {listing([c.name for c in fold_changes])}. Name "
            f"one, as in lamb.io.read_sets(..., weight_col={fold_changes[0].name!r}), and pass on the result."
        )
    return fold_changes[0]


def _signs_of(column: Column) -> np.ndarray:
    if column.has_numbers:
        return np.sign(column.numbers - (0.5 if column.key in _AREAS_UNDER_CURVE else 0))
    return np.array([direction(cell) or np.nan for cell in column.cells])


def _says_up_and_down(column: Column) -> bool:
    """Tell a column such as "regulation". Other signs do not count, as + and - may be a strand."""
    if column.is_numeric:
        return False
    words = {cell for cell in set(column.texts) if cell.strip().lower().startswith(("up", "down", "dn"))}
    return {1.0, -1.0} <= set(map(direction, words))


def _warn_of_possible_signs(columns: Sequence[Column], place: str) -> None:
    """Warn of a column that may tell falling genes, but whose header does not make that certain."""
    for column in columns:
        if not column.is_numeric:
            has_signs = {1.0, -1.0} == set(map(direction, set(column.texts))) and column.key != "strand"
            finding = "signs" if has_signs else ""
        elif column.key in _RATIOS:
            finding = "values below 1" if (column.numbers < 1).any() else ""
        else:
            finding = "negative values" if (column.numbers < 0).any() and not _is_p_value(column) else ""
        if not finding:
            continue
        if column.key in _RATIOS:
            remedy = "add its logarithm as a column 'logFC'"
        else:
            remedy = f"read the table with lamb.io.read_sets(..., weight_col={column.name!r})"
        warn(
            f"The column {column.name!r} of {place} has {finding}, but all genes were read as up genes. If it tells "
            f"which genes fall, {remedy}. If not, lamb.io.read_sets(..., weight_col=False) says so."
        )
        return


def _words(column: Column) -> str:
    return re.sub(r"[\W_]+", "_", column.name.lower()).strip("_")


def _is_p_value(column: Column) -> bool:
    return _P_VALUE.search(_words(column)) is not None


def _is_fold_change(column: Column) -> bool:
    words = _words(column)
    return _FOLD_CHANGE.search(words) is not None and _WITHOUT_SIGN.search(words) is None
