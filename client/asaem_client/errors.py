"""What the client raises."""

from asaem_client.replies import Job, Problem


class ApiError(Exception):
    """The service refused a request, or was not reached.

    Attributes:
        status: The HTTP status, or None if the service was not reached.
        problem: The service's problem document. It is empty if there was none.
    """

    def __init__(self, message: str, status: int | None = None, problem: Problem | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.problem: Problem = problem or {}


class JobError(Exception):
    """A job failed, or was cancelled before it had a model.

    Attributes:
        job: The job as it ended.
    """

    def __init__(self, job: Job) -> None:
        super().__init__(job["error"] or f"The job {job['id']} was {job['status']} before it had a model.")
        self.job = job
