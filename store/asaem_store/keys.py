"""API keys. Only a hash is stored; a key is long and random, so a quick hash is enough."""

import hashlib
import secrets
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from asaem_store.database import ADMISSION_LOCK, DB_NOW, Repository, checked_id, new_id
from asaem_store.errors import NotFoundError
from asaem_store.tables import api_keys

Role = Literal["full", "read"]
DEFAULT_WORKSPACE = "default"
_FROM_ENVIRONMENT = "ASAEM_API_KEY"


class Caller(NamedTuple):
    workspace: str
    role: Role


def hash_secret(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


class Keys(Repository):
    def create(self, workspace: str, role: Role, name: str) -> tuple[str, str]:
        """The key's id, and its secret, which cannot be had again."""
        secret = f"asaem_{secrets.token_urlsafe(32)}"
        with self._database.write() as connection:
            return _insert(connection, secret, workspace, role, name), secret

    def adopt(self, secret: str) -> None:
        """Admit the key of the settings, in place of an earlier one from there. A revoked key stays revoked."""
        is_same = api_keys.c.secret_hash == hash_secret(secret)
        with self._database.write(ADMISSION_LOCK) as connection:
            if connection.scalar(sa.select(api_keys.c.id).where(is_same)) is None:
                earlier = api_keys.c.name == _FROM_ENVIRONMENT, api_keys.c.revoked_at.is_(None)
                connection.execute(api_keys.update().where(*earlier).values(revoked_at=DB_NOW))
                _insert(connection, secret, DEFAULT_WORKSPACE, "full", _FROM_ENVIRONMENT)

    def all(self) -> list[dict[str, Any]]:
        shown = [column for column in api_keys.c if column is not api_keys.c.secret_hash]
        return self._database.records(sa.select(*shown).order_by(api_keys.c.id))

    def revoke(self, key_id: str) -> None:
        revoking = api_keys.update().where(api_keys.c.id == checked_id("key", key_id))
        if not self._database.execute(revoking.values(revoked_at=sa.func.coalesce(api_keys.c.revoked_at, DB_NOW))):
            raise NotFoundError("key", key_id)

    def any_exist(self) -> bool:
        """Revoked ones count, so revoking the last key does not open the service."""
        return self._database.scalar(sa.select(api_keys.c.id).limit(1)) is not None

    def caller(self, secret_hash: str) -> Caller | None:
        is_valid = api_keys.c.secret_hash == secret_hash, api_keys.c.revoked_at.is_(None)
        rows = self._database.rows(sa.select(api_keys.c.workspace, api_keys.c.role).where(*is_valid))
        return Caller(*rows[0]) if rows else None


def _insert(connection: sa.Connection, secret: str, workspace: str, role: Role, name: str) -> str:
    key_id = new_id("key")
    values = {"workspace": workspace, "role": role, "name": name, "secret_hash": hash_secret(secret)}
    connection.execute(api_keys.insert().values(id=key_id, created_at=DB_NOW, **values))
    return key_id
