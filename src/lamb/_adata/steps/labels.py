"""Short names for sets: from a library's terms, from their genes, or from the user."""

import re
import textwrap
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from lamb._adata.genesets.entries import is_blank
from lamb._adata.genesets.universes import Family, Universe
from lamb._adata.messages import unknown
from lamb._adata.store.tables import table, text
from lamb._core.stats.enrichment import overlaps

_WIDTH = 40  # Characters: what an axis can show.
_GENES_IN_LABEL = 3
_TERMS_PER_SET = 10
#: A found set is labelled by this many genes. The tail of a large set often belongs to other programs of its cells.
_LEADING_GENES = 50
#: A term names a set only if they share this fraction of the smaller one's genes. Five genes in fifty are significant,
#: but called mast cells "Microglia", and cholesterol synthesis "Hepatocytes".
_LEAST_OVERLAP = 0.2
#: What catalogues put around a term's name: the collection before it, and an accession after it.
_WRAPPING = re.compile(
    r"(^|(?<=: ))((HALLMARK|GO|GOBP|GOCC|GOMF|REACTOME|KEGG|WP|BIOCARTA|PID)_|\w*_METAPROGRAM_(\d+_)?)"
    r"|\s*\(GO:\d+\)$|%.*%.*$|\s+(R-[A-Z]{3}-|WP)\d+$"
)


def significant_terms(run: Family, library: Family | None, max_pval: float, ranked: bool) -> pd.DataFrame:
    """Tabulate each set's most significant terms, best first. `ranked` says that the sets' genes are in order."""
    universe = Universe(run.genes, run.lists.aliases)
    sets = []
    terms = []
    if library is not None:
        universe.require_any(library, "the run's genes")
        terms = universe.positions(library, "libraries")
        sets = [genes[: _LEADING_GENES if ranked else None] for genes in universe.positions(run, "adata")]
    found = overlaps(sets, terms, np.zeros(len(universe.genes)), max_pval)
    set_sizes = np.array([len(genes) for genes in sets], np.int64)[found.first]
    term_sizes = np.array([len(genes) for genes in terms], np.int64)[found.second]
    overlap = found.shared / np.minimum(set_sizes, term_sizes)
    order = np.argsort(found.first, kind="stable")
    columns = {
        "set": text(run.names)[found.first[order]],
        "term": text(library.names if library else ())[found.second[order]],
        "n_shared": found.shared[order],
        "jaccard": found.jaccard[order],
        "pval_adj": found.pval_adj[order],
        "overlap": overlap[order],
    }
    return table(columns).groupby("set").head(_TERMS_PER_SET).reset_index(drop=True)


def well_matched(terms: pd.DataFrame) -> set[str]:
    """Find the sets that overlap their best term enough to be named after it."""
    best = terms.drop_duplicates("set")
    if "overlap" in best:  # Version 0.2 did not store it.
        best = best[best["overlap"] >= _LEAST_OVERLAP]
    return set(best["set"])


def named_after_term(sets: pd.DataFrame) -> set[str]:
    """Find the sets whose automatic label is their term."""
    rows = zip(sets["set"], text(sets["term"]), sets["auto_label"], strict=True)
    return {name for name, term, label in rows if term and label == _label_of_term(term)}


def label_columns(
    sets: pd.DataFrame,
    genes: Mapping[str, Sequence[str]],
    terms: pd.DataFrame,
    own: Mapping[str, str],
    takes_term: Collection[str],
) -> dict[str, np.ndarray]:
    """Label each set as the user did, else by its best term if it is in `takes_term`, else by its first genes."""
    best = terms.drop_duplicates("set").set_index("set").reindex(sets["set"])
    names = text("" if is_blank(term) else term for term in best["term"])
    automatic = text(
        _label_of_term(term) if term and name in takes_term else _shortened(", ".join(genes[name][:_GENES_IN_LABEL]))
        for name, term in zip(sets["set"], names, strict=True)
    )
    return {
        "label": text(own.get(name) or label for name, label in zip(sets["set"], automatic, strict=True)),
        "auto_label": automatic,
        "term": names,
        "term_pval_adj": best["pval_adj"].to_numpy(np.float64),
    }


def own_labels(sets: pd.DataFrame, labels: Mapping[str, str | None] | pd.Series | None) -> dict[str, str]:
    """Collect the user's labels: those set earlier, also by editing the table, and the new ones. "" withdraws one."""
    earlier = zip(sets["set"], sets.get("label", ()), sets.get("auto_label", [None] * len(sets)), strict=False)
    own = {name: str(label) for name, label, automatic in earlier if not is_blank(label) and label != automatic}
    if labels is None:
        return own
    if not isinstance(labels, Mapping | pd.Series):
        raise TypeError(f"`labels` must be a dict such as {{'set_0': 'T cells'}}, not a {type(labels).__name__}.")
    names = set(sets["set"])
    for name, label in labels.items():
        if name not in names:
            raise unknown("set", name, sets["set"], "the result")
        if not isinstance(label, str) and not is_blank(label):
            raise TypeError(f"`labels` must hold text, but gives {name!r} the label {label!r}.")
        own[str(name)] = "" if is_blank(label) else str(label)
    return own


def _label_of_term(term: str) -> str:
    return _shortened(_WRAPPING.sub("", term) or term)


def _shortened(label: str) -> str:
    """Cut a label at a word, whether spaces or underscores separate them."""
    if len(label) <= _WIDTH:
        return label
    return label[: len(textwrap.wrap(label.replace("_", " "), _WIDTH - 1)[0])].rstrip(",") + "…"
