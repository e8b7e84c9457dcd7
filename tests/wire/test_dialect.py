import json
import random
from pathlib import Path

import pytest

from gtpd.errors import InputError
from gtpd.wire import DIALECTS, Dialect, load_dialect
from gtpd.wire.layout import SIGNED_KINDS, TEXT_KINDS

GTP = load_dialect("gtp-milan")


def random_value(field, rng):
    if field.kind in TEXT_KINDS:
        return "".join(rng.choices("AZ09è€", k=rng.randint(0, field.length)))
    if field.kind in SIGNED_KINDS:
        return rng.choice([-1, 1]) * rng.getrandbits(63)
    return rng.getrandbits(8 * field.length)


@pytest.mark.parametrize("name", DIALECTS)
def test_every_message_decodes_to_what_was_encoded(name):
    dialect, rng = load_dialect(name), random.Random(1)
    for layout in [*dialect.by_name.values()] * 10:
        values = {field.name: random_value(field, rng) for field in layout.fields.values()}
        message = dialect.encode(layout.name, **values)
        assert len(message) == layout.length
        assert dialect.decode(message) == (layout.name, values)


def test_a_negative_price_is_sign_and_magnitude():
    assert GTP.encode("add_order", price=-(10**8))[36:44] == bytes.fromhex("00e1f50500000080")


def test_a_negative_zero_is_zero():
    message = bytearray(GTP.encode("add_order"))
    message[43] = 0x80
    assert GTP.to_json(bytes(message))["price"] == "0"


def test_a_longer_message_gives_the_known_fields():
    message = GTP.encode("book_clear", instrument=7)
    assert GTP.decode(GTP.frame(0x79, message[3:] + b"appended")) == GTP.decode(message)


def test_a_shorter_message_leaves_out_the_fields_it_does_not_hold_whole():
    message = GTP.frame(0x79, GTP.encode("book_clear", timestamp=5, venue=2, instrument=7)[3:20])
    assert GTP.to_json(message) == {"type": "book_clear", "timestamp": "5", "venue": 2}


def test_a_zero_byte_is_blank():
    assert GTP.decode(GTP.frame(0x02, b"\0")) == ("login_response", {"status": ""})


def test_an_unpublished_body_is_given_as_bytes_under_its_name():
    assert GTP.to_json(GTP.frame(0x43, b"\1\2")) == {"type": "indicative_quote", "code": 0x43, "raw": "0500430102"}


def test_an_announcement_also_gives_its_readable_text():
    body = b"\1\2ab\0" + "Società sospesa".encode("cp1252").ljust(40) + b"Trading resumes at 10:00  \0\x1b"
    assert GTP.to_json(GTP.frame(0x75, body))["text"] == ["Società sospesa", "Trading resumes at 10:00"]


@pytest.mark.parametrize("fields", [{"colour": 1}, {"participant": "x" * 12}, {"size": -1}, {"price": 2**63}])
def test_a_value_that_has_no_place_is_refused_rather_than_cut(fields):
    with pytest.raises(ValueError):
        GTP.encode("add_order", **fields)


def test_a_dialect_is_rebuilt_from_its_source():
    assert Dialect.from_source(json.loads(json.dumps(GTP.source))).by_name == GTP.by_name


def test_a_source_of_version_1_still_opens_and_a_later_one_is_refused():
    source = json.loads((Path(__file__).parents[1] / "data/formats/dialect-v1.json").read_text())
    assert Dialect.from_source(source).decode(b"\x06T\x07\0\0\0") == ("time", {"seconds": 7})
    with pytest.raises(InputError, match="not of version 1"):
        Dialect.from_source({**source, "version": 2})


def test_an_unknown_dialect_is_refused_with_the_choices():
    with pytest.raises(InputError, match="gtp-lseg, gtp-milan, mitch"):
        load_dialect("itch")
