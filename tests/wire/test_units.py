import pytest

from gtpd.wire import DIALECTS, load_dialect
from gtpd.wire.units import FramingError, Unit, UnitStream, pack_unit, unpack_unit

GTP = load_dialect("gtp-lseg")
EVENT = GTP.encode("system_event")


@pytest.mark.parametrize("name", DIALECTS)
@pytest.mark.parametrize("count", [0, 1, 255])
def test_a_unit_unpacks_to_what_was_packed(name, count):
    dialect = load_dialect(name)
    messages = [dialect.frame(0x7E, bytes(length % 50)) for length in range(count)]
    assert unpack_unit(dialect, pack_unit("h", 9, messages)) == Unit("h", 9, messages)


@pytest.mark.parametrize(
    "data",
    [
        b"short",
        pack_unit("H", 1, [EVENT])[:-1],
        pack_unit("H", 1, [EVENT + b"x"]),
        pack_unit("H", 1, [EVENT, b""]),
        pack_unit("H", 1, [b"\0\0S"]),
        pack_unit("H", 1, [b"\xff\0S"]),
    ],
)
def test_a_unit_whose_lengths_disagree_is_refused(data):
    with pytest.raises(FramingError):
        unpack_unit(GTP, data)


@pytest.mark.parametrize("piece", [1, 2, 7, 23, 1000])
def test_a_stream_gives_the_same_units_however_it_is_cut(piece):
    units = [pack_unit("H", count, [EVENT] * count) for count in range(5)]
    data, stream = b"".join(units), UnitStream()
    assert [unit for at in range(0, len(data), piece) for unit in stream.feed(data[at : at + piece])] == units
    assert stream.pending == 0


def test_a_stream_with_a_zero_length_fails_rather_than_spins():
    with pytest.raises(FramingError):
        UnitStream().feed(bytes(16))
