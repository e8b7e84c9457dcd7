"""The exchange on real sockets and the real clock, in a thread of its own."""

import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

from gtpd.config import ChannelConfig, LineConfig, split_address
from gtpd.errors import GtpdError
from gtpd.sim.channel import ChannelSpec, FeedMaker
from gtpd.sim.configuring import Table, channel_table, write_password
from gtpd.sim.exchange import Exchange
from gtpd.sim.feed import Feed
from gtpd.sim.sender import LOOPBACK, Sender, multicast_lines, require_loopback
from gtpd.sim.server import Address, Door, GatewayServer
from gtpd.sim.services.rules import LITE, PRIMARY, RECOVERY, REPLAY, SECONDARY, Rules

_BUSY_TICK_SECONDS, _IDLE_TICK_SECONDS = 0.002, 0.01


def check_stays_on_host(configs: Iterable[ChannelConfig]) -> None:
    for config in configs:
        for name, line in config.lines.items():
            require_loopback(f'channel "{config.name}", line_{name}', line.host)
        for service, addresses in _gateways_of(config).items():
            for host, _ in addresses:
                require_loopback(f'channel "{config.name}", {service}', host)


class LiveExchange:
    """Opens its sockets at once, and sends from `start` (or `with`) on. Touch `exchange` only inside `paused`.

    By default it picks loopback addresses. `multicast` puts the lines on groups on `lo`. A channel that is named in
    `addresses` uses the lines and gateways given there, which must be loopback ones unless `allow_network` is set.
    """

    def __init__(
        self,
        specs: Iterable[ChannelSpec],
        *,
        rules: Rules | None = None,
        multicast: bool = False,
        addresses: Mapping[str, ChannelConfig] | None = None,
        allow_network: bool = False,
        make_feed: FeedMaker = Feed,
    ) -> None:
        if not allow_network:
            check_stays_on_host((addresses or {}).values())
        self._clock_offset_ns = time.time_ns() - time.monotonic_ns()
        self.exchange = Exchange(specs, self.now_ns(), rules, make_feed)
        self.senders: dict[str, Sender] = {}
        self.gateways: dict[str, dict[str, list[Address]]] = {}
        self._server = GatewayServer(self.exchange)
        self._lock = threading.RLock()
        self._stopping = threading.Event()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, name="exchange", daemon=True)
        with ExitStack() as undo:
            undo.callback(self.close)
            for number, channel in enumerate(self.exchange.channels.values()):
                self._open(channel.spec, (addresses or {}).get(channel.spec.name), number if multicast else None)
            undo.pop_all()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def now_ns(self) -> int:
        """Unix time that never steps."""
        return time.monotonic_ns() + self._clock_offset_ns

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        if self._stopping.is_set():
            return
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        self._server.close()
        for sender in self.senders.values():
            sender.close()
        self.check()

    def check(self) -> None:
        """Raise whatever stopped the exchange's thread."""
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    @contextmanager
    def paused(self) -> Iterator[Exchange]:
        """Hold the exchange still, to command or inspect it. What is due goes out as the block ends."""
        with self._lock:
            self.check()
            self._advance()
            yield self.exchange
            self._advance()

    def channel_tables(self, folder: Path, **overrides: Any) -> list[Table]:
        """The daemon's `[[channel]]` tables. A MITCH channel's password file is written to `folder`."""
        tables = []
        for name, channel in self.exchange.channels.items():
            table = channel_table(
                channel, self.senders[name].lines if name in self.senders else {}, self.gateways[name]
            )
            if channel.feed.dialect.mitch:
                table["password_file"] = write_password(folder, channel.spec)
            tables.append(table | overrides)
        return tables

    def _open(self, spec: ChannelSpec, config: ChannelConfig | None, multicast_number: int | None) -> None:
        lines: dict[str, LineConfig] | None
        if config:
            lines, wanted = config.lines, _gateways_of(config)
        else:
            lines = None if multicast_number is None else multicast_lines(multicast_number)
            services = [REPLAY, *([RECOVERY] if spec.service != "indices" else []), *([LITE] if spec.lite else [])]
            wanted = {service: [(LOOPBACK, 0)] * 2 for service in services}
        if not spec.lite:
            self.senders[spec.name] = Sender(lines)
        self.gateways[spec.name] = {
            service: [
                self._server.listen(Door(spec.name, service, gateway), address)
                for gateway, address in zip((PRIMARY, SECONDARY), addresses, strict=False)
            ]
            for service, addresses in wanted.items()
        }

    def _advance(self) -> None:
        if not self._thread.is_alive():
            return
        for name, datagram in self.exchange.advance(self.now_ns()):
            if sender := self.senders.get(name):
                try:
                    sender.send(datagram.line, datagram.data)
                except OSError as error:
                    raise GtpdError(f'channel "{name}", line_{datagram.line}: cannot send: {error.strerror}') from None

    def _run(self) -> None:
        channels, looked_ns = self.exchange.channels.values(), self.now_ns()
        try:
            while not self._stopping.is_set():
                busy = any(
                    channel.rate or channel.taps or not (channel.a.idle and channel.b.idle) for channel in channels
                )
                looked_before_ns, looked_ns = looked_ns, self.now_ns()
                ready = self._server.wait(_BUSY_TICK_SECONDS if busy else _IDLE_TICK_SECONDS)
                with self._lock:
                    self._advance()
                    now_ns = self.now_ns()
                    self.exchange.ledger.slack_ns = now_ns - looked_before_ns
                    self._server.serve(ready, now_ns)
        except Exception as error:
            self._failure = error


def _gateways_of(config: ChannelConfig) -> dict[str, list[Address]]:
    listed = {REPLAY: config.replay, RECOVERY: config.recovery, LITE: config.lite.address if config.lite else ()}
    return {
        service: [split_address(address) for address in addresses] for service, addresses in listed.items() if addresses
    }
