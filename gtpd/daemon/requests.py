"""The requests of the admin socket."""

from typing import Literal

import msgspec

from gtpd.errors import InputError

Site = Literal["primary", "secondary", "auto"]


class _Request(msgspec.Struct, tag_field="command", tag=str.lower, forbid_unknown_fields=True):
    pass


class Status(_Request):
    pass


class Failover(_Request):
    channel: str
    to: Site
    only: Literal["line", "gateway"] | None = None
    force: bool = False


class Resync(_Request):
    channel: str


class Reload(_Request):
    pass


Request = Status | Failover | Resync | Reload

_decoder: msgspec.json.Decoder[Request] = msgspec.json.Decoder(Request)


def parse_request(line: bytes) -> Request:
    try:
        return _decoder.decode(line)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'bad request ({str(error)[:200]}); send one JSON object a line, with "command" one of '
            "status, failover, resync, reload"
        ) from None
