"""Scripted misbehaviour of a gateway."""

from dataclasses import dataclass

from gtpd.sim.services.rules import RECOVERY


@dataclass(frozen=True)
class Fault:
    """What goes wrong with a connection, and which connections it befalls. An empty filter matches all."""

    silent: bool = False  # Accept the connection and never answer.
    login_status: str = ""  # Refuse the login with this status.
    request_status: str = ""  # Refuse the request with this status.
    stall_at: float | None = None  # Send this fraction of the answer, then nothing.
    cut_at: float | None = None  # Send this fraction of the answer, then close.
    delay_ns: int = 0  # Hold the answer this long, while the stream moves on.
    older_by: int = 0  # Take the snapshot about this many messages back; MITCH's books spread over that range.
    gateway: str = ""
    service: str = ""
    channel: str = ""

    @property
    def breaks(self) -> bool:
        """Whether a member would count this as a failure of the gateway."""
        refused = bool(self.login_status or self.request_status)
        return refused or self.silent or self.stall_at is not None or self.cut_at is not None or self.delay_ns > 0

    def befalls(self, gateway: str, service: str, channel: str) -> bool:
        if self.older_by and service != RECOVERY:
            return False
        return self.gateway in ("", gateway) and self.service in ("", service) and self.channel in ("", channel)


NO_FAULT = Fault()
