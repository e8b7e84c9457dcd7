"""What gtpd itself needs of the messages that a layout file may replace."""

from gtpd.wire.layout import DECIMALS, TEXT_KINDS, WHOLE_KINDS, Field, Layout

_BOOK = ("instrument", "venue", "book_type")
_ORDER = ("order_id", "side", "size", "price")
_GTP_BOOK_FIELDS = {
    "add_order": (*_BOOK, *_ORDER),
    "modify_order": (*_BOOK, *_ORDER, "flags"),
    "delete_order": (*_BOOK, "order_id", "side"),
    "book_clear": _BOOK,
    "top_of_book": (*_BOOK, "bid_price", "bid_size", "ask_price", "ask_size"),
    "add_order_mbo": (*_BOOK, *_ORDER, "depth"),
    "add_order_short_mbo": ("order_id", "size", "price"),
    "add_order_mbp": (*_BOOK, "side", "size", "price", "splits", "depth"),
    "add_order_short_mbp": ("size", "price", "splits"),
}
_MITCH_BOOK_FIELDS = {
    "add_order": ("instrument", *_ORDER, "flags"),
    "add_attributed_order": ("instrument", *_ORDER, "flags"),
    "modify_order": ("order_id", "size", "price", "flags"),
    "delete_order": ("order_id",),
    "book_clear": ("instrument", "flags"),
    "order_executed": ("order_id", "size"),
    "order_executed_with_price": ("order_id", "display_size"),
    "time": ("seconds",),
}


def is_administrative(built_in: Layout) -> bool:
    """Whether a built-in message belongs to the TCP sessions rather than to the market."""
    return built_in.code <= 0x05 or built_in.code >= 0x81


def is_needed(built_in: Layout, mitch: bool) -> bool:
    """Whether books or sessions depend on a message. A session's may have no fields at all."""
    return is_administrative(built_in) or bool(needed_fields(built_in, mitch))


def needed_fields(built_in: Layout, mitch: bool) -> tuple[str, ...]:
    """The fields without which books cannot be built, or a session cannot be held."""
    if is_administrative(built_in):
        return tuple(built_in.fields)
    return (_MITCH_BOOK_FIELDS if mitch else _GTP_BOOK_FIELDS).get(built_in.name, ())


def allowed_kinds(built_in: Field) -> frozenset[str]:
    """The kinds that a field may take in a layout file and still mean what gtpd takes its name to mean."""
    if built_in.kind in TEXT_KINDS:
        return frozenset({"char"}) if built_in.name == "side" else TEXT_KINDS | WHOLE_KINDS
    if built_in.kind.startswith("price"):
        return frozenset({"price", "price4"})
    if built_in.kind in DECIMALS or built_in.name.endswith("size"):
        return frozenset({"u8", "u16", "u32", "u64", "size", "size4", "isize"})
    return WHOLE_KINDS
