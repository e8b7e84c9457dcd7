"""Where GTP and MITCH sessions differ: what the client sends, and how the end of the answer is found."""

from typing import Any, Protocol

from gtpd.config import ChannelConfig, read_secret
from gtpd.errors import InputError
from gtpd.recovery.messages import Request, Started
from gtpd.recovery.tally import GarbledError, Tally
from gtpd.wire import Dialect, load_dialect

RECOVERY_TYPES = {
    "directory": 0,
    "books": 1,
    "trades": 2,
    "statistics": 3,
    "status": 4,
    "announcements": 5,
    "system_event": 6,
}
CHANNEL_LEVEL = 2
MAX_SEQUENCE = 0xFFFF_FFFF
MITCH_MAX_COUNT = 0xFFFF

Fields = dict[str, Any]


class Script(Protocol):
    """One protocol's words. Every method that returns bytes returns one message, not a unit."""

    dialect: Dialect

    def login(self) -> bytes: ...

    def ask(self, request: Request) -> bytes: ...

    def response_name(self, request: Request) -> str: ...

    def accept(self, request: Request, response: Fields) -> tuple[Started, Tally]:
        """Reads a response with status A. Raises `GarbledError` if it answers another question."""

    def logout(self) -> bytes: ...


class GtpScript:
    def __init__(self, dialect: Dialect, comp_id: str) -> None:
        self.dialect = dialect
        self._comp_id = comp_id

    def login(self) -> bytes:
        return self.dialect.encode("login_request", username=self._comp_id)

    def ask(self, request: Request) -> bytes:
        if request.kind == "replay":
            return self.dialect.encode(
                "replay_request", first_message=request.first, count=request.count, request_id=_wire_id(request)
            )
        return self.dialect.encode(
            "recovery_request",
            request_level=CHANNEL_LEVEL,
            recovery_type=RECOVERY_TYPES[request.kind],
            sequence_number=request.first,
            request_id=_wire_id(request),
        )

    def response_name(self, request: Request) -> str:
        return "replay_response" if request.kind == "replay" else "recovery_response"

    def accept(self, request: Request, response: Fields) -> tuple[Started, Tally]:
        if response.get("request_id", 0) not in (0, _wire_id(request)):
            raise GarbledError("answered another request")
        if request.kind == "replay":
            return _accept_replay(self.dialect, request, response)
        count = response["count"]
        # The last book's completion carries its trading status, and the request's own completion follows that.
        completes = 2 if request.kind == "books" and count else 0
        return Started(request.id, response["sequence_number"], count), Tally(self.dialect, count, 0, completes)

    def logout(self) -> bytes:
        return b""


class MitchScript:
    def __init__(self, dialect: Dialect, comp_id: str, password: str) -> None:
        self.dialect = dialect
        self._comp_id = comp_id
        self._password = password

    def login(self) -> bytes:
        return self.dialect.encode("login_request", username=self._comp_id, password=self._password)

    def ask(self, request: Request) -> bytes:
        if request.kind == "replay":
            return self.dialect.encode(
                "replay_request",
                market_data_group=request.group,
                first_message=request.first,
                count=min(request.count, MITCH_MAX_COUNT),
            )
        return self.dialect.encode("snapshot_request", segment=request.segment)

    def response_name(self, request: Request) -> str:
        return "replay_response" if request.kind == "replay" else "snapshot_response"

    def accept(self, request: Request, response: Fields) -> tuple[Started, Tally]:
        if request.kind == "replay":
            return _accept_replay(self.dialect, request, response)
        return Started(request.id, 0, 0), Tally(self.dialect, None)

    def logout(self) -> bytes:
        return self.dialect.encode("logout_request")


def script_for(channel: ChannelConfig) -> Script:
    """Reads the password anew each time, so that it can be changed without a restart."""
    dialect = load_dialect(channel.dialect, channel.layouts)
    script: Script = GtpScript(dialect, channel.comp_id)
    if dialect.mitch and channel.password_file:
        script = MitchScript(dialect, channel.comp_id, read_secret(channel.password_file))
    try:
        script.login()
    except ValueError:
        # The encoder's own sentence might quote the password.
        raise InputError(f"the CompID or password does not fit the login_request of {dialect.name}") from None
    return script


def unaskable(channel: ChannelConfig, request: Request) -> str:
    """Why the protocol has no words for this request, or ""."""
    if not (0 <= request.first <= MAX_SEQUENCE and 0 <= request.count <= MAX_SEQUENCE):
        return "its range does not fit a sequence number"
    if request.kind == "replay":
        return "" if request.first and request.count else "a replay needs a range"
    if channel.dialect == "mitch" and (request.kind != "books" or request.segment not in channel.segments):
        return "MITCH recovers only the books of a configured segment"
    return ""


def _wire_id(request: Request) -> int:
    return request.id % 0x7FFF_FFFF + 1


def _accept_replay(dialect: Dialect, request: Request, response: Fields) -> tuple[Started, Tally]:
    """A shorter range than was asked for is progress too: the worker asks for the rest."""
    first, count = response["first_message"], response["count"]
    if first != request.first or not 0 < count <= request.count:
        raise GarbledError(f"offered {count} messages from {first} instead of {request.count} from {request.first}")
    return Started(request.id, first, count), Tally(dialect, count, first)
