"""The kinds of value that several tables share: names, addresses and secrets."""

import difflib
import ipaddress
import re
from pathlib import Path

import msgspec

from gtpd.errors import InputError

MAX_SECRET_BYTES = 4096
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9_.-]{1,253})):([0-9]{1,5})")


class Table(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A table of the file. Its `__post_init__` refuses a value by raising ValueError with a sentence."""


def check_name(name: str) -> None:
    """Names become file names, ZeroMQ topics and metric labels."""
    if not _NAME.fullmatch(name):
        raise ValueError(f'name "{name}" must be 1 to 64 letters, digits, "-" or "_", and start with a letter or digit')
    if name == "all":
        raise ValueError('the name "all" is reserved, since gtpctl takes it to mean every channel')


def suggest(word: str, known: list[str]) -> str:
    """The end of a sentence that refuses `word`: the nearest known one, or else all of them if they are few."""
    if nearest := difflib.get_close_matches(word[:100].lower(), known, n=1, cutoff=0.55):
        return f'; did you mean "{nearest[0]}"?'
    return f"; choose from {', '.join(known)}" if 0 < len(known) <= 12 else ""


def split_address(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if not match:
        raise ValueError(f'"{address}" is not HOST:PORT')
    host, port = match[1] or match[2], int(match[3])
    if not 1 <= port <= 65535:
        raise ValueError(f'the port in "{address}" is not between 1 and 65535')
    if match[2] and host.replace(".", "").isdigit():
        ipv4(host)
    return host, port


def ipv4(host: str) -> ipaddress.IPv4Address:
    try:
        return ipaddress.IPv4Address(host)
    except ValueError:
        raise ValueError(f'"{host}" is not an IPv4 address') from None


def read_secret(path: Path | str) -> str:
    """The one line that a secret's file holds. No error quotes it."""
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise InputError(f"the secret {path} is not a regular file")
        with open(path, "rb") as file:
            data = file.read(MAX_SECRET_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the secret {path}: {error.strerror}") from None
    if len(data) > MAX_SECRET_BYTES:
        raise InputError(f"the secret {path} is longer than {MAX_SECRET_BYTES} bytes")
    try:
        secret = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").strip("\r\n")
    except UnicodeDecodeError:
        raise InputError(f"the secret {path} is not UTF-8 text") from None
    if not secret or not secret.isprintable():
        raise InputError(f"the secret {path} must hold one line of text")
    return secret
