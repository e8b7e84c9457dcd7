"""The daemon configuration that matches a simulated exchange."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gtpd.config import ChannelConfig, LineConfig, read_secret
from gtpd.errors import InputError
from gtpd.sim.channel import Channel, ChannelSpec
from gtpd.sim.server import Address
from gtpd.sim.services.rules import LITE

Table = dict[str, Any]

SMALL_CAPACITIES: Table = {
    "max_books": 256,
    "max_orders": 16384,
    "max_levels": 16384,
    "ring_slots": 16384,
    "state_bytes": 2 << 20,
    "buffer_bytes": 4 << 20,
    "receive_buffer_bytes": 200_000,  # Within the kernel's default limit, so there is no warning about it.
}
"""Enough for a market of a few dozen instruments, in a few megabytes a channel."""


def spec_for(config: ChannelConfig, market: ChannelSpec) -> ChannelSpec:
    """The exchange's side of a configured channel. Channels of one group carry one market, seeded by its letter."""
    if config.layouts:
        raise InputError(f'channel "{config.name}" has a layout file; the simulator sends only the built-in layouts')
    group = config.group or market.group
    return replace(
        market,
        name=config.name,
        dialect=config.dialect,
        service=config.service,
        group=group,
        seed=market.seed + (ord(group) - ord(market.group)) % 256,
        instruments=max(market.instruments, len(config.segments)),
        segments=config.segments,
        timezone=config.timezone,
        heartbeat_seconds=config.heartbeat_seconds,
        comp_id=config.comp_id,
        password=read_secret(config.password_file) if config.password_file else "",
        lite="" if not config.lite else "compressed" if config.lite.compressed else "plain",
    )


def line_tables(lines: Mapping[str, LineConfig]) -> Table:
    return {
        f"line_{name}": {key: getattr(line, key) for key in ("address", "interface", "source") if getattr(line, key)}
        for name, line in lines.items()
    }


def channel_table(
    channel: Channel, lines: Mapping[str, LineConfig], gateways: Mapping[str, Sequence[Address]]
) -> Table:
    """A `[[channel]]` table. MITCH's `password_file` is the caller's to add."""
    spec = channel.spec
    table: Table = {"name": spec.name, "dialect": spec.dialect, "service": spec.service, "group": spec.group}
    table |= line_tables(lines)
    if gateways:
        table["comp_id"] = spec.comp_id
    for service, addresses in gateways.items():
        listed = [f"{host}:{port}" for host, port in addresses]
        table[service] = {"address": listed, "compressed": spec.lite == "compressed"} if service == LITE else listed
    if channel.feed.dialect.mitch:
        table |= {"segments": channel.feed.segments, "timezone": spec.timezone}
    return table | {"heartbeat_seconds": spec.heartbeat_seconds}


def write_password(folder: Path, spec: ChannelSpec) -> str:
    path = folder.absolute() / f"sim-{spec.name}.password"
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_NOFOLLOW, 0o600), "w") as file:
        file.write(spec.password + "\n")
    return str(path)


def to_toml(document: Mapping[str, Table | list[Table]]) -> str:
    """A document of tables and arrays of tables. Keys whose value is None are left out."""
    sections = []
    for name, content in document.items():
        heading, tables = (f"[[{name}]]", content) if isinstance(content, list) else (f"[{name}]", [content])
        sections += ["\n".join([heading, *_pairs(table)]) + "\n" for table in tables]
    return "\n".join(sections)


def _pairs(table: Table) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in table.items() if value is not None]


def _value(value: Any) -> str:
    return (
        "{ " + ", ".join(_pairs(value)) + " }"
        if isinstance(value, dict)
        else json.dumps(value, default=str, ensure_ascii=False)
    )
