"""A gateway's private sockets: reports as they are journalled, and pages of the journal on request."""

import grp
import os
from pathlib import Path
from typing import Annotated, Any, Final

import msgspec
import orjson
import zmq

from gtpd.errors import GtpdError
from gtpd.gateways import places
from gtpd.gateways.errors import StoreError
from gtpd.gateways.events import Entry
from gtpd.gateways.fix import tags
from gtpd.gateways.fix.frames import split_fields
from gtpd.gateways.store import Store

MAX_QUEUED_REPORTS: Final = 20_000
MAX_QUEUED_PAGES: Final = 4
MAX_REQUEST_BYTES: Final = 1024


class _PageRequest(msgspec.Struct):
    after: Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]


def describe(entry: Entry) -> dict[str, Any]:
    """An entry of a FIX journal as JSON. Values are read as Latin-1, which keeps every byte."""
    fields = [(tag, value.decode("latin-1")) for tag, value in split_fields(entry.data)[0]]
    return {
        "n": entry.number,
        "type": next(value for tag, value in fields if tag == tags.MSG_TYPE),
        "gateway": entry.gateway,
        "received_ns": str(entry.received_ns),
        "repeat": entry.repeat,
        "fields": fields,
    }


def _make_private(directory: Path, group: str | None) -> None:
    """The directory is the lock: the group that reads market data in run_dir cannot enter it."""
    try:
        directory.mkdir(mode=0o700, exist_ok=True)
        directory.chmod(0o700)
        if group:
            os.chown(directory, -1, grp.getgrnam(group).gr_gid)
            directory.chmod(0o750)
    except KeyError:
        raise GtpdError(f'reports_group "{group}" is not a group on this host') from None
    except OSError as error:
        advice = f'; is the daemon\'s user a member of "{group}"?' if group else ""
        raise GtpdError(f"cannot prepare {directory}: {error.strerror}{advice}") from None


class ReportPublisher:
    def __init__(self, context: "zmq.Context[Any]", run_dir: Path, name: str, group: str | None, store: Store) -> None:
        self._directory = places.reports_directory(run_dir, name)
        self._store = store
        self._report_topic = f"report.{name} ".encode()
        self._state_topic = f"state.{name} ".encode()
        _make_private(self._directory, group)
        self._live = self._bind(context.socket(zmq.PUB), places.LIVE, MAX_QUEUED_REPORTS)
        self.requests = self._bind(context.socket(zmq.ROUTER), places.JOURNAL, MAX_QUEUED_PAGES)

    def _bind(self, socket: "zmq.Socket[bytes]", name: str, queue: int) -> "zmq.Socket[bytes]":
        socket.setsockopt(zmq.SNDHWM, queue)
        socket.setsockopt(zmq.MAXMSGSIZE, MAX_REQUEST_BYTES)
        socket.setsockopt(zmq.LINGER, 500)
        socket.bind(places.endpoint(self._directory, name))
        os.chown(self._directory / name, -1, self._directory.stat().st_gid)
        os.chmod(self._directory / name, 0o660 if self._directory.stat().st_mode & 0o010 else 0o600)
        return socket

    def encode(self, entry: Entry) -> bytes:
        return self._report_topic + orjson.dumps(describe(entry))

    def publish(self, encoded: bytes) -> None:
        """Apart from `encode`, since sends that come back to back share one wake-up of ZeroMQ's thread."""
        self._live.send(encoded)

    def publish_state(self, state: str) -> None:
        """Lets a subscriber notice that it lost the last report, or that the daemon has gone."""
        self._live.send(self._state_topic + orjson.dumps({"state": state} | self._position()))

    def _position(self) -> dict[str, Any]:
        return {"journal": self._store.id, "last": self._store.last, "published": self._store.delivered}

    def page(self, request: bytes) -> bytes:
        try:
            after = msgspec.json.decode(request, type=_PageRequest).after
            reports = [describe(entry) for entry in self._store.read(after)]
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            return orjson.dumps({"error": 'ask with {"after": N}, where N is the last report you have, or 0'})
        except StoreError as error:
            return orjson.dumps({"error": str(error)})
        return orjson.dumps(self._position() | {"after": after, "reports": reports})

    def close(self) -> None:
        self._live.close()
        self.requests.close()
