"""The linear model behind every test of groups and traits: value = mean + covariates · slopes + noise.

It is fitted by least squares to many columns of values at once, from their sums of squares and products. Those can be
added and subtracted, so a reference that thousands of groups share is summed only once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lamb._core.arrays import Rows, ratio_or_zero

#: Covariates have a scale of about 1. A variance below this is rounding error, which stays under 1e-13.
_ROUNDING = 1e-10
#: This keeps t finite where the values do not vary at all.
_LEAST_VARIANCE = 1e-24
_NEARLY_ONE = 1 - 1e-12

TOO_FEW = "too few"
CONFOUNDED = "confounded"


class Untestable(Exception):
    """The design allows no test. The one argument is the reason."""


@dataclass(frozen=True)
class Moments:
    """The means of covariates z and values y over some units, and their sums of products about those means."""

    n: int
    z: np.ndarray
    y: np.ndarray
    #: Covariates × covariates, covariates × columns of values, and a sum of squares for each column.
    zz: np.ndarray
    zy: np.ndarray
    yy: np.ndarray

    @classmethod
    def of(cls, covariates: Rows, values: np.ndarray) -> Moments:
        """Summarise units × covariates, which may be sparse, and units × columns of values."""
        n = len(values)
        z = covariates.sum(axis=0) / max(n, 1)
        y = values.sum(axis=0) / max(n, 1)
        centred = values - y
        products = covariates.T @ covariates
        if not isinstance(products, np.ndarray):
            products = products.toarray()
        squares = np.einsum("ij,ij->j", centred, centred)
        return cls(n, z, y, products - n * np.outer(z, z), covariates.T @ centred, squares)

    def __add__(self, other: Moments) -> Moments:
        return self._joined(other, 1)

    def __sub__(self, part: Moments) -> Moments:
        return self._joined(part, -1)

    def _joined(self, other: Moments, sign: int) -> Moments:
        n = self.n + sign * other.n
        share = sign * other.n / max(n, 1)
        z_gap = other.z - self.z
        y_gap = other.y - self.y
        weight = self.n * share
        return Moments(
            n,
            self.z + share * z_gap,
            self.y + share * y_gap,
            self.zz + sign * other.zz + weight * np.outer(z_gap, z_gap),
            self.zy + sign * other.zy + weight * np.outer(z_gap, y_gap),
            self.yy + sign * other.yy + weight * y_gap**2,
        )

    @property
    def variance(self) -> np.ndarray:
        return np.maximum(self.yy / max(self.n - 1, 1), _LEAST_VARIANCE)

    def residual_squares(self, slopes: np.ndarray) -> np.ndarray:
        """Sum the squares that are left of each column after these slopes, which are covariates × columns."""
        return self.yy - (slopes * (2 * self.zy - self.zz @ slopes)).sum(axis=0)


@dataclass(frozen=True)
class Estimate:
    """For each column of values: an estimate, its t statistic, and the degrees of freedom of that."""

    value: np.ndarray
    t: np.ndarray
    freedom: np.ndarray | float
    #: The variance about the fit, summed over the sides.
    variance: np.ndarray


def mean_difference(first: Moments, second: Moments | None = None, *, at_least_pooled: bool = False) -> Estimate:
    """Test the first side's mean less the second's, at equal covariates. Without a second side, test it against 0.

    The sides share the slopes, and each has its own variance. Without covariates this is Welch's test, or the t test
    of one sample. With `at_least_pooled`, the variance is pooled wherever that gives the larger standard error.
    """
    sides = [first] if second is None else [first, second]
    sizes = np.array([side.n for side in sides])
    if sizes.min() < 2:
        raise Untestable(TOO_FEW)
    z_gap = first.z if second is None else first.z - second.z
    y_gap = first.y if second is None else first.y - second.y
    inverse, constant = _pseudo_inverse(_total([side.zz for side in sides]), sizes.sum())
    if np.sum((z_gap @ constant) ** 2) > _ROUNDING:
        # Some combination of the covariates differs between the sides and never within one, so it has no slope.
        raise Untestable(CONFOUNDED)
    freedoms = np.array([side.n - 1 - np.vdot(inverse, side.zz) for side in sides])
    if freedoms.min() < np.sqrt(_ROUNDING):
        raise Untestable(TOO_FEW)

    slopes = inverse @ _total([side.zy for side in sides])
    gap = y_gap - z_gap @ slopes
    squares = np.array([side.residual_squares(slopes) for side in sides])
    variances = np.maximum(squares / freedoms[:, None], _LEAST_VARIANCE)
    # The gap is a weighted sum of the units' values. These are each side's sums of the squared weights.
    direction = inverse @ z_gap
    weights = np.array([1 / side.n + direction @ side.zz @ direction for side in sides])
    errors = weights[:, None] * variances
    if at_least_pooled:
        pooled = np.outer(weights, freedoms @ variances / freedoms.sum())
        errors = np.where(pooled.sum(axis=0) > errors.sum(axis=0), pooled, errors)
    error = errors.sum(axis=0)
    satterthwaite = error**2 / (errors**2 / freedoms[:, None]).sum(axis=0)
    return Estimate(gap, gap / np.sqrt(error), satterthwaite, variances.sum(axis=0))


def partial_correlation(units: Moments) -> Estimate:
    """Test the values' correlation with the first covariate, given the others. It is 0 for constant values."""
    if units.n < 3:
        raise Untestable(TOO_FEW)
    inverse, constant = _pseudo_inverse(units.zz[1:, 1:], units.n)
    on_others = inverse @ units.zz[1:, 0]
    own_squares = units.zz[0, 0] - on_others @ units.zz[1:, 0]
    if own_squares <= _ROUNDING * units.n:
        raise Untestable(CONFOUNDED)
    rank = len(inverse) - constant.shape[1]
    freedom = units.n - 2 - rank
    if freedom < 1:
        raise Untestable(TOO_FEW)

    products = units.zy[0] - on_others @ units.zy[1:]
    squares = units.yy - (units.zy[1:] * (inverse @ units.zy[1:])).sum(axis=0)
    varies = squares > _ROUNDING * units.yy + _LEAST_VARIANCE
    r = ratio_or_zero(products, np.sqrt(own_squares * np.where(varies, squares, 0)))
    r = np.clip(r, -_NEARLY_ONE, _NEARLY_ONE)
    return Estimate(r, r * np.sqrt(freedom / (1 - r * r)), freedom, squares * (1 - r * r) / freedom)


def _total(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return sum(arrays[1:], start=arrays[0])


def _pseudo_inverse(products: np.ndarray, n_units: int) -> tuple[np.ndarray, np.ndarray]:
    """Invert the covariates' sums of products. Also return, as columns, their combinations that do not vary."""
    eigenvalues, vectors = np.linalg.eigh(products)
    varies = eigenvalues > _ROUNDING * n_units
    return (vectors[:, varies] / eigenvalues[varies]) @ vectors[:, varies].T, vectors[:, ~varies]
