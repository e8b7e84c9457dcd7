"""The day's logins and requests of each CompID and service, kept in a file so that they survive a restart."""

import logging
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Final

import msgspec

FILE_NAME: Final = "quota.json"
VERSION: Final = 1
MAX_FILE_BYTES: Final = 1 << 20

log = logging.getLogger(__name__)


class _Versioned(msgspec.Struct):
    version: int


class _Stored(_Versioned):
    day: str
    sessions: dict[str, int]


def utc_day() -> str:
    """The venues are closed at midnight UTC, so their trading day never straddles it."""
    return datetime.now(UTC).date().isoformat()


class Quotas:
    """Counts sessions by account. A session is one accepted login and one request, so one number serves for both.

    Trouble with the file never stops recovery: counting goes on in memory, and `trouble` says what is wrong.
    """

    def __init__(self, path: Path | None = None, today: Callable[[], str] = utc_day) -> None:
        self._path = path
        self._today = today
        self._stored = _Stored(VERSION, today(), {})
        self._unread = ""
        self._unwritten = ""
        if path is not None:
            self._load(path)

    @property
    def trouble(self) -> str:
        self._turn_day()
        return self._unwritten or self._unread

    def used(self, account: str) -> int:
        self._turn_day()
        return self._stored.sessions.get(account, 0)

    def spend(self, account: str) -> None:
        used = self.used(account)
        self._stored.sessions[account] = used + 1
        self._save()

    def retry_saving(self) -> None:
        if self._unwritten:
            self._save()

    def _turn_day(self) -> None:
        if (today := self._today()) != self._stored.day:
            self._stored = _Stored(VERSION, today, {})
            self._unread = ""

    def _load(self, path: Path) -> None:
        try:
            with path.open("rb") as file:
                text = file.read(MAX_FILE_BYTES)
            if (version := msgspec.json.decode(text, type=_Versioned).version) != VERSION:
                raise ValueError(f"it has format version {version}, and this release reads {VERSION}")
            stored = msgspec.json.decode(text, type=_Stored)
            if any(count < 0 for count in stored.sessions.values()):
                raise ValueError("it holds a negative count")
            self._stored = stored
        except FileNotFoundError:
            pass
        except (OSError, ValueError, RecursionError, msgspec.DecodeError) as error:
            self._unread = f"cannot read {path} ({error}), so today's quota counts start again from 0"
            log.warning("%s", self._unread)

    def _save(self) -> None:
        """A rename is whole under `kill -9`. There is no fsync, since a gap is waiting on this write."""
        if self._path is None:
            return
        draft = self._path.with_suffix(".new")
        try:
            draft.write_bytes(msgspec.json.encode(self._stored))
            draft.replace(self._path)
            self._unwritten = ""
        except OSError as error:
            self._unwritten = f"cannot write {self._path} ({error.strerror}), so a restart would forget quota counts"
