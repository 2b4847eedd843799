"""The two kinds of false set that a true one gives rise to."""

import numpy as np

from lamb._core.refined.statistic import Tested

_BACKGROUND_SHARE = 0.1
_ECHO_CORRELATION = 0.6
_FEWEST_TO_CORRELATE = 11


def resembles_background(tested: Tested, sensitivity: np.ndarray, taken: np.ndarray) -> bool:
    """Tell whether the typical gene outside the stronger cores, `taken`, rises with the set too.

    Strong sets leak into τ, so all other genes seem to rise and fall together. Association over sensitivity is the
    change in log τ that would explain a gene; a refit of τ on the free genes would make their typical change.
    """
    shift = tested.association / sensitivity
    free = np.ones(len(shift), bool)
    free[taken], free[tested.genes] = False, True
    typical = np.quantile(shift[free], 0.5, weights=sensitivity[free] ** 2, method="inverted_cdf")
    return bool(typical > _BACKGROUND_SHARE * np.median(shift[tested.genes]))


def is_echo(tested: Tested, parent: np.ndarray) -> bool:
    """Tell whether a core is only the rarest, or the commonest, genes of the set with the members `parent`.

    Rare and common genes follow different curves of one activity, which a linear score does not remove. Such an
    echo draws on the parent's members by their rate alone, so neighbours in rate, and hence in number, agree.
    """
    if len(parent) < _FEWEST_TO_CORRELATE or np.isin(tested.genes, parent).mean() < 0.5:
        return False
    pull = tested.association[np.sort(parent)]
    return bool(np.corrcoef(pull[1:], pull[:-1])[0, 1] > _ECHO_CORRELATION)
