"""The one object through which the service and the workers reach the database."""

from asaem_store.batches import Batches
from asaem_store.database import Database
from asaem_store.datasets import Datasets
from asaem_store.job_chunks import JobChunks
from asaem_store.jobs import Jobs
from asaem_store.keys import Keys
from asaem_store.models import Models
from asaem_store.tasks import Tasks
from asaem_store.workers import Workers


class Store:
    """All the repositories, on one database. Each method is a transaction of its own."""

    def __init__(self, url: str, lease_seconds: float = 20.0) -> None:
        self.database = Database(url)
        self.datasets = Datasets(self.database)
        self.jobs = Jobs(self.database)
        self.batches = Batches(self.database)
        self.chunks = JobChunks(self.database)
        self.tasks = Tasks(self.database, lease_seconds)
        self.models = Models(self.database)
        self.keys = Keys(self.database)
        self.workers = Workers(self.database)
