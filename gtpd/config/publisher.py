"""The [publisher] table."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from gtpd.config.values import Table, split_address

CURVE_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


class PublisherConfig(Table, frozen=True):
    events: str = ""
    snapshots: str = ""
    secret_key_file: Path | None = None
    client_keys: tuple[str, ...] = ()
    open: bool = False
    book_depth: Annotated[int, Meta(ge=0, le=1_000_000)] = 10
    queue_messages: Annotated[int, Meta(ge=16, le=10_000_000)] = 65_536

    def __post_init__(self) -> None:
        if self.events and self.events == self.snapshots:
            raise ValueError("events and snapshots need an address each")
        if not all(CURVE_KEY.fullmatch(key) for key in self.client_keys):
            raise ValueError("each of client_keys must be the 40 characters that `gtpd keygen` prints")
        if self.client_keys and not self.secret_key_file:
            raise ValueError("client_keys needs secret_key_file; make one with `gtpd keygen`")
        if self.client_keys and self.open:
            raise ValueError("open = true admits everyone, so it cannot go with client_keys")
        if self.secret_key_file and not (self.client_keys or self.open):
            raise ValueError("secret_key_file needs client_keys to say who may subscribe, or open = true for anyone")
        for key, address in (("events", self.events), ("snapshots", self.snapshots)):
            if address and not _is_local(key, address) and not (self.client_keys or self.open):
                raise ValueError(
                    f"{key} = {address} can be reached from other hosts; set secret_key_file and client_keys, "
                    "or open = true to admit everyone"
                )


def _is_local(key: str, address: str) -> bool:
    scheme, _, place = address.partition("://")
    if scheme == "ipc" and place.startswith("/") and "\0" not in place:
        return True
    if scheme != "tcp":
        raise ValueError(f'{key} must be tcp://HOST:PORT or ipc:///PATH, not "{address}"')
    host, _ = split_address(place.replace("*:", "0.0.0.0:", 1))
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host in ("localhost", "lo")
