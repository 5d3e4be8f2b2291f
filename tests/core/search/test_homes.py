"""However few the threads, a search tries every family with every number of states."""

import itertools

import numpy as np

import asaem
from asaem.search.homes import homes_of


def test_the_least_epochs_reach_every_family_and_number_of_states():
    for n_threads, n_counts, n_families in itertools.product(range(1, 14), range(1, 6), range(1, 5)):
        counts = list(range(1, n_counts + 1))
        threads = [homes_of(index, n_threads, counts, n_families) for index in range(n_threads)]
        reached = {start for homes in threads for start in homes.starts[: max(homes.least_epochs, 1)]}
        assert reached == set(itertools.product(counts, range(n_families))), (n_threads, n_counts, n_families)


def test_one_thread_starts_from_every_family():
    rng = np.random.default_rng(0)
    values = 4 * (np.arange(600) // 25 % 3) + 0.6 * rng.standard_t(3, 600)
    spec = {"family": ["gaussian", "student_t"], "states": [1, 2, 3, 4]}
    model = asaem.select(values, spec, search={"threads": 1, "epochs": 1})
    assert (model.n_states, model.spec.family) == (3, "student_t")
