"""Reaches a Unix socket whose path is longer than the kernel accepts."""

import os

from gtpd.errors import GtpdError

_MAX_PATH_BYTES = 107
_directories: dict[tuple[int, int], int] = {}


def unix_address(path: str | os.PathLike[str]) -> str:
    """An address for bind or connect. A long path goes through an open directory, so it suits this process only."""
    path = os.fspath(path)
    if len(os.fsencode(path)) <= _MAX_PATH_BYTES:
        return path
    directory, name = os.path.split(path)
    try:
        found = os.stat(directory or ".")
        key = (found.st_dev, found.st_ino)
        if key not in _directories:
            _directories[key] = os.open(directory or ".", os.O_PATH | os.O_DIRECTORY)
    except OSError as error:
        raise GtpdError(f"cannot open {directory}: {error.strerror}") from None
    return f"/proc/self/fd/{_directories[key]}/{name}"
