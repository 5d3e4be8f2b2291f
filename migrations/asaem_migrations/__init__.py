"""Alembic migrations, shipped in the wheel and applied at every start."""

from pathlib import Path

import sqlalchemy as sa


def upgrade(connection: sa.Connection, revision: str = "head") -> None:
    """Bring the schema up to date, within the caller's transaction."""
    from alembic import command  # slow to import, and worker processes never migrate
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    command.upgrade(config, revision)
