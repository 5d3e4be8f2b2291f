"""The commands that run and administer a service: serve, worker, keys and prune."""

import json
import os
import sys
import time
from argparse import Namespace
from datetime import UTC, datetime

from pydantic import ValidationError

from asaem.validation import first_problem
from asaem_service.cli import FAILED, CommandError
from asaem_service.http.access import TRUST_SECONDS
from asaem_store.store import Store
from asaem_store.workers import host_prefix
from asaem_worker.settings import Settings


def serve(arguments: Namespace) -> None:
    from asaem_service import server

    server.serve(_settings(), arguments.host, arguments.port, allow_unauthenticated=arguments.allow_unauthenticated)
    os._exit(0)  # all is stored; a compilation or a long request under way would only hold up the exit


def worker(arguments: Namespace) -> None:
    if _settings().broker_url is None:
        raise CommandError(
            "A worker needs ASAEM_BROKER_URL and ASAEM_DATABASE_URL. Without them, `asaem serve` runs its own."
        )
    if arguments.concurrency is not None and arguments.concurrency < 1:
        raise CommandError("--concurrency must be at least 1.")
    if arguments.check:
        if not _settings().open_store().workers.count_live(host_prefix()):
            raise CommandError("No worker on this host is alive.", FAILED)
        return
    _store().database.close()
    from asaem_worker.celery_app import run_worker

    run_worker(arguments.concurrency)


def create_key(arguments: Namespace) -> None:
    if not arguments.workspace.strip():
        raise CommandError("--workspace needs a name.")
    key_id, secret = _store().keys.create(arguments.workspace, arguments.role, arguments.name)
    time.sleep(TRUST_SECONDS)
    if arguments.json:
        print(json.dumps({"id": key_id, "key": secret, "workspace": arguments.workspace, "role": arguments.role}))
    else:
        key = f"The {arguments.role} key {key_id} for the workspace {arguments.workspace!r}"
        print(f"{key}; it is shown only now:", file=sys.stderr)
        print(secret)


def list_keys(arguments: Namespace) -> None:
    keys = [key | {name: _iso(key[name]) for name in ("created_at", "revoked_at")} for key in _store().keys.all()]
    if arguments.json:
        print(json.dumps(keys))
        return
    for key in keys:
        state = f"revoked {key['revoked_at']}" if key["revoked_at"] else f"created {key['created_at']}"
        print(key["id"], key["workspace"], key["role"], state, key["name"], sep="\t")


def revoke_key(arguments: Namespace) -> None:
    _store().keys.revoke(arguments.id)
    time.sleep(TRUST_SECONDS)
    print(json.dumps({"revoked": arguments.id}) if arguments.json else f"Revoked {arguments.id}.")


def prune(arguments: Namespace) -> None:
    if not 0 <= arguments.days < 1e6:
        raise CommandError("--days must be 0 or more.")
    count = _store().jobs.prune(arguments.days * 86_400, dry_run=arguments.dry_run)
    text = f"{'Would delete' if arguments.dry_run else 'Deleted'} {count} job(s)."
    print(json.dumps({"jobs": count, "dry_run": arguments.dry_run}) if arguments.json else text)


def _settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        named = ({**one, "loc": [f"ASAEM_{step}".upper() for step in one["loc"]]} for one in error.errors())
        raise CommandError(str(first_problem(named))) from None


def _store() -> Store:
    store = _settings().open_store()
    store.database.migrate()
    return store


def _iso(seconds: float | None) -> str | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")
