"""False sets made of a true set's rarest, or commonest, genes."""

import numpy as np

from lamb._core.refined.statistic import Tested

_ECHO_CORRELATION = 0.6
_FEWEST_TO_CORRELATE = 11


def is_echo(tested: Tested, parent: np.ndarray) -> bool:
    """Tell whether a core only repeats the set with the members `parent`.

    Rare and common genes follow different curves of one activity, which a linear score does not remove. Such an
    echo draws on the parent's members by their rate alone, so neighbours in rate, and hence in number, agree.
    """
    if len(parent) < _FEWEST_TO_CORRELATE or np.isin(tested.genes, parent).mean() < 0.5:
        return False
    pull = tested.association[np.sort(parent)]
    return bool(np.corrcoef(pull[1:], pull[:-1])[0, 1] > _ECHO_CORRELATION)
