"""What a layout table describes: messages, their fields, and the kinds of field."""

from typing import NamedTuple

SIGN_BIT = 1 << 63

WHOLE_KINDS = frozenset({"u8", "u16", "u32", "u64", "bits", "time"})
TEXT_KINDS = frozenset({"text", "char"})
SIGNED_KINDS = frozenset({"price", "price4", "isize"})
"""Sign and magnitude, not two's complement."""
DECIMALS = {"price": 8, "size": 8, "isize": 8, "price4": 4, "size4": 4}
"""The implied decimals of the kinds that have any."""
WIDTHS: dict[str, tuple[int, ...]] = {
    "u8": (1,),
    "u16": (2,),
    "u32": (4,),
    "u64": (8,),
    "bits": (1, 2, 4, 8),
    "time": (8,),
    **dict.fromkeys(DECIMALS, (8,)),
    "char": (1,),
    "text": (),
    "skip": (),
}
"""Every kind, with the lengths it may have; none listed means any."""


class Field(NamedTuple):
    name: str
    offset: int
    """From the start of the message, its header included."""
    length: int
    kind: str

    @property
    def end(self) -> int:
        return self.offset + self.length


class Layout(NamedTuple):
    name: str
    code: int
    length: int
    """Header and reserved bytes included."""
    fields: dict[str, Field]
    """In the order of their offsets, without reserved bytes. Empty where the body is not published."""
