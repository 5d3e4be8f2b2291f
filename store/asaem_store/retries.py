"""When to stop trying a task.

A task that kills its worker, as by running out of memory, does so every time. So a task that fails and then succeeds
shows that failures come from outside. While they do, every task gets more attempts.
"""

import sqlalchemy as sa

from asaem_store.database import DB_NOW
from asaem_store.tables import tasks

MOST_FAILURES = 5
MOST_FAILURES_IN_TROUBLE = 40
_TROUBLE_SECONDS = 1800.0

RECOVERY = sa.case((tasks.c.failures > 0, DB_NOW), else_=tasks.c.recovered_at)  # `recovered_at`, as a slice ends well


def is_hopeless(connection: sa.Connection, failures: int) -> bool:
    if failures < MOST_FAILURES:
        return False
    recovered = sa.select(tasks.c.position).where(tasks.c.recovered_at > DB_NOW - _TROUBLE_SECONDS).limit(1)
    return failures >= MOST_FAILURES_IN_TROUBLE or connection.scalar(recovered) is None
