"""The whole configuration, and the rules that span its tables."""

from collections import Counter
from pathlib import Path
from typing import Any

import msgspec

from gtpd.config.channel import ChannelConfig, LineConfig
from gtpd.config.daemon import DaemonConfig, MetricsConfig
from gtpd.config.gateways import GatewayConfig
from gtpd.config.publisher import PublisherConfig
from gtpd.config.refdata import RefdataConfig
from gtpd.config.values import Table, check_name, suggest
from gtpd.errors import InputError
from gtpd.text import excerpt

MAX_CHANNELS = 256


class Config(Table, frozen=True):
    daemon: DaemonConfig = msgspec.field(default_factory=DaemonConfig)
    channels: tuple[ChannelConfig, ...] = msgspec.field(default=(), name="channel")
    publisher: PublisherConfig = msgspec.field(default_factory=PublisherConfig)
    refdata: RefdataConfig = msgspec.field(default_factory=RefdataConfig)
    gateways: tuple[GatewayConfig, ...] = msgspec.field(default=(), name="gateway")
    metrics: MetricsConfig | None = None

    def __post_init__(self) -> None:
        if len(self.channels) > MAX_CHANNELS:
            raise ValueError(f"{len(self.channels)} channels are more than the {MAX_CHANNELS} that one daemon runs")
        for name, count in Counter(self.names).items():
            check_name(name)
            if count > 1:
                raise ValueError(f'the name "{name}" is used twice; each channel and gateway needs its own')
        _check_lines_differ(self.channels)

    @property
    def names(self) -> list[str]:
        return [channel.name for channel in self.channels] + [gateway.name for gateway in self.gateways]

    @property
    def recovers(self) -> bool:
        """Whether any channel has a replay or recovery gateway."""
        return any(channel.replay or channel.recovery for channel in self.channels)

    def channel(self, name: str) -> ChannelConfig:
        for channel in self.channels:
            if channel.name == name:
                return channel
        names = [channel.name for channel in self.channels]
        raise InputError(f"there is no channel {excerpt(name)}{suggest(name, names)}")

    def to_plain(self) -> dict[str, Any]:
        """As dicts, lists and scalars, for another process."""
        plain: dict[str, Any] = msgspec.to_builtins(self, enc_hook=str)
        return plain

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Config":
        return msgspec.convert(plain, cls, dec_hook=_decode_path)


def _decode_path(kind: type, value: object) -> Path:
    if isinstance(value, Path) or (isinstance(value, str) and value and "\0" not in value):
        return Path(value)
    raise ValueError("must be a path in quotes")


def _check_lines_differ(channels: tuple[ChannelConfig, ...]) -> None:
    seen: dict[tuple[str, int], list[tuple[ChannelConfig, str, LineConfig]]] = {}
    for channel in channels:
        for name, line in channel.lines.items():
            same_address = seen.setdefault((line.host, line.port), [])
            for other_channel, other_name, other in same_address:
                groups = {channel.group, other_channel.group}
                sources = {line.source, other.source}
                told_apart = line.interface != other.interface or len(groups - {""}) == 2 or len(sources - {""}) == 2
                if not (line.multicast and told_apart):
                    raise ValueError(
                        f'channel "{channel.name}", line_{name}: {line.address} is already '
                        f'line_{other_name} of channel "{other_channel.name}"'
                    )
            same_address.append((channel, name, line))
