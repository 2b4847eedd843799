"""Each message about the input or a stored result is provoked, and the remedy that it names is applied.

Where a message spells out code, that very code is run. After the remedy, any warning is an error.
"""

import re
from types import SimpleNamespace

import pytest
from remedies import input_cases, result_cases
from remedies.applying import give
from remedies.provoking import FIT, SEARCH, Call, counts

import lamb
from lamb._core.model import thresholds

#: For each case: a pattern of its message, the way to provoke it, and each remedy that it names.
CASES = dict(**input_cases.CASES, **result_cases.CASES)


@pytest.fixture(scope="module")
def _mine():
    return SEARCH(counts(), key_added="mine", copy=True)


def message_of(call, pattern):
    """Return the error, or the warning that the test settings turn into one."""
    with pytest.raises((ValueError, KeyError, TypeError, lamb.LambWarning)) as caught:
        call()
    message = caught.value.args[0]
    assert re.search(pattern, message), message
    return message


@pytest.mark.filterwarnings("ignore:Only 1.. cells take part")
@pytest.mark.parametrize(("name", "remedy"), [(name, i) for name, case in CASES.items() for i in range(len(case) - 2)])
def test_the_remedy_works(_mine, tmp_path, name, remedy):
    pattern, provoke, *remedies = CASES[name]
    call = provoke(SimpleNamespace(adata=_mine.copy(), folder=tmp_path))
    remedies[remedy](call, message_of(call, pattern))()


def test_a_fit_that_does_not_settle_takes_given_depths(monkeypatch):
    monkeypatch.setattr(thresholds, "_MAX_STEPS", 1)
    call = Call(FIT, counts())
    give("`depth`", depth="size")(call, message_of(call, "still moved"))()
    assert call.adata.uns["lamb"]["fit"]["converged"]
