"""GTP Lite: the real-time stream over TCP. Unconfirmed, as the exchange's guide to it was not available."""

import struct
import zlib

from gtpd.sim.lines import Line
from gtpd.sim.services.session import ACCEPTED, Session
from gtpd.wire.units import FramingError

_LOGIN_CODE, _LOGIN_BYTES = 0x05, 13
_CHUNK_HEADER = struct.Struct("<2sHH")
_MAX_CHUNK_BYTES = 32_000


class LiteSession(Session):
    """After the login, units from the next message on. A stall or a cut befalls the first units sent."""

    _line: Line | None = None

    def disconnect(self, now_ns: int) -> None:
        super().disconnect(now_ns)
        if self._line:
            self.channel.taps.remove(self._line)
            self._line = None

    def _handle(self, message: bytes) -> None:
        if self._line or self._closing or message[2] != _LOGIN_CODE or len(message) != _LOGIN_BYTES:
            raise FramingError("got something other than one GTP Lite login")
        known = self._known_member(message[3:11].decode("latin-1").rstrip(" \0"))
        status = self._admit(f"lite {self.channel.spec.name}") if known else "f"
        self._answer_login(status)
        if status == ACCEPTED:
            self._line = self.channel.tap()

    def _work(self) -> None:
        if self._line is None:
            return
        self._active_ns = self._now_ns
        units = [unit for _, unit in self._line.poll(self._now_ns)]
        if units and not (self._stalled or self._closing):
            self._send_answer(_compress(units) if self.channel.spec.lite == "compressed" else b"".join(units))


def _compress(units: list[bytes]) -> bytes:
    chunks = [bytearray()]
    for unit in units:
        if len(chunks[-1]) + len(unit) > _MAX_CHUNK_BYTES:
            chunks.append(bytearray())
        chunks[-1] += unit
    packed = [(len(chunk), zlib.compress(chunk, 1)) for chunk in chunks]
    return b"".join(_CHUNK_HEADER.pack(b"\xde\xad", plain, len(data)) + data for plain, data in packed)
