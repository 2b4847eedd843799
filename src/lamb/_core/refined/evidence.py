"""The test of a whole core, which pays for having chosen it among all sets of its size."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import betaln, log_ndtr

from lamb._blocks.block import Block
from lamb._core.refined.residuals import Residuals, Scores, thetas
from lamb._core.refined.tails import normal_scores


@dataclass(frozen=True)
class Claim:
    """That some genes go together, given the basis and some other scores."""

    genes: np.ndarray
    #: The regression of each gene's residuals on the other scores.
    slopes: np.ndarray
    #: A bar for the genes' median z with the paper's s², which a few cells cannot reach however extreme they are.
    least_robust_z: float


def convincing(residuals: Residuals, claims: Sequence[Claim], others: Scores, level: float) -> list[bool]:
    """Tell which claims beat the best that chance offers among all sets of their size.

    Each gene is tested against the sum of those before it. If the genes are independent, so are these p-values,
    and Fisher's sum of −log p has a gamma distribution. Its tail is multiplied by the number of sets of that size.
    """
    columns = residuals.columns
    parts = [(c, residuals.alpha[c.genes], columns.norm[c.genes], residuals.loadings[c.genes]) for c in claims]
    verdicts = []
    for claim, sums in zip(claims, residuals.cells.sum(partial(_sums, others, parts)), strict=True):
        scale = np.sqrt(columns.misfit[claim.genes]) / columns.norm[claim.genes]
        z = normal_scores(sums[0], sums[1] * scale**2, sums[2] * scale**3)[1:]
        by_chance = _log_gamma_tail(-log_ndtr(-z).sum(), len(z)) + _log_choose(len(columns.norm), len(claim.genes))
        steady = np.median(sums[3] / np.sqrt(np.maximum(sums[4], 1e-300))) > claim.least_robust_z
        verdicts.append(bool(by_chance <= np.log(level) and steady))
    return verdicts


def _sums(others: Scores, parts: list[tuple], block: Block) -> tuple[np.ndarray, ...]:
    scores, basis = others(block).T, block["basis"].T.astype(np.float64)
    sums = []
    for claim, alpha, norm, loadings in parts:
        theta = thetas(block, alpha)
        used = claim.slopes.any(axis=0)
        u = (block.dense(claim.genes) - theta) / norm[:, None] - loadings @ basis - claim.slopes[:, used] @ scores[used]
        running = np.cumsum(u, axis=0)
        before, with_rest = running - u, u * (running[-1] - u)
        spread = before * before * theta * (1 - theta)
        terms = u * before, spread, spread * before * (1 - 2 * theta), with_rest, with_rest * with_rest
        sums.append(np.array([term.sum(axis=1) for term in terms]))
    return tuple(sums)


def _log_gamma_tail(x: float, shape: int) -> float:
    """Give Chernoff's bound, which does not underflow."""
    return shape - x + shape * np.log(x / shape) if x > shape else 0.0


def _log_choose(n: int, k: int) -> float:
    return float(-np.log(n + 1) - betaln(n - k + 1, k + 1))
