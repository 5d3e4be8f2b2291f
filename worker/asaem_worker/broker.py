"""ASAEM_BROKER_URL, read once for Celery and for our own client, which would each read it differently."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self
from urllib.parse import parse_qsl, unquote, urlsplit

import redis

_USUAL_PORT = 6379
_VERIFICATION = {"required": ssl.CERT_REQUIRED, "optional": ssl.CERT_OPTIONAL, "none": ssl.CERT_NONE}
_TRUTH = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0"), False)
_PATHS = ("ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile")
_TLS_OPTIONS = ("ssl_cert_reqs", "ssl_check_hostname", *_PATHS, "ssl_ca_data", "ssl_password", "ssl_ciphers")


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    database: int
    username: str | None
    password: str | None = field(repr=False)
    tls: dict[str, Any] | None = field(repr=False)  # redis-py's own arguments

    @classmethod
    def parse(cls, url: str) -> Self:
        """Raises `ValueError`. Its message repeats no part of the URL, which may hold a password."""
        if not url.lower().startswith(("redis://", "rediss://")):
            raise ValueError("it must begin with redis://, or with rediss:// for TLS. No other broker is supported.")
        try:
            parts = urlsplit(url)
            port, database = parts.port or _USUAL_PORT, int(parts.path.strip("/") or 0)
            if database < 0 or parts.fragment:
                raise ValueError
        except ValueError:
            raise ValueError(
                "it must look like redis://user:password@host:6379/0, with numbers for the port and the database. "
                "Percent-encode any / ? # [ or ] in the password."
            ) from None
        options = dict(parse_qsl(parts.query))
        if not set(options) <= set(_TLS_OPTIONS):
            raise ValueError(f"its only options are {', '.join(_TLS_OPTIONS)}.")
        if options and parts.scheme == "redis":
            raise ValueError("it has options for TLS, so it must begin with rediss://.")
        username, password = (unquote(part) if part else None for part in (parts.username, parts.password))
        tls = _tls_arguments(options) if parts.scheme == "rediss" else None
        return cls(unquote(parts.hostname or "localhost"), port, database, username, password, tls)

    def celery_settings(self) -> dict[str, Any]:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return {
            "broker_url": f"{'rediss' if self.tls else 'redis'}://{host}:{self.port}/{self.database}",
            "broker_user": self.username,
            "broker_password": self.password,
            "broker_use_ssl": self.tls,
        }

    def client(self, **options: Any) -> redis.Redis:
        login: dict[str, Any] = {"username": self.username, "password": self.password}
        security: dict[str, Any] = {"ssl": bool(self.tls), **(self.tls or {})}
        return redis.Redis(self.host, self.port, self.database, **login, **security, **options)


def _tls_arguments(options: dict[str, str]) -> dict[str, Any]:
    # Celery spells it CERT_REQUIRED, and redis-py required.
    verification = _VERIFICATION.get(options.get("ssl_cert_reqs", "required").lower().removeprefix("cert_"))
    if verification is None:
        raise ValueError("ssl_cert_reqs must be required, optional or none.")
    checks_name = _TRUTH.get(options.get("ssl_check_hostname", "true").lower())
    if checks_name is None:
        raise ValueError("ssl_check_hostname must be true or false.")
    for name in _PATHS:
        if name in options and not Path(options[name]).exists():
            raise ValueError(f"there is nothing at the path that {name} gives.")
    return {**options, "ssl_cert_reqs": verification, "ssl_check_hostname": checks_name}
