"""A dialect: the messages of one family of venues, by name and by type."""

from collections.abc import Iterable, Mapping
from typing import Any

from gtpd.errors import InputError
from gtpd.wire.codec import Codec, readable_runs
from gtpd.wire.layout import Field, Layout

DIALECTS = ("gtp-lseg", "gtp-milan", "mitch")
SOURCE_VERSION = 1


def header_length(dialect_name: str) -> int:
    """A message starts with its length, one byte in MITCH and two in GTP, and then its type."""
    return 2 if dialect_name == "mitch" else 3


class Dialect:
    def __init__(self, name: str, layouts: Iterable[Layout]) -> None:
        self.name = name
        self.mitch = name == "mitch"
        self.header_length = header_length(name)
        self.by_name = {layout.name: layout for layout in layouts}
        self.by_code = {layout.code: layout for layout in self.by_name.values()}
        self._codecs = {layout.name: Codec(layout, self.header_length) for layout in self.by_name.values()}

    def __repr__(self) -> str:
        return f"<Dialect {self.name}, {len(self.by_name)} messages>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Dialect, (self.name, list(self.by_name.values()))

    @property
    def source(self) -> dict[str, Any]:
        """The whole dialect as JSON-able data, from which another process rebuilds it."""
        messages = [[m.name, m.code, m.length, [list(f) for f in m.fields.values()]] for m in self.by_name.values()]
        return {"version": SOURCE_VERSION, "name": self.name, "messages": messages}

    @classmethod
    def from_source(cls, source: Mapping[str, Any]) -> "Dialect":
        if source.get("version") != SOURCE_VERSION:
            raise InputError(f"the stored dialect is not of version {SOURCE_VERSION}; use the gtpd that wrote it")
        layouts = (
            Layout(name, code, length, {field[0]: Field(*field) for field in fields})
            for name, code, length, fields in source["messages"]
        )
        return cls(source["name"], layouts)

    def encode(self, name: str, /, **fields: Any) -> bytes:
        """A message from raw values: integers in wire units, and strings. A field left out is zero or blank."""
        return self._codecs[name].encode(fields)

    def frame(self, code: int, body: bytes) -> bytes:
        """A message of any type around a ready-made body."""
        return (self.header_length + len(body)).to_bytes(self.header_length - 1, "little") + bytes([code]) + body

    def layout_of(self, message: bytes) -> Layout | None:
        return self.by_code.get(message[self.header_length - 1])

    def decode(self, message: bytes) -> tuple[str, dict[str, Any]]:
        """The name and raw values of a message. Fields past its end are left out; an unknown type is `unknown`."""
        layout = self.layout_of(message)
        if layout is None:
            return "unknown", {}
        return layout.name, self._codecs[layout.name].decode(message)

    def to_json(self, message: bytes) -> dict[str, Any]:
        """A message as `gtpd decode` prints it. Where its fields are not known, its bytes stand in for them."""
        layout = self.layout_of(message)
        if layout is not None and layout.fields:
            return {"type": layout.name, **self._codecs[layout.name].to_json(message)}
        name = layout.name if layout else "unknown"
        shown: dict[str, Any] = {"type": name, "code": message[self.header_length - 1], "raw": message.hex()}
        if name == "announcement":
            shown["text"] = readable_runs(bytes(message[self.header_length :]))
        return shown
