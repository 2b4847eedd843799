"""The calibrated test of each gene against a set.

Given the set's score S, Σⱼ UⱼₖSⱼ is a weighted sum of independent Bernoulli variables, with variance
Σ S² θ(1 − θ) and third cumulant Σ S³ θ(1 − θ)(1 − 2θ).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from lamb._blocks.block import Block, spans
from lamb._core.refined.residuals import Columns, Residuals, Scores, product_sums
from lamb._core.refined.tails import normal_scores
from lamb._core.search import set_matrix

_SETS_AT_ONCE = 32


@dataclass(frozen=True)
class Tested:
    """Every gene k against a set A."""

    genes: np.ndarray
    #: ψ(k, A₋ₖ).
    association: np.ndarray
    #: Its second and third cumulant, if the gene is independent of the set.
    variance: np.ndarray
    third: np.ndarray

    @cached_property
    def z(self) -> np.ndarray:
        return normal_scores(self.association, self.variance, self.third)

    @property
    def level(self) -> float:
        """The members' mean association."""
        return float(self.association[self.genes].mean())

    @property
    def shared_variance(self) -> float:
        """By how many genes' worth the variance along the set exceeds that of independent genes."""
        return self.level * (len(self.genes) - 1)


def gene_statistics(
    residuals: Residuals, sets: Sequence[np.ndarray], then: Callable[[Tested], Any] | None = None
) -> list[Any]:
    """Test all genes against each set in one pass, and give the results, or what `then` makes of them."""
    n_genes = residuals.cells.n_genes
    jobs = [(sets[part], residuals.scores(set_matrix(sets[part], n_genes))) for part in spans(len(sets), _SETS_AT_ONCE)]
    finish = partial(_finish, residuals.columns, residuals.remaining, then)
    return [result for job in residuals.cells.sum_each(_sums, jobs, finish, "Testing") for result in job]


def _sums(block: Block, job: tuple[Sequence[np.ndarray], Scores]) -> tuple[Any, ...]:
    nodes = job[1].nodes
    theta = nodes.theta(block)
    scores = job[1](block, theta)
    variance, squares = theta * (1 - theta), scores * scores
    return (
        product_sums(nodes, block, theta, scores),
        nodes.sum_over_cells(block, variance, squares),
        nodes.sum_over_cells(block, variance * (1 - 2 * theta), squares * scores),
        squares.sum(axis=0),
    )


def _finish(
    columns: Columns,
    remaining: np.ndarray,
    then: Callable[[Tested], Any] | None,
    sums: tuple[Any, ...],
    job: tuple[Sequence[np.ndarray], Scores],
) -> list[Any]:
    scale = np.sqrt(columns.misfit) / columns.norm
    totals = columns.products(sums[0]).T.copy()
    variances = ((columns.node_weights @ sums[1]) * (scale**2)[:, None]).T.copy()
    thirds = ((columns.node_weights @ sums[2]) * (scale**3)[:, None]).T.copy()
    results = []
    for genes, total, variance, third, squares in zip(job[0], totals, variances, thirds, sums[3], strict=True):
        # A member is tested against the others, whose score is taken to have the shape of S, at its own norm.
        total[genes] -= remaining[genes]
        shrink = np.maximum(1 - (2 * total[genes] + remaining[genes]) / max(squares, 1e-9), 0) * (len(genes) > 1)
        variance[genes] *= shrink
        third[genes] *= shrink**1.5
        mean = np.full(len(total), 1 / len(genes))
        mean[genes] = 1 / max(len(genes) - 1, 1)
        tested = Tested(genes, total * mean, variance * mean * mean, third * mean * mean * mean)
        results.append(tested if then is None else then(tested))
    return results
