"""Builds a dialect from its built-in table and, on top of that, a user's layout file."""

from functools import cache
from pathlib import Path

from gtpd.errors import InputError
from gtpd.text import excerpt, printable, read_text
from gtpd.wire.dialect import DIALECTS, Dialect
from gtpd.wire.layout import Layout
from gtpd.wire.needs import allowed_kinds, is_needed, needed_fields
from gtpd.wire.table import Entry, read_table

MAX_LAYOUT_FILE_BYTES = 1 << 20


def load_dialect(name: str, layouts: Path | None = None) -> Dialect:
    """A message in the layout file replaces, whole, the built-in messages that have its name or its type."""
    built_in = _built_in(name)
    if layouts is None:
        return built_in
    source = f"layout file {printable(layouts)}"
    entries = read_table(read_text(layouts, MAX_LAYOUT_FILE_BYTES, "layout file"), source, name)
    if not entries:
        raise InputError(f"{source} has no rows for dialect {name}")
    names = {entry.layout.name for entry in entries}
    codes = {entry.layout.code for entry in entries}
    for entry in entries:
        if namesake := built_in.by_name.get(entry.layout.name):
            _check_replacement(entry, namesake, built_in.mitch)
        displaced = built_in.by_code.get(entry.layout.code)
        if displaced and displaced.name not in names and is_needed(displaced, built_in.mitch):
            raise entry.rows[0].error(
                f"type 0x{displaced.code:02X} is {displaced.name}, which gtpd needs; "
                f"keep that name, or give {displaced.name} another type in this file"
            )
    kept = [layout for layout in built_in.by_name.values() if layout.name not in names and layout.code not in codes]
    return Dialect(name, kept + [entry.layout for entry in entries])


@cache
def _built_in(name: str) -> Dialect:
    if name not in DIALECTS:
        raise InputError(f"there is no dialect {excerpt(name)}; choose one of {', '.join(DIALECTS)}")
    table = Path(__file__).with_name("mitch-layouts.tsv" if name == "mitch" else "gtp-layouts.tsv")
    return Dialect(name, (entry.layout for entry in read_table(table.read_text("utf-8"), table.name, name)))


def _check_replacement(entry: Entry, built_in: Layout, mitch: bool) -> None:
    if missing := [name for name in needed_fields(built_in, mitch) if name not in entry.layout.fields]:
        raise entry.rows[0].error(
            f"{built_in.name} lacks {', '.join(missing)}, which gtpd needs; a message is replaced whole, so list "
            "all its fields"
        )
    for row in entry.rows:
        known = built_in.fields.get(row.field.name)
        if known and row.field.kind != "skip" and row.field.kind not in allowed_kinds(known):
            kinds = ", ".join(sorted(allowed_kinds(known)))
            raise row.error(f"{built_in.name}.{known.name} cannot be of kind {row.field.kind}; it may be {kinds}")
