"""Tools: finding sets, and what comes after."""

from lamb.tl._annotate_sets import annotate_sets
from lamb.tl._associate_sets import associate_sets
from lamb.tl._call_cells import call_cells
from lamb.tl._coherent_sets import coherent_sets
from lamb.tl._edit_sets import edit_sets
from lamb.tl._fit_thresholds import fit_thresholds
from lamb.tl._fit_usage import fit_usage
from lamb.tl._latent_association import latent_association
from lamb.tl._match_sets import match_sets
from lamb.tl._rank_sets_groups import rank_sets_groups
from lamb.tl._score_sets import score_sets
from lamb.tl._set_recurrence import set_recurrence
from lamb.tl._set_stability import set_stability
from lamb.tl._spatial_sets import spatial_sets
from lamb.tl._test_sets import test_sets

__all__ = [
    "annotate_sets",
    "associate_sets",
    "call_cells",
    "coherent_sets",
    "edit_sets",
    "fit_thresholds",
    "fit_usage",
    "latent_association",
    "match_sets",
    "rank_sets_groups",
    "score_sets",
    "set_recurrence",
    "set_stability",
    "spatial_sets",
    "test_sets",
]
