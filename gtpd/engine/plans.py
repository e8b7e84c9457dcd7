"""Turns a dialect's layouts into the decoder's tables. This is all that the engine knows of message and field names."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from gtpd.errors import InputError
from gtpd.shm.format import Flag, Kind, Style
from gtpd.wire import Dialect, Field, Layout

FIRM_QUOTE, OFF_BOOK, ELECTRONIC, PRIVATE_RFQ = 1, 2, 3, 4
UNPRINTED = 0x8000

KINDS = {
    Kind.ADD: "add_order add_attributed_order",
    Kind.MODIFY: "modify_order",
    Kind.DELETE: "delete_order",
    Kind.CLEAR: "book_clear",
    Kind.TOP: "top_of_book",
    Kind.ENTRY: "add_order_mbo add_order_short_mbo add_order_mbp add_order_short_mbp",
    Kind.TRADE: "trade trade_cross auction_trade order_executed order_executed_with_price",
    Kind.SUMMARY: "trade_summary",
    Kind.STATUS: "instrument_status symbol_status",
    Kind.DIRECTORY: "instrument_directory symbol_directory directory_equities directory_derivatives "
    "directory_fixed_income directory_strategies",
    Kind.STATISTICS: "statistics statistics_update statistics_snapshot auction_info",
    Kind.SYSTEM: "system_event",
    Kind.INDEX: "index_update",
    Kind.ANNOUNCEMENT: "announcement",
    Kind.ANALYTICS: "analytics",
    Kind.QUOTE: "indicative_quote",
    Kind.REPORT: "mifid_trade mifid_trade_cross",
    Kind.TIME: "time",
}
KIND_OF = {name: kind for kind, names in KINDS.items() for name in names.split()}
EXECUTIONS = {"order_executed": 1, "order_executed_with_price": 2}

# Each role in a plan, and the fields that can play it, best first.
COMMON_ROLES = {
    "instrument": "instrument",
    "id": "order_id trade_id splits trading_status event_code statistic_type seconds sequence_number",
    "price": "price bid_price far_price index_value",
    "size": "size bid_size executed_size paired_size",
    "time": "timestamp nanosecond",
    "venue": "venue",
    "side": "side",
    "book_type": "book_type",
    "flags": "flags",
    "subtype": "order_type trade_type printable",
}
OTHER_ROLES = {"bond_yield": "yield bid_yield", "key": "index_code rfq_id"} | {
    name: name
    for name in (
        *("previous_price", "previous_size", "participant", "rfq_id", "depth", "trade_id", "display_size"),
        *("ask_price", "ask_size", "ask_yield", "bid_market_size", "ask_market_size"),
    )
}
AMOUNTS = {role for role in COMMON_ROLES | OTHER_ROLES if role.endswith(("price", "size", "yield"))}
TEXTS = {"participant", "rfq_id", "key"}
# A message that changes a book may stop before these, and before nothing else that has a role.
DISPENSABLE = {"time", "previous_price", "previous_size", "bond_yield", "ask_yield", "participant", "rfq_id", "key"}
SCALES = {"price": 1, "size": 1, "isize": 1, "price4": 10**4, "size4": 10**4}
ABSENT = {"mask": 0, "scale": 1, "offset": 0, "length": 0}
MAX_INDEX_FIELDS = 32


@lru_cache(maxsize=1024)
def plan(dialect: Dialect, code: int) -> dict[str, Any]:
    """The members of one `plan_t`. Engines of one dialect share the result: do not change it."""
    layout = dialect.by_code.get(code)
    name = layout.name if layout else ""
    kind = KIND_OF.get(name, Kind.MESSAGE)
    roles = _roles(dialect, layout, kind) if layout else {}
    changes_book = name in EXECUTIONS or (Kind.ADD <= kind <= Kind.ENTRY and not (dialect.mitch and kind == Kind.TOP))
    needed = _needed(dialect, name, kind, roles) if changes_book or kind == Kind.TIME else []
    places = {role: _place(role, roles[role]) if role in roles else ABSENT for role in COMMON_ROLES | OTHER_ROLES}
    return places | {
        "shortest": _end(needed, dialect.header_length),
        "whole": _end([roles[role] for role in COMMON_ROLES if role in roles], 0),
        "full": _end(list(roles.values()), 0),
        "kind": kind,
        "known": layout is not None,
        "sided": changes_book and "side" in roles,
        "changes_book": changes_book,
        "places_order": kind == Kind.ADD or (kind == Kind.MODIFY and not dialect.mitch),
        "style": Style.BEST_ONLY if kind == Kind.TOP else Style.BY_PRICE if name.endswith("mbp") else Style.BY_ORDER,
        "executes": EXECUTIONS.get(name, 0),
        "continues": "_short_" in name,
        "completes": name in ("complete", "snapshot_complete"),
        "size_limit": (2**64 - 1) // places["size"]["scale"],
        "price_limit": (2**63 - 1) // places["price"]["scale"],
        "book_types": _table(_book_type_rule(dialect, roles.get("book_type"))),
        "by_flags": _table(_flags_rule(dialect, name, kind) if "flags" in roles else None),
        "by_subtype": _table(_subtype_rule(name, kind) if "subtype" in roles else None),
    }


@lru_cache(maxsize=16)
def needs_scaling(dialect: Dialect) -> bool:
    """False if every event's price and size come with 8 decimals already."""
    fields = (_roles(dialect, layout, Kind.MESSAGE) for layout in dialect.by_code.values())
    return any(
        _place(role, roles[role])["scale"] != 1 for roles in fields for role in ("price", "size") if role in roles
    )


def index_fields(dialect: Dialect) -> list[dict[str, int]]:
    """Every field of `index_update`, to carry the unchanged ones forward."""
    layout = dialect.by_name.get("index_update")
    fields = list(layout.fields.values()) if layout else []
    if len(fields) > MAX_INDEX_FIELDS:
        raise InputError(f"index_update has {len(fields)} fields, and the limit is {MAX_INDEX_FIELDS}")
    return [_place("key" if field.kind in ("text", "char") else "id", field) for field in fields]


def _roles(dialect: Dialect, layout: Layout, kind: Kind) -> dict[str, Field]:
    roles = {}
    for role, names in (COMMON_ROLES | OTHER_ROLES).items():
        fields = (layout.fields[name] for name in names.split() if name in layout.fields)
        if field := next((field for field in fields if role in TEXTS or field.kind != "text"), None):
            roles[role] = field
    if layout.name.endswith("mbp") and "splits" in layout.fields:
        roles["id"] = layout.fields["splits"]
    if dialect.mitch and "book_type" not in roles and "flags" in roles and kind != Kind.TRADE:
        roles["book_type"] = roles["flags"]
    return roles


def _needed(dialect: Dialect, name: str, kind: Kind, roles: dict[str, Field]) -> list[Field]:
    spare = set(DISPENSABLE)
    if kind == Kind.TOP:
        spare.add("flags")
    if dialect.mitch and name == "delete_order":
        spare |= {"flags", "book_type", "instrument"}
    return [field for role, field in roles.items() if role not in spare]


def _end(fields: list[Field], least: int) -> int:
    return max([least, *(field.offset + field.length for field in fields)])


def _place(role: str, field: Field) -> dict[str, int]:
    scale = SCALES.get(field.kind, 10**8) if role in AMOUNTS else 0 if role in TEXTS else 1
    return {"mask": (1 << 8 * min(field.length, 8)) - 1, "scale": scale, "offset": field.offset, "length": field.length}


def _table(rule: Callable[[int], int] | None) -> list[int]:
    return [rule(value) for value in range(256)] if rule else [0] * 256


def _book_type_rule(dialect: Dialect, field: Field | None) -> Callable[[int], int] | None:
    if field is None:
        return None
    if not dialect.mitch:
        return int
    if field.name == "flags":
        return lambda flags: FIRM_QUOTE if flags & 0x20 else PRIVATE_RFQ if flags & 0x40 else ELECTRONIC
    return lambda number: {1: ELECTRONIC, 2: OFF_BOOK, 3: PRIVATE_RFQ}.get(number, number)


def _flags_rule(dialect: Dialect, name: str, kind: Kind) -> Callable[[int], int] | None:
    if kind == Kind.MODIFY:
        return lambda flags: Flag.KEEPS_PRIORITY.value * (flags & 1)
    if kind == Kind.ADD and dialect.mitch:
        return lambda flags: Flag.MARKET.value * (flags >> 4 & 1)
    if kind == Kind.TRADE and name not in EXECUTIONS:
        return lambda flags: Flag.CANCELLATION.value * (flags & 1) | Flag.CORRECTION.value * (flags >> 1 & 1)
    return None


def _subtype_rule(name: str, kind: Kind) -> Callable[[int], int] | None:
    if name == "order_executed_with_price":
        return lambda printable: UNPRINTED * (printable != ord("Y"))
    if kind == Kind.ADD:
        return lambda order_type: Flag.MARKET.value * (order_type in (1, 4))
    if kind in (Kind.TRADE, Kind.REPORT):
        flags = {9: Flag.CANCELLATION, 23: Flag.CANCELLATION, 11: Flag.CORRECTION, 24: Flag.CORRECTION}
        return lambda trade_type: flags.get(trade_type, 0)
    return None
