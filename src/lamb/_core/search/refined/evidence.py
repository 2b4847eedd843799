"""The test of a whole core, which pays for having chosen it among all sets of its size."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, gammaln, log_ndtr

from lamb._blocks.bits.block import Block, spans
from lamb._blocks.jit.compiler import kernel
from lamb._core.model.exponentials import expm1
from lamb._core.model.residuals import Residuals, Signals
from lamb._core.model.tails import normal_scores
from lamb._core.search.refined import constants
from lamb._core.search.refined.axes import gene_weights

#: This many cores share one read of the basis.
_CORES_AT_ONCE = 8


@dataclass(frozen=True)
class Hypothesis:
    """That some genes are independent, given the basis and the signals of a core's rivals."""

    genes: np.ndarray
    #: The regression of each gene's residuals on the signals.
    slopes: np.ndarray
    #: A direction of the basis that is not given.
    freed: np.ndarray | None = None
    #: The fraction of the genes' association that counts as evidence.
    trusted: float = 1.0


class Evidence(NamedTuple):
    """What speaks against a `Hypothesis`."""

    #: The log of how many sets of this size chance would make as coherent.
    log_chance: float
    #: The genes' median robust z.
    robust_z: float


def core_tests(residuals: Residuals, hypotheses: Sequence[Hypothesis], signals: Signals) -> list[Evidence]:
    """Test each hypothesis, all in one pass.

    Each of its m genes is tested against the sum of those before it. If the genes are independent, so are these normal
    scores. The score against i genes grows as √i in a weak set, so they are added with those weights, as in Stouffer's
    method. The tail of that sum then pays for the choice of the genes.
    A gene's robust z is Σ Uₖ S₋ₖ / √Σ (Uₖ S₋ₖ)², which takes its variance from the cells, as the paper's s² does.
    """
    columns = residuals.columns
    parts = []
    for hypothesis in hypotheses:
        genes = hypothesis.genes
        slopes = np.hstack([residuals.loadings_without(genes, hypothesis.freed), hypothesis.slopes], dtype=np.float32)
        parts.append(_Genes(genes, residuals.alpha[genes], 1 / columns.norm[genes], slopes))
    weights = gene_weights(residuals)
    found = []
    for hypothesis, part, sums in zip(
        hypotheses, parts, residuals.cells.sum(partial(_sums, signals, parts)), strict=True
    ):
        scale = np.sqrt(columns.misfit[part.genes]) * part.scale
        z = normal_scores(sums.with_earlier, sums.variance * scale**2, sums.third * scale**3)[1:]
        gain = np.sqrt(np.arange(1, len(z) + 1))
        combined = hypothesis.trusted * (gain @ z) / np.linalg.norm(gain)
        log_chance = float(log_ndtr(-combined) + log_choices(part.genes, weights))
        robust_z = np.median(sums.with_others / np.sqrt(np.maximum(sums.squares, 1e-300)))
        found.append(Evidence(log_chance, float(robust_z)))
    return found


def log_choices(sets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Compute the price of having chosen each set, a row of m genes: −log of its share of the significance level.

    The sets of size m get 1 / m² of the level, and the smallest ones less. Half of that is spread evenly over them. The
    other half is spread by the product of the genes' squared weights, since a weak program can only be seen in genes
    that show a fold change.
    """
    n_genes, size = len(weights), sets.shape[-1]
    evenly = np.log(n_genes + 1) + betaln(n_genes - size + 1, size + 1)
    by_weight = gammaln(size + 1) + np.log(weights[sets] ** 2 / (weights @ weights)).sum(axis=-1)
    share = constants.SHARE_OF_SMALL_CORES if size < constants.SMALL_CORE else 1 / size**2
    return -np.log(share / 2) - np.logaddexp(evenly, by_weight)


class _Genes(NamedTuple):
    genes: np.ndarray
    alpha: np.ndarray
    scale: np.ndarray
    #: The regression of their residuals on the basis and the signals.
    slopes: np.ndarray


class _Sums(NamedTuple):
    """Per gene: its product with the genes before it, with two cumulants; and with all others, with its squares."""

    with_earlier: np.ndarray
    variance: np.ndarray
    third: np.ndarray
    with_others: np.ndarray
    squares: np.ndarray


def _sums(signals: Signals, parts: list[_Genes], block: Block) -> tuple[_Sums, ...]:
    features = np.hstack([block["basis"], signals(block)], dtype=np.float32)
    results = []
    for group in spans(len(parts), _CORES_AT_ONCE):
        projections = np.vstack([part.slopes for part in parts[group]]) @ features.T
        starts = np.cumsum([len(part.genes) for part in parts[group]])[:-1]
        for part, u in zip(parts[group], np.split(projections, starts), strict=True):
            out = np.zeros((len(_Sums._fields), len(u)))
            running = np.zeros(block.n_cells)
            detected = block.dense(part.genes)
            _against_earlier(detected, part.alpha, part.scale, block["tau"], block["batch"], u, running, out)
            _against_others(u, running, out)
            results.append(_Sums(*out))
    return tuple(results)


@kernel
def _against_earlier(
    detected: np.ndarray,
    alpha: np.ndarray,
    scale: np.ndarray,
    tau: np.ndarray,
    batch: np.ndarray,
    u: np.ndarray,
    running: np.ndarray,
    out: np.ndarray,
) -> None:
    """Turn rows of `u` from projections into residuals, add them to `running`, and fill the first three sums."""
    theta = np.empty(len(tau))
    for i in range(len(alpha)):
        row, unit = u[i], scale[i]
        for j in range(len(theta)):
            theta[j] = alpha[i, np.uint32(batch[j])] * tau[j]
        for j in range(len(theta)):
            odds = expm1(theta[j])
            theta[j] = odds / (1 + odds)
        product, variance, third = 0.0, 0.0, 0.0
        for j in range(len(running)):
            p, before = theta[j], running[j]
            residual = (detected[i, j] - p) * unit - row[j]
            spread = before * before * p * (1 - p)
            product += residual * before
            variance += spread
            third += spread * before * (1 - 2 * p)
            row[j], running[j] = residual, before + residual
        out[0, i], out[1, i], out[2, i] = product, variance, third


@kernel
def _against_others(u: np.ndarray, signal: np.ndarray, out: np.ndarray) -> None:
    for k in range(out.shape[1]):
        product, squares = 0.0, 0.0
        for j in range(len(signal)):
            term = u[k, j] * (signal[j] - u[k, j])
            product += term
            squares += term * term
        out[3, k], out[4, k] = product, squares
