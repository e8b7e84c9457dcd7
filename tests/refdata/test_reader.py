import csv
import gzip
import random
import re
from datetime import date
from decimal import Decimal

import pytest

from gtpd.errors import InputError
from gtpd.refdata import decoding
from gtpd.refdata.checksum import md5_of
from gtpd.refdata.reader import ReadOptions, read_file
from gtpd.refdata.schema import PREFIXES, json_row, meaning
from tests.support.daily_files import as_csv, cells, edited, expected, header, plain, read_saved, sample

COPIES = {
    "renamed": lambda rows, names: plain(rows).encode("iso8859-15"),
    "header": lambda rows, names: plain([names, *rows]),
    "header in capitals": lambda rows, names: plain([[f" {name.upper()} " for name in names], *rows]),
    "header repeated": lambda rows, names: plain([names, *rows[:2], names, *rows[2:]]),
    "columns reversed": lambda rows, names: plain([row[::-1] for row in [names, *rows]]),
    "trailing separator": lambda rows, names: plain(rows, ";\n"),
    "trailing separator below a header": lambda rows, names: plain([names]) + plain(rows, ";\n"),
    "empty columns around": lambda rows, names: plain([["", *row, "", "", ""] for row in rows]),
    "title and blank rows": lambda rows, names: "EuroTLX;15 October\n\n;;;\n" + plain(rows, "\n;;\n\n"),
    "title above a header": lambda rows, names: "20211015\nsep=;\n" + plain([names, *rows]),
    "crlf": lambda rows, names: plain(rows, "\r\n").encode("iso8859-15"),
    "cr": lambda rows, names: plain(rows, "\r"),
    "utf-8 with a mark": lambda rows, names: plain(rows).encode("utf-8-sig"),
    "windows-1252": lambda rows, names: plain(rows).encode("cp1252"),
    "utf-16": lambda rows, names: plain(rows, "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda rows, names: plain(rows).encode("utf-16-be"),
    "gzip": lambda rows, names: gzip.compress(plain(rows).encode("iso8859-15")),
    "padded": lambda rows, names: plain([[f" {cell} " for cell in row] for row in rows]),
    "some quotes": lambda rows, names: as_csv(rows, delimiter=";"),
    "all quotes": lambda rows, names: as_csv([names, *rows], delimiter=";", quoting=csv.QUOTE_ALL),
    "commas": lambda rows, names: as_csv(rows),
    "tabs": lambda rows, names: as_csv(rows, delimiter="\t").encode("utf-16"),
    "opened as one column": lambda rows, names: as_csv(
        [[*line.split(","), ""][:2] for line in plain(rows).splitlines()]
    ),
}


@pytest.mark.parametrize("kind", PREFIXES)
def test_each_sample_gives_its_expected_rows_and_passes_its_checksum(kind):
    daily = read_file(sample(kind))
    assert [list(json_row(row).items()) for row in daily] == [list(row.items()) for row in expected(kind)]
    assert (daily.kind, daily.verified, daily.warnings) == (kind, True, [])


def test_values_are_typed_and_forty_digits_survive():
    first, second, *_ = read_file(sample())
    assert first["MaxOrderVal"] == Decimal("123456789012345678901234567890.0123456789")
    assert (first["tradingDate"], first["MarketId"], first["settlementSystem"]) == (date(2021, 10, 15), 1, "02")
    assert (first["RFQExecPriceDevPerc"], second["RFQExecPriceDevPerc"]) == (None, 0)


def test_codes_and_special_values_have_meanings_and_unlisted_ones_have_none():
    assert meaning("settlementSystem", "02") == "Express II (net)"
    assert meaning("securitySubtype", 10) == "BTP"
    assert meaning("SectorId", "FGSA") == "FGS: OPAS"
    assert meaning("RFQExecPriceDevPerc", None) == "Check is off"
    assert meaning("RFQExecPriceDevPerc", Decimal("0.00")) == "No deviation allowed"
    assert meaning("securityType", "??") is None


@pytest.mark.parametrize("kind", PREFIXES)
@pytest.mark.parametrize("copy", COPIES)
def test_a_copy_under_another_name_gives_the_clean_result(tmp_path, kind, copy):
    assert read_saved(tmp_path, COPIES[copy](cells(kind), header(kind))) == (expected(kind), [])


@pytest.mark.parametrize(
    ("text", "number"), [("100", "100"), ("100.00", "100"), ("007.50", "7.5"), ("-0.0", "0"), ("-1.10", "-1.1")]
)
def test_json_has_one_spelling_for_a_number(tmp_path, text, number):
    assert read_saved(tmp_path, plain(edited(1, "minimumLot", text) * 30))[0][145]["minimumLot"] == number


def test_the_content_overrules_a_wrong_name(tmp_path):
    rows, [warning] = read_saved(tmp_path, plain(cells("FIXED_INCOME"), ";;\n"), sample("EQUITY").name)
    assert rows == expected("FIXED_INCOME")
    assert "despite its name" in warning


@pytest.mark.parametrize("with_header", [False, True])
def test_columns_added_at_the_end_are_kept(tmp_path, with_header):
    rows = [[*row, "007" if index == 3 else ""] for index, row in enumerate(cells())]
    found, _ = read_saved(tmp_path, plain([[*header(), "NewThing"]] * with_header + rows))
    assert [row.pop("NewThing" if with_header else "column82") for row in found] == [None, None, None, "007", None]
    assert found == expected()


def test_an_older_file_is_read_by_its_header_with_a_warning(tmp_path):
    spellings = {"RFQExecPriceDevPerc": "RFQPriceDevPerc", "dummyCurrencySign": '"Dummy" currencySign'}
    names = [spellings.get(name, name) for name in header("FIXED_INCOME")]
    rows, warnings = read_saved(tmp_path, plain([row[:-1] for row in [names, *cells("FIXED_INCOME")]]))
    assert rows == [row | {"MinAucRFQQuoteValue": None} for row in expected("FIXED_INCOME")]
    assert "without MinAucRFQQuoteValue" in warnings[0]
    assert "RFQPriceDevPerc is read as" in warnings[1]


@pytest.mark.parametrize("text", ['"B" RISP', '"ALFA', 'ALFA 5"', '"A" & "B"'])
def test_a_quotation_mark_in_a_description_is_text(tmp_path, text):
    rows = edited(1, "issuerDescription", 'BETA"', edited(1, "securityDescription", text))
    assert read_saved(tmp_path, plain(rows))[0][0]["securityDescription"] == text


def test_a_quoted_field_may_hold_the_separator(tmp_path):
    rows, _ = read_saved(tmp_path, as_csv(edited(1, "securityDescription", "A;B"), delimiter=";"))
    assert rows[0]["securityDescription"] == "A;B"


def test_quotes_that_could_be_text_are_removed_with_a_warning(tmp_path):
    rows, [warning] = read_saved(tmp_path, plain(edited(3, "securityDescription", '"ALFA"')))
    assert rows[2]["securityDescription"] == "ALFA"
    assert "line 3: quotes" in warning


def test_a_last_line_without_a_break_is_read_with_a_warning(tmp_path):
    rows, [warning] = read_saved(tmp_path, plain(cells()).rstrip())
    assert rows == expected()
    assert "line 5 has no line break" in warning


def test_a_dos_code_page_must_be_named(tmp_path):
    data = plain(cells()).encode("cp850", "replace")
    with pytest.raises(InputError, match=r"line 1 has byte 0x85.*--encoding"):
        read_saved(tmp_path, data)
    rows, _ = read_saved(tmp_path, data, options=ReadOptions(encoding="cp850"))
    assert rows[0]["issuerDescription"] == "Città d'Esempio S.p.A."


def test_lines_in_two_encodings_are_each_read_in_their_own(tmp_path):
    rows, [warning] = read_saved(tmp_path, plain(cells()[:2]).encode() + plain(cells()[2:]).encode("iso8859-15"))
    assert rows == expected()
    assert "mixes encodings" in warning


def test_letters_converted_twice_draw_a_warning(tmp_path):
    assert "wrong encoding" in read_saved(tmp_path, plain(cells()).encode().decode("cp1252"))[1][0]


ROWS = cells()
BAD_FILES = [
    (plain(edited(3, "minimumLot", "NaN")), 'line 3, column minimumLot: "NaN" is not a number'),
    (plain(edited(3, "minimumLot", "1_000")), "line 3, column minimumLot"),
    (plain(edited(2, "LoadId", "1.5")), 'line 2, column LoadId: "1.5" is not a whole number'),
    (plain(edited(2, "LoadId", "9" * 19)), "too many digits"),
    (plain(edited(4, "settlementDate", "21000229")), 'line 4, column settlementDate: "21000229" is not a date'),
    (plain(edited(4, "isinCode", "IT123")), "line 4, column isinCode"),
    (plain(edited(5, "InstrumentId", "")), "line 5, column InstrumentId"),
    ("Title\n\n" + plain([header(), *edited(1, "minimumLot", "\x1b[2J")]), r'line 4, column minimumLot: "\x1b[2J"'),
    (plain(edited(2, "securityDescription", "A;B")), "line 2 has 82 fields but should have 81"),
    (plain([*ROWS[:2], ROWS[2][:-1], *ROWS[3:]]), "line 3 has 80 fields"),
    (plain([*ROWS[:2], ROWS[2][:-1], *ROWS[3:]], ";\n"), "line 3 has 81 fields but should have 82"),
    (plain([ROWS[0][:2], *ROWS[1:]]), "line 1 has 2 fields"),
    (plain([ROWS[0][:20], header(), *ROWS[1:]]), "line 1 has 20 fields"),
    (plain([row[:-2] for row in ROWS]), "needs a header row"),
    (plain([*cells("CURRENCY"), ["Total", *[""] * 7, "250"]]), "line 6, column InstrumentId"),
    (plain([["isinCode", *header()[1:]], *ROWS]), "names column isinCode twice"),
    (plain([row[:10] for row in [header(), *ROWS]]), "no InstrumentId column"),
    (plain(ROWS).encode().replace(b"RISP", b"RI\xebP", 1), "line 2 has a byte that is not UTF-8"),
    (plain(ROWS).replace("À", "\ufffd"), "line 1 has lost a letter"),
    ("<html>\nNot found\n</html>\n", "not rows of a EuroTLX"),
    ("", "it is empty"),
    (b"PK\x03\x04rest", "save the sheet as CSV"),
    (gzip.compress(plain(ROWS).encode())[:-20], "gzip data is cut short"),
    ("x" * 70_000, "line 1 is longer than 65,536"),
    ("\n" * 2_000_001, "more than 2,000,000 lines"),
    (gzip.compress(b"x" * 2**21), "1 is longer than 65,536 characters"),
    (gzip.compress(b"\n" * 2**22), "it has more than 2,000,000 lines"),
    ("1;" * 2000, "more than 1024 fields"),
]


@pytest.mark.parametrize(("content", "message"), BAD_FILES, ids=[message for _, message in BAD_FILES])
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=r"copy\.txt: .*" + re.escape(message)):
        read_saved(tmp_path, content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_past_the_size_limit_is_refused_packed_or_not(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(decoding, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(InputError, match="larger than the limit"):
        read_saved(tmp_path, pack(sample().read_bytes() * 10))


@pytest.mark.parametrize("form", ["{}", "{}  day.csv\r\n", "{} *day.csv\n", "MD5 (day.csv) = {}\n", "\ufeff{}\n"])
@pytest.mark.parametrize(
    ("name", "beside"), [("day.csv", "day.csv.md5"), ("day.csv", "day.md5"), ("day.csv.gz", "day.csv.md5")]
)
def test_a_checksum_beside_the_file_is_checked_in_any_usual_form(tmp_path, form, name, beside):
    data = sample().read_bytes()
    pack = gzip.compress if name.endswith(".gz") else bytes
    (tmp_path / beside).write_text(form.format(md5_of(data).upper()), "utf-8")
    assert read_saved(tmp_path, pack(data), name)[0] == expected()
    with pytest.raises(InputError, match="fails its checksum"):
        read_saved(tmp_path, pack(data[:-2]), name)


def test_a_checksum_file_without_a_digest_is_an_error(tmp_path):
    (tmp_path / "copy.txt.md5").write_text("pending\n")
    with pytest.raises(InputError, match="holds no MD5"):
        read_saved(tmp_path, sample().read_bytes())


def test_random_damage_gives_rows_or_a_sentence_and_never_loses_a_row_in_silence(tmp_path):
    chance = random.Random(7)
    outcomes = set()
    for _ in range(600):
        kind = chance.choice(list(PREFIXES))
        copy = COPIES[chance.choice(["renamed", "header", "all quotes", "commas", "tabs", "gzip"])]
        content = copy(cells(kind), header(kind))
        data = bytearray(content.encode() if isinstance(content, str) else content)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(data))
            data[at : at + chance.randint(0, 2)] = chance.choice(
                [b"", b";", b'"', b",", b".", b"\n", b"\x81", b"E", b"-"]
            )
        try:
            rows, _ = read_saved(tmp_path, bytes(data))
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add(len(rows))
    assert outcomes == {"refused", 5}


def test_a_byte_of_no_code_page_beside_a_utf_8_letter_is_refused(tmp_path):
    (tmp_path / "mixed.csv").write_bytes(b"InstrumentId;securityDescription\n1;\xe0\xe0\xe0\n2;\xc3\xa0 \x8f\n")
    with pytest.raises(InputError, match="line 3 has byte 0x8F"):
        read_file(tmp_path / "mixed.csv")


@pytest.mark.parametrize("rest", ["{0};{0}\n", "{0};TIDM\n1;IT0000000001;x\n"])
def test_a_heading_is_short_and_printable_in_a_refusal(tmp_path, rest):
    (tmp_path / "odd.csv").write_text("InstrumentId;isinCode;" + rest.format("\x1b[2J" + "x" * 5000))
    with pytest.raises(InputError, match=r"column \\x1b\[2Jx{56}[ ;]"):
        read_file(tmp_path / "odd.csv")
