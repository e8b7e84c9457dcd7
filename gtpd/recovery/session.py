"""One TCP session with a replay or recovery gateway: log in, ask once, read the answer. No socket and no clock."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Final

from gtpd.recovery.ladder import ATTEMPT_NS, SECOND_NS
from gtpd.recovery.messages import MAX_CHUNK_BYTES, Answer, Data, Finished, Request, service_of
from gtpd.recovery.protocols import Fields, Script
from gtpd.recovery.statuses import ACCEPTED, Outcome, Verdict, refusal
from gtpd.recovery.tally import GarbledError, Tally
from gtpd.wire import Dialect
from gtpd.wire.units import FramingError, pack_unit, unpack_unit

MAX_ANSWER_BYTES: Final = 1 << 30
MAX_ANSWER_NS: Final = 120 * SECOND_NS
# How long a gateway is given to send completions that are due, and then to hang up.
COURTESY_NS: Final = SECOND_NS // 5


class Phase(Enum):
    CONNECTING = auto()
    LOGGING_IN = auto()
    ASKING = auto()
    RECEIVING = auto()
    CLOSING = auto()
    CLOSED = auto()


class Session:
    """Its owner connects to `address`, sends `take_output()`, reports what happens, and hangs up once it is `closed`.

    `on_login` is called when the login is accepted, and returns the request as it stands then, or None if it has
    been withdrawn. `outcome` is set as soon as it is known, which is before the connection ends.
    """

    def __init__(
        self,
        script: Script,
        address: str,
        request: Request,
        now_ns: int,
        stall_ns: int,
        on_login: Callable[[], Request | None],
    ) -> None:
        self.address = address
        self.service = service_of(request)
        self._request = request
        self.phase = Phase.CONNECTING
        self.deadline_ns = now_ns + ATTEMPT_NS
        self.logged_in = False
        self.outcome: Outcome | None = None
        self._script = script
        self._stall_ns = stall_ns
        self._on_login = on_login
        self._last_ns = now_ns + MAX_ANSWER_NS
        self._output = b""
        self._input = b""
        self._answers: list[Answer] = []
        self._tally: Tally | None = None
        self._count: int | None = None
        self._chunks = 0
        self._bytes = 0

    @property
    def closed(self) -> bool:
        return self.phase is Phase.CLOSED

    @property
    def answering(self) -> bool:
        """Whether the next bytes from the gateway are for the worker."""
        return self.phase in (Phase.ASKING, Phase.RECEIVING)

    def take_output(self) -> bytes:
        output, self._output = self._output, b""
        return output

    def take_answers(self) -> list[Answer]:
        answers, self._answers = self._answers, []
        return answers

    def connected(self) -> None:
        if self.phase is Phase.CONNECTING:
            self.phase = Phase.LOGGING_IN
            self._send(self._script.login())

    def receive(self, data: bytes, now_ns: int) -> None:
        if self.outcome is not None:
            return
        self._input += data
        self._bytes += len(data)
        try:
            if self._bytes > MAX_ANSWER_BYTES:
                raise GarbledError(f"sent more than {MAX_ANSWER_BYTES >> 20} MiB")
            while self.phase in (Phase.LOGGING_IN, Phase.ASKING) and self._read_response(now_ns):
                pass
            if self._tally is not None:
                self._read_answer(self._tally, now_ns)
        except GarbledError as error:
            self._count = None
            self._break(str(error), now_ns)
        except ValueError as error:
            self._end(Outcome(Verdict.WRONG_REQUEST, f"cannot be asked with these layouts ({error})"), now_ns)

    def lost(self, cause: str, now_ns: int) -> None:
        """The connection failed or was closed by the gateway; `cause` completes "the gateway ..."."""
        self._break(cause, now_ns)
        self.phase = Phase.CLOSED

    def hold(self, now_ns: int) -> None:
        """The owner is not reading, because the worker is slow: the gateway is not to blame for the silence."""
        self._expect_more(now_ns)

    def tick(self, now_ns: int) -> None:
        if now_ns < self.deadline_ns:
            return
        if self.phase is Phase.CLOSING:
            self.phase = Phase.CLOSED
        elif now_ns >= self._last_ns:
            self._break(f"was still sending after {MAX_ANSWER_NS // SECOND_NS} s", now_ns)
        elif self.logged_in:
            self._break(f"sent nothing of its answer for {self._stall_ns // SECOND_NS} s", now_ns)
        else:
            self.lost(f"did not answer within {ATTEMPT_NS // SECOND_NS} s", now_ns)

    def abandon(self, now_ns: int) -> None:
        if self.outcome is None:
            self._answers.clear()
            self._end(Outcome(Verdict.ABANDONED), now_ns)

    def _send(self, message: bytes) -> None:
        if message:
            self._output += pack_unit(self._request.group, 0, [message])

    def _read_response(self, now_ns: int) -> bool:
        """Takes one unit off the input, if a whole one is there."""
        length = int.from_bytes(self._input[:2], "little")
        if len(self._input) < max(length, 2):
            return False
        unit, self._input = self._input[:length], self._input[length:]
        name = self._script.response_name(self._request) if self.logged_in else "login_response"
        response = read_response(self._script.dialect, unit, name)
        if response is None:
            return True
        if response["status"] != ACCEPTED:
            self._end(refusal(self.service if self.logged_in else "login", response["status"]), now_ns)
        elif self.logged_in:
            self._start(response, now_ns)
        else:
            self._ask(now_ns)
        return True

    def _ask(self, now_ns: int) -> None:
        self.logged_in = True
        if request := self._on_login():
            self._request = request
            self.phase = Phase.ASKING
            self._send(self._script.ask(request))
            self._expect_more(now_ns)
        else:
            self.abandon(now_ns)

    def _start(self, response: Fields, now_ns: int) -> None:
        started, self._tally = self._script.accept(self._request, response)
        self._count = started.count or None
        self._answers.append(started)
        self.phase = Phase.RECEIVING
        self._expect_more(now_ns)

    def _read_answer(self, tally: Tally, now_ns: int) -> None:
        before, start = tally.messages, 0
        while (end := tally.scan(self._input, start, MAX_CHUNK_BYTES)) > start:
            self._answers.append(Data(self._request.id, self._chunks, self._input[start:end]))
            self._chunks += 1
            start = end
        self._input = self._input[start:]
        if tally.whole:
            self._finish(now_ns)
        elif tally.messages > before:
            self._expect_more(now_ns)

    @property
    def _only_completions_are_due(self) -> bool:
        return self._tally is not None and self._tally.messages == self._count

    def _expect_more(self, now_ns: int) -> None:
        patience_ns = COURTESY_NS if self._only_completions_are_due else self._stall_ns
        self.deadline_ns = min(now_ns + patience_ns, self._last_ns)

    def _finish(self, now_ns: int) -> None:
        self._answers.append(Finished(self._request.id, self._chunks))
        self._end(Outcome(Verdict.SERVED), now_ns)

    def _break(self, cause: str, now_ns: int) -> None:
        if self.outcome is not None:
            return
        if self._only_completions_are_due:
            self._finish(now_ns)
        else:
            self._end(Outcome(Verdict.BROKEN if self.logged_in else Verdict.NO_LOGIN, cause), now_ns)

    def _end(self, outcome: Outcome, now_ns: int) -> None:
        """Lets the gateway hang up first, if it is quick: only then is it certain to have seen the session end."""
        self.outcome = outcome
        self._input = b""
        if self.logged_in:
            self._send(self._script.logout())
        self.phase = Phase.CLOSED if self.phase is Phase.CONNECTING else Phase.CLOSING
        self.deadline_ns = now_ns + COURTESY_NS


def read_response(dialect: Dialect, unit: bytes, expected: str) -> Fields | None:
    """The fields of the response in `unit`, or None for a heartbeat. Anything else raises `GarbledError`."""
    try:
        messages = unpack_unit(dialect, unit).messages
        if not messages:
            return None
        name, fields = dialect.decode(messages[0])
    except FramingError:
        raise GarbledError(f"sent bytes that are no {expected}") from None
    if name != expected or len(messages) > 1:
        raise GarbledError(f"sent {name} where a lone {expected} was due")
    if any(field not in fields for field in dialect.by_name[name].fields if field != "request_id"):
        raise GarbledError(f"sent a {expected} that is cut short")
    return fields
