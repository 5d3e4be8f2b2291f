"""The database: the one source of truth for datasets, jobs, their tasks and traces, models and keys."""
