"""Every state of a result against every function that reads one: the right answer, or a clear error.

The states and the checks are in `seams`. To add a function, write a check under `@reads` there, and name what it needs.
Where a state cannot meet a need, the check must end in that state's error, with the AnnData untouched.
"""

import warnings

import pytest
from seams import files, getters, plots, tools  # noqa: F401  They fill the table.
from seams.readers import READERS
from seams.states import STATES

import lamb
from lamb.pl import _figure

READ_NO_RESULT = {lamb.tl.coherent_sets, lamb.tl.fit_thresholds, lamb.io.read_sets}


def test_every_public_function_is_in_the_table():
    public = {getattr(module, name) for module in (lamb.tl, lamb.get, lamb.pl, lamb.io) for name in module.__all__}
    assert public - READ_NO_RESULT == {function for function, _ in READERS.values()}


@pytest.fixture(autouse=True)
def _quick_figures(monkeypatch):
    """The layout and the colour bars take most of a plot's time, and have their own tests."""
    monkeypatch.setattr(_figure.Panels, "_arrange", lambda *_: None)
    monkeypatch.setattr(_figure, "colour_bar", lambda *_, **__: None)


def assert_refused(check, state, error):
    record = state.adata.uns[state.key]
    slots = list(state.adata.obsm)
    with pytest.raises((KeyError, ValueError), match=error):
        check(state)
    assert state.adata.uns[state.key] is record
    assert list(state.adata.obsm) == slots


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("name", STATES)
def test_the_right_answer_or_a_clear_error(name, reader):
    state = STATES[name]()
    possible = []
    with warnings.catch_warnings():
        if state.warns:
            warnings.filterwarnings("ignore", state.warns, lamb.LambWarning)
        for check, needs in READERS[reader][1]:
            if errors := [state.errors[need] for need in needs if need in state.errors]:
                assert_refused(check, state, errors[0])
            else:
                possible.append(check)
        if possible:
            turn = list(STATES).index(name) + list(READERS).index(reader)
            possible[turn % len(possible)](state)
