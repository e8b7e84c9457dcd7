"""A simulated exchange on loopback for end-to-end tests, with the daemon configuration that matches it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from gtpd.sim.channel import ChannelSpec
from gtpd.sim.configuring import SMALL_CAPACITIES
from gtpd.sim.live import LiveExchange
from gtpd.sim.services.rules import Rules
from gtpd.sim.truth import differences
from tests.support import namespace
from tests.support.waiting import wait_for


class SimulatedExchange(LiveExchange):
    """Entered before the daemon, the daemon joins late; entered after it, the daemon sees message 1."""

    def __init__(self, *specs: ChannelSpec, rules: Rules | None = None, multicast: bool = False) -> None:
        assert namespace.inside or not multicast, "multicast needs @in_namespace"
        super().__init__(specs or [ChannelSpec()], rules=rules, multicast=multicast)
        self._first = next(iter(self.exchange.channels))

    def config(self, folder: Path, **channel_keys: Any) -> dict[str, Any]:
        """For `Daemon`, with small capacities. The keys go into every channel; None removes one."""
        folder.mkdir(parents=True, exist_ok=True)
        return {"channel": self.channel_tables(folder, **SMALL_CAPACITIES | channel_keys)}

    def publish(self, count: int, channel: str = "") -> range:
        with self.paused() as exchange:
            return exchange.channels[channel or self._first].publish(count)

    def lose(self, count: int, channel: str = "") -> range:
        """Loses messages on both lines, and reveals that with a heartbeat."""
        with self.paused() as exchange:
            target = exchange.channels[channel or self._first]
            lost = target.lose(count)
            target.heartbeat()
            return lost

    def sequence(self, channel: str = "") -> int:
        with self.paused() as exchange:
            return exchange.channels[channel or self._first].feed.sequence

    def books(self, channel: str = "", sequence: int | None = None) -> list[dict[str, Any]]:
        with self.paused() as exchange:
            return exchange.channels[channel or self._first].feed.books(sequence)

    def wait_for_books(self, read: Callable[[], list[dict[str, Any]]], channel: str = "") -> None:
        """Stops the channel's trading, and waits until `read` gives exactly its books, none of them stale."""
        with self.paused() as exchange:
            target = exchange.channels[channel or self._first]
            target.rate = 0
            target.heartbeat()
        true = self.books(channel)
        wait_for(lambda: not differences(read(), true), lambda: f"the true books: {differences(read(), true)}")
