"""The way to read a book that changes faster than it can be copied: its writer copies it between two packets."""

from pathlib import Path
from struct import Struct

from gtpd.shm.books_reader import BooksReader
from gtpd.shm.copies import Key
from gtpd.shm.segment import Segment

VERSION = 1
MAX_ANSWER_BYTES = 16 << 20
REQUEST = Struct("<BQHBI?")
"""version, instrument, venue, book type, depth, orders"""


def socket_path(segment_path: Path) -> Path:
    return segment_path.with_suffix(".ask.sock")


def question(key: Key, depth: int, orders: bool) -> bytes:
    return REQUEST.pack(VERSION, *key, depth, orders)


class Answerer:
    """The worker's side. An answer is a copy as gtpd.shm.copies lays it out, or nothing if the request is refused."""

    def __init__(self, segment: Segment) -> None:
        self._books = BooksReader(segment)

    def answer(self, request: bytes) -> bytes:
        if len(request) != REQUEST.size or request[0] != VERSION:
            return b""
        _, instrument, venue, book_type, depth, orders = REQUEST.unpack(request)
        return self._books.copy((instrument, venue, book_type), depth, orders, MAX_ANSWER_BYTES) or b""
