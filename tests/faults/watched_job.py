"""A job long enough to be disturbed, and what must hold of it afterwards."""

from functools import cache

from asaem.jobs.thread_pool import LocalSearch
from asaem.search.conclusion import conclude
from tests.support.fitting import prepared
from tests.support.servers import wait_until
from tests.support.simulated import two_regimes

TABLE, SPEC, _ = two_regimes(n_rows=3000, n_columns=6)
SEARCH = {"threads": 2, "epochs": 600}


@cache
def undisturbed():
    training, selection = prepared(TABLE, SPEC, search=SEARCH)
    search = LocalSearch(training, selection)
    model = conclude(training, selection, search.run()).model.document.to_plain()
    traces = [search.threads[index].trace for index in range(2)]
    return model, [(index, point.step, point.best_criterion) for index in range(2) for point in traces[index]]


def submit(service):
    return service.submit(service.upload(TABLE), SPEC, search=SEARCH)


def in_mid_search(service, job_id=None):
    """The job's id, once both its threads have a checkpoint and neither has ended."""
    job_id = job_id or submit(service)
    threads = wait_until(
        lambda: (
            (found := service.all_items(f"/jobs/{job_id}/threads")) and all(one["n_fits"] for one in found) and found
        ),
        180,
    )
    assert all(thread["progress"] < 0.9 for thread in threads), "the job is too short to be disturbed on this machine"
    return job_id


def assert_ends_once_and_unchanged(service, job_id):
    model, trace = undisturbed()
    found = service.model_of(job_id)
    assert found == model | {"id": found["id"]}
    assert [one["id"] for one in service.all_items("/models") if one["job_id"] == job_id] == [found["id"]]
    assert [
        (point["thread"], point["step"], point["best_criterion"])
        for point in service.all_items(f"/jobs/{job_id}/trace")
    ] == trace
