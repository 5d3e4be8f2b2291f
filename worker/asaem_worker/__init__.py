"""Runs jobs: the one task function, and the embedded pool and Celery workers that call it."""
