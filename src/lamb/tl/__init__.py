"""Tools: finding sets, and what comes after."""

from lamb.tl._coherent_sets import coherent_sets
from lamb.tl._fit_thresholds import fit_thresholds
from lamb.tl._latent_association import latent_association

__all__ = ["coherent_sets", "fit_thresholds", "latent_association"]
