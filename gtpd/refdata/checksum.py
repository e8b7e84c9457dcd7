"""The `.md5` file that the exchange puts beside each daily file."""

import hashlib
import re
from collections.abc import Iterable

from gtpd.errors import InputError

MAX_CHECKSUM_BYTES = 4096
_DIGEST = re.compile(rb"^\W*([0-9a-f]{32})(?!\S)|= *([0-9a-f]{32})\s*$", re.IGNORECASE | re.MULTILINE)


def checksum_names(name: str) -> list[str]:
    """The specification's `NAME.md5` can be read with or without the file's own suffix."""
    unzipped = name.removesuffix(".gz")
    return list(dict.fromkeys(f"{stem}.md5" for stem in (name, unzipped, unzipped.removesuffix(".csv"))))


def md5_of(data: bytes) -> str:
    return hashlib.md5(data, usedforsecurity=False).hexdigest()


def verify(name: str, digests: Iterable[str], checksum_name: str, checksum: bytes) -> None:
    """Raise unless the checksum file (a bare digest, or `md5sum`'s or BSD's line) names one of `digests`."""
    # Dropping zero bytes reads the UTF-16 that PowerShell writes.
    found = _DIGEST.search(checksum.replace(b"\0", b"")) if len(checksum) <= MAX_CHECKSUM_BYTES else None
    if not found:
        raise InputError(f"{checksum_name} holds no MD5 checksum (32 hexadecimal digits)")
    expected = (found[1] or found[2]).decode().lower()
    actual = list(digests)
    if expected not in actual:
        raise InputError(
            f"{name} fails its checksum: its MD5 is {actual[0]} but {checksum_name} says {expected}, "
            "so it is cut short, damaged or edited"
        )
