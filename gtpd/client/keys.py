"""CURVE keys. A key file holds one line: the secret key in ZeroMQ's Z85 spelling."""

import os
from pathlib import Path
from struct import error as StructError

import zmq
from zmq.utils import z85

from gtpd.config.values import read_secret
from gtpd.errors import InputError


def is_key(text: str) -> bool:
    try:
        return len(text) == 40 and len(z85.decode(text.encode("ascii"))) == 32
    except (ValueError, KeyError, StructError):
        return False


def read_key(path: Path) -> tuple[bytes, bytes]:
    """The public and the secret key."""
    secret = read_secret(path).strip()
    if not is_key(secret):
        raise InputError(f"{path} does not hold a CURVE key; make one with `gtpd keygen`")
    return zmq.curve_public(secret.encode()), secret.encode()


def make_key(path: Path) -> tuple[bytes, bytes]:
    public, secret = zmq.curve_keypair()
    try:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(secret + b"\n")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return public, secret
