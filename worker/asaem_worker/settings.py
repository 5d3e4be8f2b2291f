"""Settings, from ASAEM_* environment variables. docs/operations.md explains each."""

from pathlib import Path
from typing import Self

from pydantic import Field, PositiveInt, SecretStr, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from asaem.inner import MOST_STATES, Limits
from asaem_store.store import Store

_USUAL = Limits()


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ASAEM_", env_ignore_empty=True, hide_input_in_errors=True)

    data_dir: Path = Path("asaem-data")
    database_url: SecretStr | None = None
    broker_url: SecretStr | None = None
    queue: str = "asaem"
    workers: int | None = Field(None, ge=0)
    lease_seconds: float = Field(20.0, ge=2.0)
    api_key: SecretStr | None = Field(None, min_length=20)
    log_level: str = Field("info", pattern="(?i)^(debug|info|warning|error)$")

    max_upload_bytes: PositiveInt = 2 * 2**30
    max_file_bytes: PositiveInt = _USUAL.max_file_bytes
    max_json_bytes: PositiveInt = _USUAL.max_json_bytes
    max_json_depth: PositiveInt = _USUAL.max_json_depth
    max_rows: PositiveInt = _USUAL.max_rows
    max_columns: PositiveInt = _USUAL.max_columns
    max_cells: PositiveInt = _USUAL.max_cells
    max_states: int = Field(16, ge=1, le=MOST_STATES)
    max_threads: PositiveInt = 256
    max_reply_cells: PositiveInt = 200_000_000
    max_json_reply_cells: PositiveInt = 20_000_000
    max_queued_jobs: PositiveInt = 1000

    @model_validator(mode="after")
    def _workers_can_reach_the_data(self) -> Self:
        if self.broker_url is not None and self.database_url is None:
            raise ValueError("ASAEM_BROKER_URL needs ASAEM_DATABASE_URL too, so that workers share the database")
        return self

    @property
    def limits(self) -> Limits:
        return Limits(*(getattr(self, name) for name in Limits._fields))

    @property
    def resolved_database_url(self) -> str:
        if self.database_url is not None:
            return self.database_url.get_secret_value()
        return f"sqlite:///{self.data_dir.resolve() / 'asaem.db'}"

    def open_store(self) -> Store:
        if self.database_url is None:
            self.data_dir.mkdir(parents=True, exist_ok=True, mode=0o700)
        return Store(self.resolved_database_url, self.lease_seconds)
