"""The `[refdata]` table: where the daily files come from, and when."""

import re
from datetime import date
from pathlib import Path
from typing import Annotated, Literal, NamedTuple
from urllib.parse import unquote, urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec

from gtpd.config.values import Table

FileKind = Literal["EQUITY", "FIXED_INCOME", "CERTIFICATES_DERIVATIVES", "CURRENCY"]
DEFAULT_PORTS = {"ftp": 21, "sftp": 22}


class Server(NamedTuple):
    scheme: str
    host: str
    port: int
    folder: str

    @classmethod
    def parse(cls, url: str) -> "Server":
        # Neither message repeats the URL, which may hold a password.
        if "@" in url:
            raise ValueError("a server's URL must not hold a user or password; set user and password_file")
        try:
            parts = urlsplit(url)
            port = parts.port or DEFAULT_PORTS[parts.scheme]
            folder = unquote(parts.path).removeprefix("/")
            if parts.scheme in DEFAULT_PORTS and parts.hostname and folder.isprintable():
                return cls(parts.scheme, parts.hostname, port, folder)
        except (KeyError, ValueError):
            pass
        raise ValueError("write each of servers as sftp://HOST[:PORT][/FOLDER] or ftp://HOST[:PORT][/FOLDER]")

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host}:{self.port}"


class RefdataConfig(Table, frozen=True):
    """With neither `servers` nor `folder`, nothing is fetched and the master holds the feed's directory alone."""

    servers: tuple[str, ...] = ()
    folder: Path | None = None
    user: str | None = None
    password_file: Path | None = None
    known_hosts: Path | None = None
    files: Annotated[tuple[FileKind, ...], msgspec.Meta(min_length=1)] = (
        "EQUITY",
        "FIXED_INCOME",
        "CERTIFICATES_DERIVATIVES",
        "CURRENCY",
    )
    start: str = "06:00"
    timezone: str = "Europe/Rome"
    holidays: tuple[date, ...] = ()
    retry_seconds: Annotated[float, msgspec.Meta(gt=0, le=86_400)] = 60.0
    grace_minutes: Annotated[float, msgspec.Meta(ge=0, le=1_440)] = 15.0
    timeout_seconds: Annotated[float, msgspec.Meta(gt=0, le=3_600)] = 15.0
    transfer_seconds: Annotated[float, msgspec.Meta(gt=0, le=86_400)] = 900.0
    keep_days: Annotated[int, msgspec.Meta(ge=1)] = 10

    def __post_init__(self) -> None:
        servers = [Server.parse(url) for url in self.servers]
        if servers and self.folder:
            raise ValueError("give servers or folder, not both")
        if servers and not (self.user and self.password_file):
            raise ValueError("servers need user and password_file")
        if any(server.scheme == "sftp" for server in servers) and not self.known_hosts:
            raise ValueError("an sftp server needs known_hosts, a file with its host key in OpenSSH's format")
        if not re.fullmatch(r"([01][0-9]|2[0-3]):[0-5][0-9]", self.start):
            raise ValueError(f'start is {self.start!r}; write it as "06:00"')
        try:
            ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f'timezone {self.timezone!r} is unknown; write it as "Europe/Rome"') from None

    @property
    def enabled(self) -> bool:
        return bool(self.servers or self.folder)
