"""Data with a known answer."""

from lamb.datasets._market_basket import market_basket
from lamb.datasets._simulate import simulate

__all__ = ["market_basket", "simulate"]
