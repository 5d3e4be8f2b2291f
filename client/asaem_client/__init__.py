"""A small client for the asaem service. It needs only httpx and tqdm."""

from asaem_client.client import Client, Feed
from asaem_client.errors import ApiError, JobError
from asaem_client.replies import Answer, Batch, Dataset, Job, Problem

__all__ = ["Answer", "ApiError", "Batch", "Client", "Dataset", "Feed", "Job", "JobError", "Problem"]
