"""A search that ends early gives the same model, however far its other threads got."""

import pytest

from asaem.search.conclusion import conclude
from asaem.search.quorum import quorum_of
from asaem.search.thread import SearchThread
from tests.support.fitting import prepared, searched
from tests.support.simulated import sparse_regimes

TABLE, SPEC = sparse_regimes(0, 6, 500)[0], {"response": "y", "candidates": "all", "states": 2}


def finished(training, selection):
    threads = [SearchThread(training, selection, index) for index in range(selection.search.threads)]
    for thread in threads:
        thread.run()
    return [thread.state for thread in threads]


def test_threads_beyond_an_agreeing_quorum_leave_no_mark():
    training, selection = prepared(TABLE, SPEC)
    early, late = searched(TABLE, SPEC), conclude(training, selection, finished(training, selection), {7: "It died."})
    assert (early.ranking.threads, early.ranking.threads_agreeing) == (3, 3)
    assert (early.model.to_dict(), early.ranking) == (late.model.document.to_plain(), late.ranking)


@pytest.mark.parametrize("doubt", ["differs", "was stopped"])
def test_all_threads_count_unless_the_quorum_is_of_one_mind(doubt):
    training, selection = prepared(TABLE, SPEC, search={"threads": 4})
    states = finished(training, selection)
    states[1].finished = doubt != "was stopped"
    states[1].ledger.best.criterion += doubt == "differs"
    assert conclude(training, selection, states).ranking.threads == 4


@pytest.mark.parametrize(
    ("spec", "search", "quorum"),
    [
        ({}, {"threads": 2}, 2),
        ({}, {"threads": 32}, 12),
        ({}, {"epochs": 5}, 8),
        ({}, {"method": "posterior"}, 8),
        ({"states": [1, 2, 3], "family": ["gaussian", "student_t"]}, {}, 4),
    ],
)
def test_the_quorum_follows_what_was_asked_for(spec, search, quorum):
    assert quorum_of(*prepared(TABLE, SPEC | spec, search=search)) == quorum
