"""What `gtpd sim` does: run live, write a capture, or play one back."""

import signal
import time
from contextlib import closing, suppress
from pathlib import Path

import orjson

from gtpd.capture.writer import writer_for
from gtpd.cli.shell import say, warn
from gtpd.config import load_config
from gtpd.errors import InputError
from gtpd.sim.channel import ChannelSpec
from gtpd.sim.configuring import Table, channel_table, spec_for, to_toml
from gtpd.sim.exchange import Exchange
from gtpd.sim.live import LiveExchange, check_stays_on_host
from gtpd.sim.recording import record_day
from gtpd.sim.sender import multicast_lines
from gtpd.wire import load_dialect

_HEADING = "# Written by gtpd sim.\n"
_LINGER_SECONDS = 1.0  # After the close, so that a handler can still recover the last messages.


class Run:
    def __init__(
        self,
        market: ChannelSpec,
        config: Path | None,
        write_config: Path | None,
        books: Path | None,
        refdata: Path | None,
    ) -> None:
        for path in filter(None, (write_config, books)):
            _check_writable(path)
        if write_config and write_config.is_file():
            with write_config.open("rb") as file:
                if file.read(len(_HEADING)) not in (b"", _HEADING.encode()):
                    raise InputError(f"{write_config} exists and was not written by gtpd sim; name another file")
        self._market = market
        self._config = load_config(config) if config else None
        if self._config and not self._config.channels:
            raise InputError(f"{config} has no channel to simulate")
        self._configured = {channel.name: channel for channel in self._config.channels} if self._config else {}
        self._write_config = write_config
        self._books = books
        self._refdata = refdata

    def live(self, seconds: float | None, wait: float, allow_network: bool) -> None:
        if not allow_network:
            check_stays_on_host(self._configured.values())  # Before a password is read.
        with closing(LiveExchange(self._specs(), addresses=self._configured, allow_network=allow_network)) as live:
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            with suppress(KeyboardInterrupt):
                self._write_refdata(live.exchange)
                if not self._config:
                    self._emit_config(live.channel_tables(self._write_config.parent if self._write_config else Path()))
                say(f"The exchange is open{'' if seconds is not None else '; Ctrl-C ends the day'}.")
                time.sleep(wait)
                live.start()
                _watch(live, seconds)
            with live.paused() as exchange:
                for channel in exchange.channels.values():
                    channel.close()
                    channel.heartbeat()
            self._write_books(live.exchange)
            time.sleep(_LINGER_SECONDS)
        say(f"Published {_messages(live.exchange)} and answered {len(live.exchange.ledger.served):,} requests.")

    def record(self, path: Path, seconds: float) -> None:
        _check_writable(path)
        if path.suffix == ".gz":
            raise InputError(f"{path}: captures are written uncompressed; name it .pcap or .pcapng")
        exchange = Exchange(self._specs())
        lines = {name: channel.lines for name, channel in self._configured.items()} or {
            self._market.name: multicast_lines(0)
        }
        with path.open("wb") as file:
            count = record_day(exchange, lines, writer_for(path, file), seconds)
        self._write_books(exchange)
        self._write_refdata(exchange)
        if self._write_config:
            self._emit_config([channel_table(channel, lines[name], {}) for name, channel in exchange.channels.items()])
        say(f"Wrote {_messages(exchange)} in {count:,} datagrams to {path}.")

    def play(self, path: Path, speed: float, wait: float, allow_network: bool) -> None:
        from gtpd.sim.playback import Player

        dialect = load_dialect(self._config.channels[0].dialect if self._config else self._market.dialect)
        with Player(path, dialect, self._config, allow_network) as player:
            if not self._config:
                self._emit_config(player.channel_tables())
            time.sleep(wait)
            say(f"Sent {player.play(speed):,} datagrams of {path}.")

    def _specs(self) -> list[ChannelSpec]:
        return [spec_for(channel, self._market) for channel in self._configured.values()] or [self._market]

    def _emit_config(self, channels: list[Table]) -> None:
        document: dict[str, Table | list[Table]] = {"daemon": {"run_dir": "sim-run", "state_dir": "sim-state"}}
        if self._refdata:
            document["refdata"] = {"folder": self._refdata.absolute()}
        text = _HEADING + to_toml(document | {"channel": channels})
        if self._write_config:
            self._write_config.write_text(text, encoding="utf-8")
        else:
            print(text, end="", flush=True)

    def _write_books(self, exchange: Exchange) -> None:
        if self._books:
            channels = sorted(exchange.channels.values(), key=lambda channel: channel.spec.group)
            self._books.write_bytes(
                b"".join(orjson.dumps(book) + b"\n" for channel in channels for book in channel.feed.books())
            )

    def _write_refdata(self, exchange: Exchange) -> None:
        if self._refdata:
            from gtpd.sim.daily_files import write_daily_files

            write_daily_files(self._refdata, [channel.feed for channel in exchange.channels.values()])


def _watch(live: LiveExchange, seconds: float | None) -> None:
    """Let the day run, and report each rule that a member breaks."""
    end = time.monotonic() + (float("inf") if seconds is None else seconds)
    while (left := end - time.monotonic()) > 0:
        time.sleep(min(left, 0.2))
        with live.paused() as exchange:
            breaches = exchange.breaches.copy()
            exchange.breaches.clear()
        for breach in breaches:
            warn(f'"{breach.comp_id}" broke the {breach.rule} rule: {breach.detail}')


def _check_writable(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if not path.absolute().parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")


def _messages(exchange: Exchange) -> str:
    return f"{sum(channel.feed.sequence for channel in exchange.channels.values()):,} messages"
