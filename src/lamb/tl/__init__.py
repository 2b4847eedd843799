"""Tools: finding sets, and what comes after."""

from lamb.tl._coherent_sets import coherent_sets
from lamb.tl._fit_thresholds import fit_thresholds
from lamb.tl._latent_association import latent_association
from lamb.tl._rank_sets_groups import rank_sets_groups
from lamb.tl._score_sets import score_sets
from lamb.tl._set_stability import set_stability
from lamb.tl._test_sets import test_sets

__all__ = [
    "coherent_sets",
    "fit_thresholds",
    "latent_association",
    "rank_sets_groups",
    "score_sets",
    "set_stability",
    "test_sets",
]
