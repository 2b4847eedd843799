"""Two forms of eˣ − 1 that a loop can vectorise, which it cannot do with the library's.

Both sum a series at a fraction of x, and then double the argument with e²ˣ − 1 = (eˣ − 1)(eˣ + 1).
"""

import numpy as np

from lamb._blocks.jit.compiler import inline_kernel, kernel

_F = np.float32
#: Beyond this rate, 1 − exp(−rate) is 1 in single precision: the gene is detected for certain.
CERTAIN_RATE = _F(30)


@kernel
def expm1(x: float) -> float:
    """Compute eˣ − 1 for x ≥ 0 in double precision. The relative error is below 1e-9 up to x = 5, and x stops at 50."""
    y = min(x, 50.0) * (1 / 64)
    series = y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
    return _at_fourfold(_at_fourfold(_at_fourfold(series)))


@inline_kernel
def _at_fourfold(value: float) -> float:
    """Turn eˣ − 1 into e⁴ˣ − 1."""
    doubled = value * (value + 2)
    return doubled * (doubled + 2)


@inline_kernel
def odds_of_missing(rate: np.ndarray) -> np.ndarray:
    """Compute 1 / (exp(rate) − 1) in single precision, for a number or a vector up to `CERTAIN_RATE`.

    These are the odds that a gene with this Poisson rate is not detected. The result is good to 1e-5.
    """
    y = rate * _F(0.25) + _F(1e-15)
    # The last coefficient is a little above 1 / 720, to stand in for the terms that are left out.
    series = y * (_F(1) + y * (_F(1 / 2) + y * (_F(1 / 6) + y * (_F(1 / 24) + y * (_F(1 / 120) + y * _F(1 / 600))))))
    doubled = series * (series + _F(2))
    return _F(1) / (doubled * (doubled + _F(2)))
