import random
from pathlib import Path

import pytest

from gtpd.errors import InputError
from gtpd.wire import DIALECTS, load_dialect

SHIPPED = Path(__file__).parents[2] / "etc/layouts"
HEADING = "message type field offset length kind dialect"
WIDE = (SHIPPED / "mitch-wide-size.tsv").read_text()


@pytest.fixture
def load(tmp_path):
    def load(text, dialect="mitch", encoding="utf-8"):
        (tmp_path / "mine.tsv").write_bytes(text.encode(encoding))
        return load_dialect(dialect, tmp_path / "mine.tsv")

    return load


def table(*rows):
    return "\n".join([HEADING, *rows]).replace(" ", "\t")


def test_the_wide_add_order_replaces_the_built_in_one_and_nothing_else():
    dialect = load_dialect("mitch", SHIPPED / "mitch-wide-size.tsv")
    layout = dialect.by_code[0x41]
    assert (layout.length, layout.fields["size"].length) == (46, 8)
    assert [layout.fields[name].offset for name in ("instrument", "price", "flags")] == [23, 29, 37]
    assert {**dialect.by_name, "add_order": None} == {**load_dialect("mitch").by_name, "add_order": None}


def test_the_short_directory_has_no_sedol_or_previous_close():
    layout = load_dialect("mitch", SHIPPED / "mitch-short-directory.tsv").by_name["symbol_directory"]
    assert layout.length == 92
    assert list(layout.fields) == ["nanosecond", "instrument", "symbol_status", "isin", "segment", "currency"]


def test_a_layout_gives_fields_to_an_unpublished_body():
    dialect = load_dialect("gtp-milan", SHIPPED / "example-announcements-and-quotes.tsv")
    shown = dialect.to_json(dialect.encode("indicative_quote", rfq_id="R1", bid_price=150_000_000))
    assert (shown["rfq_id"], shown["bid_price"], "raw" in shown) == ("R1", "1.5", False)


def test_a_message_moves_to_another_type_by_name(load):
    dialect = load(table("time 0x74 seconds 2 4 u32"))
    assert (dialect.by_name["time"].code, 0x54 in dialect.by_code) == (0x74, False)


def test_a_message_takes_over_a_type_under_a_new_name(load):
    dialect = load(table("reference_price 0x71 price 2 8 price"))
    assert (dialect.by_code[0x71].name, "top_of_book" in dialect.by_name) == ("reference_price", False)


def test_rows_of_other_dialects_are_passed_over(load):
    text = table("news 0x7E a 3 1 u8 milan", "news 0x7E b 3 2 u16 lseg", "news 0x7E c 5 1 u8")
    assert list(load(text, "gtp-milan").by_name["news"].fields) == ["a", "c"]


@pytest.mark.parametrize("name", ["gtp-lseg", "gtp-milan", "mitch"])
def test_a_built_in_table_is_a_valid_layout_file(name):
    path = SHIPPED.parents[1] / f"gtpd/wire/{name.partition('-')[0]}-layouts.tsv"
    assert load_dialect(name, path).by_name == load_dialect(name).by_name


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (WIDE.replace("\n", "\r\n"), "utf-8-sig"),
        (WIDE, "utf-16"),
        (WIDE.replace("\t", "   "), "utf-8"),
        (WIDE.replace("\t", "\t\t"), "utf-8"),
        (WIDE.replace("\t", ";"), "utf-8"),
        (WIDE.upper(), "utf-8"),
        (WIDE.replace("\n", "  # così\n\n"), "cp1252"),
        (WIDE[WIDE.index("add_order\t") :], "utf-8"),
    ],
    ids=["crlf", "utf-16", "spaces", "aligned", "semicolons", "capitals", "comments", "no heading"],
)
def test_a_file_means_the_same_however_it_was_saved(load, text, encoding):
    assert load(text, encoding=encoding).by_name == load(WIDE).by_name


@pytest.mark.parametrize(
    ("rows", "error"),
    [
        (["m 0x7E a 2 4 u32", "m 0x7E b 5 1 u8"], r"line 3: m.b at offset 5 overlaps a \(bytes 2 to 5\)"),
        (["m 0x7E a 1 1 u8"], "line 2: m.a at offset 1 overlaps a MITCH message's length and type"),
        (["m 0x7E a 2 4 float"], 'line 2: kind "float" is not one of u8'),
        (["m 0x7E a 2 4 price"], "line 2: kind price has length 8, not 4"),
        (["m 0x7E a 2 0 text"], "line 2: a text field cannot have length 0"),
        (["m 0x7E a 2 254 text"], "line 2: m.a ends at 256, but a message holds at most 255 bytes"),
        (["m 0x7E a -2 1 u8"], 'line 2: offset "-2" is not a whole number'),
        (["m 0x100 a 2 1 u8"], "line 2: type 0x100 does not fit"),
        (["m 0x7E a 2 1"], "line 2: a cell is missing"),
        (["m 0x7E a 2 1 u8 paris"], 'line 2: dialect "paris"'),
        (["m 0x7E a 2 1 u8", "m 0x7E a 3 1 u8"], "line 3: m already has a field a"),
        (["m 0x7E a 2 1 u8", "m 0x7D b 3 1 u8"], "line 3: m has type 0x7D here and 0x7E above"),
        (["m 0x7E a 2 1 u8", "n 0x7E a 2 1 u8"], "line 3: type 0x7E is already given to m"),
        (["m 0x7E seq 2 1 u8"], 'line 2: gtpd uses the name "seq" itself'),
        (["m\x1b[2J 0x7E a 2 1 u8"], r'line 2: message "m\\x1b\[2j" is not a name'),
        (["add_order 0x41 order_id 6 8 u64"], "line 2: add_order lacks instrument, side, size, price, flags"),
        (["my_order 0x41 order_id 6 8 u64"], "line 2: type 0x41 is add_order, which gtpd needs"),
        (["login_request 0x01 username 2 8 text"], "line 2: login_request lacks password"),
        (["delete_order 0x44 order_id 6 8 text"], "line 2: delete_order.order_id cannot be of kind text"),
        (["m 0x7E a 3 1 u8 milan"], "has no rows for dialect mitch"),
        (["m 0x7E a 2 0 skip"] * 2049, "line 2050: the file has more rows than the limit of 2,048"),
        (["x" * 5000], "line 2: the line is longer than the limit"),
        (["#" * 1000] * 1100, "larger than the limit of 1,048,576 bytes"),
    ],
)
def test_a_faulty_file_is_refused_by_name_and_line(load, rows, error):
    with pytest.raises(InputError, match=rf"mine\.tsv.*{error}"):
        load(table(*rows))


@pytest.mark.parametrize("dialect", DIALECTS)
def test_no_message_of_a_session_can_lose_its_type_to_another_even_if_it_has_no_fields(load, dialect):
    session = [layout for layout in load_dialect(dialect).by_name.values() if not 0x05 < layout.code < 0x81]
    assert len(session) >= 7
    for layout in session:
        with pytest.raises(InputError, match=f"is {layout.name}, which gtpd needs"):
            load(table(f"mine {layout.code:#x} code 11 1 char"), dialect)


def test_a_missing_column_is_named(load):
    with pytest.raises(InputError, match='line 1: the heading needs one column "kind"'):
        load("message\ttype\tfield\toffset\tlength\n")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot read layout file .*absent\.tsv: No such file"):
        load_dialect("mitch", tmp_path / "absent.tsv")


def test_a_damaged_file_gives_a_working_dialect_or_one_sentence(load):
    rng, refused = random.Random(2), 0
    for _ in range(300):
        text = list(WIDE[WIDE.index("message\t") :])
        text[rng.randrange(len(text))] = rng.choice('\t\n"#,0 9x_é\0')
        try:
            dialect = load("".join(text))
        except InputError as error:
            refused += 1
            assert str(error).isprintable()
        else:
            assert all(dialect.decode(dialect.encode(name))[0] == name for name in dialect.by_name)
    assert 0 < refused < 300
