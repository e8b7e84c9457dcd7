"""What a valid file can still get wrong: the other files that it names, and keys that have no effect."""

from collections.abc import Iterator
from pathlib import Path

from gtpd.config import Config, read_secret
from gtpd.errors import InputError
from gtpd.shm.segment import Capacities

BOOK_SERVICES = ("l2i", "l1", "mbo", "mbp")


def check_channels(config: Config) -> None:
    """Raises what a worker would raise on any host."""
    if not (config.channels or config.gateways or config.refdata.enabled):
        raise InputError("the configuration has nothing to run; add a [[channel]] table")
    for channel in config.channels:
        try:
            Capacities.of(channel)
            if channel.layouts:
                from gtpd.wire import load_dialect

                load_dialect(channel.dialect, channel.layouts)
        except InputError as error:
            raise InputError(f'channel "{channel.name}": {error}') from None


def secrets(config: Config) -> dict[Path, str]:
    """Each secret's file, and the first table that names it."""
    named: list[tuple[Path | str | None, str]] = [
        *((c.password_file, f'channel "{c.name}"') for c in config.channels if c.dialect == "mitch"),
        *((gateway.password_file, f'gateway "{gateway.name}"') for gateway in config.gateways),
        (config.refdata.password_file if config.refdata.servers else None, "[refdata]"),
    ]
    return {Path(path): table for path, table in reversed(named) if path}


def unreadable_secrets(config: Config) -> Iterator[str]:
    for path, table in secrets(config).items():
        try:
            read_secret(path)
        except InputError as error:
            yield f"{table}: {error}"


def doubts(config: Config) -> Iterator[str]:
    """Settings that are allowed but are probably not what was meant."""
    for channel in config.channels:
        label = f'channel "{channel.name}"'
        if channel.service == "indices" and channel.recovery:
            yield f"{label}: indices have no recovery service, so recovery is ignored"
        if channel.dialect != "mitch" and (channel.password_file or channel.segments):
            yield f"{label}: only MITCH uses password_file and segments"
        if channel.dialect == "mitch" and channel.recovery and not channel.segments:
            yield f"{label}: MITCH recovers by segment, so no snapshot can be asked for until segments lists them"
        if channel.service in BOOK_SERVICES and not channel.recovery:
            yield f"{label}: with no recovery gateway, books stay stale after a late start or a restart"


def check_runnable(config: Config) -> None:
    check_channels(config)
    for sentence in unreadable_secrets(config):
        raise InputError(sentence)
