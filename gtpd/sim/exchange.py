"""The whole exchange without I/O: its channels, and the two gateways in front of them."""

from collections.abc import Iterable

from gtpd.sim.channel import Channel, ChannelSpec, Datagram, FeedMaker
from gtpd.sim.feed import MORNING_NS, Feed
from gtpd.sim.services.faults import NO_FAULT, Fault
from gtpd.sim.services.gtp import GtpSession
from gtpd.sim.services.lite import LiteSession
from gtpd.sim.services.mitch import MitchSession
from gtpd.sim.services.rules import LITE, PRIMARY, Breach, Ledger, Rules
from gtpd.sim.services.session import Session


class Exchange:
    def __init__(
        self,
        specs: Iterable[ChannelSpec],
        now_ns: int = MORNING_NS,
        rules: Rules | None = None,
        make_feed: FeedMaker = Feed,
    ) -> None:
        self.now_ns = now_ns
        self.channels = {spec.name: Channel(spec, now_ns, make_feed) for spec in specs}
        self.ledger = Ledger(rules or Rules())
        self.down: set[str] = set()  # The gateways that are out.
        self.faults: list[Fault] = []  # Scripted, and not yet used.
        self._sessions: list[Session] = []

    @property
    def breaches(self) -> list[Breach]:
        return self.ledger.breaches

    def advance(self, now_ns: int) -> list[tuple[str, Datagram]]:
        """Move every channel to `now_ns`, and return what has arrived, with each channel's name."""
        self.now_ns = now_ns
        return [(name, datagram) for name, channel in self.channels.items() for datagram in channel.advance(now_ns)]

    def connect(self, channel: str, service: str, gateway: str, now_ns: int, peer: str = "127.0.0.1") -> Session | None:
        """A new connection to "replay", "recovery" or "lite" at "primary" or "secondary". None if it is refused."""
        if gateway in self.down:
            return None
        fault = next((fault for fault in self.faults if fault.befalls(gateway, service, channel)), NO_FAULT)
        if fault is not NO_FAULT:
            self.faults.remove(fault)
            self.ledger.primary_failed |= gateway == PRIMARY and fault.breaks
        target = self.channels[channel]
        kind = LiteSession if service == LITE else MitchSession if target.feed.dialect.mitch else GtpSession
        session = kind(self.ledger, target, service, gateway, fault, peer, now_ns)
        self._sessions = [*(earlier for earlier in self._sessions if not earlier.closed), session]
        return session

    def script(self, fault: Fault, times: int = 1) -> None:
        """Let a fault befall the next `times` connections that it matches."""
        self.faults += [fault] * times

    def stop_gateway(self, gateway: str) -> None:
        """An outage: the gateway drops its sessions and refuses connections."""
        self.down.add(gateway)
        self.ledger.primary_failed |= gateway == PRIMARY
        self.drop_sessions(gateway=gateway)

    def start_gateway(self, gateway: str) -> None:
        self.down.discard(gateway)

    def drop_sessions(self, gateway: str = "", service: str = "", channel: str = "") -> None:
        """Close the open connections that match; an empty filter matches all."""
        scope = Fault(gateway=gateway, service=service, channel=channel)
        for session in self._sessions:
            if not session.closed and scope.befalls(session.gateway, session.service, session.channel.spec.name):
                session.disconnect(self.now_ns)
                self.ledger.primary_failed |= session.gateway == PRIMARY

    def reset(self, channel: str, lag_ns: int = 1_000_000, lose_start: bool = False) -> None:
        """Restart a channel at sequence 1, as `Channel.reset` does, and drop its connections as a restart would."""
        self.drop_sessions(channel=channel)
        self.channels[channel].reset(lag_ns, lose_start)
