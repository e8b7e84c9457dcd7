"""One day's rows as a SQLite file in run_dir, which any number of readers search without loading it.

The file is never changed, only replaced, so readers take no lock and cannot hold up the writer.
"""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import quote

from gtpd.errors import GtpdError
from gtpd.refdata.schema import CURRENCY, JOINER, Column, Row, id_key, typed_row

if TYPE_CHECKING:
    from gtpd.refdata.reader import DailyFile

CATALOGUE_NAME = "instruments.db"
FORMAT_VERSION = 1
_SCHEMA = f"""
PRAGMA user_version = {FORMAT_VERSION};
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
PRAGMA temp_store = MEMORY;
CREATE TABLE day (day TEXT);
CREATE TABLE files (kind TEXT PRIMARY KEY, columns TEXT);
CREATE TABLE instruments (key TEXT UNIQUE, isin TEXT, symbol TEXT, "group" TEXT, currency TEXT, name TEXT, kind TEXT,
                          record TEXT);
CREATE TABLE currencies (key TEXT UNIQUE, record TEXT);
"""
_ENTRIES = 'SELECT key, isin, symbol, "group", currency, name, kind FROM instruments'


class Entry(NamedTuple):
    """What is needed to join and name an instrument, without the cost of its whole row."""

    key: str
    isin: str
    symbol: str
    group: str
    currency: str
    name: str
    kind: str


def write_catalogue(path: Path, day: date, files: Iterable["DailyFile"]) -> list[str]:
    """Swaps the new file in atomically. Returns warnings."""
    staged = path.with_name(f".{path.name}.new")
    warnings = []
    try:
        staged.unlink(missing_ok=True)
        with closing(sqlite3.connect(staged)) as database:
            database.executescript(_SCHEMA)
            database.execute("INSERT INTO day VALUES (?)", (day.isoformat(),))
            for file in files:
                if repeats := len(file) - _insert(database, file):
                    warnings.append(f"{file.name}: {repeats} rows repeat an InstrumentId; the first of each is used")
            database.execute("CREATE INDEX by_isin ON instruments (isin)")
            database.execute("CREATE INDEX by_symbol ON instruments (symbol)")
            database.commit()
        staged.chmod(0o640)
        staged.replace(path)
    except (OSError, sqlite3.Error) as error:
        raise GtpdError(f"cannot write the instrument master {path}: {error}") from None
    finally:
        if staged.is_file():
            staged.unlink()
    return warnings


def _insert(database: sqlite3.Connection, file: "DailyFile") -> int:
    database.execute("INSERT INTO files VALUES (?, ?)", (file.kind, json.dumps(file.columns)))
    if file.kind == CURRENCY:
        keys = (id_key(id) for (id,) in file.cells("InstrumentId"))
        pairs = zip(keys, file.records, strict=True)
        return database.executemany("INSERT OR IGNORE INTO currencies VALUES (?, ?)", pairs).rowcount
    cells = file.cells("InstrumentId", "isinCode", "TIDM", "MarketDataGroup", "currencySign", "securityDescription")
    rows = (
        (id_key(id), isin, symbol.upper(), group.upper(), currency, name, file.kind, record)
        for (id, isin, symbol, group, currency, name), record in zip(cells, file.records, strict=True)
    )
    return database.executemany("INSERT OR IGNORE INTO instruments VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows).rowcount


class Catalogue:
    """One day's file, which stays readable after it is replaced."""

    def __init__(self, path: Path) -> None:
        self._path = path
        address = f"file:{quote(os.fsencode(path.absolute()))}?mode=ro&immutable=1"
        if not os.access(path, os.R_OK):
            raise GtpdError(f"cannot read {path}; join the group that owns it")
        try:
            self._database = sqlite3.connect(address, uri=True, check_same_thread=False)
            [(version,)] = self._query("PRAGMA user_version")
            if version != FORMAT_VERSION:
                raise GtpdError(f"{path} has format {version}, and this release of gtpd reads {FORMAT_VERSION}")
            self.day = date.fromisoformat(self._query("SELECT day FROM day")[0][0])
            files = self._query("SELECT kind, columns FROM files")
            self._columns = {kind: [Column(*column) for column in json.loads(text)] for kind, text in files}
        except (sqlite3.Error, ValueError, IndexError, TypeError) as error:
            raise self._damaged(error) from None

    def close(self) -> None:
        self._database.close()

    def __len__(self) -> int:
        return int(self._query("SELECT count(*) FROM instruments")[0][0])

    def __iter__(self) -> Iterator[Entry]:
        return map(Entry._make, self._query(_ENTRIES))

    def entry(self, key: str) -> Entry | None:
        found = self._query(f"{_ENTRIES} WHERE key = ?", key)
        return Entry._make(found[0]) if found else None

    def search(self, text: str) -> list[Entry]:
        """By id, ISIN or symbol."""
        where = "key = ? OR isin = ? OR symbol = ?"
        found = self._query(f"{_ENTRIES} WHERE {where}", id_key(text), text.upper(), text.upper())
        return list(map(Entry._make, found))

    def row(self, entry: Entry) -> Row:
        return self._typed(entry.kind, self._query("SELECT record FROM instruments WHERE key = ?", entry.key)[0][0])

    def currency_row(self, entry: Entry) -> Row | None:
        found = self._query("SELECT record FROM currencies WHERE key = ?", entry.key)
        return self._typed(CURRENCY, found[0][0]) if found else None

    @property
    def has_currencies(self) -> bool:
        return CURRENCY in self._columns

    def _typed(self, kind: str, record: str) -> Row:
        try:
            return typed_row(kind, self._columns[kind], record.split(JOINER))
        except (KeyError, ValueError, ArithmeticError) as error:
            raise self._damaged(error) from None

    def _query(self, statement: str, *values: str) -> list[Any]:
        try:
            return self._database.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            raise self._damaged(error) from None

    def _damaged(self, error: Exception) -> GtpdError:
        return GtpdError(f"{self._path} is damaged ({error}); delete it, and the daemon writes it again")
