"""Noticing antibodies, guides or peaks among the genes. Each kind has its own depth, and the model has one."""

import re

import numpy as np
import pandas as pd

from lamb._adata.input import columns
from lamb._adata.input.selection import Selection
from lamb._adata.lazy import in_memory
from lamb._adata.messages import listing, warn

#: The patterns match a whole label, in lower case and without spaces or punctuation. So "protein_coding", which
#: CELLxGENE has in its column "feature_type", is not taken for a protein.
_GENES = re.compile(r"geneexpression|gex|expression|rna|rnaseq|scrna|mrna|genes?|transcriptome")
_OTHER_KINDS = re.compile(
    r"antibod(y|ies)(capture|derivedtags?)?|adts?|cite(seq)?|abseq|prot|(surface)?proteins?(expression)?|antigencapture"
    r"|htos?|hashtags?|hashing|multiplexingcapture|cmos?"
    r"|crispr(guidecapture|directcapture)?|guides?(rnas?)?|s?grnas?|gdos?"
    r"|(atac)?peaks?|(sc)?atac(seq)?|chromatin(accessibility)?"
)
#: Beside these labels, or in Cell Ranger's own column, any other label is another kind, such as a control probe.
_CERTAINLY_ALL_GENES = ("geneexpression", "gex")
_CELL_RANGER_COLUMN = "feature_types"
#: A column with more labels than this, or than half of the features, holds names and not kinds.
_MOST_KINDS = 60


def warn_of_mixed_features(selection: Selection) -> None:
    """Warn if any column of `var`, whatever it is called, shows that the depths come from several kinds of features."""
    place, table = list(selection.counts.tables.items())[-1]
    for name in columns.readable_names(table):
        if pd.api.types.is_numeric_dtype(table[name].dtype):
            continue
        values = columns.column(table, name, place)[selection.depth_mask]
        if (is_wanted := _one_kind(values, name)) is None:
            continue
        # The user's comparison has to match the labels as they are stored, which may be as bytes.
        stored = in_memory(table[[name]])[name][selection.depth_mask]
        wanted = stored[is_wanted].drop_duplicates()
        if len(wanted) == 1 and wanted.notna().all():
            mask = f"{place}[{name!r}] == {wanted.tolist()[0]!r}"
        else:
            mask = f"~{place}[{name!r}].isin({stored[~is_wanted].drop_duplicates().tolist()!r})"
        warn(
            f"var[{name!r}] mixes {listing(list(values.drop_duplicates()))}, but each cell gets one depth for all "
            f"features. Choose one kind, as with `mask_var={mask}`."
        )
        return


def _one_kind(values: pd.Series, name: str) -> np.ndarray | None:
    """If a column shows several kinds of features, mark the genes, or else the features of the commonest kind."""
    try:
        codes, labels = pd.factorize(values)
    except TypeError:  # A column of lists.
        return None
    if not 0 < len(labels) <= min(_MOST_KINDS, len(values) / 2):
        return None
    plain = [re.sub(r"[^a-z]", "", str(label).lower()) for label in labels]
    genes = [code for code, label in enumerate(plain) if _GENES.fullmatch(label)]
    others = [code for code, label in enumerate(plain) if _OTHER_KINDS.fullmatch(label)]
    lists_all_kinds = name == _CELL_RANGER_COLUMN or any(label in _CERTAINLY_ALL_GENES for label in plain)
    if lists_all_kinds and genes:
        is_wanted = np.isin(codes, genes)
        is_mixed = len(genes) < len(labels)
    elif others and not np.isin(codes, others).all():
        # The genes may be labelled by their biotypes, or not at all.
        is_wanted = ~np.isin(codes, others)
        is_mixed = True
    else:
        is_wanted = codes == np.bincount(codes[codes >= 0]).argmax()
        is_mixed = len(labels) > 1 and bool(lists_all_kinds or others)
    return is_wanted if is_mixed else None
