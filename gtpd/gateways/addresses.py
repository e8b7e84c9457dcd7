"""Reads a table of trading gateways, such as etc/gateways/main.toml, for the library's settings."""

import tomllib
from pathlib import Path
from typing import Any

import msgspec

from gtpd.config.values import Table, split_address, suggest
from gtpd.errors import InputError
from gtpd.text import printable, read_text

MAX_FILE_BYTES = 1 << 20


class _Addresses(Table, frozen=True, omit_defaults=True):
    primary: str
    alternate: str | None = None
    secondary: str | None = None
    primary_recovery: str | None = None
    secondary_recovery: str | None = None

    def __post_init__(self) -> None:
        for address in msgspec.to_builtins(self).values():
            split_address(address)


def load_addresses(path: Path | str, name: str) -> dict[str, Any]:
    """The addresses of one gateway, as keyword arguments for FixSettings or NativeSettings."""
    try:
        tables = tomllib.loads(read_text(Path(path), MAX_FILE_BYTES, "the gateway table"))
        if name not in tables:
            raise ValueError(f'there is no gateway "{name}"{suggest(name, list(tables))}')
        addresses: dict[str, Any] = msgspec.to_builtins(msgspec.convert(tables[name], _Addresses))
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        raise InputError(printable(f"{path}: {error}")) from None
    return addresses
