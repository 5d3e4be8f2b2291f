"""Why the store refuses a request. The service turns each into an HTTP status."""


class StoreError(Exception):
    """A request that the stored state cannot meet. The message is for the user."""


class NotFoundError(StoreError):
    def __init__(self, kind: str, name: str) -> None:
        super().__init__(f"There is no {kind} {name[:100]!r}.")


class ConflictError(StoreError):
    """The state of a job, an alias or a dataset forbids it."""


class QueueFullError(StoreError):
    """The workspace has as much work waiting as it may."""


class LeaseLostError(StoreError):
    """The task belongs to another worker now, or is gone."""


class GoneError(StoreError):
    """A stored answer has expired."""
