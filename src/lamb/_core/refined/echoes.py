"""False sets made of a true set's rarest, or commonest, genes."""

from collections.abc import Sequence

import numpy as np

from lamb._core.refined.statistic import Tested

_ECHO_CORRELATION = 0.6
_FEWEST_TO_CORRELATE = 11
_ROBUST_Z = 2.0
_WITHIN = 0.9


def is_echo(tested: Tested, parent: np.ndarray) -> bool:
    """Tell whether a core only repeats the set with the members `parent`.

    Rare and common genes follow different curves of one activity, which a linear score does not remove. Such an
    echo draws on the parent's members by their rate alone, so neighbours in rate, and hence in number, agree.
    """
    if len(parent) < _FEWEST_TO_CORRELATE or np.isin(tested.genes, parent).mean() < 0.5:
        return False
    pull = tested.association[np.sort(parent)]
    return bool(np.corrcoef(pull[1:], pull[:-1])[0, 1] > _ECHO_CORRELATION)


def least_robust_z(core: np.ndarray, parents: Sequence[np.ndarray]) -> float:
    """Give the z that a core must reach with the paper's s², under the earlier sets with the members `parents`.

    Under a found set, genes vary more than the model says: its rare members meet by chance in its few most active
    cells. A core picked from among one set's members must therefore beat the largest z that so many genes give.
    """
    sizes = [len(parent) for parent in parents if np.isin(core, parent).mean() >= _WITHIN]
    return max([_ROBUST_Z, *np.sqrt(2 * np.log(sizes))]) if parents else -np.inf
