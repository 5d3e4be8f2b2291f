class StoreError(Exception):
    """A request that the stored state cannot meet. The message is for the user."""


class NotFoundError(StoreError):
    def __init__(self, kind: str, name: str) -> None:
        super().__init__(f"There is no {kind} {name[:100]!r}.")


class ConflictError(StoreError):
    pass


class QueueFullError(StoreError):
    pass


class LeaseLostError(StoreError):
    """The task belongs to another worker now, or is gone."""


class GoneError(StoreError):
    pass
