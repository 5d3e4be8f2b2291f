"""Model documents, which never change, and the aliases that point at them."""

import json
from collections.abc import Iterable
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from asaem_store.database import DB_NOW, Repository, checked_id, is_id, new_id
from asaem_store.errors import ConflictError, NotFoundError
from asaem_store.tables import ACTIVE, aliases, jobs, models

ID_PREFIX = "model_"
Document = dict[str, Any]
_TERMS = ("emission_terms", "transition_terms", "dispersion_terms", "initial_terms", "shared_terms")
_SUMMARY = ("n_states", *_TERMS, "log_likelihood", "n_parameters", "n_observations", "criteria")


class Models(Repository):
    def create(self, workspace: str, document: Document, job_id: str | None = None) -> Document:
        with self._database.write() as connection:
            return insert_model(connection, workspace, document, job_id)

    def resolve(self, workspace: str, name: str) -> str:
        """The id of a model named by its id or by an alias."""
        with self._database.read() as connection:
            return resolve_model(connection, workspace, name)

    def resolve_all(self, workspace: str, names: Iterable[str]) -> dict[str, str]:
        """The id that each name stands for. Unknown names are left out."""
        valid = list(filter(is_id, names))
        by_id = sa.select(models.c.id.label("name"), models.c.id)
        by_id = by_id.where(models.c.workspace == workspace, models.c.id.in_(valid))
        by_alias = sa.select(aliases.c.name, aliases.c.model_id)
        by_alias = by_alias.where(aliases.c.workspace == workspace, aliases.c.name.in_(valid))
        return {row.name: row.id for row in self._database.rows(by_id.union_all(by_alias))}

    def document(self, workspace: str, name: str) -> Document:
        return dict(json.loads(self.text(workspace, name)))

    def text(self, workspace: str, name: str) -> str:
        """The document, not yet parsed."""
        query = sa.select(sa.cast(models.c.document, sa.Text))
        with self._database.read() as connection:
            text = connection.scalar(query.where(models.c.id == resolve_model(connection, workspace, name)))
        if text is None:
            raise NotFoundError("model", name)
        return text

    def page(self, workspace: str, size: int, before: str | None) -> tuple[list[dict[str, Any]], int]:
        query = sa.select(*models.c["id", "job_id", "created_at", "summary"]).where(models.c.workspace == workspace)
        rows, size = self._database.page(query, models.c.id, models.c.summary, size, before)
        return [row | row["summary"] for row in rows], size

    def delete(self, workspace: str, name: str) -> None:
        with self._database.deleting() as connection:
            model_id = resolve_model(connection, workspace, name)
            lock_model(connection, model_id, share=False)
            if alias := connection.scalar(sa.select(aliases.c.name).where(aliases.c.model_id == model_id).limit(1)):
                raise ConflictError(f"The alias {alias!r} points at this model. Move or delete the alias first.")
            users = sa.select(jobs.c.id).where(jobs.c.source_model_id == model_id, jobs.c.status.in_(ACTIVE))
            if user := connection.scalar(users.limit(1)):
                raise ConflictError(f"The job {user!r} needs this model. Cancel it, or wait for it to end.")
            connection.execute(models.delete().where(models.c.id == model_id))

    def set_alias(self, workspace: str, name: str, target: str) -> dict[str, Any]:
        with self._database.write() as connection:
            model_id = resolve_model(connection, workspace, target)
            lock_model(connection, model_id, share=True)
            return point_alias(connection, workspace, name, model_id)

    def alias(self, workspace: str, name: str) -> dict[str, Any]:
        if not (found := self._database.records(sa.select(aliases).where(*_named(workspace, name)))):
            raise NotFoundError("alias", name)
        return found[0]

    def alias_page(self, workspace: str, size: int, after: str | None) -> list[dict[str, Any]]:
        query = sa.select(aliases).where(aliases.c.workspace == workspace, aliases.c.name > (after or ""))
        return self._database.records(query.order_by(aliases.c.name).limit(size))

    def delete_alias(self, workspace: str, name: str) -> None:
        if not self._database.execute(aliases.delete().where(*_named(workspace, name))):
            raise NotFoundError("alias", name)


def insert_model(connection: sa.Connection, workspace: str, document: Document, job_id: str | None) -> Document:
    document = document | {"id": new_id(ID_PREFIX.rstrip("_"))}
    spec = document["spec"]
    responses = [entry["column"] for entry in spec.get("responses", [])]
    summary = {"response": spec["response"] or ", ".join(responses), "family": spec["family"]}
    summary |= {name: document[name] for name in _SUMMARY}
    keys = {"id": document["id"], "workspace": workspace, "job_id": job_id}
    connection.execute(models.insert().values(summary=summary, document=document, created_at=DB_NOW, **keys))
    return document


def point_alias(connection: sa.Connection, workspace: str, name: str, model_id: str) -> dict[str, Any]:
    """One statement moves it, so a reader sees the old model or the new."""
    dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
    pointing = {"model_id": model_id, "updated_at": DB_NOW}
    insert = dialect.insert(aliases).values(workspace=workspace, name=name, **pointing)
    upsert = insert.on_conflict_do_update(index_elements=["workspace", "name"], set_=pointing)
    return dict(connection.execute(upsert.returning(aliases)).one()._asdict())


_NAME, _WORKSPACE = sa.bindparam("name", type_=sa.String), sa.bindparam("workspace", type_=sa.String)
_BY_ID = sa.select(models.c.id).where(models.c.id == _NAME, models.c.workspace == _WORKSPACE)
_BY_ALIAS = sa.select(aliases.c.model_id).where(aliases.c.name == _NAME, aliases.c.workspace == _WORKSPACE)


def resolve_model(connection: sa.Connection, workspace: str, name: str) -> str:
    query = _BY_ID if name.startswith(ID_PREFIX) else _BY_ALIAS
    model_id: str | None = connection.scalar(query, {"name": checked_id("model", name), "workspace": workspace})
    if model_id is None:
        raise NotFoundError("model", name)
    return model_id


def lock_model(connection: sa.Connection, model_id: str, *, share: bool) -> None:
    if connection.scalar(sa.select(models.c.id).where(models.c.id == model_id).with_for_update(read=share)) is None:
        raise NotFoundError("model", model_id)


def _named(workspace: str, name: str) -> tuple[sa.ColumnElement[bool], ...]:
    return aliases.c.workspace == workspace, aliases.c.name == checked_id("alias", name)
