"""Programs that both searches find."""

from lamb._core.model.residuals import Residuals
from lamb._core.search.levels import constants as level_constants
from lamb._core.search.refined import constants
from lamb._core.search.refined.echoes import beyond_curves
from lamb._core.search.refined.known import Known, activities_of
from lamb._core.search.refined.profiles import profiles
from lamb._core.search.refined.selection import AXIS_ROUND
from lamb._core.search.results import Findings, FoundSet


def not_repeated(residuals: Residuals, found: Findings, *, is_panel: bool) -> list[int]:
    """Locate the sets that have an activity of their own beside those of the other search that have more evidence.

    A marker's pair always stays: the two genes have only their class in common, and the subtype shows in the marker.
    """
    activities = activities_of(profiles(residuals, [one.core_genes for one in found.sets]), residuals)
    # On a panel, a subtype's few markers are each shared with some other type, so two sets would explain it.
    most = 1 if is_panel else constants.EXPLAINING_SETS
    known = {False: Known(), True: Known()}
    kept = []
    with_parent = {}
    for position in sorted(range(len(found.sets)), key=lambda i: _precedence(found.sets[i])):
        one = found.sets[position]
        activity = activities[position]
        if one.status == "marker":
            kept.append(position)
        elif known[not one.by_level].unexplained(activity, most) >= constants.OWN_VARIANCE:
            kept.append(position)
            known[one.by_level] = known[one.by_level].plus(activity)
            if one.by_level and not is_panel and (parent := known[False].parent(activity)):
                with_parent[position] = (activity, parent)
    # A very strong program's abundant genes are high only where it peaks, which is a curve of its activity.
    own = dict(zip(with_parent, beyond_curves(residuals, list(with_parent.values())), strict=True))
    return [position for position in sorted(kept) if own.get(position, 1) >= constants.OWN_VARIANCE_OF_TYPE]


def _precedence(found: FoundSet) -> float:
    is_main = not found.by_level and found.round < AXIS_ROUND
    return -found.evidence * (level_constants.MAIN_SET_ADVANTAGE if is_main else 1)
