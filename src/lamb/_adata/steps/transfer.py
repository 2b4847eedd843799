"""Applying a reference's model to an AnnData's cells."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from lamb._adata.input.selection import Selection
from lamb._adata.messages import listing, warn
from lamb._adata.steps.usage_model import NamedModel
from lamb._adata.steps.usages import UsageFitter
from lamb._adata.store.additions import Additions
from lamb._adata.store.keys import MODEL_COLUMNS
from lamb._adata.store.result import Result
from lamb._core import logger
from lamb._core.arrays import ratio_or_zero
from lamb._core.usage.solving import Solved
from lamb._core.usage.transfer import NEW, Transfer, transfer

#: A set is named in a warning if the genes that were used hold less than this fraction of its weight.
_LOW_COVERAGE = 0.5
#: Filled-in zeros are only logged if they hold less than this fraction of each spectrum, as between two annotations.
_NEGLIGIBLE_WEIGHT = 0.05


@dataclass(frozen=True)
class Reference:
    """A stored result with its `whole` model, and the part of that which the selected genes `matched`."""

    result: Result
    whole: NamedModel
    matched: NamedModel

    @classmethod
    def for_genes(cls, result: Result, whole: NamedModel, selection: Selection) -> Self:
        return cls(result, whole, whole.matched(selection))

    def renamed(self, members: pd.DataFrame) -> pd.DataFrame:
        """Give some members the names that their genes have in the reference."""
        names = dict(zip(self.matched.genes, self.whole.genes[self.matched.origins], strict=True))
        return members.assign(gene=[names.get(gene) for gene in members["gene"]])

    def apply(self, fitter: UsageFitter, ids: list[str], members: pd.DataFrame) -> Additions:
        """Compute the usages of some of the sets, given all of them, and copy what the reference says of those.

        The `members` have their genes under the reference's names.
        """
        matched = self.matched
        batch, batch_names = fitter.batches()
        namesakes = matched.namesakes(batch_names)
        genes = fitter.genes.get_indexer(pd.Index(matched.genes))
        found = transfer(matched.model, fitter.counts(), genes, batch, namesakes, fitter.threshold)
        _log_batches(batch_names, namesakes, found)
        self._report_filled_zeros(fitter, batch_names, found.measured)
        coverage = self._report_coverage(ids, found.measured)
        if matched.model.scale is None:
            logger.info("To tell which cells are unexplained, run lamb.tl.fit_usage on this older reference first.")

        usage = found.solved.usage
        if ids != matched.ids:
            usage = np.take(usage, matched.columns(ids), axis=1)
        sets = self.result.sets.set_index("set").loc[ids]
        copied = {name: sets[name].to_numpy() for name in ("top_genes", "parent", *MODEL_COLUMNS) if name in sets}
        weights = dict(zip(member_pairs(self.result.members), self.result.members["weight"], strict=True))
        return replace(
            fitter.per_cell(Solved(usage, found.solved.unexplained), matched, ids),
            sets=copied | {"weight_matched": coverage},
            members={"weight": np.array([weights.get(pair, 0) for pair in member_pairs(members)], np.float64)},
        )

    def _report_filled_zeros(self, fitter: UsageFitter, batch_names: list[str], measured: np.ndarray) -> None:
        if measured.all():
            return
        model = self.matched.model
        lost = ~measured @ model.weights
        lost[:, 0] = ~measured @ model.background.mean(axis=0)
        is_affected = (ratio_or_zero(lost, model.masses[0]) >= _NEGLIGIBLE_WEIGHT).any(axis=1)
        if not is_affected.any():
            logger.info("%d genes are never detected, and are taken as not measured.", (~measured).any(axis=0).sum())
            return
        genes = np.flatnonzero(~measured[is_affected].all(axis=0))
        highest_first = genes[np.argsort(-model.background[0, genes], kind="stable")]
        is_everywhere = not measured[:, genes].any()
        batches = [] if is_everywhere else [batch_names[number] for number in np.flatnonzero(is_affected)]
        fitter.warn_of_filled_zeros(list(self.matched.genes[highest_first]), "the reference", batches)

    def _report_coverage(self, ids: list[str], measured: np.ndarray) -> np.ndarray:
        """Compute the fraction of each set's weight that was used in every batch, and warn where that is low."""
        columns = self.whole.columns(ids) + 1
        whole = self.whole.model
        matched = self.matched.model
        total = np.ones(len(self.whole.genes)) @ whole.weights
        coverage = ratio_or_zero((measured.astype(np.float64) @ matched.weights).min(axis=0), total)[columns]

        is_used = measured.any(axis=0)
        message = (
            f"{is_used.sum():,} of the reference's {len(self.whole.genes):,} genes matched, and "
            f"{np.count_nonzero(np.diff(matched.weights.indptr)[is_used]):,} of the "
            f"{np.count_nonzero(np.diff(whole.weights.indptr)):,} that are in its sets."
        )
        is_low = (coverage < _LOW_COVERAGE) & (total[columns] > 0)
        if low := [f"{ids[position]}: {coverage[position]:.0%}" for position in np.flatnonzero(is_low)]:
            warn(f"{message} Low coverage, under half of the weight, in {listing(low)}. With none, a set is NaN.")
        else:
            logger.info("%s", message)
        return coverage


def member_pairs(members: pd.DataFrame) -> list[tuple[str, str]]:
    """List each member's set and gene."""
    return list(zip(members["set"], members["gene"], strict=True))


def _log_batches(names: list[str], namesakes: np.ndarray, found: Transfer) -> None:
    if known := [names[number] for number in np.flatnonzero(found.is_known)]:
        logger.info("The batches %s are taken to be the reference's of those names.", listing(known))
    if unlike := [names[number] for number in np.flatnonzero((namesakes != NEW) & ~found.is_known)]:
        logger.info("The batches %s are taken to be new: only their names are like the reference's.", listing(unlike))
