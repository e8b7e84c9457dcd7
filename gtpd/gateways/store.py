"""A session's durable state, the messages it sent and its journal, in one SQLite file.

They share a transaction, so the sequence number that acknowledges a report is never on disk without the report.
"""

import fcntl
import os
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final, Self

from gtpd.gateways.errors import StoreError
from gtpd.gateways.events import Entry

FORMAT_VERSION: Final = 1
APPLICATION_ID: Final = int.from_bytes(b"GTPG")
PAGE_ENTRIES: Final = 256
PRUNE_ENTRIES: Final = 2000

_SCHEMA: Final = (
    "CREATE TABLE session (id TEXT NOT NULL, owner TEXT NOT NULL, state BLOB NOT NULL,"
    " last INTEGER NOT NULL, delivered INTEGER NOT NULL)",
    "CREATE TABLE sent (site TEXT, sequence INTEGER, data BLOB NOT NULL, PRIMARY KEY (site, sequence))",
    "CREATE TABLE journal (number INTEGER PRIMARY KEY, kind TEXT NOT NULL, received_ns INTEGER NOT NULL,"
    " gateway TEXT NOT NULL, data BLOB NOT NULL, request BLOB, repeat INTEGER NOT NULL)",
    "CREATE TABLE seen (key BLOB PRIMARY KEY, number INTEGER NOT NULL) WITHOUT ROWID",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)


class Journal:
    """Reads a store, also while its session is running."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._failing("opened"):
            self._db = self._connect()
            try:
                self._prepare()
                self.id: str = self._row("id")
            except BaseException:
                self._db.close()
                raise

    def _connect(self) -> sqlite3.Connection:
        self.path.stat()  # SQLite's own error does not say why.
        return sqlite3.connect(f"{self.path.absolute().as_uri()}?mode=ro", uri=True, isolation_level=None)

    def _prepare(self) -> None:
        if self._db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise StoreError(f"{self.path} is not a gtpd session store; move it away or name another file")
        version = self._db.execute("PRAGMA user_version").fetchone()[0]
        if version != FORMAT_VERSION:
            raise StoreError(f"{self.path} has format {version} and this gtpd reads {FORMAT_VERSION}; upgrade gtpd")

    def _row(self, column: str) -> str:
        row = self._db.execute(f"SELECT {column} FROM session").fetchone()
        if row is None:
            raise StoreError(f"the session store {self.path} has lost its session row; move it away")
        return str(row[0])

    @contextmanager
    def _failing(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise StoreError(f"the session store {self.path} cannot be {verb}: {cause}") from error

    def read(self, after: int, limit: int = PAGE_ENTRIES) -> list[Entry]:
        """The committed entries that follow number `after`, in order."""
        with self._failing("read"):
            rows = self._db.execute("SELECT * FROM journal WHERE number > ? ORDER BY number LIMIT ?", (after, limit))
            return [
                Entry(n, kind, ns, gateway, data, request, bool(r)) for n, kind, ns, gateway, data, request, r in rows
            ]

    def close(self) -> None:
        self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Store(Journal):
    """The one writer. Changes gather in memory until `commit`, which applies all of them or none.

    `last` is the number of the last committed entry; `delivered` that of the last one the caller has dealt with.
    """

    def __init__(self, path: Path, owner: str) -> None:
        self.path = path
        self._owner = owner
        self._lock = self._take_lock()
        try:
            super().__init__(path)
        except BaseException:
            os.close(self._lock)
            raise
        self._saved_delivered = self.delivered
        self.discard()

    def _take_lock(self) -> int:
        with self._failing("opened"):
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = os.open(f"{self.path}.lock", os.O_RDWR | os.O_CREAT, 0o600)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(lock)
            raise StoreError(f"the session store {self.path} is in use by another session") from None
        return lock

    def _connect(self) -> sqlite3.Connection:
        if not self.path.exists():
            self.path.touch(mode=0o600)
        return sqlite3.connect(self.path, isolation_level=None)

    def _prepare(self) -> None:
        if not self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            self._db.execute("PRAGMA journal_mode = WAL")
            with self._transaction():
                for statement in _SCHEMA:
                    self._db.execute(statement)
                self._db.execute("INSERT INTO session VALUES (?, ?, '', 0, 0)", (uuid.uuid4().hex, self._owner))
        super()._prepare()
        self._db.execute("PRAGMA synchronous = FULL")
        if (owner := self._row("owner")) != self._owner:
            raise StoreError(f"the session store {self.path} belongs to {owner!r}, not {self._owner!r}; move it away")
        self.state: bytes = self._db.execute("SELECT CAST(state AS BLOB) FROM session").fetchone()[0]
        self.last = int(self._row("last"))
        self.delivered = int(self._row("delivered"))

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN IMMEDIATE")
        try:
            yield
            self._db.execute("COMMIT")
        finally:
            if self._db.in_transaction:
                self._db.execute("ROLLBACK")

    def discard(self) -> None:
        self._entries: list[Entry] = []
        self._keys: dict[bytes, Entry] = {}
        self._sent: dict[tuple[str, int], bytes] = {}
        self._forget = False
        self._unreadable: StoreError | None = None

    @property
    def next_number(self) -> int:
        return self.last + len(self._entries) + 1

    def append(self, entry: Entry) -> None:
        self._entries.append(entry)
        if entry.key is not None:
            self._keys.setdefault(entry.key, entry)

    def seen(self, key: bytes) -> bytes | None:
        """The message that was first journalled under this key today; empty if it has been pruned."""
        if entry := self._keys.get(key):
            return entry.data
        query = "SELECT coalesce(data, x'') FROM seen LEFT JOIN journal USING (number) WHERE key = ?"
        rows = [] if self._forget else self._look_up(query, key)
        return rows[0][0] if rows else None

    def _look_up(self, query: str, *values: object) -> list[Any]:
        """A failure is kept for `commit` to raise, which undoes whatever was decided on the empty answer."""
        try:
            return self._db.execute(query, values).fetchall()
        except sqlite3.Error as error:
            self._unreadable = StoreError(f"the session store {self.path} cannot be read: {error}")
            return []

    def keep_sent(self, site: str, sequence: int, data: bytes) -> None:
        self._sent[site, sequence] = data

    def sent(self, site: str, first: int, last: int) -> dict[int, bytes]:
        """Today's committed outbound application messages in a range, in order."""
        query = "SELECT sequence, data FROM sent WHERE site = ? AND sequence BETWEEN ? AND ? ORDER BY sequence"
        return dict(self._look_up(query, site, first, last))

    def forget_day(self) -> None:
        """Drops the sent messages and the keys, which last one trading day. The journal stays."""
        self._keys.clear()
        self._sent.clear()
        self._forget = True

    def commit(self, state: bytes, with_cursor: bool = False) -> int:
        """Makes the gathered changes durable and returns how many entries that added. On failure they are gone.

        `delivered` rides along with other changes; `with_cursor` makes it worth a write of its own.
        """
        if unreadable := self._unreadable:
            self.discard()
            raise unreadable
        moved = with_cursor and self.delivered != self._saved_delivered
        if state == self.state and not (self._entries or self._sent or self._forget or moved):
            return 0
        added = len(self._entries)
        try:
            with self._failing("written"), self._transaction():
                self._write(state)
        finally:
            self.discard()
        self.state, self.last, self._saved_delivered = state, self.last + added, self.delivered
        return added

    def _write(self, state: bytes) -> None:
        db = self._db
        if self._forget:
            db.execute("DELETE FROM seen")
            db.execute("DELETE FROM sent")
        rows = [(e.number, e.kind, e.received_ns, e.gateway, e.data, e.request, e.repeat) for e in self._entries]
        db.executemany("INSERT INTO journal VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
        db.executemany("INSERT OR IGNORE INTO seen VALUES (?, ?)", [(key, e.number) for key, e in self._keys.items()])
        db.executemany("INSERT OR REPLACE INTO sent VALUES (?, ?, ?)", [(*at, data) for at, data in self._sent.items()])
        db.execute(
            "UPDATE session SET state = ?, last = ?, delivered = ?", (state, self.next_number - 1, self.delivered)
        )

    def prune(self, before_ns: int) -> int:
        """Deletes a bounded number of the oldest delivered entries, if they were received before `before_ns`."""
        with self._failing("written"):
            return self._db.execute(
                "DELETE FROM journal WHERE number <= min(?, (SELECT min(number) FROM journal) + ?) AND received_ns < ?",
                (self.delivered, PRUNE_ENTRIES - 1, before_ns),
            ).rowcount

    def close(self) -> None:
        super().close()
        if self._lock >= 0:
            os.close(self._lock)
            self._lock = -1
