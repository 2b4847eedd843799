"""Signs in a set's scores that it is technical."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, ndtr

from lamb._core.model.scores import expected_count

#: The cell at this rank from the top sets the scale of a set's activity, so that a few doublets do not.
_SCALE_RANK = 10
#: A cell is active if it reaches this fraction of that cell's activity.
_ACTIVE_FRACTION = 1 / 3


@dataclass(frozen=True)
class Concentration:
    """The batch that a set's active cells favour most, and its share of them and of all cells."""

    batch: int
    of_active: float
    of_all: float
    #: Binomial, and multiplied by the number of batches.
    pval: float

    @property
    def excess(self) -> float:
        """0 if the batch has its fair share of the active cells, and 1 if it has them all."""
        return (self.of_active - self.of_all) / (1 - self.of_all)


class Activity:
    """How many of a set's genes each cell has, against how many its depth predicts."""

    def __init__(
        self, scores: np.ndarray, tau: np.ndarray, alpha: np.ndarray, scored: Iterable[tuple[np.ndarray, np.ndarray]]
    ) -> None:
        """Take the members' rates in all cells and, as `scored`, each fitted batch's cells with its own rates.

        A score compares a cell with its batch. Undoing that shows what batches differ in.
        """
        self._tau = tau
        self._expected = expected_count(tau, alpha)
        self._detected = np.empty(len(tau))
        for rows, rates in scored:
            self._detected[rows] = expected_count(tau[rows] * (np.exp2(scores[rows]) - 1), rates)

    def depth_correlation(self) -> tuple[float, float]:
        """Correlate detected / expected with log τ, and return r and its p-value.

        The score itself would not do: a small set's is 0 in most shallow cells, whatever its genes do.
        """
        ratio = self._detected / self._expected
        log_tau = np.log(self._tau)
        if min(ratio.std(), log_tau.std()) < 1e-6:
            return 0.0, 1.0
        r = float(np.corrcoef(ratio, log_tau)[0, 1])
        return r, 2 * float(ndtr(-abs(r) * np.sqrt(len(ratio) - 1)))

    def concentration(self, batch: np.ndarray) -> Concentration:
        """Find the batch that holds most of the active cells, beyond its share of all cells.

        A cell's excess is (detected − expected) / √expected. Active cells reach a third of the tenth largest.
        """
        excess = (self._detected - self._expected) / np.sqrt(self._expected)
        top = np.sort(excess)[-_SCALE_RANK:][0]
        sizes = np.bincount(batch)
        is_active = excess >= min(_ACTIVE_FRACTION * top, top)
        active = np.bincount(batch[is_active], minlength=len(sizes))
        of_active = active / active.sum()
        of_all = sizes / sizes.sum()
        best = int(np.argmax((of_active - of_all) / (1 - of_all)))
        pval = bdtrc(active[best] - 1, active.sum(), of_all[best]) * len(sizes)
        return Concentration(best, of_active[best], of_all[best], min(pval, 1))
