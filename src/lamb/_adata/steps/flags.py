"""Flags on sets that are likely artefacts. docs/method/labels.md has the evidence for each."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lamb._adata.genesets.unmatched import common_prefixes
from lamb._adata.input import columns
from lamb._adata.input.text import var_names
from lamb._adata.lazy import in_memory
from lamb._adata.messages import listing, warn
from lamb._adata.store.result import Result
from lamb._adata.store.tables import ranked_members, table, text
from lamb._core.arrays import set_matrix
from lamb._core.stats.artefacts import Activity
from lamb._core.stats.enrichment import log_tail

#: Patterns for names in upper case, so that they fit human and mouse.
_CLASSES = {
    "mitochondrial": r"MT[-.].+",
    "ribosomal": r"RP[LS]\d+[ALXY]?\d?|RPLP[012]|RPSA|RPL36AL",
    "haemoglobin": r"HB[ABDEGMQZ]\d?[AB]?|HB[AB][-.](A\d|B[12HST]\d?|[XY])",
    # The immediate early and heat shock responses.
    "dissociation": r"FOSB?|JUN[BD]?|EGR[123]|ATF3|IER[235]|DUSP1|ZFP36|BTG2|NR4A[12]|PPP1R15A|KLF[246]|SOCS3"
    r"|CYR61|CCN1|GADD45B|CEBP[BD]|RHOB|HSPA(1[AB]|[68])|HSP90A[AB]1|HSP[BDEH]1|DNAJ[AB][14]|BAG3|UBC",
    # Those that a name gives away, and loci that have no name.
    "pseudogenes": r".*\dP\d*|RP[LS](\d+[ALXY]|A)P\d+|.*-PS\d*|(GM|LOC)\d{3,}"
    r"|[A-Z]{1,2}\d{5,6}\.\d+|(RP\d+|CT[ABCD])-\d+[A-Z]\d+\.\d+",
}
#: A family is the letters that start a name, or one of these wider groups.
_FAMILY = re.compile(r"IG[HKL](?=[VJCDGAM])|TR[ABGD](?=[VJ])|PCDH|SNOR|NPIP|H[1-4](?=[A-Z-])|[A-Z]{2,}")
#: These start the names of unrelated genes.
_NOT_FAMILIES = frozenset({"CD", "IL", "FAM", "TMEM", "CCDC", "KIAA", "LINC", "SLC"})

_LEADING_GENES = 10
_FEWEST_GENES = 3
_CLASS_FRACTION = 0.3
_FAMILY_FRACTION = 0.6
_DEPTH_CORRELATION = 0.5
_BATCH_EXCESS = 0.8
#: An effect must be large, and also have at most this p-value.
_MAX_PVAL = 0.001


class Flag(NamedTuple):
    """A flag on a set, with the fraction or correlation that raised it."""

    set: str
    flag: str
    value: float
    evidence: str


def flag_tables(flags: Iterable[Flag], names: Sequence[str]) -> tuple[np.ndarray, pd.DataFrame]:
    """Join each set's flags, and tabulate their evidence."""
    by_set: dict[str, list[Flag]] = {name: [] for name in names}
    for flag in flags:
        by_set[flag.set].append(flag)
    rows = pd.DataFrame([flag for own in by_set.values() for flag in own], columns=list(Flag._fields))
    evidence = table({name: rows[name].to_numpy(np.float64 if name == "value" else object) for name in rows})
    return text(", ".join(flag.flag for flag in own) for own in by_set.values()), evidence


def of_one_class(flags: Iterable[Flag]) -> set[str]:
    """Find the sets that are flagged for a class of genes, such as the mitochondrial ones."""
    return {flag.set for flag in flags if flag.flag in _CLASSES}


def gene_flags(members: pd.DataFrame, genes: pd.Index, symbols: Sequence[str]) -> Iterator[Flag]:
    """Flag the sets whose core, or whose leading genes, are largely of one class or family."""
    members = members.assign(position=genes.get_indexer(pd.Index(members["gene"])))
    parts = {"core": members[members["core"]]}
    if "association" in members:  # A given list has no leading genes.
        parts["leading"] = ranked_members(members).groupby("set", observed=True).head(_LEADING_GENES)
    judged = [
        (str(name), part, positions.to_numpy())
        for part, rows in parts.items()
        for name, positions in rows.groupby("set", observed=True)["position"]
    ]
    groups = _gene_groups(symbols)
    held = set_matrix([positions for *_, positions in judged], len(genes))
    of_group = set_matrix([group for _, group in groups], len(genes))
    pairs = (held @ of_group.T).tocoo()
    sizes = held.sum(axis=1)[pairs.row]
    group_sizes = of_group.sum(axis=1)[pairs.col]
    least = np.array([_FAMILY_FRACTION if flag == "gene family" else _CLASS_FRACTION for flag, _ in groups])[pairs.col]
    large = np.flatnonzero((pairs.data >= _FEWEST_GENES) & (pairs.data / sizes >= least))
    log_pval = log_tail(pairs.data[large], np.full(len(large), len(genes)), sizes[large], group_sizes[large])
    flags: dict[tuple[str, str], Flag] = {}
    for pair in sorted(large[log_pval <= np.log(_MAX_PVAL)], key=lambda pair: (pairs.col[pair], pairs.row[pair])):
        name, part, positions = judged[pairs.row[pair]]
        flag, group = groups[pairs.col[pair]]
        shared = [symbols[position] for position in positions[np.isin(positions, group)]]
        evidence = f"{len(shared)} of the {len(positions)} {part} genes: {listing(shared, 5)}"
        flags.setdefault((name, flag), Flag(name, flag, len(shared) / len(positions), evidence))
    yield from flags.values()


def _gene_groups(symbols: Sequence[str]) -> list[tuple[str, np.ndarray]]:
    """List each class and each family of genes, with its flag."""
    prefixes = "|".join(map(re.escape, common_prefixes(symbols)))
    names = pd.Series([re.sub(f"^({prefixes})", "", symbol).upper() for symbol in symbols], dtype=object)
    if names.str.match(r"ENS[A-Z]*G\d+").mean() > 0.5:
        warn("The genes are named by Ensembl ids, so no class of genes can be flagged. Pass `gene_symbols`.")
        return []
    classes = {flag: names.str.fullmatch(pattern).to_numpy(bool) for flag, pattern in _CLASSES.items()}
    # As FTLP3 has FTL. In SSBP1 or THRAP3 the P is for a binding or associated protein.
    has_parent = names.str.extract(r"^(.{2,}[^AB])P\d+$")[0].isin(set(names)).to_numpy()
    classes["pseudogenes"] = classes["pseudogenes"] | has_parent
    # A ribosomal set needs no second flag for being one family.
    named = ~(classes["mitochondrial"] | classes["ribosomal"] | classes["haemoglobin"] | classes["dissociation"])
    families: dict[str, list[int]] = {}
    for position, name in names[named].items():
        if (stem := _FAMILY.match(name)) and stem[0] not in _NOT_FAMILIES:
            families.setdefault(stem[0], []).append(position)
    # A prefix that a fifth of all names have, as in peak1 and peak2, is a naming scheme and not a family.
    return [(flag, np.flatnonzero(held)) for flag, held in classes.items()] + [
        ("gene family", np.array(group)) for group in families.values() if len(group) <= len(names) / 5
    ]


def score_flags(result: Result, batch_key: columns.Columns | None) -> Iterator[Flag]:
    """Flag the sets that follow depth or lie in one batch."""
    tau = result.tau
    scores = result.values("scores")
    rows = scores.rows[np.isfinite(tau[scores.rows])]
    batch, batches = columns.batches(result.adata, batch_key, rows)
    fitted_rows, fitted_rates = _fitted_batches(result, rows)
    for (name, genes), alpha in zip(result.gene_lists().items(), result.member_rates, strict=True):
        if not genes or len(rows) < 3:
            continue
        rates = fitted_rates.reindex(genes).to_numpy(np.float64, copy=True)
        lost = np.isnan(rates[:, 0])  # `varm` lacks genes that were dropped since: they vary as the others do.
        rates[lost] = np.outer(alpha[lost], 1 if lost.all() else rates[~lost].sum(axis=0) / alpha[~lost].sum())
        scored = zip(fitted_rows, rates.T, strict=True)
        evidence = Activity(scores.table[name].to_numpy(np.float64)[rows], tau[rows], alpha, scored)
        r, pval = evidence.depth_correlation()
        if abs(r) >= _DEPTH_CORRELATION and pval <= _MAX_PVAL:
            yield Flag(name, "depth", r, f"r = {r:.2f} with log depth")
        if len(batches) > 1:
            found = evidence.concentration(batch)
            if found.excess >= _BATCH_EXCESS and found.pval <= _MAX_PVAL:
                shares = f"{found.of_active:.0%} of the active cells, and {found.of_all:.0%} of all"
                yield Flag(name, "batch", found.excess, f"{batches[found.batch]!r} has {shares}")


def _fitted_batches(result: Result, rows: np.ndarray) -> tuple[list[np.ndarray], pd.DataFrame]:
    """Split `rows` by the run's batches, and read the genes × batches rates. A run without batches has no rates."""
    adata = result.adata
    names = columns.column_list("batch_key", result.params.get("batch_key"))
    slot = result.keys.alpha
    if names and slot in adata.varm and all(name in adata.obs.columns for name in names):
        codes, batches = columns.batches(adata, names, rows)
        stored = result.table("batches").set_index("batch")["column"]
        if stored.index.is_unique and set(batches) <= set(stored.index):
            rates = in_memory(adata.varm[slot])[list(stored[batches])].set_axis(var_names(adata))
            return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]), rates
    if names:
        warn(f"The run's batches, {listing(names)} in `obs`, have changed since, so the flag 'batch' can miss sets.")
    return [np.arange(len(rows))], pd.DataFrame({"all": []})
