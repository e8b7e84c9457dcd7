from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gtpd.errors import InputError
from gtpd.text import decimal_string, decode_text, excerpt, printable, read_text, windows_1252


@pytest.mark.parametrize(
    ("value", "decimals", "text"),
    [
        (0, 8, "0"),
        (1, 8, "0.00000001"),
        (-50_000_000, 8, "-0.5"),
        (10**11, 8, "1000"),
        (142500, 4, "14.25"),
        (70, 0, "70"),
    ],
)
def test_a_decimal_has_no_trailing_zeros_or_exponent(value, decimals, text):
    assert decimal_string(value, decimals) == text


@settings(derandomize=True, deadline=None)
@given(st.integers(-(2**64), 2**64))
def test_a_decimal_is_exact(value):
    assert Decimal(decimal_string(value)) == Decimal(value).scaleb(-8)


def test_escapes_and_direction_marks_are_spelled_out_and_accents_kept():
    assert printable("Società\x1b[2J\x9b\u202e\n") == "Società\\x1b[2J\\x9b\\u202e\\n"


def test_an_excerpt_is_short():
    assert excerpt("x" * 1000, 3) == '"xxx..."'


def test_every_byte_is_a_character_in_windows_1252():
    assert windows_1252(b"\x80\x81\xe0") == "€\x81à"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_text_file_reads_the_same_however_it_was_saved(encoding, newline):
    assert decode_text(f"città €{newline}b{newline}".encode(encoding)) == "città €\nb\n"


@pytest.mark.parametrize(("data", "cause"), [(b"\x7fELF\2\1\1\0", "not a text file"), (b"\xff\xfea\0b", "damaged")])
def test_bytes_that_are_not_text_are_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        decode_text(data)


def test_a_file_past_the_limit_is_refused(tmp_path):
    (tmp_path / "big").write_bytes(b"x" * 11)
    assert read_text(tmp_path / "big", 11) == "x" * 11
    with pytest.raises(InputError, match="larger than the limit of 10 bytes"):
        read_text(tmp_path / "big", 10)
