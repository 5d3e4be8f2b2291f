"""Settings, from ASAEM_* environment variables. docs/operations.md explains each."""

import re
from pathlib import Path
from typing import Self

from pydantic import Field, PositiveInt, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from asaem.datasets import Limits
from asaem.spec import MOST_STATES
from asaem_store.sqlite_location import sqlite_url
from asaem_store.store import Store
from asaem_worker.broker import Broker

_USUAL = Limits()
# It goes into links, scripts and cookies as it is, so it holds nothing that would need escaping.
_PATH_PREFIX = re.compile(r"(/(?!\.\.?(/|$))[\w.~@:+=-]+)*", re.ASCII)
_LONGEST_PATH_PREFIX = 200


def checked_path_prefix(given: str) -> str:
    prefix = given.strip().removesuffix("/")
    if len(prefix) > _LONGEST_PATH_PREFIX or not _PATH_PREFIX.fullmatch(prefix):
        raise ValueError(
            f"it must be a path such as /asaem, of at most {_LONGEST_PATH_PREFIX} letters, digits and . _ ~ @ : + = -"
        )
    return prefix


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
    path_prefix: str = ""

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
    max_reply_header_bytes: int = Field(4096, ge=1024)
    max_result_cells: PositiveInt = 10_000_000_000
    max_queued_jobs: PositiveInt = 1000
    max_batch_items: int = Field(10_000, ge=1, le=15_000)  # SQLite binds at most 32,766 values
    max_wait_seconds: float = Field(20.0, ge=0.0)
    max_request_seconds: float = Field(900.0, gt=0.0)
    result_hours: float = Field(24.0, gt=0.0)

    _checked_prefix = field_validator("path_prefix")(checked_path_prefix)

    @field_validator("broker_url")
    @classmethod
    def _names_a_redis(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            Broker.parse(url.get_secret_value())
        return url

    @model_validator(mode="after")
    def _workers_can_reach_the_data(self) -> Self:
        if self.broker_url is not None and self.database_url is None:
            raise ValueError("ASAEM_BROKER_URL needs ASAEM_DATABASE_URL too, so that workers share the database")
        return self

    @property
    def limits(self) -> Limits:
        return Limits(*(getattr(self, name) for name in Limits._fields))

    @property
    def broker(self) -> Broker:
        assert self.broker_url is not None
        return Broker.parse(self.broker_url.get_secret_value())

    @property
    def resolved_database_url(self) -> str:
        if self.database_url is not None:
            return self.database_url.get_secret_value()
        return sqlite_url(self.data_dir)

    def open_store(self) -> Store:
        if self.database_url is None:
            self.data_dir.mkdir(parents=True, exist_ok=True, mode=0o700)
        return Store(self.resolved_database_url, self.lease_seconds)
